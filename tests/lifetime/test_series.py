"""Telling formation cycles, check-ups and rate tests from ageing cycles."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stanbat as sb
from stanbat.fade.data.readings import screen
from stanbat.lifetime.history import History
from stanbat.lifetime.series import AGEING, CHECKUP, FORMATION, OTHER_RATE, series_of
from tests.lifetime.known_lives import KINDS, record

CYCLES = np.arange(1.0, 301)
STAIRS = np.repeat([0.04, 0.09, 0.16, 0.3], 5)


def found(change, rate=np.nan, wanted="auto", fade=0.15):
    noise = 0.001 * np.random.default_rng(1).standard_normal(300)
    capacity = 1 - fade * CYCLES / 300 + change + noise
    return series_of(History(CYCLES, capacity), np.broadcast_to(rate, 300), wanted)


def placed(values, start):
    return np.pad(values, (start, 300 - start - len(values)))


@pytest.mark.parametrize("kind", [k for k in KINDS if not any(k[2:])], ids=str)
def test_a_plain_record_is_followed_whole(kind):
    rng = np.random.default_rng(4)
    for _ in range(25):
        ages, capacity, _ = record(*kind, rng)
        series = series_of(History(ages, capacity), ages * np.nan, "auto")
        assert series.kept.all()
        assert series.step is None


@pytest.mark.parametrize("lead", [[0.1], [0.1] * 5, [0.2, 0.2, 0.1, 0.1, 0.04], [0.03] * 15])
def test_formation_cycles_are_known_by_their_fall(lead):
    series = found(placed(lead, 0))
    assert np.array_equal(series.kinds == FORMATION, placed(lead, 0) > 0)
    assert series.doubtful == {FORMATION}


@pytest.mark.parametrize("start", [5, 140, 280])
def test_a_staircase_is_a_rate_test_wherever_it_stands(start):
    series = found(-placed(STAIRS, start))
    assert (series.kinds[start : start + 20] == OTHER_RATE).all()
    assert series.kept.sum() >= 275


def test_a_last_staircase_at_one_current_is_a_failure():
    assert found(-placed(STAIRS, 280), rate=1.0).kept.all()


def test_the_current_settles_it_with_no_guess():
    stairs, checkups = placed(STAIRS, 120), CYCLES % 50 < 2
    series = found(0.01 * checkups - stairs, rate=np.where(checkups, 0.1, 1 + 30 * stairs))
    expected = np.select([checkups, stairs > 0], [CHECKUP, OTHER_RATE], AGEING)
    assert np.array_equal(series.kinds, expected)
    assert not series.by_pattern | series.doubtful


def test_a_current_that_changes_nothing_is_no_other_kind():
    assert found(0, rate=np.where(CYCLES < 100, 1.0, 2.0)).kept.all()


@pytest.mark.parametrize(("wanted", "followed"), [("auto", AGEING), ("checkups", CHECKUP)])
def test_checkups_among_cycles_that_fade(wanted, followed):
    checkups = CYCLES % 50 < 3
    series = found(0.05 * checkups, wanted=wanted)
    assert np.array_equal(series.kinds == CHECKUP, checkups)
    assert series.followed == followed


@pytest.mark.parametrize("fade", [0, 0.15])
@pytest.mark.parametrize(("wanted", "followed"), [("auto", CHECKUP), ("ageing", AGEING)])
def test_checkups_among_cycles_of_fixed_charge(fade, wanted, followed):
    change = np.where(CYCLES % 50 == 1, -fade * CYCLES / 300, -0.4)
    assert found(change, wanted=wanted, fade=0).followed == followed


def test_one_lasting_step_is_believed_and_named():
    series = found(-0.2 * (CYCLES > 250))
    assert series.kept.all()
    assert series.step == pytest.approx((251, -0.2), abs=0.02)


def test_a_gauge_that_reads_in_steps_is_no_rate_test():
    capacity = np.round((1 - CYCLES / 700) / 0.02) * 0.02
    assert series_of(History(CYCLES, capacity), CYCLES * np.nan, "auto").kept.all()


@given(
    st.lists(st.sampled_from([0, 0.5, 1, 1, 1.05, 1.5]), min_size=1, max_size=60),
    st.sampled_from([0, 1, 1, 40]),
    st.sampled_from([(np.nan,), (1.0,), (1.0, 1.0, 0.1), (np.nan, 2.0, 1.0)]),
    st.sampled_from(["auto", "ageing", "checkups"]),
)
def test_something_is_always_followed(capacity, gap, rates, wanted):
    history = History(gap * np.arange(len(capacity), dtype=float), np.array(capacity, float))
    assert series_of(history, np.resize(rates, len(capacity)), wanted).kept.any()


@pytest.mark.filterwarnings("ignore::stanbat.DataWarning")
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *[(name, "capacity") for name in ("nasa", "calce_cs2_35_38", "baumhoefer")],
        *[(name, "fleets") for name in ("kit_cyclic", "michigan_expansion", "zhang2020_coin")],
        ("naumann_calendar", "storage"),
    ],
)
def test_steep_fade_dips_and_regeneration_are_no_other_series(real, name, kind):
    table = screen(sb.read_capacity(real(name, kind))).table()
    assert set(table["set_aside"]) <= {"", "empty", "dip or spike"}


def test_asking_for_checkups_where_there_are_none_is_an_error():
    table = pd.DataFrame({"cycle": CYCLES, "capacity": 1 - CYCLES / 1000})
    with pytest.raises(sb.StanbatError, match="all of one kind"):
        sb.forecast(table, series="checkups")
