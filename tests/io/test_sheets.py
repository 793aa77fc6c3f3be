"""Spreadsheets as people keep them, the spelling of numbers and dates, and the limits on size."""

import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stanbat as sb
from stanbat.cli import main
from stanbat.io import clock, limits, text
from stanbat.io.table import as_table, to_numbers
from tests.io.cyclers import notes, saved

CELLS = {"007": [1100.5, 1050.25, 998.5, 950.0], "NA": [1090.0, 1040.5, 990.75]}
CYCLES = [1, 500, 1000, 1500]
ROWS = [[name, n, q] for name, own in CELLS.items() for n, q in zip(CYCLES, own, strict=False)]
WIDE = [[n, CELLS["007"][i], (CELLS["NA"] + [""])[i]] for i, n in enumerate(CYCLES)]
HEADER = ["Cell", "Cycle", "Capacity (mAh)"]
LAYOUTS = {
    "plain": [HEADER, *ROWS],
    "title": [["Ageing of batch 4"], ["Cycles", 1500], [], HEADER, *ROWS, [], ["Checked by RM"]],
    "units row": [["CELL", "CYCLE", "CAPACITY"], ["", "-", "[mAh]"], *ROWS],
    "unit in title": [["All capacities in mAh"], ["cell", "cycle", "capacity"], *ROWS],
    "unit in values": [
        ["cell", "cycle", "capacity"],
        *([c, n, f"{q:.2f} mAh"] for c, n, q in ROWS),
    ],
    "indented": [[], *(["", "", *row] for row in [HEADER, *ROWS])],
    "header again": [HEADER, *ROWS[:4], [], HEADER, *ROWS[4:]],
    "name once": [HEADER, *([c * (n == 1), n, q] for c, n, q in ROWS)],
    "groups": [
        ["", "", "Charge", "Discharge"],
        [*HEADER, HEADER[2]],
        *([c, n, 7, q] for c, n, q in ROWS),
    ],
    "wide": [["Cycle", "007 (mAh)", "NA (mAh)"], *WIDE],
    "wide, units row": [
        ["cycle", "007", "NA", "Mean"],
        ["", "mAh", "mAh", "mAh"],
        *([*r, 999] for r in WIDE),
    ],
    "wide, named": [
        ["Cycle", "Capacity 007 [mAh]", "Capacity NA [mAh]", "T"],
        *([*r, 25] for r in WIDE),
    ],
    "side by side": [["007", "", "NA", ""], HEADER[1:] * 2, *([n, a, n, b] for n, a, b in WIDE)],
    "a row a cell": [["Capacity (mAh)"], ["Cell", *CYCLES], *([c, *q] for c, q in CELLS.items())],
}


def assert_clean(table):
    assert table[["cell", "cycle"]].to_numpy().tolist() == [row[:2] for row in ROWS]
    np.testing.assert_allclose(1000 * table["capacity"], [row[2] for row in ROWS])


def typed(rows, separator=",", decimal=".", group=""):
    def spelt(value):
        if not isinstance(value, str):
            value = f"{value:,}".translate({ord(","): group, ord("."): decimal})
        return f'"{value}"' if separator in value else value

    return "\r\n".join(separator.join(map(spelt, row)) for row in rows)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if value == "" else value for value in row])
    book.save(path)
    return path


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
                patch.setattr(text, name, 0 if long else 2**30)
            np.testing.assert_allclose(read(path), values * scale)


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


def test_conditions_keep_sensible_types(tmp_path):
    content = "cell;cycle;capacity;T;rate;lot;batch;ok\n"
    content += "A;1;1,5;25,5;1C;007;1;TRUE\nA;2;1,4;n/a;2C;8;1;FALSE"
    table = sb.read_capacity(saved(tmp_path / "a.csv", content))
    assert [kind.kind for kind in table.dtypes[3:]] == list("fOOib")
    assert table.iloc[0, 3:].tolist() == [25.5, "1C", "007", 1, True]


def test_cells_of_types_c_and_d_are_not_steps():
    given = pd.DataFrame({"cell": list("aabb"), "cycle": [1, 2] * 2, "capacity": 1.0})
    assert len(sb.read_capacity(given.assign(type=list("CCDD")))) == 4


