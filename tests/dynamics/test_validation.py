"""RJMCMC with its defaults, against enumeration on many libraries and on many noisy records."""

import numpy as np
import pytest

import stanbat as sb
from stanbat.core.fit import result_of
from tests.dynamics.twins import correlated_library, default_sds, enumerate_models, true_terms

pytestmark = [pytest.mark.validate, pytest.mark.filterwarnings("error::stanbat.ConvergenceWarning")]


@pytest.mark.parametrize("rows", [12, 20, 100, 2000])
def test_inclusion_on_random_libraries(rows):
    misses = []
    for seed, correlation in enumerate([0.5, 0.9, 0.99, 0.999, 0.999999] * 3):
        table = correlated_library(seed, rows, 10, correlation)
        exact = enumerate_models(table.values[:, :-1], table["y"].values, default_sds(table))
        fit = sb.SparseRegression().fit(table, seed=seed, progress=False)
        misses.append(np.abs(fit.inclusion()["y"] - exact["inclusion"]).max())
    print(f"\n{rows} rows: the worst miss in {len(misses)} libraries is {max(misses):.4f}")
    assert max(misses) < 0.02


def test_lorenz_over_noise_seeds():
    found, scores = [], []
    for seed in range(100):
        table = sb.datasets.simulated_lorenz(seed)
        fit = sb.SparseDynamics().fit(table, seed=seed, progress=False)
        found.append(true_terms(fit, table.attrs["truth"]))
        truth, (low, high) = (
            np.array(result_of(fit).record["truth"]),
            np.quantile(result_of(fit).draws, [0.05, 0.95], 0),
        )
        scores.append(((low <= truth) & (truth <= high))[truth != 0])
    print(f"\nLorenz: exact in {sum(found)} of 100; 90% intervals cover {np.mean(scores):.3f}")
    assert sum(found[:20]) >= 18
    assert sum(found) >= 90
    assert 0.8 < np.mean(scores) < 0.97
