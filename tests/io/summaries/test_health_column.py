"""Capacity, and what may stand for it."""

import numpy as np
import pandas as pd
import pytest

import stanbat as sb
from stanbat.io.summaries.rates import discharge_rate
from tests.io.summaries.tables import CASES, FADE, STEPS, quietly, units


def frame(**columns):
    return pd.DataFrame({"cycle": STEPS} | columns)


@pytest.mark.parametrize(
    ("name", "first", "unit"),
    [
        ("laptop-mwh", [49940, 49895], "mWh"),
        ("capc-capd", [0.0019976, 0.0019958], "Ah"),
        ("korean-charge-discharge", [1.9976, 1.9958], "Ah"),
        ("lithiation-delithiation", [147.97, 147.84], "mAh/g"),
        ("direction-column", [0.0019976, 0.0019958], "Ah"),
    ],
)
def test_the_cases(name, first, unit):
    table = quietly(CASES / f"{name}.csv")
    assert (len(table), table["cell"].nunique(), units(table)) == (120, 1, ("cycles", unit))
    np.testing.assert_allclose(table["capacity"][:2], first)


def test_a_laptops_log():
    with pytest.warns(sb.DataWarning, match="too much for Ah"):
        table = sb.read_capacity(CASES / "laptop-log.csv")
    assert (len(table), table["cell"].nunique()) == (90, 1)
    assert table["capacity"][:3].tolist() == [4712, 4712, 4667]
    assert units(quietly(CASES / "laptop-log.csv", units={"capacity": "mWh"}))[1] == "mWh"


@pytest.mark.parametrize(
    ("wanted", "other", "unit"),
    [
        ("放電容量(Ah)", "充電容量(Ah)", "Ah"),
        ("Capacité de décharge (Ah)", "Capacité de charge (Ah)", "Ah"),
        ("Capacidad de descarga", "Capacidad de carga", ""),
        ("Entladekapazität [Ah]", "Nennkapazität [Ah]", "Ah"),
        ("Cap_D", "Cap_C", ""),
        ("Ah out", "Ah in", "Ah"),
        ("Desodiation (mAh/g)", "Sodiation (mAh/g)", "mAh/g"),
        ("FullChargeCapacity", "RemainingCapacity", ""),
        ("charge_full", "charge_full_design", ""),
        ("energy_full (Wh)", "energy_full_design (Wh)", "Wh"),
        ("Discharge_Energy(Wh)", "Charge_Energy(Wh)", "Wh"),
        ("Energy discharge/W.h", "Energy charge/W.h", "Wh"),
        ("放电能量(kWh)", "充电能量(kWh)", "kWh"),
        ("Specific energy (Wh/kg)", "Rated capacity (Ah)", "Wh/kg"),
        ("Capacity (Ah)", "Discharge energy (Wh)", "Ah"),
        ("Capacity (Ah)", "Max capacity (Ah)", "Ah"),
    ],
)
def test_the_right_one_of_two(wanted, other, unit):
    table = quietly(frame(**{other: FADE + 0.01, wanted: FADE}))
    assert (table["capacity"].tolist(), units(table)[1]) == (list(FADE), unit)


def test_shares():
    titles = "SOH_C|Battery health (%)|Maximum Capacity (%)|Q/Q0|容量保持率(%)|容量維持率"
    titles += (
        "|용량 유지율|Gesundheitszustand|État de santé (%)|Retención de capacidad|Energy retention"
    )
    for title in titles.split("|"):
        for scale in (0.5, 50):
            table = quietly(frame(**{title: scale * FADE, "Nominal capacity (Ah)": 2}))
            assert units(table)[1] == "share", title
            np.testing.assert_allclose(table["capacity"], FADE / 2)


def test_what_is_never_the_capacity():
    for title in ("Design capacity", "额定容量(Ah)", "Capacity loss (Ah)", "Charge energy (Wh)"):
        with pytest.raises(sb.StanbatError, match="No capacity column"):
            sb.read_capacity(frame(**{title: FADE}))
    assert units(quietly(frame(capacity=2.0, soh=FADE / 2)))[1] == "share"
    assert quietly(frame(capacity=FADE, full_charge=1))["capacity"].tolist() == list(FADE)


def test_percent_beside_fractions_is_refused():
    with pytest.raises(sb.StanbatError, match="a fraction for B"):
        sb.read_capacity(pd.concat([frame(cell="A", soh=50 * FADE), frame(cell="B", soh=FADE / 2)]))