def test_a_mark_in_doubt_is_asked_about_or_noted(tmp_path):
    path = saved(tmp_path / "a.csv", "cycle;capacity (mAh)\n1;1,100\n2;1,050\n")
    with pytest.raises(sb.StanbatError, match=r"line 2.*decimal="):
        sb.read_capacity(path)
    assert sb.read_capacity(path, decimal=",")["capacity"][0] == pytest.approx(0.0011)
    assert sb.read_capacity(path, decimal=".")["capacity"][0] == pytest.approx(1.1)
    assert "decimal=','" in notes(sb.read_capacity(saved(path, "cycle;capacity (mAh)\n1;1.100\n")))
    crossing = sb.read_capacity(saved(path, "cycle;capacity (mAh)\n1;1.002\n2;998\n"))
    np.testing.assert_allclose(crossing["capacity"], [1.002, 0.998])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("cycle;capacity\n1;0.95\n2;1,100\n3;0.94", "line 3: '1,100'"),
        ("cycle,capacity\n1,1.1 Ah\n2,990 mAh", "line 2"),
        ("cycle,capacity\n1,1_0", "line 2"),
        ("cycle,capacity\n-,Wh\n1,4", "given as 'Wh'"),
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


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Müller", "cp1252"),
        ("Элемент первый", "cp1251"),
        ("电池样品", "gbk"),
        ("テストセル", "cp932"),
    ],
)
def test_legacy_code_pages(tmp_path, name, encoding):
    path = saved(tmp_path / "a.csv", f"cell,cycle,capacity\n{name},1,1\n{name},2,0.9\n", encoding)
    assert sb.read_capacity(path, encoding=encoding)["cell"][0] == name
    guessed = sb.read_capacity(path)
    assert "encoding=" in notes(guessed)
    assert guessed["cell"][0] == name or encoding == "gbk"  # four characters are too few to tell


DATES = ["%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%y %H:%M"]
DATES += [
    "%Y/%m/%d %H:%M",
    "%d %b %Y %H:%M",
    "%d-%b-%y %I:%M %p",
    "%B %d %Y %H:%M",
    "%d/%m/%Y %H:%M +0000",
]


@settings(max_examples=40)
@given(st.sampled_from(DATES), st.integers(0, 5_000_000))
def test_any_spelling_of_dates(tmp_path_factory, spelling, minutes):
    dates = pd.Timestamp("2015") + pd.to_timedelta(minutes + 1750 * np.arange(15), "min")
    rows = [
        ["cycle", "capacity", "start_time"],
        *([n, 1, d] for n, d in enumerate(dates.strftime(spelling))),
    ]
    table = sb.read_capacity(saved(tmp_path_factory.getbasetemp() / "c", typed(rows)))
    assert table["start_time"].tolist() == dates.tolist()


def test_dates_in_doubt_are_noted_and_settled(tmp_path):
    path = saved(tmp_path / "a.csv", "cycle,capacity,date\n1,1,01/02/2024\n2,1,01/03/2024\n")
    assert "dayfirst=" in notes(sb.read_capacity(path))
    assert sb.read_capacity(path, dayfirst=True)["date"][1] == pd.Timestamp("2024-03-01")


@given(
    st.lists(st.integers(0, 10**10), min_size=1, max_size=8),
    st.sampled_from(["d ", ".", "-", None]),
)
def test_any_duration(milliseconds, days):
    def spelt(ms):
        hours = f"{ms // 86_400_000}{days}{ms // 3_600_000 % 24:02}" if days else ms // 3_600_000
        return f"{hours}:{ms // 60_000 % 60:02}:{ms % 60_000 / 1000:g}"

    found = clock.to_durations(pd.Series([*map(spelt, milliseconds), ""]))
    np.testing.assert_allclose(1000 * found, [*milliseconds, np.nan])


@given(st.lists(st.text("0123456789.,- e'", max_size=7), min_size=1, max_size=4))
def test_any_text_is_a_number_with_its_own_digits_or_an_error(values):
    try:
        numbers = to_numbers(pd.Series(values))
    except sb.StanbatError as error:
        assert "row" in str(error)  # noqa: PT017
        return
    for value, number in zip(values, numbers, strict=True):
        digits = "".join(filter(str.isdigit, value))
        assert np.isnan(number) == (not digits)
        if digits and "e" not in value:
            assert f"{abs(number):.7f}".replace(".", "").strip("0") == digits.strip("0")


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


