"""A record's time, sign and charge."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stanbat as sb
from tests.io.cyclers import (
    FADING,
    PLAIN,
    RECORD,
    arbin,
    cycling,
    saved,
)


@settings(max_examples=30)
@given(
    st.lists(st.floats(0.8, 1.2), min_size=2, max_size=4),
    st.sampled_from(["total", "in_cycle", "in_step", "net", None]),
    st.sampled_from([np.positive, np.negative, np.abs]),
    st.booleans(),
    st.sampled_from([1, 1000]),
)
def test_any_counter_and_sign_give_the_same_capacities(capacities, counter, sign, cycles, scale):
    record = cycling(capacities, points=8)
    given = record[["time", "voltage", "step", *["cycle"] * cycles]]
    given = given.assign(current=sign(record["current"]))
    if counter:
        title = "discharge capacity" if counter in ("total", "in_cycle") else "capacity"
        given[title] = record[counter] * scale
    table = sb.read_capacity(given)
    np.testing.assert_allclose(table["capacity"], capacities, rtol=1e-4)
    assert (table["flag"] == "").all()


def test_a_lower_charging_current_is_not_a_discharge():
    volts = np.r_[np.linspace(3.3, 3.6, 30), 3.45, np.linspace(3.4, 3.44, 29)]
    record = {"time": 30.0 * np.arange(60), "current": np.repeat([6.0, 1.0], 30), "voltage": volts}
    with pytest.raises(sb.StanbatError, match=r"no discharge .only charge"):
        sb.read_capacity(pd.DataFrame(record))


def test_rows_in_any_order_and_cells_in_one_table():
    other = cycling([2, 1.9])
    both = pd.concat([RECORD.assign(cell="007", batch=1), other.assign(cell="NA", batch=2)])
    both = both[["cell", "batch", "cycle", "time", "current", "voltage", "step"]]
    for rows in (both, both[::-1], both.sample(frac=1, random_state=0)):
        table = sb.read_capacity(rows).sort_values(["cell", "cycle"])
        np.testing.assert_allclose(table["capacity"], [*FADING, 2, 1.9], rtol=1e-4)
        assert table["batch"].tolist() == [1] * 6 + [2] * 2
    with pytest.raises(sb.StanbatError, match="No cell column"):
        sb.read_capacity(both.drop(columns="cell"))


@pytest.mark.parametrize(
    ("change", "message", "units"),
    [
        ({"time": RECORD["time"] * 3600}, "lasts .* hours", {"time": 1 / 3600}),
        ({"time": RECORD["time"] / 60, "Qd (Ah)": RECORD["total"]}, "time=min", {"time": "min"}),
        (
            {"current": RECORD["current"] * 1e3, "Qd (Ah)": RECORD["total"]},
            "current=mA",
            {"current": "mA"},
        ),
    ],
)
def test_a_wrong_unit_is_refused_and_an_option_settles_it(change, message, units):
    with pytest.raises(sb.StanbatError, match=message):
        sb.read_capacity(PLAIN.assign(**change))
    table = sb.read_capacity(PLAIN.assign(**change), units=units)
    np.testing.assert_allclose(table["capacity"], FADING, rtol=1e-4)


def test_the_dates_show_the_unit_of_time():
    table = sb.read_capacity(PLAIN.assign(time=RECORD["time"] / 3600, date=RECORD["date"]))
    np.testing.assert_allclose(table["capacity"], FADING, rtol=1e-4)


def test_a_time_that_is_put_back_goes_on(tmp_path):
    back = RECORD.assign(time=RECORD["time"] - 7000 * (RECORD.index >= 490))
    table = sb.read_timeseries(saved(tmp_path / "a.csv", arbin(back)))
    np.testing.assert_allclose(table["time"], RECORD["time"], atol=300)