def test_a_cathodes_lithiation_is_asked_about():
    with pytest.raises(sb.StanbatError, match=r"cathode.*columns="):
        sb.read_capacity(frame(**{"Lithiation (mAh)": FADE, "Delithiation (mAh)": FADE + 0.01}))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Discharge capacity": FADE, "Charge capacity": FADE / 2}, "more than it took"),
        ({"Capacity": FADE, "Charge capacity": FADE}, "is the charge"),
        ({"Capacity": FADE, "Urladdning": 0.99 * FADE, "CE (%)": 99.0}, "is the charge"),
        ({"SOH": 100 * FADE}, "named as a share"),
        ({"capacity": 30 + STEPS % 3 * 25, "energy_full": FADE}, "state of charge"),
        ({"Step": "Charge", "capacity": FADE}, "every row is a charge"),
    ],
)
def test_what_physics_doubts(columns, message):
    with pytest.warns(sb.DataWarning, match=message):
        sb.read_capacity(frame(**columns))


HALVES = pd.DataFrame(
    {"cell": "A", "cycle": STEPS.repeat(2), "capacity": np.c_[FADE + 0.03, FADE].ravel()}
)


@pytest.mark.parametrize(
    ("title", "marks"),
    [
        ("Half", ["Chg", "DChg"]),
        ("工步", ["充电", "放电"]),
        ("Phase", ["Charge", "Décharge"]),
        ("Process", ["lithiation", "delithiation"]),
        ("C/D", ["C", "D"]),
        ("구분", ["충전", "방전"]),
        ("Direction", [1, -1]),
        ("Current (mA)", [0.2, -0.2]),
    ],
)
def test_half_cycles_by_a_mark(title, marks):
    assert quietly(HALVES.assign(**{title: marks * 12}))["capacity"].tolist() == list(FADE)


def test_half_cycles_by_their_sign_or_by_nothing():
    signed = HALVES.assign(capacity=HALVES["capacity"] * ([1, -1] * 12))
    assert quietly(signed)["capacity"].tolist() == list(FADE)
    with pytest.warns(sb.DataWarning, match="reverse the signs"):
        sb.read_capacity(signed.assign(capacity=-signed["capacity"]))
    with pytest.warns(sb.DataWarning, match="two rows"):
        sb.read_capacity(HALVES)


@pytest.mark.parametrize(
    ("columns", "rates"),
    [
        ({"charge_c_rate": [3, 3], "discharge_c_rate": [0.5, 1]}, [0.5, 1]),
        ({"Charge current (A)": [3, 3], "充电倍率": [1, 1], "fade rate": [1, 2]}, [np.nan] * 2),
        ({"Current (mA)": [-200, 0]}, [0.2, np.nan]),
        ({"C-rate": ["C/10", "2 C"]}, [0.1, 2]),
        ({"Rate": ["0,5C", "1C/2C"]}, [0.5, np.nan]),
        ({"Current": [9, 9], "放电电流(A)": [1, 2]}, [1, 2]),
    ],
)
def test_the_discharge_rate(columns, rates):
    np.testing.assert_allclose(discharge_rate(pd.DataFrame(columns)), rates)


@pytest.mark.parametrize("title", ["Capacity loss (%)", "Wear level (%)", "Kapazitätsverlust [%]"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_loss_in_percent_gives_the_share_that_is_left(title, sign):
    table = quietly(pd.DataFrame({"Days": 30 * STEPS, title: sign * STEPS / 5}))
    assert units(table) == ("days", "share")
    assert table["capacity"].tolist() == pytest.approx(1 - STEPS / 500)
    assert quietly(table)["capacity"].equals(table["capacity"])


@pytest.mark.parametrize("title", ["Capacity loss", "Capacity fade (Ah)", "Loss of charge (%)"])
def test_any_other_loss_is_not_a_capacity(title):
    with pytest.raises(sb.StanbatError, match="No capacity column"):
        sb.read_capacity(pd.DataFrame({"cycle": STEPS, title: STEPS / 50}))


def test_unmarked_half_cycles_are_not_only_blamed_on_cells():
    frame = pd.DataFrame({"cycle": STEPS // 2, "capacity": FADE})
    with pytest.raises(sb.StanbatError, match="a row for its charge"):
        sb.read_capacity(frame)


def test_one_stage_of_the_charge_may_be_less_than_the_discharge():
    table = pd.DataFrame({"cycle": [1, 2, 3], "capacity": [3.2, 3.1, 3], "cc_q": 0.7, "cv_q": 0.1})
    assert not any("cannot give" in n for n in sb.read_capacity(table).attrs["stanbat"]["notes"])
    with pytest.warns(sb.DataWarning, match="cannot give more than it took"):
        sb.read_capacity(table.drop(columns="cv_q"))
