"""What the readers share, the table with no roles, and `stanbat inspect`."""

import pandas as pd
import pytest

import stanbat as sb
from stanbat.cli import main
from stanbat.io.columns.numbers import to_numbers
from stanbat.io.readers.any_table import as_table
from tests.io.cyclers import (
    FAULTY,
    RECORD,
    maccor,
    notes,
    saved,
)
from tests.io.spreadsheets import LAYOUTS, typed, workbook


def test_a_generic_table(tmp_path):
    rows = [
        ["Pelts"],
        [],
        ["year", "lynx", "hare"],
        [1900, 4.5, 30],
        [1901, 6.1, 47.2],
        [1902, 9, 1],
    ]
    pd.DataFrame(rows[3:], columns=rows[2]).to_parquet(tmp_path / "c")
    saved(tmp_path / "a", typed(rows, ";", ","), "utf-16")
    workbook(tmp_path / "b", Notes=[["Hello"]], Data=rows)
    for name in "abc":
        table = as_table(tmp_path / name)
        assert [list(table.columns), *table.apply(to_numbers).to_numpy().tolist()] == rows[2:]


@pytest.mark.parametrize(
    "options",
    [
        {"decimal": ";"},
        {"encoding": "hex"},
        {"units": {"capacity": "V"}},
        {"units": {"x": 1}},
        {"units": {"cycle": 1000}},
        {"join": 1},
        {"sheets": 1},
    ],
)
def test_a_wrong_option_is_named(tmp_path, options):
    with pytest.raises(sb.StanbatError, match=next(iter(options))[:4]):
        sb.read_capacity(saved(tmp_path / "a.csv", typed(LAYOUTS["plain"])), **options)


def test_a_generic_table_gains_no_column_when_it_is_passed_on(tmp_path):
    table = as_table(workbook(tmp_path / "a.xlsx", Data=[["time", "x"], [0, 1]]))
    assert list(as_table(table).columns) == ["time", "x"]


def test_a_table_that_was_read_is_not_changed_by_reading_it_again(tmp_path):
    once = sb.read_capacity(saved(tmp_path / "cell.txt", maccor(FAULTY)))
    for table in (once, once[once["cycle"] > 6]):
        twice = sb.read_capacity(table)
        pd.testing.assert_frame_equal(twice, table.reset_index(drop=True))
        assert twice.attrs == once.attrs
    once.to_csv(tmp_path / "again.csv", index=False)
    assert sb.read_capacity(tmp_path / "again.csv")["flag"].tolist() == once["flag"].tolist()


def test_inspect(tmp_path, capsys):
    main(["inspect", str(saved(tmp_path / "cell.txt", maccor(FAULTY)))])
    out = capsys.readouterr().out
    assert "24 cycles of 1 cell, 3 flagged" in out
    assert all(note in out for note in notes(sb.read_capacity(tmp_path / "cell.txt")).split("\n"))
    for said in ("Maccor", "'mAmps' (in mA)", "in mV, by its size", "has no sign", "on cycle 24"):
        assert said in out
    main(["inspect", str(saved(tmp_path / "charge.txt", maccor(RECORD[:40])))])
    out = capsys.readouterr().out
    assert "A time series: 40 samples" in out
    assert "no discharge" in out
