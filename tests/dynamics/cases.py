"""Small models and short fits that the tests share."""

import numpy as np

import stanbat as sb
from stanbat.dynamics.specification.library import Terms, check_library
from tests.dynamics.twins import true_terms
from tests.helpers import quick_fit

PLAIN, QUADRATIC = sb.SparseRegression("y"), sb.SparseDynamics(2)
POINTS = np.random.default_rng(1).uniform(0.5, 2, (2, 30))


def fitted(model, data, **options):
    return quick_fit(model, data, **{"method": "rjmcmc", "draws": 200, **options})


def terms_of(library, degree=2, variables=("a", "b")):
    return Terms(check_library(library), degree, variables, [[0, 4], [-1, 1]], POINTS)


def assert_recovers(fit, truth, share):
    assert true_terms(fit, truth), fit.equations()
    medians = fit.idata["posterior"]["coefficient"].median(["chain", "draw"])
    for name, terms in truth.items():
        found = medians.sel(equation=name, term=list(terms))
        np.testing.assert_allclose(found, list(terms.values()), rtol=share)
