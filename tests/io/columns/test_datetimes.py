"""The spelling of dates and durations."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import stanbat as sb
from stanbat.io.columns import datetimes
from tests.io.cyclers import (
    PLAIN,
    RECORD,
    notes,
    saved,
)
from tests.io.spreadsheets import typed

DATES = ["%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%y %H:%M"]
DATES += [
    "%Y/%m/%d %H:%M",
    "%d %b %Y %H:%M",
    "%d-%b-%y %I:%M %p",
    "%B %d %Y %H:%M",
    "%d/%m/%Y %H:%M +0000",
]


@settings(max_examples=40)
@given(st.sampled_from(DATES), st.integers(0, 5_000_000))
def test_any_spelling_of_dates(tmp_path_factory, spelling, minutes):
    dates = pd.Timestamp("2015") + pd.to_timedelta(minutes + 1750 * np.arange(15), "min")
    rows = [
        ["cycle", "capacity", "start_time"],
        *([n, 1, d] for n, d in enumerate(dates.strftime(spelling))),
    ]
    table = sb.read_capacity(saved(tmp_path_factory.getbasetemp() / "c", typed(rows)))
    assert table["start_time"].tolist() == dates.tolist()


def test_dates_in_doubt_are_noted_and_settled(tmp_path):
    path = saved(tmp_path / "a.csv", "cycle,capacity,date\n1,1,01/02/2024\n2,1,01/03/2024\n")
    assert "dayfirst=" in notes(sb.read_capacity(path))
    assert sb.read_capacity(path, dayfirst=True)["date"][1] == pd.Timestamp("2024-03-01")


@given(
    st.lists(st.integers(0, 10**10), min_size=1, max_size=8),
    st.sampled_from(["d ", ".", "-", None]),
)
def test_any_duration(milliseconds, days):
    def spelt(ms):
        hours = f"{ms // 86_400_000}{days}{ms // 3_600_000 % 24:02}" if days else ms // 3_600_000
        return f"{hours}:{ms // 60_000 % 60:02}:{ms % 60_000 / 1000:g}"

    found = datetimes.to_durations(pd.Series([*map(spelt, milliseconds), ""]))
    np.testing.assert_allclose(1000 * found, [*milliseconds, np.nan])


def test_a_time_of_day_goes_with_its_date():
    moments = RECORD["date"] + pd.to_timedelta(2 * (RECORD["cycle"] > 4), "D")
    given = PLAIN.assign(date=moments.dt.strftime("%d.%m.%Y"), time=moments.dt.strftime("%X"))
    expected = (moments - moments[0]).dt.total_seconds()
    np.testing.assert_allclose(sb.read_timeseries(given)["time"], expected)
