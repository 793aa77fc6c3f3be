"""The noise and the random walk, against SciPy and dense algebra."""

import numpy as np
import pytest
from scipy import stats

from stanbat.fade.specification import residuals


def test_noise_families_match_scipy():
    mean, variance = stats.skewnorm.stats(3.0)
    laws = {
        "normal": stats.norm(),
        "student_t": stats.t(3.5),
        "skew_normal": stats.skewnorm(3.0, -mean / variance**0.5, variance**-0.5),
    }
    values, z = {"noise_df": 3.5, "noise_skew": 3.0}, np.linspace(-4, 6, 21)
    for noise, law in laws.items():
        np.testing.assert_allclose(residuals.log_density(noise, z, values), law.logpdf(z))
        drawn = residuals.draw_surprises(noise, (20_000,), values, np.random.default_rng(1))
        assert stats.kstest(drawn, law.cdf).pvalue > 1e-4


@pytest.mark.parametrize("seed", range(5))
def test_filter_is_the_cholesky_factor_of_walk_plus_noise(seed):
    rng = np.random.default_rng(seed)
    noise, steps = rng.uniform(0.1, 2, 9), rng.uniform(0, 3, 9) * (rng.uniform(size=9) > 0.2)
    kalman = residuals.Filter.of(noise, steps)
    root = np.linalg.cholesky(np.minimum.outer(steps.cumsum(), steps.cumsum()) + np.diag(noise))
    z = rng.standard_normal(9)
    np.testing.assert_allclose(kalman.departures(z), root @ z)
    np.testing.assert_allclose(kalman.surprises(root @ z), z)
