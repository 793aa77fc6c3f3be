"""Roles and units from titles."""

import numpy as np
import pandas as pd
import pytest

import stanbat as sb
from tests.io.cyclers import (
    notes,
    saved,
)


@pytest.mark.parametrize(
    "content",
    [
        "cycle,SOH\n1,100\n2,95.5",
        "cycle,capacity\n1,100%\n2,95.5%",
        "cycle,Capacity (%)\n1,1\n2,0.955",
    ],
)
def test_percent(tmp_path, content):
    table = sb.read_capacity(saved(tmp_path / "a.csv", content))
    np.testing.assert_allclose(table["capacity"], [1, 0.955])
    assert "not in Ah" in notes(table)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("cycle,Specific capacity (mAh g-1)\n1,150", {"a": 150}),
        ("cycle,A / mAh g⁻¹,B (mAh cm^-2)\n1,150,3", "not in one unit"),
        ("cycle,A / mAh g⁻¹,B (mAh·g^-1)\n1,150,151", {"A": 150, "B": 151}),
        ("cycle,Plain,2% FEC,DOD 80 %\n1,4.8,4.7,4", {"Plain": 4.8, "2% FEC": 4.7, "DOD 80 %": 4}),
        ("cycle,X 3000 mAh,Y 2600 mAh\n1,3,2.6", {"X 3000 mAh": 3, "Y 2600 mAh": 2.6}),
        ("cycle,2% VC (mAh),Cell 101 mAh\n1,900,800", {"2% VC": 0.9, "Cell 101": 0.8}),
        ("cycle,A retention,B retention\n1,100,98", {"A": 1, "B": 0.98}),
        ("cycle,A (Ah),A SOH (%),B (Ah),B CE (%)\n1,2,100,3,99", {"A": 2, "B": 3}),
        ("cycle,A,B,C\n1,1,1,1\n2,1,1,failed\n3,1,1,failed", "'C', line 3"),
        ('cell,Cycle 1,"Cycle 1,000"\nA,1,0.8', {"A": 0.8}),
        ("DOD (%),80\nNominal (mAh): 5000\ncycle,capacity\n1,4.8", {"a": 4.8}),
        ("Capacity in mAh g-1\ncycle,capacity\n1,150", {"a": 150}),
        ("cycle,capacity,unit\n1,1100,mAh", {"a": 1.1}),
        ("cycle,capacity,unit\n1,1100,mAh\n2,1,Ah", "not in one unit"),
        ("cycle,capacity,unit\n1,1,U7", {"U7": 1}),
        ("id,cycle,capacity\n1,1,1\n2,2,1\n3,3,1\n4,4,0.9", {"a": 0.9}),
    ],
)
def test_names_and_units_are_told_apart(tmp_path, content, expected):
    path = saved(tmp_path / "a.csv", content)
    if isinstance(expected, str):
        with pytest.raises(sb.StanbatError, match=expected):
            sb.read_capacity(path)
    else:
        last = sb.read_capacity(path).groupby("cell")["capacity"].last()
        assert last.to_dict() == pytest.approx(expected)


def test_a_unit_within_a_title(tmp_path):
    path = saved(tmp_path / "a.csv", "time,I (mA) set,Potential (mV vs. Li/Li+)\n0,2,3100\n")
    table = sb.read_timeseries(path, columns={"current": "I (mA) set"})
    np.testing.assert_allclose(table, [[0, 0.002, 3.1]])


def test_what_was_chosen_holds_when_the_table_is_read_again():
    table = sb.read_capacity(
        pd.DataFrame({"n": [1], "K": [1.0], "Qd": [7.0]}), columns={"capacity": "K"}
    )
    assert sb.read_capacity(table)["capacity"].tolist() == [1]
