"""Curves that are given beside a table of capacities, in each of their forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import stanbat as sb
from stanbat.io.readers.signal_curves import read_signal_curves
from tests.io import ageing_cells
from tests.io.cyclers import arbin, saved

AGES = np.arange(0, 101, 10)
TABLE = sb.read_capacity(pd.DataFrame({"cell": "a", "cycle": AGES, "capacity": 1 - AGES / 1000}))


def charge(age, volts):
    return (1 - age / 1000) / (1 + np.exp((volts - 3.5 + age / 2000) / 0.1))


def curves(grid=lambda age: np.linspace(4.2, 3.0, 240)):
    parts = [
        {"cycle": age, "voltage": (v := grid(age)), "capacity": charge(age, v)} for age in AGES
    ]
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True).assign(cell="a")


def last_sd(source, table=TABLE):
    return read_signal_curves(source, table).series["dq_sd"].iloc[-1]


FINE = np.linspace(3, 4.2, 5000)
EXACT = np.std(charge(100, FINE) - charge(20, FINE))
PLAIN = curves()
UNEVEN = curves(lambda age: 4.2 - 1.2 * np.linspace(0, 1, 150 + age) ** (1 + age / 200))
LOGGED = PLAIN.assign(time=3600 * PLAIN["capacity"], current=-1.0).drop(columns="capacity")
CHARGES = PLAIN.assign(voltage=7.3 - PLAIN["voltage"], current=0.5)
FORMS = {
    "plain": PLAIN,
    "uneven": UNEVEN,
    "shuffled": PLAIN.sample(frac=1, random_state=1),
    "in other units": PLAIN.assign(**{"Q (mAh)": -1000 * PLAIN["capacity"]}).drop(
        columns="capacity"
    ),
    "running on": PLAIN.assign(capacity=PLAIN["capacity"] + PLAIN["cycle"]),
    "unnamed": PLAIN.drop(columns="cell").rename(columns={"cycle": "age"}),
    "with charges": pd.concat([CHARGES, PLAIN.assign(current=-1.0)]),
    "logged": LOGGED,
    "unsigned": LOGGED.assign(current=1.0),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_change(form):
    assert last_sd(FORMS[form]) == pytest.approx(EXACT, rel=0.01)


@pytest.mark.parametrize("short", [[20], [0], [0, 10], [90]])
def test_a_curve_that_stops_early_is_not_compared(short):
    given = PLAIN[~(PLAIN["cycle"].isin(short) & (PLAIN["voltage"] < 3.45))]
    found = read_signal_curves(given, TABLE)
    assert found.series["dq_sd"].iloc[-1] == pytest.approx(EXACT, rel=0.01)
    if short[0]:
        assert short[0] not in found.series["cycle"].to_numpy()
        assert "Set aside 1 curve that" in found.notes[0]


def test_a_curve_at_another_current_is_not_compared():
    slow = LOGGED["cycle"] == 20
    given = LOGGED.assign(current=np.where(slow, -0.2, -1), voltage=LOGGED["voltage"] + 0.1 * slow)
    series = read_signal_curves(given, TABLE).series.set_index("cycle")
    assert np.isnan(series["dq_sd"][20])
    assert series["dq_sd"][100] == pytest.approx(EXACT, rel=0.01)


def test_ages_are_put_in_the_tables_unit():
    rows = {"cell": "a", "capacity": TABLE["capacity"]}
    by_weeks = sb.read_capacity(pd.DataFrame({"weeks": AGES / 7, **rows}))
    by_efc = sb.read_capacity(pd.DataFrame({"efc": AGES / 7, "days": AGES, **rows}))
    in_days = PLAIN.rename(columns={"cycle": "days"})
    for table in (by_weeks, by_efc):
        assert_allclose(read_signal_curves(in_days, table).series["cycle"], AGES / 7)
    start = pd.Timestamp("2024-01-13")
    dated = sb.read_capacity(pd.DataFrame({"date": start + pd.to_timedelta(AGES, "D"), **rows}))
    given = PLAIN.assign(date=start + pd.to_timedelta(PLAIN["cycle"], "D")).drop(columns="cycle")
    assert_allclose(read_signal_curves(given, dated).series["cycle"], AGES)
    with pytest.raises(sb.StanbatError, match="go by 'days', and the capacities by cycles"):
        read_signal_curves(in_days, TABLE)


def test_a_file_for_each_cell_and_a_cyclers_record(tmp_path):
    both = sb.read_capacity(pd.concat([TABLE, TABLE.assign(cell="b")]))
    for name in "ab":
        saved(tmp_path / "curves" / f"{name}.csv", PLAIN.drop(columns="cell").to_csv(index=False))
    assert list(read_signal_curves(tmp_path / "curves", both).curves) == ["a", "b"]
    path = saved(tmp_path / "export.csv", arbin(ageing_cells.record(1 - AGES / 1000, 0.05)))
    found = read_signal_curves(path, TABLE)
    assert_allclose(found.series["dq_sd"], sb.read_capacity(path)["dq_sd"])
    assert list(found.curves) == ["a"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (PLAIN.drop(columns="voltage"), "No discharge curves were recognised"),
        (PLAIN.drop(columns="cycle"), "no column of age"),
        (PLAIN.assign(cell="z"), "one name in both"),
        (CHARGES.drop(columns="current"), "does not fall as capacity grows"),
        (PLAIN[::100], "five samples or more"),
        (PLAIN.assign(voltage="high"), "not a plain finite number"),
        (3, "DataFrame|path"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(sb.StanbatError, match=message):
        read_signal_curves(given, TABLE)


def test_what_is_left_out_is_said():
    given = pd.concat([PLAIN, PLAIN.assign(cell="z")], ignore_index=True)
    given.loc[5, "voltage"] = np.nan
    notes = " ".join(read_signal_curves(given, TABLE).notes)
    assert "1 row of the curves" in notes
    assert "curves of z" in notes
