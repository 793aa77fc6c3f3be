"""Real exports, against each file's own summary or counter."""

import numpy as np
import pandas as pd
import pytest

import stanbat as sb
from stanbat.cli import main


@pytest.fixture(scope="module")
def export(real):
    return lambda pattern: next(real("any", "exports").parent.glob(pattern))


# The first sound capacities and the last, in Ah; and how many cycles are sound and flagged.
CAPACITIES = {
    "arbin/arbin_example.csv": ([1.07236, 1.07291], 2, 0),
    "arbin/bs542*": ([0.005798, 0.0052569], 2, 0),
    "maccor/xTESLA*": ([3.98658, 3.97869, 3.96450, 3.86556], 12, 1),
    "maccor/maccor_three.txt": ([0.850928, 0.846961, 0.822333], 15, 0),
    "maccor/maccor_002.txt": ([0.00225098, 0.00225395], 2, 0),
    "neware/nw_regular*": ([0.33067, 0.33172, 0.32663, 0.26320], 20, 0),
    "neware/neware_uio.csv": ([0.00508628, 0.00436841], 2, 1),
    "biologic/gcpl.pr*": ([3.25196e-3, 2.25243e-3, 2.11951e-3, 2.08828e-3], 4, 0),
    "biologic/gcpl.issue*": ([8.33148e-8, 8.33223e-8, 8.33294e-8, 8.33241e-8], 4, 0),
    "biologic/test_loops*": ([2.3246, 2.32659], 2, 0),
    "batteryarchive/*_cycle_data.csv": ([1.292, 1.295, 1.295, 1.291], 9, 0),
    "bdf/arbin*": ([4.75156e-4, 4.73704e-4], 4, 0),
    "novonix/example_data.csv": ([4.65437], 1, 8),
}


@pytest.mark.parametrize("pattern", CAPACITIES)
def test_capacities(export, pattern):
    expected, count, flagged = CAPACITIES[pattern]
    table = sb.read_capacity(export(pattern))
    sound = (table[table["flag"] == ""] if "flag" in table else table)["capacity"].tolist()
    assert (len(sound), len(table) - len(sound)) == (count, flagged)
    np.testing.assert_allclose([*sound[: len(expected) - 1], sound[-1]], expected, rtol=2e-5)


def test_one_cell_in_seven_workbooks(export, real):
    table = sb.read_capacity(export("arbin/CS2_35"))
    known = pd.read_csv(real("calce_cs2_35_38"), parse_dates=["start_time"])
    known = known[known["source_file"].isin(table["source_file"])].reset_index(drop=True)
    assert table[["cell", "cycle"]].to_numpy().tolist() == [["CS2_35", n] for n in range(1, 69)]
    np.testing.assert_allclose(table["capacity"], known["capacity_ah"], atol=1e-6)
    for name in ("start_time", "source_file", "file_cycle"):
        assert table[name].tolist() == known[name].tolist()
    assert sum("may be missing" in note for note in table.attrs["stanbat"]["notes"]) == 3
    assert (table["flag"] == "").equals((known["complete_discharge"] & known["full_charge"]) == 1)


@pytest.mark.parametrize(
    "pattern",
    [
        *(f"{maker}/sample_data*" for maker in ("arbin", "basytec", "maccor", "novonix")),
        "arbin/2017*",
        "batteryarchive/*timeseries.csv",
        "biologic/*CA1.txt",
        "biologic/*no_header.mpt",
        "novonix/test_Nova*",
    ],
)
def test_a_record_with_no_full_discharge_says_so(export, pattern):
    with pytest.raises(sb.StanbatError, match=r"holds no (full )?discharge"):
        sb.read_capacity(export(pattern))
    record = sb.read_timeseries(export(pattern))
    assert record["voltage"].between(0.1, 4.3).all()
    assert (record["current"].min() < 0) == ("CA1" in pattern)


def test_faulty_clocks(export):
    table = sb.read_capacity(export("bdf/SINTEF*"))
    assert table["capacity"].between(7.1, 7.3).sum() == 5
    assert any("19 rows whose time runs backwards" in n for n in table.attrs["stanbat"]["notes"])
    with pytest.raises(sb.StanbatError, match="--unit time=1/3600"):
        sb.read_capacity(export("bdf/DLR*"))
    mended = sb.read_capacity(export("bdf/DLR*"), units={"time": "1/3600"})
    assert mended["capacity"].iloc[-1] == pytest.approx(0.00033 * 18.7, rel=0.02)


@pytest.mark.parametrize(
    ("pattern", "rows", "first"),
    [
        ("eis_biologic/example*", 43, [1000.3201, 65.470886, -0.38998979]),
        ("eis_biologic/peis*", 84, [199998.14, 12.753284, -0.96167845]),
        ("eis_digatron/*", 54, [6000, 0.02150248, 0.00929711]),
        ("eis_gamry/*", 72, [200015.6, 825.8584, -1367.239]),
        ("eis_zplot/*Plot.z", 21, [3e5, 147.77, -11.335]),
        ("eis_zplot/*Comments.z", 31, [3e5, 642.62, -85.821]),
    ],
)
def test_spectra(export, pattern, rows, first):
    table = sb.read_spectrum(export(pattern))
    assert len(table) == rows
    np.testing.assert_allclose(table.iloc[0, :3].astype(float), first)
    assert (table["sweep"].max() if "sweep" in table else 1) == (4 if "peis" in pattern else 1)


@pytest.mark.validate
@pytest.mark.parametrize("name", ["CS2_35", "nasa_messy"])
def test_the_command_forecasts_straight_from_them(export, real, capsys, name):
    source = export("arbin/CS2_35") if name == "CS2_35" else real(name)
    main(["forecast", str(source), "--seed", "1", "--quiet"])
    out = capsys.readouterr().out
    assert "Cycles left" in out
    assert ("CS2_35" if name == "CS2_35" else "B0025") in out
