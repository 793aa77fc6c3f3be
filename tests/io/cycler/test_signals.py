"""Each cycle's signals, against a simulated cell's formulas and real exports' own summaries."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import stanbat as sb
from stanbat.io.cycler import voltage_curves
from tests.io import ageing_cells as cell
from tests.io.cyclers import FAULTY, WRITERS, arbin, arbin_table, saved

AGES = np.arange(1, 21)
FULL, OHMS = 1.2 - 0.004 * AGES, 0.05 + 0.001 * AGES
RECORD = cell.record(FULL, OHMS)
OF_CHARGE = ["coulombic_efficiency", "energy_efficiency", "mean_charge_voltage", "hold_time"]
CHANGES = ["dq_mean", "dq_min", "dq_sd", "dq_skew"]


def read(record):
    return sb.read_capacity(record[["time", "current", "voltage", "step", "cycle"]])


@pytest.mark.parametrize("writer", WRITERS, ids=lambda writer: writer.__name__)
def test_every_instrument_gives_the_simulated_cells_signals(writer, tmp_path):
    table = sb.read_capacity(saved(tmp_path / "cell.txt", writer(RECORD)))
    opening = cell.TOP - (cell.TAPER + 1) * OHMS
    down, low = (opening + cell.BOTTOM) / 2, cell.BOTTOM + (1 + cell.CHARGING) * OHMS
    steady, held = cell.TOP - low, (cell.CHARGING - cell.TAPER) * OHMS
    up = (steady * (low + cell.TOP) / 2 + held * cell.TOP) / (steady + held)
    assert_allclose(table["coulombic_efficiency"], cell.EFFICIENCY, atol=2e-4)
    assert_allclose(table["mean_discharge_voltage"], down, atol=5e-4)
    assert_allclose(table["mean_charge_voltage"], up, atol=5e-4)
    assert_allclose(table["energy_efficiency"], cell.EFFICIENCY * down / up, atol=4e-4)
    assert_allclose(table["hold_time"], cell.hold_time(FULL, OHMS), rtol=0.02)
    assert table["step_resistance"][:10].isna().all()  # its first sample is over a minute late
    volts = np.arange(3.0025, opening[19] - 0.019, 0.005)
    change = cell.given(FULL[19], OHMS[19], 1, volts) - cell.given(FULL[3], OHMS[3], 1, volts)
    exact = [change.mean(), change.min(), change.std(), 0]
    assert_allclose(table.loc[19, CHANGES].to_numpy(float), exact, rtol=0.01, atol=1e-4)
    assert table.loc[0, CHANGES].isna().all()


@pytest.mark.parametrize("points", [120, 2000])
def test_resistance_is_that_after_ten_seconds_however_often_it_is_logged(points):
    table = read(cell.record(FULL[:5], OHMS[:5], points=points))
    assert_allclose(
        table["step_resistance"],
        OHMS[:5] + cell.SLOPE * 10 / 3600 / FULL[:5],
        atol=0.007 if points < 1000 else 1e-5,
    )


def test_curves_are_compared_only_at_like_currents():
    loads = np.where(AGES % 6 == 0, 0.2, 1.0)
    mixed, plain = read(cell.record(FULL, OHMS, loads)), read(RECORD)
    assert mixed.loc[5, CHANGES].isna().all()
    assert_allclose(mixed["dq_sd"][loads == 1], plain["dq_sd"][loads == 1], rtol=1e-3)
    first, last = cell.given(FULL[[5, 17]], OHMS[[5, 17]], 0.2)
    assert mixed["dq_min"][17] == pytest.approx(last - first, rel=0.01)


def test_no_signal_depends_on_later_cycles():
    whole, early = read(RECORD), read(RECORD[RECORD["cycle"] <= 9])
    pd.testing.assert_frame_equal(whole[:9], early, rtol=1e-9)


def test_what_a_record_cannot_give_is_empty():
    assert read(RECORD[RECORD["state"] != "C"])[OF_CHARGE].isna().all(axis=None)
    unheld = read(RECORD[RECORD["step"] != 3])
    assert (unheld["hold_time"] == 0).all()
    blind = sb.read_capacity(arbin_table(RECORD).drop(columns="Voltage(V)"))
    assert blind["coulombic_efficiency"][:-1].notna().all()
    assert blind[[*OF_CHARGE[1:], *CHANGES, "step_resistance"]].isna().all(axis=None)
    faulty = sb.read_capacity(arbin_table(FAULTY))
    assert faulty[faulty["flag"] != ""][[*OF_CHARGE[:2], *CHANGES]].isna().all(axis=None)


def test_a_glitch_in_voltage_and_a_pack_keep_the_curve():
    glitched = RECORD.copy()
    glitched.loc[glitched.query("cycle == 20 and state == 'D'").index[20], "voltage"] = 0.0
    plain = read(RECORD)["dq_mean"]
    assert read(glitched)["dq_mean"][19] == pytest.approx(plain[19], rel=0.02)
    assert_allclose(
        read(RECORD.assign(voltage=96 * RECORD["voltage"]))["dq_mean"], plain, rtol=0.01
    )


def test_a_table_keeps_its_curves_and_can_still_be_written(tmp_path):
    table = sb.read_capacity(saved(tmp_path / "a.csv", arbin(RECORD)))
    assert voltage_curves.attached(sb.read_capacity(table))["a"].age[[0, -1]].tolist() == [1, 20]
    assert voltage_curves.attached(table[:7])["a"].age.max() == 7
    table.to_csv(tmp_path / "table.csv", index=False)
    again = sb.read_capacity(tmp_path / "table.csv")
    assert_allclose(again[["cycle", "capacity", "dq_sd"]], table[["cycle", "capacity", "dq_sd"]])


def _own_totals(path):
    """Ah and Wh of each cycle's charge and discharge, by the instrument's own counters."""
    if path.suffix == ".xlsx":
        rows = pd.read_excel(path, sheet_name=1, engine="calamine")
        return rows.groupby("Cycle_Index").last().iloc[:, 7:11].diff().to_numpy()
    lines = path.read_text("latin-1").splitlines()
    if "neware" in str(path):
        rows = [line.split(",") for line in lines if line[0].isdigit()]
        return np.array([[row[at] for at in (1, 2, 4, 5)] for row in rows], float)
    if "biologic" in str(path):
        rows = pd.read_csv(io.StringIO("\n".join(lines[2:])), sep="\t")
        titles = ["Q charge/mA.h", "Q discharge/mA.h", "Energy charge/W.h", "Energy discharge/W.h"]
        most = rows[titles].abs().groupby(rows["cycle number"]).max()
        return most.to_numpy() * [1e-3, 1e-3, 1, 1]
    if "arbin" in str(path):
        return pd.read_csv(path).groupby("Cycle_Index").max().iloc[:, 7:11].to_numpy()
    start = next(at for at, line in enumerate(lines) if line.startswith("Rec#"))
    rows = pd.read_csv(io.StringIO("\n".join(lines[start:])), sep="\t", index_col=False)
    most = rows.groupby(["Cyc#", "State"])[list(rows.columns[5:7])].max().unstack()
    return most.loc[:, (slice(None), ["C", "D"])].to_numpy()


@pytest.mark.parametrize(
    "name",
    [
        "arbin/CS2_35/CS2_35_9_8_10.xlsx",
        "arbin/arbin_example.csv",
        "maccor/xTESLADIAG_000038.078",
        "maccor/maccor_three.txt",
        "neware/nw_regular_export_ife_example.csv",
        "biologic/gcpl.pr_182.1.mpt",
    ],
)
def test_real_exports_agree_with_their_own_totals(real, name):
    path = real("any", "exports").parent / name
    table = sb.read_capacity(path)
    sound = (table["flag"] == "") & (table.index > 0)
    put, drawn, taken, given = _own_totals(path)[: len(table)][sound].T
    own = np.column_stack([drawn / put, given / taken, taken / put, given / drawn])
    found = table[[*OF_CHARGE[:3], "mean_discharge_voltage"]][sound].to_numpy()
    assert_allclose(found[:, 0], own[:, 0], rtol=1e-4)
    if "biologic" in name:  # it takes each interval at its last voltage, and logs every 5 mV or so
        assert_allclose(found[:, 2:], own[:, 2:], atol=2.5e-3)
    else:
        assert_allclose(found, own, rtol=3e-4)


def test_a_real_hold_and_the_cyclers_own_resistance(real):
    path = real("any", "exports").parent / "arbin/CS2_35/CS2_35_9_8_10.xlsx"
    table, rows = sb.read_capacity(path), pd.read_excel(path, sheet_name=1, engine="calamine")
    held = rows[rows["Step_Index"] == 4].groupby("Cycle_Index")["Step_Time(s)"].max()
    assert_allclose(table["hold_time"], held, rtol=2e-3)
    title = "Internal_Resistance(Ohm)"
    assert_allclose(table[title], rows.groupby("Cycle_Index")[title].last())
    assert (
        (table["step_resistance"] / table[title]).between(1, 1.6).all()
    )  # its own pulse is briefer
