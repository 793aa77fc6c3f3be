"""Capacities kept with one column a cell, or one row a cell, as a table with one row a reading."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd

from stanbat.core.errors import WARNING, DataError
from stanbat.core.links import Array
from stanbat.io.columns import ages, datetimes, health
from stanbat.io.columns.cell_names import cell_tag
from stanbat.io.columns.numbers import NUMBER, as_text, to_numbers
from stanbat.io.columns.recognition import (
    Column,
    Unrecognised,
    parse,
    squashed,
    with_slashes,
    words,
)
from stanbat.io.columns.roles import AMP_HOURS, ROLES, is_measured, optional
from stanbat.io.options import how_to_name
from stanbat.io.sheets.header import unit_in
from stanbat.io.sheets.sheet import Sheet
from stanbat.io.summaries import age_column
from stanbat.io.summaries.health_column import is_efficiency_of, stands_in
from stanbat.report.text import some

_AMOUNT = (  # part of a cell's name, as in "2% FEC" or "LG 3000 mAh", and not its column's unit
    r"(?<![^\W_])(?<!cell[ _-])"
    r"(?:\d+(?:[.,]\d+)? ?%|[1-9]\d\d+ ?mAh\b|\d+[.,]\d+ ?Ah\b)"
)
_CAPACITY = re.compile(
    rf"(?i)({_AMOUNT})|((?<![^\W_])(?:dis(?:charg(?:e|ing)|ch)|dchg|capacity|cap|retention|soh|qd|"
    r"q|(?:in )?[mµμuk]?[AW]h(?:/(?:k?g|cm2))?|percent)(?![^\W_])\.?|%)"
)
_QUANTITY = re.compile(  # a word that shows that its column is not a cell's capacity
    r"temp(erature)?$|volt|curr|energ|effic|resist|imped|time|date|power|charg|chg|mass|comment|"
    r"remark|unnamed|pressure|humid|(?:eff|loss|fade|qc|qch|qcha|qchg|ir|dcir|dcr|esr|ocv|m?wh|"
    r"mv|ma|m?ohms?|days?|hours?)$"
)
_OTHER_UNIT = re.compile(
    r"(?i)[(\[/] ?(?:m?[vaw]|[mk]?(?:ω|ohms?)|°c|k|[mk]?g|[mµμ]m|[km]pa)[)\]]?$"
)
_RATE = re.compile(
    r"(?i)(?:at |@ ?)?\(?(?:c ?/ ?\d+|(?:\d|10|\d?[.,]\d+) ?c)\)?"
)  # 45C is a temperature
_LETTERED = re.compile(r"(?i)(?:.*[ _-])?([a-z])")
_NEVER = (health.CHARGE, health.INSERTION, health.EFFICIENCY)
_CONDITIONS = {"ce", "soc", "dod", "index", "step", "rest", "flag", "batch", "lot", "rate", "crate"}
_CONDITIONS |= {"", "no", "note", "notes", "degc", "tc", "tdegc", "cepercent", "socpercent"}
_SUMMARY = re.compile(
    r"average|avg|mean|median|std|stdev|sd|min|max|total|sum|threshold|eol|nominal|limit"
)
_SAMPLE = re.compile(  # a word by which cells are told apart: a treatment, a chemistry or a maker
    r"baseline|base|control|ctrl|ref(?:erence)?|blank|bare|pristine|standard|fresh|aged|used|"
    r"(?:un)?(?:coated|doped|treated|modified)|additive|commercial|prototype|cell|sample|batch|"
    r"lfp|lmfp|nmc|ncm|nca|lco|lmo|lnmo|lto|graphite|silicon|pouch|coin|prismatic|cylindrical|"
    r"lg|samsung|sony|murata|panasonic|sanyo|molicel|kokam|catl|byd|eve|calb|supplier|vendor"
)
_NUMBERED = re.compile(r"(\D*?)[ _#]*([1-9]\d?[,.' ]\d{3}|\d{1,9}(?:\.\d\d?)?)[ _]*(\D*)")
_ALIKE, _CLOSE = 20, 2  # the most by which cells' sizes may differ, with like names and without
_PARTED = 0.005  # the least by which the gap between two cells widens, as a share of them
_GLANCE = 2000  # rows


def _is_other(title: str) -> bool:
    if squashed(title) in _CONDITIONS or re.search(r"[ _]CE\W*$", title):  # coulombic efficiency
        return True
    if health.side_in(title) in _NEVER or _OTHER_UNIT.search(with_slashes(title).replace("h/", "")):
        return True
    if (measure := health.measure_of(title)) and measure.of == health.DESIGN:
        return True
    measured = is_measured(title) and not _marks(title) and len(title) > 1
    name = _cell_name(title) if health.energy_unit(title) else title
    return measured or any(_QUANTITY.match(word) for word in words(name))


def _is_summary(title: str) -> bool:
    return any(_SUMMARY.fullmatch(word) for word in words(title))


def _holds_numbers(column: pd.Series) -> bool:
    """A cell's column may go on in words, such as "failed". That is an error in its place."""
    if column.dtype.kind in "fiu":
        return bool(column.notna().any())
    typed = [value for value in as_text(column.head(200)).str.strip() if value]
    numbers = [bool(NUMBER.fullmatch(value)) for value in typed] or [False]
    return column.dtype.kind == "O" and (numbers[0] or 2 * sum(numbers) > len(numbers))


