"""Columns or rows as cells, on evidence."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import stanbat as sb
from stanbat.cli import cli
from tests.io.cyclers import saved
from tests.io.summaries.tables import CASES, DATES, FADE, OTHER, STEPS, quietly, units, written


def cells(table):
    return table["cell"].unique().tolist()


def test_the_storage_case():
    table = quietly(CASES / "calendar-sqrt-checkups.csv")
    assert (cells(table), units(table)) == (["45C", "50C", "55C"], ("days", ""))
    assert table.iloc[1, 1:3].tolist() == [28, 95.44]


@pytest.mark.parametrize(
    ("columns", "names", "unit"),
    [
        ({"Control": FADE, "Coated": OTHER, "Rated": 2.0, "X": 2.1}, ["Control", "Coated"], ""),
        ({"A (Wh)": FADE, "B (Wh)": OTHER}, ["A", "B"], "Wh"),
        ({"A (Ah)": FADE, "A (Wh)": 3 * FADE, "B (Ah)": OTHER, "B (Wh)": OTHER}, ["A", "B"], "Ah"),
        ({"1号 放电容量": FADE, "1号 充电容量": FADE, "2号 放电容量": OTHER}, ["1号", "2号"], ""),
        ({"Cap A": FADE, "Cap B": OTHER, "Cap C": FADE, "Cap D": OTHER}, list("ABCD"), ""),
        ({"A": FADE, "B": OTHER, "C": FADE, "D": OTHER}, list("ABCD"), ""),
        ({"Baseline": FADE, "2% FEC": 0.99 * FADE}, ["Baseline", "2% FEC"], ""),
        ({"A123": FADE / 2, "LG M50": 2.5 * OTHER}, ["A123", "LG M50"], ""),
        ({"left": FADE, "right": OTHER + 0.095 + 0.007 * STEPS}, ["left", "right"], ""),
        ({"A": FADE, "B": OTHER, "Energy (Wh)": 3.6 * FADE}, ["A", "B"], ""),
        ({"A (Ah)": FADE, "B (Ah)": OTHER, "Fade (%)": STEPS}, ["A", "B"], "Ah"),
        ({"SOH 1": FADE / 2, "SOH 2": OTHER / 2}, ["1", "2"], "share"),
    ],
)
def test_like_things_are_cells(columns, names, unit):
    for age, counts in (({"Cycle": STEPS}, "cycles"), ({"Cycle": 0, "Date": DATES}, "days")):
        table = quietly(pd.DataFrame(age | columns))
        assert (cells(table), units(table)) == (names, (counts, unit))


@pytest.mark.parametrize(
    "columns",
    [
        {"Заряд": FADE, "Разряд": 0.99 * FADE},
        {"Q1": FADE, "Q2": 0.99 * FADE, "Efficiency": 99.0},
        {"X1": FADE * np.where(STEPS, 1.004, 1.1), "X2": FADE},
        {"Kapasitet": FADE, "Arbeid": 3.7 * FADE},
        {"Kapasitet": FADE, "Motstand": FADE[::-1]},
        {"CC (Ah)": 0.9 * FADE, "CV (Ah)": 0.1 * OTHER},
        {"R1": 1 + STEPS / 10, "R2": 1.1 + STEPS / 9},
    ],
)
def test_unlike_things_are_asked_about_and_can_be_listed(columns):
    frame, two = pd.DataFrame({"cycle": STEPS} | columns), list(columns)[:2]
    with pytest.raises(sb.StanbatError, match=r"not taken as cells.*'capacity': \["):
        sb.read_capacity(frame)
    assert cells(quietly(frame, columns={"capacity": two})) == [t.split()[0] for t in two]


def test_cells_are_listed_on_the_command_line(tmp_path):
    path = written(tmp_path / "a.csv", {"cycle": STEPS, "Fast charge": FADE, "Slow charge": OTHER})
    flags = ["--column", "capacity=Fast charge", "--column", "capacity=Slow charge"]
    assert "of 2 cells" in CliRunner().invoke(cli, ["inspect", str(path), *flags]).output


@pytest.mark.parametrize(
    ("header", "unit", "ages"),
    [
        ("Day 0,Day 30,Day 90", "days", [0, 30, 90]),
        ('0 km,"10,000 km",25000 km', "km", [0, 10000, 25000]),
        ("2023-01-01,2023-02-01,2023-03-01", "days", [0, 31, 59]),
        ("0周,4周,8周", "weeks", [0, 4, 8]),
    ],
)
def test_a_row_a_cell_by_any_age(tmp_path, header, unit, ages):
    table = quietly(saved(tmp_path / "a.csv", f"Cell,{header}\nA,2,1.9,1.8\nB,2,1.8,1.7"))
    assert (units(table)[0], table["cycle"].tolist()) == (unit, ages * 2)


def test_rows_of_quantities_are_not_cells(tmp_path):
    content = "Name,Cycle 1,Cycle 2\nCharge capacity,2,1.9\nDischarge capacity,1.98,1.88"
    with pytest.raises(sb.StanbatError, match="is a quantity"):
        sb.read_capacity(saved(tmp_path / "a.csv", content))


def test_pairs_of_days_side_by_side(tmp_path):
    content = "A,,B,\nDays,Capacity (Ah),Days,Capacity (Ah)\n0,2,0,2.1\n30,1.9,35,2\n60,1.8,70,1.9"
    table = quietly(saved(tmp_path / "a.csv", content))
    assert (units(table)[0], table["cycle"].tolist()) == ("days", [0, 30, 60, 0, 35, 70])


@pytest.mark.parametrize("rates", [("C/10", "1C"), ("0.5C", "2 C")])
def test_columns_that_differ_only_by_rate_may_be_one_cell(rates):
    slow, fast = (f"Capacity {rate} (Ah)" for rate in rates)
    table = pd.DataFrame({"Cycle": [0, 50, 100], slow: [2, 1.9, 1.85], fast: [1.8, 1.7, 1.5]})
    with pytest.warns(sb.DataWarning, match="one cell at several rates"):
        sb.read_capacity(table)
    said = sb.read_capacity(table, columns={"capacity": [slow, fast]})
    assert "several rates" not in str(said.attrs["stanbat"]["notes"])