GAMRY = (
    "EXPLAIN\nTAG\tEISPOT\nOCVCURVE\tTABLE\t1\n\tPt\tT\tVf\n\t#\ts\tV\n\t0\t1\t3\nZCURVE\tTABLE\n"
    "\tPt\tFreq\tZreal\tZimag\n\t#\tHz\tohm\tohm\n\t0\t100\t0,02\t0,001\n\t1\t1\t0,03\t-0,004\n"
    "EXPERIMENTABORTED\tTOGGLE\tT\n"
)
SPECTRA = {
    "Gamry": GAMRY,
    "ZPlot": '"ZPlotW Data File"\n2\n"Freq (Hz)  Ampl Bias  Z\'(a)  Z\'\'(b)"\n'
    "100, 1, 0, 0.02, 0.001\n1, 1, 0, 0.03, -0.004\n",
    "BioLogic": "EC-Lab ASCII FILE\n\nfreq/Hz\tRe(Z)/Ohm\t-Im(Z)/Ohm\n"
    "0\t0\t0\n100\t0.02\t-0.001\n1\t0.03\t0.004\n",
    "Digatron": "Cells; 1\n\nStep;Zreal1;Zimg1;ActFreq\n"
    ";[EIS];[EIS];[EIS]\n1;20;1;100\n1;30;-4;1\n",
    "a table": "f,|Z| (mΩ),phase (deg)\n100,20.024984,2.862405\n1,30.265492,-7.594643\n",
}


@pytest.mark.parametrize("name", SPECTRA)
def test_spectra(tmp_path, name):
    table = sb.read_spectrum(saved(tmp_path / "a", SPECTRA[name]))
    np.testing.assert_allclose(table.iloc[:, :3], [[100, 0.02, 0.001], [1, 0.03, -0.004]], 1e-6)
    assert name in notes(table)
    pd.testing.assert_frame_equal(sb.read_spectrum(table[:1]), table[:1])


def test_several_spectra_are_numbered(tmp_path, capsys):
    paths = [saved(tmp_path / name, GAMRY) for name in "ab"]
    assert sb.read_spectrum(paths)["sweep"].tolist() == [1, 1, 2, 2]
    own = [saved(path, "frequency,z_real,z_imag,sweep\n1,1,-1,1\n") for path in paths]
    assert sb.read_spectrum(own)["sweep"].tolist() == [1, 2]
    with pytest.raises(SystemExit):
        main(["circuit", str(tmp_path), "--sweep", "3"])
    assert "no sweep 3" in capsys.readouterr().err


def test_limits(tmp_path, monkeypatch):
    def refused(path, message):
        with pytest.raises(sb.StanbatError, match=f"{message}.*limit|limit.*{message}"):
            sb.read_capacity(path)

    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    refused(tmp_path / "far.xlsx", "stray value")
    refused(saved(tmp_path / "line", "x" * 2 * limits.LINE_BYTES), "line longer")
    refused(saved(tmp_path / "wide", "a," * 30_000), "columns")
    for name, most in {"UNPACKED_BYTES": 2**20, "FILE_BYTES": 2**20, "FILES": 2}.items():
        monkeypatch.setattr(limits, name, most)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 2**21)
    refused(tmp_path / "big.xlsx", "unpacks")
    refused(saved(tmp_path / "big.gz", gzip.compress(b"1,2\n" * 2**20)), "unpacks")
    refused(tmp_path / "line", "holds more")
    refused(tmp_path, "more files")


@pytest.mark.parametrize(
    "options",
    [
        {"decimal": ";"},
        {"encoding": "hex"},
        {"units": {"capacity": "Wh"}},
        {"units": {"x": 1}},
        {"units": {"cycle": 1000}},
        {"join": 1},
        {"sheets": 1},
    ],
)
def test_a_wrong_option_is_named(tmp_path, options):
    with pytest.raises(sb.StanbatError, match=next(iter(options))[:4]):
        sb.read_capacity(saved(tmp_path / "a.csv", typed(LAYOUTS["plain"])), **options)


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


def test_a_workbooks_own_numbers_and_remarks_are_left_alone(tmp_path):
    rows = [["cycle", "capacity", "rate"], [1, 1.102, "0,5"], [2, "n/a", "0,5"]]
    remarks = [["Made in Ulm, 2024"], ["Cycled at 25 C, 1C, by RM"]]
    table = sb.read_capacity(workbook(tmp_path / "a.xlsx", Data=rows, Notes=remarks))
    np.testing.assert_array_equal(table["capacity"], [1.102, np.nan])


def test_a_pivoted_dataframe():
    assert_clean(
        sb.read_capacity(pd.DataFrame(ROWS, columns=HEADER).pivot(index="Cycle", columns="Cell"))
    )


def test_a_generic_table_gains_no_column_when_it_is_passed_on(tmp_path):
    table = as_table(workbook(tmp_path / "a.xlsx", Data=[["time", "x"], [0, 1]]))
    assert list(as_table(table).columns) == ["time", "x"]