def _marks(title: str) -> list[str]:
    """The words and units in a title which say that it is of a capacity."""
    marks = [squashed(mark) for _, mark in _CAPACITY.findall(with_slashes(title)) if mark]
    return marks + [word for word in _runs(title) if health.is_health(word)]


def _runs(title: str) -> list[str]:
    return re.findall(r"[A-Za-zÀ-ÿ]+|[^\W\d_A-Za-zÀ-ÿ]+", title)


def _cell_name(title: str) -> str:
    if not _marks(title):
        return title
    name = _CAPACITY.sub(r"\1", with_slashes(title))
    for word in filter(health.is_health, _runs(name)):
        name = name.replace(word, "")
    return re.sub(r"[(\[\uff08]\s*[)\]\uff09]", "", name).strip(" _-/:,")


def _unit(title: str, sheet: Sheet) -> str | None:
    role, marks, apart = ROLES["capacity"], _marks(title), sheet.units.get(title, "")
    if energy := health.energy_unit(title) or health.energy_unit(apart):
        return energy
    own = parse(_CAPACITY.sub(r"\2", with_slashes(title)), role, apart)[1]
    written = next((mark for mark in marks if mark in role.units), None)
    return own or written or ("percent" if any(map(health.is_share, marks)) else None)


def _age_at_end(title: str) -> ages.Age | None:
    found = (ages.age_of(" ".join(words(title)[-count:])) for count in (2, 1))
    return next((age for age in found if age and (age.unit or age.kind == ages.DATE)), None)


def _age_columns(sheet: Sheet) -> dict[int, ages.Age]:
    """By position. A title may have a cell's name before its age, as "A1 Cycle" has."""
    if (chosen := sheet.settings.columns.get("cycle")) is not None:
        own = ages.age_in(chosen) or ages.Age(ages.CYCLES, ages.CYCLES)
        return {at: own for at, title in enumerate(sheet.titles) if title == chosen}
    titled, found = age_column.titled(sheet), {}
    for at, title in enumerate(sheet.titles):
        age = titled.get(title) or titled.get(re.sub(r"\.\d+$", "", title))  # as pandas renames
        if not age and {"cycle", "cycles"} & set(words(title)[-2:]):
            age = ages.Age(ages.CYCLES, ages.CYCLES)
        elif not titled:
            age = _age_at_end(title)
        if age and title not in sheet.settings.cells and (title in titled or not _marks(title)):
            column = sheet.frame.iloc[:_GLANCE, at].dropna()
            falls = (
                column.dtype.kind == "f" and len(column) > 1 and column.iloc[-1] < column.iloc[0]
            )
            if not (falls and age.kind == ages.EQUIVALENT):  # FEC is an additive too
                found[at] = age
    return found


def _others(sheet: Sheet, positions: list[int]) -> pd.DataFrame:
    others = sheet.frame.iloc[:, positions]
    return others.loc[
        :, ~others.columns.duplicated() & ~others.columns.isin(["cell", "cycle", "capacity"])
    ]


