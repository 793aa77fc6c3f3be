"""Finding the loaded part of each curve, in records as cyclers and people keep them."""

import numpy as np
import pandas as pd
import pytest

import stanbat as sb
from stanbat.discharge.data.records import REASONS, screen


def records(table):
    return screen(sb.read_curves(table), least_curves=3)[0]


@pytest.fixture(scope="module")
def nasa(real):
    return pd.read_csv(real("nasa_B0006", "curves")).query("cycle % 12 == 1").reset_index(drop=True)


def with_a_charge_first(table, restart):
    parts = []
    for cycle, part in table.groupby("cycle"):
        time = np.linspace(0, 5000, 80)
        charge = {"time_s": time, "voltage_v": 3.3 + 0.9 * (time / 5000) ** 0.5, "current_a": 1.5}
        parts.append(pd.DataFrame({"cell": "B0006", "cycle": cycle, **charge}))
        parts.append(part.assign(time_s=part["time_s"] + (0 if restart else 5010)))
    return pd.concat(parts, ignore_index=True)


VARIANTS = {
    "no current": lambda t: t.drop(columns="current_a"),
    "empty current": lambda t: t.assign(current_a=np.nan),
    "discharge positive": lambda t: t.assign(current_a=-t["current_a"]),
    "one running clock": lambda t: t.assign(time_s=t["time_s"] + 1e4 * t["cycle"]),
    "shuffled": lambda t: t.sample(frac=1, random_state=0),
    "other units": lambda t: pd.DataFrame(
        {
            "Cycle_Index": t["cycle"],
            "Test Time (h)": t["time_s"] / 3600,
            "Voltage (mV)": 1000 * t["voltage_v"],
            "Current(mA)": 1000 * t["current_a"],
        }
    ),
    "timestamps": lambda t: t.assign(time_s=pd.Timestamp(0) + pd.to_timedelta(t["time_s"], "s")),
    "charge": lambda t: with_a_charge_first(t, False),
    "charge, step time": lambda t: with_a_charge_first(t, True),
    "charge, no current": lambda t: with_a_charge_first(t, False).drop(columns="current_a"),
    "charge, unsigned": lambda t: with_a_charge_first(t, False).eval("current_a = abs(current_a)"),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_same_samples_are_found(nasa, variant):
    usual, found = records(nasa).curves, records(VARIANTS[variant](nasa)).curves
    np.testing.assert_allclose(usual.voltage, nasa.query("current_a < -1")["voltage_v"])
    np.testing.assert_allclose(found.voltage, usual.voltage)
    np.testing.assert_allclose(found.time, usual.time, atol=1e-5)


def test_every_row_left_out_has_its_reason(nasa):
    table, place = nasa.copy(), nasa.groupby("cycle").cumcount()

    def rows(cycle, first=0, last=1000):
        return (nasa["cycle"] == cycle) & place.between(first, last)

    table.loc[rows(1, 50, 50), "voltage_v"] = np.nan
    table.loc[rows(13, 50, 50), "voltage_v"] = 0
    table.loc[rows(25, 50, 50), "current_a"] = 0
    table.loc[rows(37, 100, 120), "current_a"] = 0
    table.loc[rows(49), "current_a"] *= 2
    table = table[~(rows(61, 150) | rows(73, 6) | rows(85, 0, 150))]
    found, notes = screen(sb.read_curves(table), least_curves=3)
    assert len(found.rows) == len(table)
    assert set(found.rows["set_aside"]) == set(range(len(REASONS)))
    assert set(nasa["cycle"]) - set(found.curves.cycles) == {37, 49, 61, 73, 85}
    text = " ".join(notes)
    assert all(reason in text for reason in REASONS)
    assert "cycles 61, 85" in text
    np.testing.assert_allclose(found.curves.durations[:3], records(nasa).curves.durations[:3])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(cell=np.where(t["cycle"] > 50, "a", "b")), "several cells"),
        (lambda t: t.query("cycle < 20"), "at least 3 whole discharges.*are 2"),
        (lambda t: t.assign(voltage_v=3.7), "are 0"),
        (lambda t: t.groupby("cycle").head(1), "under 10 samples"),
        (lambda t: t.assign(time_s=0), "are 0"),
        (lambda t: t.assign(voltage_v=np.nan), "No row has"),
        (lambda t: t.drop(columns="time_s"), "No time column"),
    ],
)
def test_refusals(nasa, change, message):
    with pytest.raises(sb.StanbatError, match=message):
        records(change(nasa))
