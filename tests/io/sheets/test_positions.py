"""Columns chosen by position, in tables with a header and without."""

import numpy as np
import pandas as pd
import pytest

import stanbat as sb
from stanbat.cli import main
from stanbat.io.readers.capacity import read_with_rests
from tests.io.cyclers import saved

pytestmark = pytest.mark.filterwarnings("error::stanbat.DataWarning")

ROWS = "007,1,2.5\n007,2,2.4\n008,1,2.3\n"
PLACES = {"cell": 0, "cycle": 1, "capacity": 2}


@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        "a,b,c\n" + ROWS,
        "x,x,x\n" + ROWS,
        "cell,,capacity\n" + ROWS,
        "Made today\n\n" + ROWS + "End\n",
        ROWS.replace(",", ";").replace(".", ","),
        ROWS.replace(",", "\t").replace("00", "\t00"),
        ROWS.replace(",", "  "),
    ],
)
def test_capacities(tmp_path, text):
    table = sb.read_capacity(saved(tmp_path / "a.csv", text), columns=PLACES)
    assert table.to_numpy().tolist() == [["007", 1, 2.5], ["007", 2, 2.4], ["008", 1, 2.3]]


@pytest.mark.parametrize("header", [False, ["a", "b", "c"]])
def test_workbooks_and_frames(tmp_path, header):
    frame = pd.DataFrame({"p": ["A", "B"], "q": [1, 1], "r": [2.5, 2.4]})
    frame.to_excel(tmp_path / "a.xlsx", index=False, header=header, startcol=1)
    for source in (frame, tmp_path / "a.xlsx"):
        table = sb.read_capacity(source, columns=PLACES)
        assert table.to_numpy().tolist() == frame.to_numpy().tolist()


@pytest.mark.parametrize("first", ["1,,0.5", "1,NaN,7", "1,,7"])
def test_a_first_row_with_a_gap_is_no_header(tmp_path, first):
    path = saved(tmp_path / "a.csv", f"{first}\n2,2.4,7\n3,2.3,7\n4,2.2,7\n")
    table = sb.read_capacity(path, columns={"cycle": 0, "capacity": 1})
    assert table["cycle"].tolist() == [1, 2, 3, 4]


def test_several_cells():
    frame = pd.DataFrame({"k": [1], "p": [2.5], "q": [7.0], "r": [2.4]})
    table = sb.read_capacity(frame, columns={"cycle": 0, "capacity": [1, 3]})
    assert table["cell"].tolist() == ["p", "r"]


def test_the_chosen_one_of_two_like_titles_has_its_own_unit(tmp_path):
    path = saved(tmp_path / "a.csv", "cycle,Q,Q\n,Ah,mAh\n1,7,2000\n")
    assert sb.read_capacity(path, columns={"capacity": 2})["capacity"].tolist() == [2]


def test_a_number_that_is_a_title_means_that_column(tmp_path):
    path = saved(tmp_path / "a.csv", "cycle,2,1\n1,7,8\n")
    assert sb.read_capacity(path, columns={"capacity": 2})["capacity"].tolist() == [7]
    with pytest.raises(sb.StanbatError, match=r"no column '3'.*count from 0"):
        sb.read_capacity(path, columns={"capacity": 3})


@pytest.mark.parametrize("rows", [3, 20_000])
def test_samples(tmp_path, rows):
    samples = np.c_[np.arange(rows), np.full(rows, -1.5), np.linspace(4, 3, rows), np.ones(rows)]
    np.savetxt(path := tmp_path / "a.txt", samples, "%.6f")
    places = {"time": 0, "current": 1, "voltage": 2}
    table = sb.read_timeseries(path, columns=places)
    np.testing.assert_allclose(table, samples, atol=1e-6)
    assert len(sb.read_curves(path, columns=places | {"cycle": 3})) == rows


def test_on_the_command_line(tmp_path, capsys):
    path = saved(tmp_path / "a.csv", "0.02,-0.001,100\n0.03,-0.004,1\n")
    flags = ["--column", "frequency=2", "--column", "z_real=0", "--column", "z_imag=1"]
    main(["inspect", str(path), *flags])
    assert "2 points from 1 to 100 Hz" in capsys.readouterr().out


def test_the_columns_of_rests_are_counted_in_the_file(tmp_path):
    content = "Paused,Date,Capacity\nno,2024-01-20,2\nyes,2024-01-25,1.9\nno,2024-01-26,1.8"
    path = saved(tmp_path / "a.csv", content)
    table, rests = read_with_rests(path, {"rest": 0, "start_time": "1"})
    assert rests == {"rest": "Paused", "start_time": "Date"}
    assert (table["cycle"].tolist(), table["Paused"][1]) == ([0, 5, 6], "yes")
    other = saved(tmp_path / "b.csv", content.replace("Paused", "Stopped"))
    with pytest.raises(sb.StanbatError, match="Column 0 is 'Stopped' here"):
        read_with_rests([path, other], {"rest": 0})