def _long(sheet: Sheet, parts: list[pd.DataFrame], unit: str | None, how: str) -> Sheet:
    table = pd.concat(parts)
    empty = table["capacity"].isna()
    sheet.notes.append(how + f" {empty.sum():,} empty values are not readings." * bool(empty.any()))
    names = list(map(str, table["cell"].unique())) if 1 < len(parts) < 9 else []
    if names and not sheet.settings.cells and all(map(_RATE.fullmatch, names)):
        sheet.notes.append(
            f"{WARNING}{some(names)} were taken as cells, and may be one cell at several rates. If "
            f"so, name one with {how_to_name('capacity')}."
        )
    named = {**sheet.settings.columns, "cell": "cell", "capacity": "capacity"}
    units = sheet.units | {"capacity": unit or unit_in(sheet.preamble)}
    settings = replace(sheet.settings, columns=named, cells=())
    return replace(sheet, frame=table[~empty], settings=settings, units=units)


def _of_one_pattern(names: list[str]) -> bool:
    """As "Cell 1" and "Cell 2" are, or "A" and "B", or short codes such as "45C" and "X7"."""
    shapes = {
        re.sub(r"\d+(?:[.,]\d+)?|(?<![A-Za-z])[A-Za-z](?![A-Za-z])|[A-Z]$", "#", n) for n in names
    }
    if {re.sub(r"[\W_]", "", name)[:1].lower() for name in names} == {"c", "d"} and len(names) == 2:
        return False  # as of a charge and a discharge
    codes = (
        re.fullmatch(r"[A-Z]{1,2}|(?=.*\d)(?:[A-Za-z]{0,3}(?:[\d\W_]+|$))+", n[:24]) for n in names
    )
    return len(shapes) == 1 or all(codes)


def _of_samples(names: list[str]) -> bool:
    """As "Baseline" and "2% FEC" are: each has a number, or a word such as a maker's name."""
    return all(re.search(r"\d", n) or any(map(_SAMPLE.fullmatch, words(n))) for n in names)


