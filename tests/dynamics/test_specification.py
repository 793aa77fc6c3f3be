"""Libraries of terms, and the options of a model."""

import numpy as np
import pytest
from scipy import special

import stanbat as sb
from tests.dynamics.cases import POINTS, fitted, terms_of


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
def test_bad_models_are_named(linear, options, message):
    with pytest.raises(sb.StanbatError, match=message):
        fitted(sb.SparseRegression(**options), linear)
