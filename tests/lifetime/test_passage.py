"""First passage, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from stanbat.lifetime import passage


def test_first_passage_is_inverse_gaussian():
    count, drift, variance, gap = 40_000, 1e-3, 4e-5, 0.2
    life = passage.first_passage(
        lambda rows, cycles: np.tile(-drift * cycles, (len(rows), 1)),
        np.full(count, 1.0),
        np.full(count, variance),
        start=100,
        horizon=5000,
        threshold=1 - gap,
        rng=np.random.default_rng(0),
    )
    shape = gap**2 / variance
    exact = stats.invgauss(gap / drift / shape, loc=100, scale=shape)
    assert stats.kstest(life, exact.cdf).pvalue > 1e-3


def test_a_path_that_never_crosses_is_inf():
    slopes = np.array([0.0, -1e-3, -1e-5])
    life = passage.first_passage(
        lambda rows, cycles: slopes[rows, None] * cycles,
        np.ones(3),
        np.zeros(3),
        start=0,
        horizon=1000,
        threshold=0.8,
        rng=np.random.default_rng(0),
    )
    np.testing.assert_allclose(life, [np.inf, 200, np.inf])


@pytest.mark.parametrize("horizon", [1e3, 1e9, 1e30])
def test_a_far_horizon_does_not_move_a_near_life(horizon):
    life = passage.first_passage(
        lambda rows, cycles: -0.2 * (cycles[None] / 150) ** 4,
        np.ones(1),
        np.zeros(1),
        start=0,
        horizon=horizon,
        threshold=0.8,
        rng=np.random.default_rng(0),
    )
    assert life.item() == pytest.approx(150, abs=0.1)


@pytest.mark.parametrize("mean", [1.0, -9.0])
def test_draw_above_is_a_truncated_normal(mean):
    drawn = passage.draw_above(np.full(9000, mean), np.ones(9000), 0.5, np.random.default_rng(0))
    assert stats.kstest(drawn, stats.truncnorm(0.5 - mean, np.inf, mean).cdf).pvalue > 1e-3
