"""Which files are one cell's."""

import numpy as np
import pandas as pd
import pytest

import stanbat as sb
from tests.io.cyclers import (
    FADING,
    RECORD,
    START,
    arbin,
    arbin_table,
    cycling,
    maccor,
    notes,
    novonix,
    saved,
)

DAY = pd.Timedelta(days=1)


def test_files_are_joined_by_their_clocks_and_repeats_are_noticed(tmp_path):
    late = cycling(FADING[4:], start=START + 9 * DAY)
    for name, record in {
        "m": cycling(FADING[:2]),
        "a": cycling(FADING[2:4], start=START + 5 * DAY),
        "z": late,
        "early export": late[:150],
        "z again": late,
    }.items():
        saved(tmp_path / "K9" / f"{name}.csv", arbin(record))
    saved(tmp_path / "K9" / "notes.txt", "Cycled by the window.\nMoved on Friday, at noon.\n")
    saved(tmp_path / "K9" / "photo.png", b"\x89PNG\r\n\x1a\n\0\0\0")
    for source in (sorted(tmp_path.glob("K9/*.csv")), tmp_path / "K9"):
        table = sb.read_capacity(source)
        assert table[["cell", "cycle"]].to_numpy().tolist() == [["K9", n] for n in range(1, 7)]
        np.testing.assert_allclose(table["capacity"], FADING, rtol=1e-6)
        assert "Left out z again.csv, early export.csv: it repeats z.csv" in notes(table)
    assert "notes.txt" in notes(table)
    assert "photo.png" in notes(table)
    assert np.all(np.diff(sb.read_timeseries(tmp_path / "K9")["time"]) >= 0)


@pytest.mark.parametrize("shared", [0, 35])
def test_a_discharge_that_spans_two_files_is_one_cycle(tmp_path, shared):
    saved(tmp_path / "A part 1.csv", arbin(RECORD[: 310 + shared]))
    saved(tmp_path / "A part 2.csv", arbin(RECORD[310:]))
    table = sb.read_capacity(tmp_path)
    assert set(table["cell"] + table["flag"]) == {"A"}
    np.testing.assert_allclose(table["capacity"], FADING, rtol=1e-4)


def test_a_file_may_hold_the_same_export_twice_or_a_test_started_again(tmp_path):
    twice = sb.read_capacity(saved(tmp_path / "a.csv", arbin(RECORD) * 2))
    blocks = novonix(cycling(FADING[:3])) + novonix(cycling(FADING[3:], start=START + DAY))
    for table in (twice, sb.read_capacity(saved(tmp_path / "b.csv", blocks))):
        np.testing.assert_allclose(table["capacity"], FADING, rtol=1e-6)


@pytest.mark.parametrize(
    ("names", "days", "capacities", "expected"),
    [
        (("x", "y"), 0, (0.9, 0.89), ["x", "y"]),
        (("cell 1", "cell 2"), 9, (0.9, 0.89), ["cell 1", "cell 2"]),
        (("x/data", "y/data"), 9, (0.9, 0.89), ["x/data", "y/data"]),
        (("K_3_14_24", "K_3_23_24"), 9, (0.9, 0.89), ["K"]),
        (("K1", "K2"), 9, (0.9, 0.89), "numbers could be"),
        (("x", "y"), 9, (1.2, 1.19), "starts at 1.195 Ah"),
        (("x", "y"), 9, (0.2, 0.19), "starts at 0.195 Ah"),
    ],
)
def test_two_cells_are_not_taken_for_one(tmp_path, names, days, capacities, expected):
    saved(tmp_path / f"{names[0]}.csv", arbin(cycling(FADING[:2])))
    saved(tmp_path / f"{names[1]}.csv", arbin(cycling(capacities, start=START + days * DAY)))
    if isinstance(expected, list):
        assert sb.read_capacity(tmp_path)["cell"].unique().tolist() == expected
    else:
        with pytest.raises(sb.StanbatError, match=f"{expected}.*join=True"):
            sb.read_capacity(tmp_path)
        for join, count in ((True, 1), (False, 2)):
            assert sb.read_capacity(tmp_path, join=join)["cell"].nunique() == count


def test_an_order_that_hangs_on_day_and_month_is_asked_for(tmp_path):
    for name, day, capacity in (("A_1_2_24", "2024-01-02", 1), ("A_2_1_24", "2024-02-01", 0.9)):
        saved(tmp_path / name, maccor(cycling([capacity] * 2, start=pd.Timestamp(f"{day} 01:00"))))
    with pytest.raises(sb.StanbatError, match="dayfirst="):
        sb.read_capacity(tmp_path)
    for dayfirst, first in ((False, 1), (True, 0.9)):
        assert sb.read_capacity(tmp_path, dayfirst=dayfirst)["capacity"][0] == pytest.approx(first)


def test_the_sheets_of_a_cyclers_workbook(tmp_path):
    whole = arbin_table(cycling(points=5))
    with pd.ExcelWriter(tmp_path / "test.xlsx") as book:
        pd.DataFrame({"Channel": ["1-008"], "Creator": ["me"]}).to_excel(book, sheet_name="Info")
        whole[:80].to_excel(book, sheet_name="Channel_1-008_1", index=False)
        whole[80:].to_excel(book, sheet_name="Channel_1-008_2", index=False)
        whole.groupby("Cycle_Index").tail(1).to_excel(book, sheet_name="Statistics", index=False)
    for sheet in (None, "Statistics"):
        table = sb.read_capacity(tmp_path / "test.xlsx", sheet=sheet)
        np.testing.assert_allclose(table["capacity"], FADING, rtol=1e-6)
    assert len(sb.read_timeseries(tmp_path / "test.xlsx")) == len(whole)
