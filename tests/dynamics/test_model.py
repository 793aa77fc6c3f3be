"""What the two models find, in any units, and what they refuse."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stanbat as sb
from stanbat.core.fit import result_of
from tests.dynamics.cases import PLAIN, QUADRATIC, assert_recovers, fitted
from tests.dynamics.twins import correlated_library, true_terms


def test_results_agree_with_least_squares(linear, linear_fit):
    assert list(linear_fit.inclusion().columns) == ["y"]
    assert true_terms(linear_fit, linear.attrs["truth"])
    x = linear[["x1", "x4"]].to_numpy()
    least, [errors], *_ = np.linalg.lstsq(x, linear["y"])
    sds = np.sqrt(np.diag(np.linalg.inv(x.T @ x)) * errors / 96)
    summary = linear_fit.summary().loc[["coefficient[x1, y]", "coefficient[x4, y]"]]
    np.testing.assert_allclose(summary["mean"], least, atol=0.1 * sds.min())
    np.testing.assert_allclose(summary["sd"], sds, rtol=0.05)
    assert summary["inclusion"].eq(1).all()
    assert linear_fit.models(3).loc[("y", 1), "terms"] == ("x1", "x4")
    assert linear_fit.models(100)["probability"].sum() == pytest.approx(1)
    assert linear_fit.equations().startswith(f"y = ({least[0]:.2f}"[:8])
    assert r"\pm" in linear_fit.equations()._repr_latex_()
    assert "<table" in linear_fit._repr_html_()
    assert linear_fit.diagnose().ok
    assert "For y" not in repr(linear_fit)


@pytest.mark.slow
@pytest.mark.native
def test_lorenz_with_defaults():
    table = sb.datasets.simulated_lorenz()
    fit = sb.SparseDynamics().fit(table, draws=1000, seed=1, progress=False)
    assert_recovers(fit, table.attrs["truth"], 0.15)
    assert fit.diagnose().ok
    assert "For " not in repr(fit)


def test_a_real_fleet_fades_faster_when_charged_faster(real):
    fit = fitted(sb.SparseDynamics(1), real("tongji_nca"))
    assert result_of(fit).roles.controls == ["temperature_c", "charge_c_rate"]
    assert fit.inclusion().loc["charge_c_rate", "capacity_ah"] == 1
    assert fit.summary().loc["coefficient[charge_c_rate, capacity_ah]", "high"] < 0
    assert "For capacity_ah" in repr(fit)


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
def test_nothing_left_to_choose(linear):
    priors = {"coefficient[x1]": sb.Fixed(3)}
    fit = fitted(sb.SparseRegression(model_prior=0, priors=priors), linear, temperatures=2)
    assert list(fit.inclusion()["y"]) == [1, 0, 0, 0, 0]
    left = np.sqrt(np.mean((linear["y"] - 3 * linear["x1"]) ** 2))
    assert fit.summary().loc["noise_sd[y]", "mean"] == pytest.approx(left, rel=0.03)
    assert fit.equations().startswith("y = 3 x1")
    assert fitted(sb.SparseRegression(model_prior=1), linear).inclusion()["y"].eq(1).all()
    still = sb.SparseRegression(model_prior=0, priors={"noise_variance": sb.Fixed(1)})
    assert fitted(still, linear, chains=1).diagnose().ok


def test_units_change_no_probability(counts, counts_fit):
    other = fitted(QUADRATIC, counts * [3600, 1e-6, 1e4])
    pd.testing.assert_frame_equal(other.inclusion(), counts_fit.inclusion())


@pytest.fixture(scope="module")
def correlated():
    table = correlated_library(2, 25)
    return table, fitted(PLAIN, table, draws=50)


@settings(max_examples=8)
@given(powers=st.lists(st.integers(-12, 12), min_size=9, max_size=9))
def test_units_change_no_probability_in_a_regression(correlated, powers):
    (table, one), units = correlated, 10.0 ** np.array(powers)
    other = fitted(PLAIN, table * units, draws=50)
    pd.testing.assert_frame_equal(one.inclusion(), other.inclusion())
    converted = result_of(other).draws[..., 0] * units[:-1] / units[-1]
    np.testing.assert_allclose(converted, result_of(one).draws[..., 0], rtol=1e-6)


def test_a_model_shows_itself():
    paper = sb.SparseDynamics.paper(model_prior="geometric")
    assert eval(repr(paper), vars(sb) | {"SparseDynamics": sb.SparseDynamics}) == paper
    assert "0.01 times as likely" in str(paper)
    assert paper.priors["coefficient"] == sb.Normal(0, 1000**0.5)
    assert r"\dot{x}" in paper._repr_latex_()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.head(2), {}, "2 of the 3 rows"),
        (lambda t: t[["y"]], {}, "no column of numbers beside"),
        (lambda t: t.assign(y=0), {}, "root mean square of 0"),
        (lambda t: t.assign(x1=["oops", *t["x1"][1:]]), {}, "'oops' is not a plain"),
        (lambda t: t.assign(x1=t["x1"] * 1e-200), {}, "term 'x1' has a size of"),
        (lambda t: t.assign(x1=np.inf), {}, "not a plain finite"),
        (lambda t: t.rename(columns={"x1": "x2"}), {}, "More than one column is named"),
        (lambda t: t, {"method": "nuts"}, "Valid: rjmcmc"),
        (lambda t: t, {"temperatures": 0}, "from 1 to 64"),
        (lambda t: t, {"draws": 10**9}, "GB"),
    ],
)
def test_bad_fits_are_named(linear, change, options, message):
    with pytest.raises(sb.StanbatError, match=message):
        PLAIN.fit(change(linear), **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t, _: QUADRATIC.fit(t.drop(columns="time")), "No time column"),
        (lambda t, _: QUADRATIC.fit(pd.concat([t, t])), "Time runs backwards"),
        (lambda t, _: QUADRATIC.fit(t.head(2)), "needs 3 times in a row"),
        (lambda t, _: QUADRATIC.fit(t.assign(prey=1, predator=2)), "No column of numbers changes"),
        (lambda t, _: QUADRATIC.fit([t, t.drop(columns="prey")]), "differ in the columns prey"),
        (
            lambda t, _: QUADRATIC.fit(t.assign(a=t["prey"][::2], b=t["prey"][1::2])),
            "Every row has",
        ),
        (lambda t, _: sb.SparseDynamics(states="prey").fit(t.assign(prey=1)), "never changes"),
        (lambda t, _: sb.SparseDynamics(40).fit(t.assign(a=t["time"] ** 2)), "12,341 terms"),
        (
            lambda t, _: sb.SparseDynamics(derivative={"prey": "a"}).fit(t.assign(a=1)),
            "differs in predator",
        ),
        (lambda t, _: sb.SparseDynamics(derivative=("weak", 999)).fit(t), "shorter window"),
        (lambda *_: sb.SparseDynamics(derivative=("savitzky_golay", 8)), "must be odd"),
        (lambda *_: sb.SparseDynamics(states="x", controls="x"), "Choose one"),
        (lambda *_: QUADRATIC.simulate(params={"x": {"x^2": 1}}), "blow up"),
        (lambda _, fit: fit.predict(times=[-1, 2]), "before the first reading"),
        (lambda _, fit: fit.predict(times=[0, 1e-320]), "Change their unit"),
        (lambda *_: QUADRATIC.simulate([-1e308, 1e308]), "Change their unit"),
        (lambda _, fit: fit.predict(times=[2, 1]), "must rise"),
        (lambda _, fit: fit.predict(initial={"fox": 1}), "Unknown name in initial"),
        (lambda _, fit: fit.predict(trajectory="b"), "Unknown trajectory"),
        (lambda t, fit: fit.predict(t[["time", "prey"]]), "initial="),
        (lambda t, fit: fit.predict(t.assign(cell=t.index // 100)), "several trajectories"),
        (lambda t, fit: fit.predict(pd.concat([t, t])), "Time runs backwards"),
        (lambda t, _: QUADRATIC.fit(t, warmup=2**31), "warmup must be"),
        (lambda *_: sb.SparseDynamics(derivative=("savitzky_golay", None)), "window must be"),
        (lambda *_: QUADRATIC.simulate(params={"time": {"1": 1}}), "Rename one"),
        (lambda _, fit: fit.plot("trajectories", time=[1]), "Did you mean 'times'"),
        (lambda _, fit: fit.plot("pairs"), "Unknown kind"),
    ],
)
def test_refusals(counts, counts_fit, call, message):
    with pytest.raises(sb.StanbatError, match=message):
        call(counts, counts_fit)