def _change(values: Array) -> float:
    """From the first third of the readings to the last, as a ratio."""
    known = np.abs(values[~np.isnan(values)])
    third = max(len(known) // 3, 1)
    start = np.median(known[:third]) if len(known) else 0
    return float(np.median(known[-third:]) / start) if start else np.nan


def _in_step(first: Array, second: Array, alone: bool, like: bool) -> bool:
    """All but equal, as a charge and its discharge are, or with the same noise at another size.

    Cells draw apart as they age. With `like` names, it takes a first cycle's loss as well.
    """
    both = (first > 0) & (second > 0)
    if both.sum() < 2:
        return False
    own, gap = np.log(first[both]), np.log(first[both] / second[both])
    same_noise = len(own) > 4 and np.diff(gap[1:]).std() < 0.3 * np.diff(own[1:]).std()
    if like:
        return bool(alone and same_noise and gap[0] > 0.03 > 2 * gap[1:].max() > 0)
    third = max(len(gap) // 3, 1)
    if np.quantile(np.abs(gap), 0.8) < 0.03:
        parting = abs(np.median(gap[-third:])) - abs(np.median(gap[:third]))
        shaken = same_noise and np.diff(gap, 2).std() < 0.3 * np.diff(own, 2).std() - 1e-5
        return bool(shaken if parting > _PARTED else alone or same_noise)
    return bool(same_noise and alone and abs(np.median(gap)) > 0.2)


def _doubt(names: list[str], values: list[Array], marked: bool, beside: list[Array]) -> str:
    """Why the columns may not be cells, or "". `beside` are the table's efficiencies."""
    like = _of_one_pattern(names) or _of_samples(names)
    sizes = [np.median(np.abs(own[~np.isnan(own)])) for own in values if not np.isnan(own).all()]
    changes = np.array([_change(own) for own in values])
    for a, b in permutations(range(min(len(names), 8)), 2):
        explained = any(is_efficiency_of(share, values[a], values[b]) for share in beside)
        if explained or _in_step(values[a], values[b], len(names) == 2, like):
            return f"{names[a]!r} and {names[b]!r} go together as two measures of one cell do"
    if {"cc", "cv"} <= set(map(squashed, names)):
        return "CC and CV are parts of one step"
    if marked and like:
        return ""
    if max(sizes) > (_ALIKE if like or marked else _CLOSE) * min(sizes):
        return "their sizes differ widely"
    fading = ~(changes > (1.1 if like or marked else 1))
    if not fading.all():
        return f"{names[int(fading.argmin())]!r} does not fade as a capacity does"
    return ""


def _ask(titles: list[str], doubt: str) -> Unrecognised:
    shown = ", ".join(map(repr, titles[:8])) + ", ..." * (len(titles) > 8)
    return Unrecognised(
        f"No capacity column was recognised, and the columns {shown} were not taken as cells, "
        f"since {doubt}. Name the capacity with {how_to_name('capacity')}. If each is a cell, "
        f"list them: columns={{'capacity': [{shown}]}}, or --column capacity=NAME for each."
    )


def _likely_cells(sheet: Sheet, free: list[int]) -> list[int]:
    """Empty unless two columns or more could be cells. It is an error if they may well not be."""
    titles = sheet.titles
    free = [at for at in free if not _is_other(titles[at]) and not _is_summary(titles[at])]
    free = [at for at in free if _cell_name(titles[at]) or not stands_in(sheet, titles[at])]
    marked = [at for at in free if _marks(titles[at])]
    units = {at: _unit(titles[at], sheet) for at in marked}
    lesser = [at for at in marked if units[at] == "percent" or health.energy_unit(units[at] or "")]
    measured = {_cell_name(titles[at]) for at in marked if at not in lesser}
    cells = [
        at for at in marked or free if not (at in lesser and _cell_name(titles[at]) in measured)
    ]
    values = {at: to_numbers(sheet.frame.iloc[:, at]).to_numpy()[:_GLANCE] for at in cells}
    known = {at: own[~np.isnan(own)] for at, own in values.items()}
    cells = [at for at, own in known.items() if len(own) < 4 or np.ptp(own) > 0]
    names = [_cell_name(titles[at]) for at in cells]
    enough = len(cells) > 1 or (marked and cells and cell_tag(titles[cells[0]]))
    if not enough or not all(names) or len(set(names)) < len(names):
        return []
    numbers = sheet.frame.iloc[:_GLANCE].select_dtypes("number")
    beside = [
        own.to_numpy(float)
        for title, own in numbers.items()
        if health.side_in(str(title)) == health.EFFICIENCY
    ]
    if doubt := _doubt(names, [values[at] for at in cells], bool(marked), beside):
        raise _ask([titles[at] for at in cells], doubt)
    return cells


def _listed(sheet: Sheet) -> list[int]:
    """The positions of the columns that the user has said are cells."""
    titles = sheet.titles
    places = {str(at): at for at in range(len(titles))} | {t: at for at, t in enumerate(titles)}
    for title in sheet.settings.cells:
        if title not in places or titles.count(title) > 1:
            raise Unrecognised(
                f"There is no one column {title!r} for a cell. The columns are "
                f"{some([repr(own[:60]) for own in titles], 30)}."
            )
    return [places[title] for title in sheet.settings.cells]


def lettered(sheet: Sheet) -> Sheet | None:
    """Beside "Cap A" and "Cap B", "Cap D" is a cell and not the discharge."""
    titled = (
        [t for t in sheet.titles if _marks(t)]
        if not sheet.settings.columns.keys() - {"cycle"}
        else []
    )
    names = {_cell_name(title).lower() for title in titled}
    if "d" not in names or not names & set("abef") or sheet.find(optional("cell")):
        return None
    return by_column(sheet)


def by_column(sheet: Sheet) -> Sheet | None:
    """None unless two columns or more look like cells. Each may have its own column of ages."""
    titles, aged = sheet.titles, _age_columns(sheet)
    if not aged:
        return None
    numeric = [
        at
        for at in range(len(titles))
        if at not in aged and _holds_numbers(sheet.frame.iloc[:, at])
    ]
    cells = _listed(sheet) or _likely_cells(sheet, numeric)
    if not cells:
        return None
    names = [_cell_name(titles[at]) for at in cells]
    if not all(names) or len(set(names)) < len(names):
        names = [titles[at] for at in cells]
    role, parts, units = ROLES["capacity"], [], [_unit(titles[at], sheet) for at in cells]
    if len(set(units)) > 1 and {*units} - set(AMP_HOURS):
        raise DataError(
            f"The columns {some([repr(titles[at]) for at in cells])} look like cells, but are not "
            "in one unit. Give each its unit, as in 'A (mAh)', or name the one capacity column."
        )
    best = min(aged.values(), key=lambda age: ages.KINDS.index(age.kind))
    own = [at for at, age in aged.items() if age.kind == best.kind]
    side_by_side = len(own) > 1 and own[-1] > min(cells)
    if side_by_side and len({aged[at] for at in own}) > 1:
        raise DataError(
            f"The ages in {some([repr(titles[at]) for at in own])} are not in one unit. Convert "
            "them to one."
        )
    aside = [at for at in numeric if at not in cells and _is_summary(titles[at])]
    shared = [at for at in range(len(titles)) if at not in (*cells, *aside) and titles[at]]
    others = _others(sheet, [] if side_by_side else [at for at in shared if at not in own[:1]])
    age_title = titles[own[0]]
    if "cycle" not in sheet.settings.columns and age_title not in age_column.titled(sheet):
        age_title = best.unit or "date"
        age_title = f"age ({age_title})" if best.kind == ages.TIME else age_title
    for at, name, unit in zip(cells, names, units, strict=True):
        left = max((c for c in own if c < at and side_by_side), default=own[0])
        scale = role.units.get(unit or "", 1) / role.units.get(units[0] or "", 1)
        capacity = scale * to_numbers(sheet.frame.iloc[:, at])
        part = {"cell": name, age_title: sheet.frame.iloc[:, left], "capacity": capacity}
        parts.append(others.assign(**part))
    if unused := [
        titles[at] for at in (*aside, *shared) if titles[at] not in others and at not in own
    ]:
        sheet.notes.append(f"Set aside {some([repr(title) for title in unused])}: not a cell.")
    if not others.empty:
        sheet.notes.append(f"Kept for every cell: {some([repr(title) for title in others])}.")
    return _long(sheet, parts, units[0], f"Each of these columns is a cell: {some(names)}.")


def _age_title(title: str) -> tuple[str, float | str] | None:
    """What a title such as "Cycle 100", "30 d" or a date counts ("" if bare), and how many."""
    if datetimes.looks_like_date(title) and datetimes.dates_by_order(pd.Series([title])):
        return "date", title
    if not (match := _NUMBERED.fullmatch(title)):
        return None
    word = f"{match[1]} {match[3]}".strip()
    unit = ages.unit_named(word) if word else ""
    number = float(re.sub(r"[,.' ](?=\d{3})", "", match[2]))
    return None if unit is None else (unit, number)


def by_row(sheet: Sheet, cell: Column) -> Sheet | None:
    """None unless two columns are named like "Cycle 100" or "Day 30", or four like "100"."""
    found = {at: age for at, title in enumerate(sheet.titles) if (age := _age_title(title))}
    units = {unit for unit, _ in found.values()}
    if len(found) < (4 if "" in units else 2) or len(units - {""}) > 1:
        return None
    if odd := [
        n for n in as_text(sheet.column(cell)).head(50) if health.measure_of(n) and len(n) > 5
    ]:
        raise Unrecognised(
            f"No capacity column was recognised, and the rows were not taken as cells, since "
            f"{odd[0]!r} is a quantity. Give each quantity a column, and each reading a row."
        )
    unit = max(units) or ages.CYCLES
    if units == {""} and all(1990 < float(number) < 2100 for _, number in found.values()):
        unit = "years"
    title = {ages.CYCLES: "cycle", ages.EQUIVALENT: "efc", "date": "date"}.get(
        unit, f"age ({unit})"
    )
    rest = [at for at, own in enumerate(sheet.titles) if at not in found and own != cell.title]
    others = _others(sheet, rest)
    parts = [
        others.assign(
            cell=sheet.column(cell), **{title: age}, capacity=to_numbers(sheet.frame.iloc[:, at])
        )
        for at, (_, age) in found.items()
    ]
    return _long(sheet, parts, None, "Each row is a cell, and each numbered column an age.")
