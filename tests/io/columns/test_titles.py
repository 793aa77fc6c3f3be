"""A title's name, unit and sign, in any of the languages."""

import math
import random
import re
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stanbat as sb
from stanbat.io.columns.recognition import Role, matching, parse
from stanbat.io.columns.roles import AMP_HOURS, ROLES, UNIT_NAMES
from stanbat.io.columns.titles import split

pytestmark = pytest.mark.filterwarnings("error::stanbat.DataWarning")

SEPARATED = ("{} ({})", "{}({})", "{} [{}]", "{}/{}", "{} / {}", "{}_{}", "{} {}", "{}, {}")
SEPARATED += ("{}-{}", "{}.{}", "{} in {}", "{}\uff08{}\uff09", "{}\u3010{}\u3011")


def pairs(role):
    names = [name for group in role.names for name in group.split()]
    return [(name, unit) for name in names for unit in role.units]


def meaning(title, role):
    name, unit = parse(title, role)
    return name, role.units.get(unit)


def typed(unit):
    """As a person would write it."""
    written = UNIT_NAMES.get(unit, unit)
    return re.sub("^mega", "M", unit) if "ohm" in (unit + written) else written


@pytest.mark.parametrize("role", [name for name, role in ROLES.items() if role.units])
def test_every_name_with_every_unit_and_separator(role):
    role, rng = ROLES[role], random.Random(16)
    for name, unit in pairs(role):
        spelt = rng.choice([name, name.title(), name.upper()] if name.isascii() else [name])
        written = rng.choice([unit, typed(unit)])
        for form in SEPARATED:
            title = form.format(spelt, written)
            assert meaning(title, role) == (name, role.units[unit]), title


@pytest.mark.parametrize("role", [name for name, role in ROLES.items() if role.units])
def test_a_name_and_a_unit_run_together_are_split_rightly_or_not_at_all(role):
    role, meanings = ROLES[role], {}
    names = {name for name, _ in pairs(role)}
    for name, unit in pairs(role):
        meanings.setdefault(name + unit, []).append((name, unit))
        if unit.isascii() and unit[0] != "m" and len(name) > 1:  # at a change of case
            assert meaning(name.title() + unit.title(), role) == (name, role.units[unit])
    for title, ways in meanings.items():
        if title in names:
            assert parse(title, role)[0] == title
        elif len(ways) == 1:
            assert parse(title, role) == ways[0]
        else:
            assert not matching([title], role)
            assert split(title, role.vocabulary).odd


@pytest.mark.parametrize(
    ("role", "title", "factor"),
    [
        ("z_imag", "Zim (ohms)", 1),
        ("z_imag", "Zi (m ohm)", 1e-3),
        ("z_imag", "ZimOhm", 1),
        ("z_imag", "Z_IM Ohm", 1),
        ("z_real", "Z' (M\u2126)", 1e6),
        ("z_real", "Zre/MOhm", 1e6),
        ("z_real", "z_real_mohm", 1e-3),
        ("z_real", "Z' / kΩ cm²", 1e3),
        ("frequency", "f (mHz)", 1e-3),
        ("frequency", "FreqMHz", 1e6),
        ("frequency", "ω / rad s⁻¹", 1 / math.tau),
        ("current", "I/nA", 1e-9),
        ("current", "CURRENT (MA)", 1e-3),
        ("current", "currentmA", 1e-3),
        ("current", "packCurrentmA", 1e-3),
        ("current", "shunt_mA_avg", 1e-3),
        ("current", "I (mA) ch A", 1e-3),
        ("current", "电流(毫安)", 1e-3),
        ("capacity", "Q (25 °C, mAh)", 1e-3),
        ("capacity", "放电容量mAh", 1e-3),
        ("time", "Total Time (Decimal Hours)", 3600),
        ("time", "Time (s since start)", 1),
        ("time", "Temps en heures", 3600),
    ],
)
def test_units(role, title, factor):
    assert ROLES[role].units[parse(title, ROLES[role])[1]] == pytest.approx(factor)


@pytest.mark.parametrize(
    "title",
    [
        "Current (mA/cm²)",
        "Current (A/g)",
        "I / furlongs",
        "Current (C)",
        "I (10^-3 A)",
        "I_mA_cm2",
        "I (m?)",
    ],
)
def test_an_unknown_unit_is_asked_for(title):
    table = pd.DataFrame({"time": [0, 1], title: [1, 2], "voltage": [3, 4]})
    for columns in (None, {"current": title}):
        with pytest.raises(sb.StanbatError, match=r"units=\{'current'"):
            sb.read_timeseries(table, columns=columns)
        read = sb.read_timeseries(table, columns=columns, units={"current": "mA"})
        assert read["current"].tolist() == [0.001, 0.002]
    with pytest.raises(sb.StanbatError, match=r"units=\{'current'"):
        sb.read_capacity(table)


@pytest.mark.parametrize(
    "title", ["Q (cell 3)", "Q (C/3)", "Cap (25°C)", "Q (measured)", "Q/Q0", "Q (LFP)", "K (a.u.)"]
)
def test_a_remark_is_not_a_unit(title):
    table = pd.DataFrame({"cycle": [1, 2], title: [1.0, 0.9]})
    assert sb.read_capacity(table, columns={"capacity": title})["capacity"].tolist() == [1, 0.9]


