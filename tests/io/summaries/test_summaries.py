"""Tables of capacities by cycle, alone and merged."""

import pandas as pd
import pytest

import stanbat as sb
from tests.io.cyclers import notes, saved
from tests.io.spreadsheets import CELLS, HEADER, LAYOUTS, ROWS, assert_clean, typed, workbook


def test_one_sheet_or_one_file_a_cell(tmp_path):
    own = {name: [HEADER[1:], *(r[1:] for r in ROWS if r[0] == name)] for name in CELLS}
    path = workbook(tmp_path / "a.xlsx", **own, Notes=[["Hello"]], All=LAYOUTS["wide"])
    assert_clean(table := sb.read_capacity(path))
    assert "Left out a.xlsx (Notes)" in notes(table)
    assert len(sb.read_capacity(path, sheet="NA")) == 3
    for name, rows in own.items():
        saved(tmp_path / "cells" / f"{name}.csv", typed(rows))
    assert_clean(sb.read_capacity(tmp_path / "cells"))


def test_the_same_name_with_other_readings_is_asked_about(tmp_path):
    saved(tmp_path / "a.csv", "cell,cycle,capacity\n1,1,1.0\n1,2,0.9\n")
    saved(tmp_path / "b.csv", "cell,cycle,capacity\n1,1,0.8\n1,2,0.7\n")
    with pytest.raises(sb.StanbatError, match=r"different capacities.*join="):
        sb.read_capacity(tmp_path)
    assert sb.read_capacity(tmp_path, join=True)["cycle"].tolist() == [1, 2, 3, 4]
    assert sb.read_capacity(tmp_path, join=False)["cell"].unique().tolist() == ["a: 1", "b: 1"]


def test_cells_of_types_c_and_d_are_not_steps():
    given = pd.DataFrame({"cell": list("aabb"), "cycle": [1, 2] * 2, "capacity": 1.0})
    assert len(sb.read_capacity(given.assign(type=list("CCDD")))) == 4


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("cycle;capacity\n1;0.95\n2;1,100\n3;0.94", "line 3: '1,100'"),
        ("cycle,capacity\n1,1.1 Ah\n2,990 mAh", "line 2"),
        ("cycle,capacity\n1,1_0", "line 2"),
        ("cycle,capacity\n-,V\n1,4", "given as 'V'"),
        ("cycle,temperature,resistance\n1,25,20\n2,25,21", "No capacity column"),
        ("cycle,charge capacity,charge energy\n1,2,3", "No capacity column"),
        ("cycle,A,B\n1,1.1,1.1\n2,1.0,oops\n3,1,1", "'B', line 3"),
        ("cell,cycle,capacity\n" + "".join(f"A,1,{q}\n" for q in range(9)), "grows within"),
        ("BIO-LOGIC MODULAR FILE\0", "export it as text"),
        ("PAR1 no", "Parquet"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, content, message):
    with pytest.raises(sb.StanbatError, match=message):
        sb.read_capacity(saved(tmp_path / "a.csv", content))


def test_a_table_of_steps_gives_its_discharges(tmp_path):
    content = "Cycle,Step Type,Capacity\n1,CC Chg,1.1\n1,CC DChg,0.9\n1,CV DChg,0.1\n2,CC DChg,0.8"
    assert sb.read_capacity(saved(tmp_path / "a.csv", content))["capacity"].tolist() == [1, 0.8]
    merged = "Cycle,Step Type,Capacity\n1,CC Chg,1.1\n,CC DChg,0.9\n2,CC Chg,1\n,CC DChg,0.8"
    assert sb.read_capacity(saved(tmp_path / "a.csv", merged))["capacity"].tolist() == [0.9, 0.8]


def test_a_pivoted_dataframe():
    assert_clean(
        sb.read_capacity(pd.DataFrame(ROWS, columns=HEADER).pivot(index="Cycle", columns="Cell"))
    )
