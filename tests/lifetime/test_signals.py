"""The record of signals, and what it shows by an age."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import stanbat as sb
from stanbat.lifetime.signals.choice import read_signals
from stanbat.lifetime.signals.oddness import odd_signals
from stanbat.lifetime.signals.record import SIZE, Signals
from stanbat.lifetime.signals.traits import signal_traits
from tests.io import ageing_cells

AGES = np.arange(1.0, 101)
CELLS = list("abcdefghijkl")
NOISE = np.random.default_rng(1).normal(size=(len(CELLS), 101))
TABLE = sb.read_capacity(
    pd.concat(
        pd.DataFrame(
            {"cell": cell, "cycle": AGES, "capacity": 1 - AGES / 1000, "rul": 200 - AGES}
            | {"dcir": 20 + z[0] + AGES / 10 + z[1:] / 100, "temperature": 25 + j, "note": "x"}
        )
        for j, (cell, z) in enumerate(zip(CELLS, NOISE, strict=True))
    )
)
RECORD = ageing_cells.record(1.2 - 0.002 * AGES[:60], 0.05 + 0.0005 * AGES[:60], points=20)
RECORD = RECORD[["time", "current", "voltage", "step", "cycle"]].assign(cell="a")


def traits(table, age, **options):
    return signal_traits(read_signals(table)[0], CELLS, np.full(len(CELLS), age), **options)["dcir"]


def test_auto_takes_only_what_is_recognised_and_was_measured():
    assert read_signals(TABLE)[0].names == ["dcir"]
    assert read_signals(TABLE, ["RUL", "temperature"])[0].names == ["RUL", "temperature"]
    assert read_signals(TABLE, None) == read_signals(TABLE.drop(columns="dcir")) == (None, [])


@pytest.mark.parametrize("filler", [np.nan, 0])
def test_a_resistance_that_was_measured_once_is_taken_at_that_age(filler):
    signals, _ = read_signals(TABLE.assign(dcir=TABLE["dcir"].where(TABLE["cycle"] == 3, filler)))
    assert signals.names == ["dcir"]
    assert list(signals.keys["cycle"]) == [3] * len(CELLS)


def test_one_with_no_age_is_passed_over_with_a_note():
    signals, [note] = read_signals(
        TABLE.assign(dcir=TABLE.groupby("cell")["dcir"].transform("max"))
    )
    assert signals is None
    assert "throughout each cell: dcir." in note


@pytest.mark.parametrize(
    ("signals", "message"),
    [
        (["dcr"], "dcir"),
        ("note", "must be a number"),
        (["capacity"], "cannot be"),
        (True, "'auto'"),
    ],
)
def test_refusals(signals, message):
    with pytest.raises(sb.StanbatError, match=message):
        read_signals(TABLE, signals)


def test_nothing_after_an_age_is_seen():
    later = TABLE.assign(dcir=TABLE["dcir"].where(TABLE["cycle"] <= 50, 1e6))
    assert_array_equal(traits(later, 50), traits(TABLE, 50))
    assert_array_equal(traits(TABLE[TABLE["cycle"] <= 50], 50), traits(TABLE, 50))
    assert_allclose(traits(TABLE, 50)[:, 0], 25 + NOISE[:, 0], atol=0.3)


def test_a_signal_that_stops_early_is_compared_at_the_age_where_it_stops():
    stopped = TABLE["cell"].isin(CELLS[8:]) & (TABLE["cycle"] > 30)
    found = traits(TABLE.assign(dcir=TABLE["dcir"].mask(stopped)), 90, known=8)
    assert_allclose(found, traits(TABLE, 30), atol=0.15)
    lone = (TABLE["cell"] == "a") & (TABLE["cycle"] > 10)
    found = traits(TABLE.assign(dcir=TABLE["dcir"].mask(lone)), 90, known=8)
    assert np.isnan(found[0]).all()
    assert_array_equal(found[1:], traits(TABLE, 90)[1:])


def test_readings_at_another_current_and_a_spike_are_passed_over():
    slow = TABLE["cycle"] % 3 == 0
    mixed = TABLE.assign(discharge_current=np.where(slow, 0.1, 1), dcir=TABLE["dcir"] + 9 * slow)
    mixed.loc[mixed["cycle"] == 100, "dcir"] = 1e3
    assert_allclose(traits(mixed, 100), traits(TABLE, 100), atol=0.2)


def test_a_record_comes_back_from_its_group(tmp_path):
    signals, _ = read_signals(sb.read_capacity(RECORD))
    signals.to_group().to_netcdf(tmp_path / "group.nc", engine="h5netcdf")
    again = Signals.of_group(xr.load_dataset(tmp_path / "group.nc", engine="h5netcdf"))
    xr.testing.assert_identical(again.to_group(), signals.to_group())
    assert (
        again.until({"a": 30}).curves["a"].age.max()
        <= 30
        == again.until({"a": 30}).keys["cycle"].max()
    )


def test_a_later_export_is_set_against_the_curves_of_the_first():
    whole, early, late = (
        read_signals(sb.read_capacity(RECORD.query(rows)))[0]
        for rows in ("cycle > 0", "cycle <= 40", "cycle > 40")
    )
    expected, found, alone = (
        signal_traits(s, ["a"], np.array([60.0])) for s in (whole, early.with_later(late), late)
    )
    assert_allclose(found[SIZE], expected[SIZE], atol=0.02)
    assert_allclose(found["hold_time"], expected["hold_time"], rtol=1e-6)
    assert (alone[SIZE] < expected[SIZE] - 0.5).all()


def test_a_cell_whose_signal_turns_is_odd_and_no_other():
    turned = TABLE["dcir"] + (TABLE["cell"] == "c") * (TABLE["cycle"] > 70)
    signals, _ = read_signals(TABLE.assign(dcir=turned))
    found = pd.concat(odd_signals(signals, CELLS, np.full(12, 100.0), np.zeros((12, 0))))
    assert found.index[found["p_value"] < 0.01].tolist() == [2]
    assert found.loc[2, "feature"] == "dcir"