def test_a_table_is_read_in_every_unit_of_charge():
    for unit, size in AMP_HOURS.items():
        table = pd.DataFrame({"cycle": [1], f"capacity ({unit})": [2 / size]})
        assert sb.read_capacity(table)["capacity"][0] == pytest.approx(2), unit


def test_energy_is_not_taken_for_charge():
    table = pd.DataFrame({"cycle": [1], "Discharge capacity (mWh)": [7e3], "Capacity (mAh)": [2e3]})
    assert sb.read_capacity(table)["capacity"].tolist() == [2]
    assert not matching(["Discharge capacity (mWh)", "Capacity/Wh"], ROLES["discharged"])


def spectrum(frequency, values, unit="ohm"):
    return pd.DataFrame({frequency: values, f"ZRE ({unit})": [1, 2], f"ZIM ({unit})": [-1, -1]})


def test_a_prefix_whose_case_is_lost():
    assert sb.read_spectrum(spectrum("FREQ (MHZ)", [1e6, 100]))["frequency"][0] == 1e3
    assert sb.read_spectrum(spectrum("freq_mhz", [1, 1e-6]))["frequency"][0] == 1e6
    with pytest.raises(sb.StanbatError, match=r"mHz or in MHz.*units="):
        sb.read_spectrum(spectrum("freq_mhz", [10, 1]))
    with pytest.warns(sb.DataWarning, match="taken as milliohm.*units="):
        assert sb.read_spectrum(spectrum("F", [10, 1], "MOHM"))["z_real"][0] == 1e-3


@pytest.mark.parametrize(
    ("title", "sign"),
    [("-I (A)", -1), ("\u2212Current", -1), ("minus_current", -1), ("I (-A)", -1), ("I (+/-A)", 1)],
)
def test_a_sign_in_a_title(title, sign):
    table = sb.read_timeseries(pd.DataFrame({"time": [0, 1], title: [1, 2], "voltage": [3, 4]}))
    np.testing.assert_array_equal(table["current"], [sign, 2 * sign])
    np.testing.assert_array_equal(sb.read_timeseries(table)["current"], table["current"])


LANGUAGES = {
    "cell": "电池编号|電芯編號|セル番号|셀 번호|Zelle|N° de cellule|Celda",
    "cycle": "循环次数|循環序號|サイクル数|사이클 수|Zyklus-Nr.|Numéro de cycle|Nº de ciclo",
    "capacity": "容量|比容量|比容量|비용량|spez. Kapazität|Capacité spécifique|"
    "Capacidad específica",
    "discharged": "放电容量|放電容量|放電容量|방전 용량|Entladekapazität|Capacité décharge|"
    "Capacidad de descarga|Capacité de décharge|CapaciteDecharge|放电容量 Discharge Capacity",
    "charged": "充电容量|充電容量|충전용량|Ladekapazität|Capacité de charge|CapaciteDeCharge|"
    "Capacidad de carga",
    "time": "总时间|測試時間|経過時間|시간|Gesamtzeit|Durée totale|Tiempo",
    "current": "电流|電流|전류|Stromstärke|Intensité|Corriente",
    "voltage": "电压|電壓|電圧|전압|Zellspannung|Tension|Tensión",
    "step": "工步号|步驟|ｽﾃｯﾌﾟ|스텝|Schritt|Étape|Paso",
    "state": "工步类型|狀態|状態|상태|Zustand|État|Estado",
    "frequency": "频率|頻率|周波数|주파수|Frequenz|Fréquence|Frecuencia",
    "z_real": "阻抗实部|實部|実数部|실수부|Realteil|Partie réelle|Parte real",
    "z_imag": "虚部|虛部|インピーダンス虚部|허수부|Imaginärteil|Partie imaginaire|Parte imaginaria",
}


@pytest.mark.parametrize("name", LANGUAGES)
def test_titles_in_other_languages(name):
    roles = {key: ROLES.get(key) or Role(("chargecapacity capacitycharge",)) for key in LANGUAGES}
    for title in LANGUAGES[name].split("|"):
        bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", title))
        units = [f"\uff08{unit}\uff09" for unit in roles[name].units][:1]
        for spelt in (title, bare, *(title + unit for unit in units)):
            found = {key for key, role in roles.items() if matching([spelt], role)}
            assert found == {name, *["capacity"] * (name == "discharged")}, spelt


def test_french_charge_and_discharge_run_together_are_not_guessed():
    assert not matching(["capacitedecharge"], ROLES["capacity"])


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("neware-chinese-record.csv", [2.0, 1.98, 1.96, 1.94, 1.92]),
        ("pec-hours-title.csv", [2.0, 1.98, 1.96, 1.94, 1.92]),
        ("chinese-specific-capacity.csv", [147.97, 147.84]),
        ("gbk-taken-as-korean.csv", [0.0019976, 0.0019958]),
    ],
)
def test_cases(name, first):
    table = sb.read_capacity(Path(__file__).parents[2] / "cases" / name)
    assert table["cell"].nunique() == 1
    assert len(table) in (len(first), 120)
    np.testing.assert_allclose(table["capacity"][: len(first)], first, 1e-6)
