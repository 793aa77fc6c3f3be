"""The titles under which a table gives a cell's age, and what each of them counts."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

from stanbat.io.columns.glossary import Glossary

CYCLES, EQUIVALENT, TIME, DATE = "cycles", "equivalent cycles", "time", "date"
THROUGHPUT, DISTANCE = "throughput", "distance"
KINDS = (CYCLES, EQUIVALENT, TIME, DATE, THROUGHPUT, DISTANCE)  # the one preferred first
DAYS = {"milliseconds": 1 / 86_400_000, "seconds": 1 / 86400, "minutes": 1 / 1440, "hours": 1 / 24}
DAYS |= {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
UNITS = {CYCLES: CYCLES, EQUIVALENT: EQUIVALENT} | dict.fromkeys(DAYS, TIME)  # each one's kind
UNITS |= dict.fromkeys(("Ah", "mAh", "kAh", "Wh", "mWh", "kWh", "MWh"), THROUGHPUT)
UNITS |= dict.fromkeys(("km", "miles"), DISTANCE)

_NAMED = {  # units that are a title by themselves
    "seconds": "seconds sekunden secondes segundos 秒 초",
    "minutes": "minutes minuten minutos 分钟 分 분",
    "hours": "hours hour hrs stunden stunde heures heure horas 小时 小時",
    "days": "days day tage tagen tag jours jour dias dia 天 日 일",
    "weeks": "weeks week wochen woche semaines semaine semanas semana 周 週 週間 주 주차",
    "months": "months month monate monat mois meses mes 月 个月 ヶ月 か月 カ月 개월 월",
    "years": "years year jahre jahr ans annees annee anos ano 年 년",
    "km": "km kms kilometers kilometres kilometer kilometros kilometerstand kilometrage "
    "kilometraje 公里 千米 キロ",
    "miles": "miles mile meilen millas 英里 マイル 마일",
}
_SHORT = {
    **{"milliseconds": "ms", "seconds": "s sec secs second", "minutes": "min mins minute"},
    **{"hours": "h hr std", "days": "d j", "weeks": "w wk wks", "months": "mo mon mos mth"},
    **{"years": "y yr yrs", "miles": "mi", "MWh": "megawh"},
    **{unit: unit.lower() for unit in ("Ah", "mAh", "kAh", "Wh", "mWh", "kWh")},
}
_OCCASION = re.compile(
    r"(?i)when|(?:measured|tested|recorded|logged|checked|taken|gemessen)[ _]?(?:on|at|am)"
)
_GLOSSARY = Glossary(
    {unit: f"{_NAMED.get(unit, '')} {_SHORT.get(unit, '')}" for unit in UNITS}
    | {
        "named": " ".join(_NAMED.values()),
        CYCLES: "cycle cycles cyc zyklus zyklen ladezyklen ciclo ciclos 循环 循環 圈 周次 サイクル "
        "사이클 싸이클",
        EQUIVALENT: "efc efcs fec fecs vollzyklen",
        "like": "equivalent equivalents equivalente equivalentes equiv eq aquivalente aequivalente "
        "等效 等価 相当 등가",
        TIME: "time t age elapsed duration period zeit dauer alter temps duree tiempo edad "
        "duracion 时间 时长 時間 期間 経過 经过 시간 기간 경과",
        DATE: "date datetime timestamp datum zeitstempel fecha horodatage 日期 日付 日時 年月日 "
        "測定日 試験日 날짜 일자 일시 측정일",
        THROUGHPUT: "throughput thruput durchsatz ladungsdurchsatz ladungsumsatz debit 吞吐量 "
        "スループット 처리량",
        DISTANCE: "odometer odo mileage distance laufleistung strecke fahrstrecke odometre "
        "odometro distancia 里程 距离 距離 거리",
        "summed": "cumulative cum accumulated kumuliert kumulierte cumule cumulee cumules "
        "acumulado acumulada acumulados 累计 累积 累積 累計 積算 누적",
        "amount": "capacity energy kapazitat ladung energie capacite capacidad carga energia 容量 "
        "电量 能量 安时 電力量 電気量 용량 에너지 전력량",
        "worked": "charge charging discharge discharged entlade decharge descarga 充电 放电 充放电 "
        "充電 放電 充放電 충전 방전 충방전",
        "": "number num no nr n count counter index idx id total full complete storage stored "
        "calendar aging ageing aged shelf service operating operation since start on reading "
        "driven travelled traveled vehicle report log utc local unix and anzahl zahl nummer gesamt "
        "lager lagerung lagerungs alterung alterungs betriebs stand nombre numero complets "
        "stockage vieillissement ecoule parcourue completos almacenamiento envejecimiento "
        "transcurrido transcurridos recorrida 数 次 号 序号 回 番号 总 総 全 存储 储存 贮存 搁置 "
        "老化 日历 使用 运行 行驶 保存 保管 貯蔵 走行 フル 수 횟수 회 번호 총 저장 보관 사용 주행",
    }
)


class Age(NamedTuple):
    kind: str  # one of KINDS
    unit: str | None  # one of UNITS, if the title gives it


def _unit_among(meanings: frozenset[str], text: str) -> str | None:
    units = meanings & set(UNITS) - {CYCLES, EQUIVALENT}
    if len(units) > 1 and not re.search(r"(?i)[(\[/_ ]d[)\]]?$", text):  # as in "durée d'essai"
        units -= {"days"}
    return min(units) if len(units) == 1 else None


def unit_named(text: str) -> str | None:
    """The unit of age that `text` spells, such as "d" or "EFC"."""
    meanings = _GLOSSARY.meanings(text)
    if EQUIVALENT in meanings or "like" in meanings:
        return EQUIVALENT
    return CYCLES if CYCLES in meanings else _unit_among(meanings, text)


@lru_cache(maxsize=8192)
def age_of(title: str, apart: str = "") -> Age | None:
    """None unless the whole title is understood. `apart` is a unit written apart from it."""
    title = re.sub(r"(?i)\bd['\u2019]", "", title)
    if _OCCASION.fullmatch(title):
        return Age(DATE, None)
    meanings = _GLOSSARY.meanings(title)
    unit = _unit_among(meanings, title) or unit_named(apart)
    kind = UNITS.get(unit or "")
    if THROUGHPUT in meanings or ("summed" in meanings and kind == THROUGHPUT):
        return Age(THROUGHPUT, unit if kind == THROUGHPUT else None)
    if "amount" in meanings:
        return None
    if meanings & {CYCLES, EQUIVALENT} and DATE not in meanings:
        if kind not in (None, CYCLES, EQUIVALENT) or TIME in meanings:  # how long a cycle took
            return None
        counted = EQUIVALENT if meanings & {EQUIVALENT, "like"} else unit or CYCLES
        return Age(counted, counted)
    if "worked" in meanings:
        return None
    if DATE in meanings:
        return Age(DATE, None)
    if DISTANCE in meanings:
        return Age(DISTANCE, unit if kind == DISTANCE else None)
    if kind and (TIME in meanings or "named" in meanings):
        return Age(kind, unit)
    return Age(TIME, None) if TIME in meanings else None


def age_in(title: str, apart: str = "") -> Age | None:
    """For a title that is known to be of an age, but has words that are not understood."""
    if age := age_of(title, apart):
        return age
    parts = re.findall(r"[^\W_]+", title)
    for count in (3, 2, 1):
        if len(parts) > count and (age := age_of(" ".join(parts[-count:]), apart)) and age.unit:
            return age
    bracketed = re.search(r"[(\[/]([^(\[/]+?)[)\]]?$", title)
    unit = unit_named(bracketed[1] if bracketed else apart)
    mentioned = _GLOSSARY.mentions(title)
    if not unit and mentioned & {CYCLES, EQUIVALENT}:
        unit = EQUIVALENT if mentioned & {EQUIVALENT, "like"} else CYCLES
    elif not unit and "named" in mentioned:
        unit = _unit_among(mentioned, title)
    if unit:
        return Age(UNITS[unit], unit)
    return next((Age(kind, None) for kind in KINDS if kind in mentioned), None)
