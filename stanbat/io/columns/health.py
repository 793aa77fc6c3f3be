"""The titles under which a table gives a cell's health, and those that only look like them."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

from stanbat.io.columns.glossary import Glossary

CAPACITY, SHARE, ENERGY, EFFICIENCY = "capacity", "share", "energy", "efficiency"
DISCHARGE, FULL, PLAIN, CHARGE, DESIGN = "discharge", "full", "plain", "charge", "design"
EXTRACTION, INSERTION, LEFT, LOST = "extraction", "insertion", "left", "lost"
_ENERGIES = {"wh": "Wh", "mwh": "mWh", "kwh": "kWh", "uwh": "µWh", "megawh": "MWh"}
_CHARGES = frozenset(("ah", "mah", "uah"))
_PER = {"kg": "kg", "g": "g", "cm2": "cm²"}

_GLOSSARY = Glossary(
    {
        CAPACITY: "capacity capacities cap capa q kapazitat kapazitaet kap capacite capacidad "
        "容量 용량 capd capc dcap ccap qd qc qdis qch qcha fcc",
        ENERGY: "energy energie energia 能量 エネルギー 電力量 에너지 전력량",
        SHARE: "soh sohc sohq sohe health retention retained relative rel normalized normalised "
        "norm q0 c0 gesundheit gesundheitszustand alterungszustand erhalt erhaltung "
        "kapazitatserhalt kapazitatserhaltung normierte sante normalisee salud retencion relativa "
        "normalizada 健康 健康度 健全度 健全性 保持率 维持率 維持率 相对 相対 归一化 유지율 "
        "보존율 건강 건강도 상대",
        DISCHARGE: "discharge discharged discharging disch dischg dis dchg dch dchrg dsg dc d out "
        "capd dcap qd qdis entlade entladung entladen decharge descarga 放电 放電 방전",
        CHARGE: "charge charged charging chg chrg cha ch cc c capc ccap qc qch qcha lade ladung "
        "laden carga 充电 充電 충전",
        EXTRACTION: "delithiation desodiation depotassiation delith stripping delithiierung "
        "delitiacion 脱锂 脱钠 脱リチウム 탈리튬 탈리튬화",
        INSERTION: "lithiation sodiation potassiation lith plating lithiierung litiacion 嵌锂 嵌钠 "
        "リチウム化 리튬화",
        FULL: "full fully fcc voll volle pleine complete completa plena 满 满充 満 完全 완전 만충 "
        "완충",
        "usable": "max maximum maximale maxima usable useable actual reversible nutzbare utile "
        "util reelle real 最大 可用 实际 可逆 実 최대 가용 실제",
        LEFT: "remaining residual rest restante residuelle verbleibende 剩余 残 残存 잔존 잔여",
        LOST: "loss lost fade degradation wear verlust sverlust perte perdida 衰减 衰减率 "
        "损失 损失率 劣化率 減少率 감소율 열화율",
        DESIGN: "design designed rated nominal nom nameplate initial original new typical "
        "theoretical nenn nominale theorique conception diseno teorica inicial initiale 设计 额定 "
        "标称 初始 理论 設計 定格 公称 初期 설계 정격 공칭 초기",
        EFFICIENCY: "efficiency eff ce coulombic wirkungsgrad effizienz efficacite rendement "
        "eficiencia 效率 効率 효율",
        "percent": "percent pct percentage prozent",
        **{unit: unit for unit in (*_CHARGES, *_ENERGIES, *_PER)},
        "": "level density state status specific spec areal last raw apple coulomb spezifische "
        "specifique especifica etat estado 比 状态 状態 库仑 库伦 クーロン 비 상태 쿨롱",
    }
)


class Measure(NamedTuple):
    kind: str  # CAPACITY, SHARE, ENERGY or EFFICIENCY
    of: str  # DISCHARGE, FULL, PLAIN, LEFT, LOST, EXTRACTION, INSERTION, CHARGE or DESIGN


def energy_unit(text: str) -> str | None:
    """As it is written for a person, such as "mWh" or "Wh/kg"."""
    mentioned = _GLOSSARY.mentions(text)
    units = [name for unit, name in _ENERGIES.items() if unit in mentioned]
    per = [f"/{name}" for unit, name in _PER.items() if unit in mentioned]
    if len(units) != 1:
        return None
    return units[0] + "".join(per) + "/L" * ("h/l" in text.lower())


def charge_unit(title: str) -> str | None:
    """Squashed, wherever it stands in a title that is understood, as in "mAh out"."""
    meanings = _GLOSSARY.meanings(title)
    units = [*(meanings & _CHARGES), *(meanings & set(_PER))]
    return "".join(units) if len(meanings & _CHARGES) == 1 else None


def _side(meanings: frozenset[str]) -> str:
    if FULL in meanings and not meanings & {DESIGN, DISCHARGE}:
        return FULL
    sides = (DESIGN, EXTRACTION, INSERTION, DISCHARGE, CHARGE, LEFT)
    return next(
        (side for side in sides if side in meanings), FULL if "usable" in meanings else PLAIN
    )


@lru_cache(maxsize=8192)
def measure_of(title: str, apart: str = "") -> Measure | None:
    """None unless the whole title is understood. `apart` is a unit written apart from it."""
    title = re.sub(r"(?i)\bd['\u2019]|(?<=soh)[ _-][cqe]\b|\bc(?= ?/ ?c0)", "", title)
    meanings = _GLOSSARY.meanings(title)
    if EFFICIENCY in meanings:
        return Measure(EFFICIENCY, PLAIN)
    side, units = _side(meanings), meanings | _GLOSSARY.meanings(apart)
    if LOST in meanings:  # with no unit, it could be in Ah
        return Measure(SHARE, LOST) if "percent" in units and side in (PLAIN, DISCHARGE) else None
    in_energy = bool(units & set(_ENERGIES))
    named = meanings & {CAPACITY, ENERGY, SHARE} or {FULL, CHARGE} <= meanings
    if not (named or (side != PLAIN and (in_energy or units & _CHARGES))):
        return None
    if {CHARGE, DISCHARGE} <= meanings:
        return None
    if in_energy or units & _CHARGES:
        return Measure(ENERGY if in_energy else CAPACITY, side)
    if SHARE in meanings or "percent" in units:
        return Measure(SHARE, side)
    return Measure(ENERGY if ENERGY in meanings else CAPACITY, side)


def side_in(text: str) -> str:
    """What a title, or the name of a step, is of, whatever else it says. A letter says nothing."""
    spelt = re.sub(r"(?i)(?<![^\W\d_])(?:[cd]c?|ch|new|original|out)(?![^\W\d_])", " ", text)
    mentioned = _GLOSSARY.mentions(spelt)
    return EFFICIENCY if EFFICIENCY in mentioned else _side(mentioned)


def is_health(word: str) -> bool:
    """Whether a word of a title says that its column is of health, and names no cell."""
    meanings = _GLOSSARY.meanings(word)
    short = word.isascii() and len(word) < 4
    healthy = meanings & {CAPACITY, ENERGY, SHARE, DISCHARGE, EXTRACTION}
    return not short and LOST not in meanings and bool(healthy)


def is_share(title: str) -> bool:
    return SHARE in _GLOSSARY.mentions(title)
