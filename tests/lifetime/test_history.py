import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stanbat as sb
from stanbat.lifetime.history import History


def fading(count, seed=0, noise=0.001):
    cycle = np.linspace(1, 1000, count)
    curve = 1 - 0.08 * cycle / 1000 - 0.1 * np.expm1(cycle / 200) / np.expm1(5)
    return cycle, curve + np.random.default_rng(seed).normal(0, noise, count)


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
