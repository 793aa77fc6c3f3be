"""Kinds of file, their encodings, and the limits on size."""

import gzip
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

import stanbat as sb
from stanbat.io.files import limits
from tests.io.cyclers import (
    FADING,
    PLAIN,
    RECORD,
    arbin,
    arbin_table,
    notes,
    saved,
)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Müller", "cp1252"),
        ("Элемент первый", "cp1251"),
        ("电池样品", "gbk"),
        ("テストセル", "cp932"),
    ],
)
@pytest.mark.filterwarnings("ignore::stanbat.DataWarning")
def test_legacy_code_pages(tmp_path, name, encoding):
    path = saved(tmp_path / "a.csv", f"cell,cycle,capacity\n{name},1,1\n{name},2,0.9\n", encoding)
    assert sb.read_capacity(path, encoding=encoding)["cell"][0] == name
    guessed = sb.read_capacity(path)
    assert "encoding=" in notes(guessed)
    assert guessed["cell"][0] == name or encoding == "gbk"  # four characters are too few to tell


def test_a_guessed_code_page_is_warned_of(tmp_path):
    path = saved(tmp_path / "a.csv", "cell,cycle,capacity\n甲乙丙丁,1,1\n", "gbk")
    with pytest.warns(sb.DataWarning, match="encoding="):
        sb.read_capacity(path)
    saved(path, "甲乙丙丁\ncell,cycle,capacity\nA,1,1\n", "gbk")
    assert "Warning" not in notes(sb.read_capacity(path))
    with pytest.raises(sb.StanbatError, match=r"No cycle column.*encoding="):
        sb.read_capacity(saved(path, "甲乙,丙丁\n1,1\n", "gbk"))


@pytest.mark.parametrize("page", ["gbk", "big5", "cp932", "cp949"])
def test_a_prefix_shows_the_code_page(tmp_path, page):
    path = saved(tmp_path / "a.csv", "cycle,Capacity (μAh)\n1,2000\n", page)
    assert sb.read_capacity(path)["capacity"][0] == pytest.approx(0.002)


def test_a_neware_file_of_an_unknown_version(tmp_path):
    path = saved(tmp_path / "cell.nda", b"NEWARE20240314\x08" + bytes(5000))
    with pytest.raises(sb.StanbatError, match=r"version 8.*It is of a version.*export.*CSV"):
        sb.read_capacity(path)


@pytest.mark.skipif(sys.platform != "linux", reason="It reads the list of what is mapped")
def test_a_neware_file_that_fails_is_unmapped_before_its_copy_is_deleted(tmp_path, monkeypatch):
    mapped, remove = [], shutil.rmtree

    def watch(folder, **options):
        mapped.append(folder in Path("/proc/self/maps").read_text())
        remove(folder, **options)

    monkeypatch.setattr(shutil, "rmtree", watch)
    with pytest.raises(sb.StanbatError, match="Neware record"):
        sb.read_capacity(saved(tmp_path / "cell.nda", b"NEWARE20240314\x08" + bytes(5000)))
    assert mapped == [False]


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


def test_parquet_gzip_and_a_file_cut_short(tmp_path):
    arbin_table(RECORD).to_parquet(tmp_path / "a.bin")
    saved(tmp_path / "b.bin", gzip.compress(arbin(RECORD).encode()))
    saved(tmp_path / "c.bin", arbin(RECORD)[:-25])
    for name in "abc":
        table = sb.read_capacity(tmp_path / f"{name}.bin")
        np.testing.assert_allclose(table["capacity"], FADING, rtol=1e-6)
    assert "cut short" in notes(table)


def test_newares_binary_file_goes_through_its_library(tmp_path, monkeypatch):
    path = saved(tmp_path / "cell.bin", b"NEWARE20240314" + bytes(5000))
    with pytest.raises(sb.StanbatError, match="cannot be read as a Neware record"):
        sb.read_capacity(path)
    library = sys.modules["NewareNDA"]
    given = {
        "Cycle": RECORD["cycle"],
        "Step": RECORD["step"],
        "Status": RECORD["state"]
        .map({"C": "CC_Chg", "D": "CC_DChg", "R": "Rest"})
        .astype("category"),
        "Time": RECORD["step_time"].astype("float32"),
        "Voltage": RECORD["voltage"],
        "Current(mA)": 1000 * RECORD["current"],
        "Discharge_Capacity(mAh)": 1000 * RECORD["in_step"] * (RECORD["state"] == "D"),
        "Timestamp": RECORD["date"],
    }
    assert set(given) <= set(library.dicts.rec_columns)
    monkeypatch.setattr(library, "read", lambda *_, **__: pd.DataFrame(given))
    np.testing.assert_allclose(sb.read_capacity(path)["capacity"], FADING, rtol=1e-6)
    monkeypatch.setitem(sys.modules, "NewareNDA", None)
    with pytest.raises(sb.StanbatError, match=r"pip install 'stanbat\[neware\]'"):
        sb.read_capacity(path)


def test_nasas_layout(tmp_path):
    operations = np.empty(
        6, [(name, object) for name in ("type", "ambient_temperature", "time", "data")]
    )
    for at, kind in enumerate(["charge", "discharge", "impedance"] * 2):
        data = {"Re": 0.05}
        if kind != "impedance":
            data = {
                "Voltage_measured": np.linspace(4.2, 2.7, 5),
                "Current_measured": np.full(5, -2.0 if kind == "discharge" else 1.5),
                "Time": 10.0 * np.arange(5),
            } | ({"Capacity": 1.9 - at / 100} if kind == "discharge" else {})
        operations[at] = kind, 24, [2008.0, 4, 2, 10 + at, 25, 41.5], data
    savemat(tmp_path / "x.mat", {"B0005": {"cycle": operations}}, do_compression=True)
    table = sb.read_capacity(tmp_path / "x.mat")
    assert table.iloc[1].tolist() == [
        "B0005",
        2,
        pytest.approx(1.86),
        pd.Timestamp("2008-04-02 14:25:41.5"),
        24,
    ]
    assert sb.read_curves(tmp_path / "x.mat")["cycle"].tolist() == [1] * 5 + [2] * 5
    assert sb.read_timeseries(tmp_path / "x.mat")["time"].iloc[-1] == 4 * 3600 + 40
    savemat(tmp_path / "y.mat", {"x": np.ones(3)})
    with pytest.raises(sb.StanbatError, match="not in NASA's layout"):
        sb.read_capacity(tmp_path / "y.mat")


def test_among_several_files_an_empty_one_is_left_out_and_a_bad_one_is_named(tmp_path):
    saved(tmp_path / "a.csv", PLAIN.to_csv(index=False))
    saved(tmp_path / "b.csv", PLAIN[:0].to_csv(index=False))
    for read in (sb.read_capacity, sb.read_timeseries):
        assert "Left out b.csv: the table has a header but no rows" in notes(read(tmp_path))
    saved(tmp_path / "b.csv", "time,current,voltage\n0,1,3\n1,x,3\n")
    with pytest.raises(sb.StanbatError, match=r"b.csv: Column 'current', line 3"):
        sb.read_timeseries(tmp_path)
