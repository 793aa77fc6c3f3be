"""`conditions=` and `usage=`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import stanbat as sb
from stanbat.core.fit import result_of
from stanbat.fade.stress.analyses import ageing
from stanbat.fade.stress.data.counting import count_cycles
from stanbat.fade.stress.data.usage import read_usage
from tests.fade.stress import twins
from tests.fade.stress.cases import SERVICE

HOURS = np.arange(24 * 14)
DAY = pd.DataFrame({"hours": np.arange(24), "temperature_c": 30.0, "soc": 0.6})


def parts_under(fit, usage, end, step=ageing.STEP):
    """Of a few draws of the law, with no departures."""
    law, table = result_of(fit).specification, result_of(fit).draws.table[::20]
    duty = read_usage(law.layout, usage, "days")
    ages = ageing.grid(law, duty, 0, end, step)
    ages = np.append(ages[ages < end], end)
    return law, table, ageing.age_under(law, table, np.zeros((len(table), 4)), duty, ages)


def test_a_constant_usage_equals_conditions(stored, mixed):
    cycled = {**SERVICE, "dod": 0.5, "efc_per_day": 1.0}
    for fit, conditions in ((stored, SERVICE), (mixed, cycled)):
        usage = DAY.assign(**conditions)
        asked = [{"usage": usage}, {"conditions": conditions}]
        xr.testing.assert_allclose(*(fit.forecast(**duty).draws for duty in asked), rtol=1e-9)
        xr.testing.assert_allclose(*(fit.predict([9, 999], **duty) for duty in asked), rtol=1e-9)


def test_two_steps_equal_the_closed_form(stored):
    usage = pd.DataFrame({"duration_days": [100, 250], "temperature_c": [55, 30], "soc": [1, 0.3]})
    law, table, found = parts_under(stored, usage, 350)
    at, span = law.at(table, usage.to_numpy()[:, 1:]), law.layout.parts[0].span
    (k1, k2), (z1, z2) = np.exp(at.log_rate[:, 0]).T, at.exponent[:, 0].T
    expected = k2 * ((k1 * (100 / span) ** z1 / k2) ** (1 / z2) + 250 / span) ** z2
    np.testing.assert_allclose(found.parts[-1, :, 0], expected, rtol=1e-9)


def test_many_rows_equal_a_loop_over_them_and_the_step_hardly_matters(stored):
    rng = np.random.default_rng(1)
    weather = {"temperature_c": rng.uniform(25, 55, len(HOURS)), "soc": 0.6}
    usage = pd.DataFrame({"hours": HOURS, **weather})
    law, table, found = parts_under(stored, usage, 14 * 30)
    expected = twins.storage_row_by_row(law, table, usage.to_numpy()[:, 1:], 1 / 24, 30)
    np.testing.assert_allclose(found.parts[-1, :, 0], expected, rtol=0.002)
    finer = parts_under(stored, usage, 14 * 30, ageing.STEP / 2)[2]
    np.testing.assert_allclose(found.parts[-1, :, 0], finer.parts[-1, :, 0], rtol=0.001)


@settings(max_examples=30)
@given(st.lists(st.integers(0, 20), min_size=2, max_size=30).filter(lambda v: len(set(v)) > 1))
def test_counted_cycles_add_up_to_the_charge_that_moved(levels):
    soc = np.array(levels) / 20
    cycles = count_cycles(soc)
    assert cycles.number @ cycles.depth == pytest.approx(np.abs(np.roll(soc, 1) - soc).sum() / 2)
    assert cycles.depth.max() == pytest.approx(np.ptp(soc))


def test_a_trace_gives_throughput_and_depths(mixed):
    soc = np.interp(np.arange(24), [0, 6, 9, 12, 18, 24], [0.8, 0.4, 0.6, 0.4, 0.2, 0.8])
    layout = result_of(mixed).layout
    load = read_usage(layout, DAY.assign(soc=soc), "days").loads[1]
    by_depth = (
        pd.Series(load.ticks * layout.parts[1].span).groupby(load.stress[:, 2].round(6)).sum()
    )
    assert by_depth.to_dict() == pytest.approx({0.2: 0.2, 0.6: 0.6})
    notes = mixed.forecast(usage=DAY.assign(soc=soc)).notes
    assert "The usage has 0.8 equivalent cycles a day, by rainflow counting." in notes


def test_a_tested_cell_goes_on_from_its_present_state(stored, storage):
    cell, ages = "55C-100%-a", [365, 366, 1500]
    last = storage.query("cell == @cell")["capacity"].iloc[-1]
    hot = stored.predict(ages, cells=cell).median("sample").values[0]
    cool = stored.predict(ages, cells=cell, conditions=SERVICE).median("sample").values[0]
    np.testing.assert_allclose([hot[:2], cool[:2]], last, atol=0.005)
    assert hot[2] < cool[2] - 0.2 < last - 0.2


def test_predictions_agree_with_the_forecast(stored):
    lives = stored.forecast(conditions=SERVICE).draws.values[:, 0]
    drawn = stored.predict([0, np.median(lives)], conditions=SERVICE).values[:, 0]
    assert (drawn[:, 1] / drawn[:, 0] < 0.8).mean() == pytest.approx(0.5, abs=0.04)


def test_outside_the_tested_range_is_a_warning(stored):
    with pytest.warns(sb.ExtrapolationWarning, match="temperature_c is 10, outside the 25 to 55"):
        stored.forecast(conditions={**SERVICE, "temperature_c": 10})
    with pytest.warns(sb.ExtrapolationWarning, match="reaches 5, and 50% of it is outside"):
        stored.predict(5, usage=DAY.assign(temperature_c=[5, 30] * 12))


@pytest.mark.parametrize(
    ("duty", "message"),
    [
        ({"usage": DAY.drop(index=[7, 8])}, "has a gap: after hours 6"),
        ({"usage": DAY.assign(soc=DAY["soc"].mask(DAY.index == 3))}, "gaps: 'soc' is empty"),
        ({"usage": DAY.drop(columns="soc")}, "lacks the stress 'soc'"),
        ({"usage": DAY.drop(columns="hours")}, "needs a column of time"),
        ({"usage": DAY.iloc[::-1]}, "does not rise"),
        ({"usage": DAY.assign(temperature_c=298)}, "looks like kelvin"),
        ({"usage": DAY, "conditions": SERVICE}, "not both"),
        ({"conditions": {"soc": 0.5}}, "lack temperature_c"),
        ({"conditions": {**SERVICE, "soc": 50}}, "percentage"),
        ({"conditions": {**SERVICE, "soc": "full"}}, "must be a number"),
        ({"conditions": {"temperature": 25, "soc": 0.5}}, "Did you mean 'temperature_c'"),
    ],
)
def test_a_bad_duty_is_named_and_costs_no_fit(duty, message, stored, storage):
    with pytest.raises(sb.StanbatError, match=message):
        stored.forecast(**duty)
    with pytest.raises(sb.StanbatError, match=message):
        sb.forecast(storage, model=stored.model, **duty, chains=0)
