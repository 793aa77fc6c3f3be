"""Spreadsheets as people keep them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stanbat as sb
from stanbat.io.files import delimited
from tests.io.cyclers import (
    saved,
)
from tests.io.spreadsheets import LAYOUTS, assert_clean, typed, workbook


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_as_text_and_as_a_workbook(tmp_path, layout):
    rows = LAYOUTS[layout]
    assert_clean(sb.read_capacity(saved(tmp_path / "a.csv", typed(rows))))
    assert_clean(sb.read_capacity(workbook(tmp_path / "a.csv", Sheet1=rows, Notes=[["Hello"]])))


SPELLINGS = st.tuples(
    st.sampled_from(",;\t"),
    st.sampled_from([(".", ""), (",", ""), (".", ","), (",", "."), (",", " "), (".", "'")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]),
)


@settings(max_examples=120)
@given(st.sampled_from(list(LAYOUTS)), SPELLINGS)
def test_any_layout_in_any_spelling(tmp_path_factory, layout, spelling):
    separator, marks, encoding = spelling
    if layout == "a row a cell":
        marks = marks[0], ""
    content = typed(LAYOUTS[layout], separator, *marks)
    assert_clean(sb.read_capacity(saved(tmp_path_factory.getbasetemp() / "a", content, encoding)))


@pytest.mark.filterwarnings("ignore::stanbat.DataWarning")  # the numbers are random
@settings(max_examples=30)
@given(SPELLINGS, st.booleans(), st.integers(0, 99))
def test_a_time_series_and_a_spectrum_in_any_spelling(tmp_path_factory, spelling, long, seed):
    separator, marks, encoding = spelling
    values = np.sort(np.random.default_rng(seed).uniform(1, 4000, (12, 3)).round(2), axis=0)
    values[:, 1] *= -1
    for read, titles, units, scale in (
        (sb.read_timeseries, ["TIME", "Current", "Voltage"], ["min", "µA", "mV"], [60, 1e-6, 1e-3]),
        (sb.read_spectrum, ["Freq", "Z'", "-Z''"], ["kHz", "mOhm", "Ohm"], [1e3, 1e-3, -1]),
    ):
        rows = [["Run 4"], [], titles, units, *values[:5].tolist(), [], *values[5:].tolist()]
        path = saved(tmp_path_factory.getbasetemp() / "b", typed(rows, separator, *marks), encoding)
        with pytest.MonkeyPatch.context() as patch:
            for name in ("LONG_RECORD", "LONG_TABLE"):
                patch.setattr(delimited, name, 0 if long else 2**30)
            np.testing.assert_allclose(read(path), values * scale)


def test_conditions_keep_sensible_types(tmp_path):
    content = "cell;cycle;capacity;T;rate;lot;batch;ok\n"
    content += "A;1;1,5;25,5;1C;007;1;TRUE\nA;2;1,4;n/a;2C;8;1;FALSE"
    table = sb.read_capacity(saved(tmp_path / "a.csv", content))
    assert [kind.kind for kind in table.dtypes[3:]] == list("fOOib")
    assert table.iloc[0, 3:].tolist() == [25.5, "1C", "007", 1, True]


def test_a_workbooks_own_numbers_and_remarks_are_left_alone(tmp_path):
    rows = [["cycle", "capacity", "rate"], [1, 1.102, "0,5"], [2, "n/a", "0,5"]]
    remarks = [["Made in Ulm, 2024"], ["Cycled at 25 C, 1C, by RM"]]
    table = sb.read_capacity(workbook(tmp_path / "a.xlsx", Data=rows, Notes=remarks))
    np.testing.assert_array_equal(table["capacity"], [1.102, np.nan])
