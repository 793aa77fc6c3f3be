import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stanbat as sb


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        path = tmp_path / "cells.csv"
        path.write_bytes(text.encode(encoding))
        return sb.read_capacity(path, **options)

    return read


@pytest.mark.parametrize(
    ("header", "scale"),
    [
        ("cell,cycle,capacity", 1),
        ("cell,cycle,capacity_ah", 1),
        ("Cell ID,Cycle Number,Discharge Capacity (mAh)", 1e-3),
        ("battery_id,Cycle_Index,Discharge_Capacity(Ah)", 1),
        (" BATTERY , CYCLE , Capacity [mA·h] ", 1e-3),
        ("Sample,cycle no.,Q discharge/mA.h", 1e-3),
        ("CellName,Cycles,CapacityInMAh", 1e-3),
        ("id,n,capacity (µAh)", 1e-6),
    ],
)
def test_usual_names_and_units(read, header, scale):
    table = read(f"{header}\nA,1,2.5\nA,2,2.25\n")
    assert table[["cell", "cycle"]].to_numpy().tolist() == [["A", 1], ["A", 2]]
    np.testing.assert_allclose(table["capacity"], np.array([2.5, 2.25]) * scale)


def test_discharge_capacity_wins_and_other_columns_stay(read):
    table = read(
        "cell,cycle,Charge Capacity (Ah),capacity,Discharge Capacity (Ah),lot\nA,1,3,2,1,007\n"
    )
    assert table.iloc[0].tolist() == ["A", 1, 1, 3, 2, "007"]


def test_reading_twice_changes_nothing(read):
    once = read("cell,cycle,capacity_mah\nA,1,1100\n")
    twice = sb.read_capacity(once)
    pd.testing.assert_frame_equal(once, twice)
    assert once.attrs == twice.attrs


def test_no_row_is_lost_and_names_stay_as_typed(read):
    table = read("cell,cycle,capacity\nNA,2,0.9\n007,1,\n\nNA,1,1\nNA,2,0.8\n7,,0.5\n")
    assert table["cell"].tolist() == ["NA", "NA", "NA", "007", "7"]
    np.testing.assert_array_equal(table["capacity"], [1, 0.9, 0.8, np.nan, 0.5])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_european_spreadsheet(read, encoding):
    table = read("cell;cycle;capacity\r\nMüller;1;1,05\r\nMüller;2;0,95\r\n", encoding)
    assert table.to_numpy().tolist() == [["Müller", 1, 1.05], ["Müller", 2, 0.95]]


def test_one_cell_needs_no_name(read):
    assert read("cycle,capacity\n1,1\n2,0.9\n")["cell"].tolist() == ["cells", "cells"]


def test_columns_settles_the_rest(read):
    table = read(
        "Zelle,k,Kap (mAh)\nA,1,900\n",
        columns={"cell": "Zelle", "cycle": "k", "capacity": "Kap (mAh)"},
    )
    assert table.iloc[0].tolist() == ["A", 1, 0.9]


def test_a_dataframe_is_not_changed_and_its_index_is_read():
    frame = pd.DataFrame({"cell": [2, 1], "cycle": [1, 1], "Capacity (mAh)": [900, 800]})
    frame = frame.set_index(["cell", "cycle"])
    before = frame.copy()
    assert sb.read_capacity(frame).to_numpy().tolist() == [["2", 1, 0.9], ["1", 1, 0.8]]
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("cell,cycle,capacity\n", "no rows"),
        ("cell,cycle,volts\nA,1,3\n", "No capacity column.*'volts'.*columns="),
        ("cell,cycle,charge_capacity\nA,1,3\n", "No capacity column"),
        ("cell,cycle,capacity\nA,1,1\nA,2,1\nTotal,3,2\n", "line 4: 'Total'"),
        ("cell,capacity\nA,1\n", "No cycle column"),
        ("cell,cycle,capacity_ah,capacity_mah\nA,1,1,1000\n", "More than one"),
        ("cell,cycle,capacity\nA,1,1\nA,2,oops\n", "line 3: 'oops'"),
        ("cell,cycle,capacity\nA,1,inf\n", "line 2: 'inf'"),
        ('cell,cycle,capacity\nA,1,"1,100"\n', "thousands"),
        ("cell,cycle,capacity\nA,1,1,05\n", "line 2, has 4 values"),
        ('cell,cycle,capacity\n"A,1,1\nA,2,1\n', "quotes"),
        ("cell,cycle,capacity\nA,-1,1\n", "line 2: the cycle is -1"),
        ("cell,cycle,capacity\nA,1,1\n,2,1\n", "line 3: the cell has no name"),
        ("Kenno,cycle,capacity\n" + "A,1,1\nB,1,1\nC,1,1\nD,1,1\n", "No cell column"),
        ("PK\x03\x04\0\0", "not a text file"),
    ],
)
def test_errors_name_the_cause(read, text, message):
    with pytest.raises(sb.StanbatError, match=message):
        read(text)


def test_a_missing_file(tmp_path):
    with pytest.raises(sb.StanbatError, match="No such file"):
        sb.read_capacity(tmp_path / "absent.csv")


NAMES = st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=6)
ROWS = st.lists(
    st.tuples(NAMES, st.integers(0, 5000), st.floats(1e-6, 1e4)), min_size=1, max_size=20
)


@pytest.mark.filterwarnings("ignore:.*too much for Ah")
@given(ROWS, st.sampled_from(",;\t"))
def test_any_tidy_table_survives_a_file(tmp_path_factory, rows, delimiter):
    path = tmp_path_factory.mktemp("table") / "cells.csv"
    pd.DataFrame(rows, columns=["cell", "cycle", "capacity"]).to_csv(
        path, index=False, sep=delimiter
    )
    assert sorted(sb.read_capacity(path).itertuples(index=False, name=None)) == sorted(rows)


@given(st.binary(max_size=60))
def test_any_bytes_give_a_table_or_a_clear_error(tmp_path_factory, junk):
    path = tmp_path_factory.mktemp("junk") / "cells.csv"
    path.write_bytes(b"cell,cycle,capacity\nA,1,1\n" + junk)
    try:
        assert len(sb.read_capacity(path)) >= 1
    except sb.StanbatError as error:
        assert len(str(error)) > 20  # noqa: PT017
