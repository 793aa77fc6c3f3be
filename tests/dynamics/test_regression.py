"""SparseRegression, and the libraries, results and files that it shares with SparseDynamics."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import stanbat as sb
from stanbat.core.fit import result_of
from stanbat.dynamics.data import design, readings
from stanbat.dynamics.specification.library import Terms, check_library
from stanbat.dynamics.views.equations import with_error
from tests.dynamics.twins import correlated_library, true_terms
from tests.helpers import SAVED, quick_fit

PLAIN = sb.SparseRegression("y")
POINTS = np.random.default_rng(1).uniform(0.5, 2, (2, 30))


def fitted(model, data, **options):
    return quick_fit(model, data, **{"method": "rjmcmc", "draws": 300, **options})


def terms_of(library, degree=2, variables=("a", "b")):
    return Terms(check_library(library), degree, variables, [[0, 4], [-1, 1]], POINTS)


@pytest.fixture(scope="module")
def table():
    return PLAIN.simulate(100, params={"x1": 3, "x4": -0.5}, seed=1)


@pytest.fixture(scope="module")
def result(table):
    return fitted(PLAIN, table, draws=1000)


def test_results_agree_with_least_squares(table, result):
    assert list(result.inclusion().columns) == ["y"]
    assert true_terms(result, table.attrs["truth"])
    x = table[["x1", "x4"]].to_numpy()
    least, [errors], *_ = np.linalg.lstsq(x, table["y"])
    sds = np.sqrt(np.diag(np.linalg.inv(x.T @ x)) * errors / 96)
    summary = result.summary().loc[["coefficient[x1, y]", "coefficient[x4, y]"]]
    np.testing.assert_allclose(summary["mean"], least, atol=0.1 * sds.min())
    np.testing.assert_allclose(summary["sd"], sds, rtol=0.05)
    assert summary["inclusion"].eq(1).all()
    assert result.models(3).loc[("y", 1), "terms"] == ("x1", "x4")
    assert result.models(100)["probability"].sum() == pytest.approx(1)
    assert result.equations().startswith(f"y = ({least[0]:.2f}"[:8])
    assert r"\pm" in result.equations()._repr_latex_()
    assert "<table" in result._repr_html_()
    assert result.diagnose().ok
    assert "For y" not in repr(result)


def test_predictions_cover_new_rows(result):
    new = PLAIN.simulate(1000, params={"x1": 3, "x4": -0.5}, seed=2)
    low, high = result.predict(new.drop(columns="y"), noise=True).quantile([0.05, 0.95], "sample")
    assert 0.82 < new["y"].between(low.values, high.values).mean() < 0.96
    assert result.predict(draws=7).sizes == {"sample": 7, "row": 100}


@settings(max_examples=8)
@given(powers=st.lists(st.integers(-12, 12), min_size=9, max_size=9))
def test_units_change_no_probability(powers):
    table, units = correlated_library(2, 25), 10.0 ** np.array(powers)
    one, other = (fitted(PLAIN, t, draws=50) for t in (table, table * units))
    pd.testing.assert_frame_equal(one.inclusion(), other.inclusion())
    converted = result_of(other).draws[..., 0] * units[:-1] / units[-1]
    np.testing.assert_allclose(converted, result_of(one).draws[..., 0], rtol=1e-6)


def test_blocks_of_rows_give_the_gram_matrix():
    values = np.random.default_rng(1).standard_normal((3, 2 * design.BLOCK + 5))
    rows = design.Rows(lambda part: values[:2, part], values[2:])
    [found] = rows.designs(terms_of("columns"), False, [])
    short = np.vstack([found.terms, found.target])
    np.testing.assert_allclose(short @ short.T, values @ values.T, atol=1e-9)
    np.testing.assert_array_equal(found.shown_terms, values[:2, found.shown])


@pytest.mark.native
def test_duplicate_constant_and_empty_columns(table):
    odd = table.assign(copy=2 * table["x1"], one=7.0, zero=0.0, label="a", blank=np.nan)
    odd["y"] += 14
    odd.loc[3, "x2"] = np.nan
    fit = fitted(PLAIN, odd, draws=2000)
    shares = fit.inclusion()["y"]
    assert shares["x1"] == pytest.approx(shares["copy"], abs=0.05)
    assert (result_of(fit).draws[:, [0, 5], 0] != 0).any(axis=1).all()
    assert (shares["one"], shares["zero"]) == (1, 0)
    assert fit.summary().loc["coefficient[one, y]", "mean"] == pytest.approx(2, abs=0.01)
    for words in ("(x1, copy)", "0 on every row: zero", "'label', 'blank'", "1 in 'x2'"):
        assert words in " ".join(fit.notes)
    assert list(fit.data["set_aside"][2:4]) == ["", "empty"]


@pytest.mark.native
def test_more_terms_than_rows():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.standard_normal((30, 500))).add_prefix("x")
    table = table.assign(y=2 * table["x3"] - table["x77"] + rng.normal(0, 0.1, 30))
    fit = fitted(PLAIN, table, draws=100)
    assert true_terms(fit, {"y": ["x3", "x77"]})
    assert "500 terms and only 30 rows" in fit.notes[0]
    with pytest.raises(sb.StanbatError, match="expects 250 terms"):
        fitted(sb.SparseRegression(model_prior="flat"), table)


@pytest.mark.native
def test_an_exact_fit_of_ill_conditioned_powers():
    x = np.linspace(1, 2, 200)
    fit = fitted(sb.SparseRegression(degree=12), pd.DataFrame({"x": x, "y": 1 - 3 * x**7}))
    assert fit.models(1)["terms"].item() == ("1", "x^7")
    np.testing.assert_allclose(fit.predict().mean("sample"), 1 - 3 * x**7, atol=1e-6)


@pytest.mark.native
def test_nothing_left_to_choose(table):
    priors = {"coefficient[x1]": sb.Fixed(3)}
    fit = fitted(sb.SparseRegression(model_prior=0, priors=priors), table, temperatures=2)
    assert list(fit.inclusion()["y"]) == [1, 0, 0, 0, 0]
    left = np.sqrt(np.mean((table["y"] - 3 * table["x1"]) ** 2))
    assert fit.summary().loc["noise_sd[y]", "mean"] == pytest.approx(left, rel=0.03)
    assert fit.equations().startswith("y = 3 x1")
    assert fitted(sb.SparseRegression(model_prior=1), table).inclusion()["y"].eq(1).all()
    still = sb.SparseRegression(model_prior=0, priors={"noise_variance": sb.Fixed(1)})
    assert fitted(still, table, chains=1).diagnose().ok


def test_patterned_residuals_are_pointed_out():
    x = np.linspace(0, 1, 200)
    fit = fitted(PLAIN, pd.DataFrame({"x": x, "y": x**2}))
    assert "neighbouring residuals are alike" in repr(fit)


def test_a_large_table_is_kept_in_part(table, monkeypatch):
    monkeypatch.setattr(readings, "_MOST_KEPT", 60)
    table = table.copy()
    table.attrs["stanbat"] = {"notes": ["From the reader."], "source": "a.xlsx"}
    fit = fitted(PLAIN, table)
    assert list(fit.data.index[[0, -1]]) == [0, 99]
    assert fit.notes[0] == "From the reader."
    assert "10 evenly spaced rows of the 100" in fit.notes[1]


def test_built_in_libraries():
    a, b = POINTS
    terms = terms_of(["polynomial", ("trigonometric", 2), "legendre"])
    found = dict(zip(terms.names, terms(POINTS), strict=True))
    assert terms.names[:7] == ["1", "a", "b", "a^2", "a*b", "b^2", "sin(a)"]
    assert len(found) == 6 + 8 + 5
    expected = {"a*b": a * b, "cos(2*b)": np.cos(2 * b), "P1(a)*P1(b)": (a / 2 - 1) * b}
    for name, values in (expected | {"P2(a)": (3 * (a / 2 - 1) ** 2 - 1) / 2}).items():
        np.testing.assert_allclose(found[name], values)


@pytest.mark.parametrize(
    "term",
    [
        lambda a, b: np.exp(-1 / a) * b**1.5 - 2,
        lambda b, rate=-2: rate**2 * abs(b - 1),
        lambda a: np.where(a > 1, a, 0.0) + np.clip(a, 0.7, 1.2) + special.erf(a),
        lambda a: np.ones_like(a),
        lambda row: row["a"] / row["b"],
    ],
)
def test_functions_become_formulas(term):
    terms = terms_of({"f": term})
    columns = dict(zip("ab", POINTS, strict=True))
    names = term.__code__.co_varnames[: term.__code__.co_argcount - len(term.__defaults__ or ())]
    expected = term(*(columns.get(name, columns) for name in names))
    assert isinstance(terms.written["f"], str)
    np.testing.assert_allclose(terms_of(terms.written)(POINTS)[0], expected)


@pytest.mark.filterwarnings("ignore:2 axes labeled")
def test_pysindy_libraries_are_taken_as_they_are():
    ps = pytest.importorskip("pysindy")
    custom = ps.CustomLibrary([lambda x: np.exp(x), lambda x, y: np.sin(x + y)])
    libraries = [ps.PolynomialLibrary(3), ps.FourierLibrary(2), ps.IdentityLibrary(), custom]
    libraries += [ps.PolynomialLibrary(1) * ps.FourierLibrary(), ps.PolynomialLibrary() + custom]
    libraries += [ps.GeneralizedLibrary([ps.PolynomialLibrary(), ps.FourierLibrary()])]
    for library in libraries:
        terms = terms_of(library)
        library.fit(POINTS.T)
        assert terms.names == library.get_feature_names(["a", "b"])
        assert not terms.unwritten
        np.testing.assert_allclose(terms_of(terms.written)(POINTS).T, library.transform(POINTS.T))
    with pytest.raises(sb.StanbatError, match="derivative='weak'"):
        terms_of(ps.WeakPDELibrary(spatiotemporal_grid=np.arange(30.0), K=5))


def test_a_saved_fit_opens_whole(table, tmp_path):
    table = table.rename(columns={"x2": "Q/Ah $"})
    library = ["columns", {"wave": lambda x1: np.sin(x1), "odd": "`Q/Ah $` ^ 2"}]
    fit = fitted(sb.SparseRegression(library=library, model_prior=("geometric", 0.5)), table)
    again = sb.load(fit.save(tmp_path / "fit.nc"))
    assert (repr(again), again.settings) == (repr(fit), fit.settings)
    assert again.priors == fit.priors == fit.model.priors(table)
    xr.testing.assert_identical(again.predict(noise=True), fit.predict(noise=True))
    pd.testing.assert_frame_equal(fitted(again.model, table).inclusion(), fit.inclusion())
    assert "These data are simulated" in again.report(tmp_path / "fit.html").read_text()


def test_code_that_is_no_formula_is_asked_for_again(table, tmp_path):
    library = ["columns", {"bessel": lambda x1: special.j0(x1)}]
    fit = fitted(sb.SparseRegression(library=library), table)
    assert "bessel could not be written" in fit.notes[0]
    path = fit.save(tmp_path / "fit.nc")
    assert sb.load(path).equations() == fit.equations()
    with pytest.raises(sb.StanbatError, match=r"sb.load\(path, library="):
        sb.load(path).predict()
    with pytest.raises(sb.StanbatError, match="other terms"):
        sb.load(path, library="columns")
    xr.testing.assert_identical(sb.load(path, library=library).predict(), fit.predict())


def test_format_1_still_opens():
    fit = sb.load(SAVED / "format1-sparse-regression.nc")
    stored = fit.idata["constant_data"]["fitted"].values[:, 0]
    np.testing.assert_allclose(fit.predict().mean("sample"), stored)
    assert fit.models(1)["terms"].item() == ("P2(x1)", "wave")


@pytest.mark.parametrize(
    ("size", "sd", "text"),
    [
        (9.9812, 0.0421, "(9.981 ± 0.042)"),
        (2.91e-7, 3.6e-8, "(2.91 ± 0.36)e-7"),
        (1234.5, 210, "(1234 ± 210)"),
        (3, 0, "3"),
    ],
)
def test_numbers_stop_where_their_error_does(size, sd, text):
    assert with_error(size, sd) == text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "z"}, "no column 'z' for the target"),
        ({"degree": 30}, "324,632 terms in 5 variables"),
        ({"library": "polynomal"}, "Did you mean 'polynomial'"),
        ({"library": np.sin}, "library must be one of"),
        ({"library": {"f": "log(x1)"}}, "The term 'f' is nan at x1 = -"),
        ({"library": {"f": "x9"}}, "Unknown variable"),
        ({"library": {"f": "x1.real"}}, "Cannot read the term"),
        ({"library": {"f": np.sin}}, "which column it takes"),
        ({"library": {"f": lambda x1: x1 - x1.mean()}}, "depends on other rows"),
        ({"library": ["columns", {"x1": "x2"}]}, "both named 'x1'"),
        ({"scale": "sd"}, "Unknown scale"),
        ({"coefficient_variance": 0}, "above 0"),
        ({"model_prior": ("geometric", 1)}, "between 0 and 1"),
        ({"model_prior": {"x9": 1}}, "Unknown term in model_prior"),
        ({"model_prior": {"x1": 2}}, "from 0 to 1"),
        ({"priors": {"noise_variance": sb.HalfNormal(1)}}, "conjugate"),
        ({"priors": {"coefficient[x9]": sb.Normal(0, 1)}}, "Unknown prior"),
    ],
)
def test_bad_models_are_named(table, options, message):
    with pytest.raises(sb.StanbatError, match=message):
        fitted(sb.SparseRegression(**options), table)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.head(2), {}, "2 of the 3 rows"),
        (lambda t: t[["y"]], {}, "no column of numbers beside"),
        (lambda t: t.assign(y=0), {}, "root mean square of 0"),
        (lambda t: t.assign(x1=["oops", *t["x1"][1:]]), {}, "'oops' is not a plain"),
        (lambda t: t.assign(x1=np.inf), {}, "not a plain finite"),
        (lambda t: t.rename(columns={"x1": "x2"}), {}, "More than one column is named"),
        (lambda t: t, {"method": "nuts"}, "Valid: rjmcmc"),
        (lambda t: t, {"temperatures": 0}, "from 1 to 64"),
        (lambda t: t, {"draws": 10**9}, "GB"),
    ],
)
def test_bad_fits_are_named(table, change, options, message):
    with pytest.raises(sb.StanbatError, match=message):
        PLAIN.fit(change(table), **options)
