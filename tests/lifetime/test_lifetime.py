import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import stanbat as sb
from stanbat.lifetime import passage
from stanbat.lifetime.arguments import as_cycles
from stanbat.lifetime.history import History
from stanbat.lifetime.threshold import resolve_threshold


def fading(count, seed=0, noise=0.001):
    cycle = np.linspace(1, 1000, count)
    curve = 1 - 0.08 * cycle / 1000 - 0.1 * np.expm1(cycle / 200) / np.expm1(5)
    return cycle, curve + np.random.default_rng(seed).normal(0, noise, count)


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


def test_cycles_are_taken_as_meant_or_refused():
    assert as_cycles([5, 1e30]).tolist() == [5, 1e30]
    assert as_cycles(np.array(500)).tolist() == [500]
    with pytest.raises(sb.StanbatError, match="must be finite numbers"):
        as_cycles("500")


@pytest.mark.parametrize("mean", [1.0, -9.0])
def test_draw_above_is_a_truncated_normal(mean):
    drawn = passage.draw_above(np.full(9000, mean), np.ones(9000), 0.5, np.random.default_rng(0))
    assert stats.kstest(drawn, stats.truncnorm(0.5 - mean, np.inf, mean).cdf).pvalue > 1e-3


@given(
    st.integers(60, 600), st.floats(0, 1), st.integers(1, 4), st.sampled_from([0, 0.5, 0.9, 1.3])
)
def test_dips_and_spikes_anywhere_in_a_dense_record_are_found(count, where, length, factor):
    cycle, capacity = fading(count, seed=count)
    planted = np.zeros(count, bool)
    planted[int(where * (count - length)) :][:length] = True
    history = History(cycle, np.where(planted, factor * capacity, capacity))
    assert history.outliers.tolist() == planted.tolist()


@given(st.integers(8, 39), st.floats(0, 1), st.sampled_from([0.3, 1.7]))
def test_one_bad_check_up_is_found(count, where, factor):
    cycle, capacity = fading(count, seed=count)
    at = int(where * (count - 1))
    capacity[at] *= factor
    assert np.flatnonzero(History(cycle, capacity).outliers).tolist() == [at]


def test_a_long_dip_that_recovers_is_set_aside():
    cycle, capacity = fading(300)
    capacity[100:160] -= 0.3
    assert np.flatnonzero(History(cycle, capacity).outliers).tolist() == list(range(100, 160))


@pytest.mark.parametrize("count", [12, 25, 45, 300])
def test_a_sharp_knee_at_the_end_is_real(count):
    cycle = np.linspace(0, 1, count)
    history = History(1000 * cycle, 1 - 0.05 * cycle - 0.3 * np.expm1(9 * cycle) / np.expm1(9))
    assert not history.outliers.any()
    assert history.level[-1] == pytest.approx(0.65, abs=0.05)


def test_flags_find_the_unfinished_cycles_of_real_cells(real):
    table = sb.read_capacity(real("calce_cs2_35_38"))
    flagged = np.concatenate(
        [
            History(rows["cycle"].to_numpy(float), rows["capacity"].to_numpy()).outliers
            for _, rows in table.groupby("cell", sort=False)
        ]
    )
    unfinished = ((table["complete_discharge"] == 0) | (table["full_charge"] == 0)).to_numpy()
    assert (flagged & unfinished).sum() >= 110
    assert (flagged & ~unfinished).mean() < 0.01


@pytest.mark.parametrize(
    ("threshold", "nominal", "file_unit", "expected"),
    [
        ("80%", None, 1, [0.8, 0.96]),
        (" 80 % ", 1.1, 1, [0.88, 0.88]),
        (0.9, None, 1, [0.9, 0.9]),
        ("0.9", None, 1, [0.9, 0.9]),
        ("880 mAh", None, 1, [0.88, 0.88]),
        (880, None, 1e-3, [0.88, 0.88]),
        (0.88, None, 1e-3, [0.88, 0.88]),
        ("80%", 1100, 1e-3, [0.88, 0.88]),
    ],
)
def test_thresholds(threshold, nominal, file_unit, expected):
    found = resolve_threshold(threshold, nominal, np.array([1.0, 1.2]), file_unit)
    np.testing.assert_allclose(found.capacity, expected)


@pytest.mark.parametrize(
    ("threshold", "capacity", "file_unit"),
    [(80, 1.1, 1), (80, 1100, 1), (80, 1.1, 1e-3), (0.8, 50, 1)],
)
def test_a_percentage_without_its_sign_is_caught(threshold, capacity, file_unit):
    with pytest.raises(sb.StanbatError, match="write '80%'"):
        resolve_threshold(threshold, None, np.array([capacity]), file_unit)


@pytest.mark.parametrize("threshold", ["120%", "0.8%", "eighty", -1, 0, np.nan, True, None, "2 Ah"])
def test_impossible_thresholds_are_refused(threshold):
    with pytest.raises(sb.StanbatError, match="threshold"):
        resolve_threshold(threshold, None, np.array([1.0]))
