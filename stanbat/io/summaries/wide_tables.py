"""Capacities kept with one column a cell, or one row a cell, as a table with one row a reading."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError
from stanbat.io.columns.cell_names import cell_tag
from stanbat.io.columns.numbers import NUMBER, as_text, to_numbers
from stanbat.io.columns.recognition import Column, matching, parse, squashed, with_slashes, words
from stanbat.io.columns.roles import ROLES, is_measured
from stanbat.io.sheets.header import unit_in
from stanbat.io.sheets.sheet import Sheet
from stanbat.report.text import some

_AMOUNT = (  # part of a cell's name, as in "2% FEC" or "LG 3000 mAh", and not its column's unit
    r"(?<![^\W_])(?<!cell[ _-])"
    r"(?:\d+(?:[.,]\d+)? ?%|[1-9]\d\d+ ?mAh\b|\d+[.,]\d+ ?Ah\b)"
)
_CAPACITY = re.compile(
    rf"(?i)({_AMOUNT})|((?<![^\W_])(?:dis(?:charg(?:e|ing)|ch)|dchg|capacity|cap|retention|soh|qd|"
    r"q|(?:in )?[mµμu]?Ah(?:/(?:k?g|cm2))?|percent)(?![^\W_])\.?|%)"
)
_QUANTITY = re.compile(  # a word that shows that its column is not a cell's capacity
    r"temp(erature)?$|volt|curr|energ|effic|resist|imped|time|date|power|charg|chg|mass|comment|"
    r"remark|unnamed|pressure|humid|(?:eff|loss|fade|qc|qch|qcha|qchg|ir|dcir|dcr|esr|ocv|m?wh|"
    r"mv|ma|m?ohms?|days?|hours?)$"
)
_CONDITIONS = {"ce", "soc", "dod", "index", "step", "rest", "flag", "batch", "lot", "rate", "crate"}
_CONDITIONS |= {"", "no", "note", "notes", "degc", "tc", "tdegc", "cepercent", "socpercent"}
_SUMMARY = re.compile(
    r"average|avg|mean|median|std|stdev|sd|min|max|total|sum|threshold|eol|nominal|limit"
)
_CYCLE = re.compile(r"(?ai)(?:cycle|cyc)?[ _#]*(\d{1,9}|[1-9]\d?[,.' ]\d{3})(?:\.0)?")
_ALIKE = 20  # the most by which the sizes of two cells may differ


def _is_other(title: str) -> bool:
    if squashed(title) in _CONDITIONS or re.search(r"[ _]CE\W*$", title):  # coulombic efficiency
        return True
    measured = is_measured(title) and not _marks(title) and len(title) > 1
    return measured or any(_QUANTITY.match(word) for word in words(title))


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
    return [squashed(mark) for _, mark in _CAPACITY.findall(with_slashes(title)) if mark]


def _cell_name(title: str) -> str:
    if not _marks(title):
        return title
    return re.sub(r"[(\[]\s*[)\]]", "", _CAPACITY.sub(r"\1", with_slashes(title))).strip(" _-/:,")


def _unit(title: str, sheet: Sheet) -> str | None:
    role, marks = ROLES["capacity"], _marks(title)
    own = parse(_CAPACITY.sub(r"\2", with_slashes(title)), role, sheet.units.get(title, ""))[1]
    written = next((mark for mark in marks if mark in role.units), None)
    return own or written or ("percent" if {"retention", "soh"} & set(marks) else None)


def _is_cycle(title: str) -> bool:
    return bool(matching([title], ROLES["cycle"]) or {"cycle", "cycles"} & set(words(title)[-2:]))


def _others(sheet: Sheet, positions: list[int]) -> pd.DataFrame:
    others = sheet.frame.iloc[:, positions]
    return others.loc[:, ~others.columns.duplicated() & ~others.columns.isin(ROLES)]


def _long(sheet: Sheet, parts: list[pd.DataFrame], unit: str | None, how: str) -> Sheet:
    table = pd.concat(parts)
    empty = table["capacity"].isna()
    sheet.notes.append(how + f" {empty.sum():,} empty values are not readings." * bool(empty.any()))
    unit = unit or unit_in(sheet.preamble)
    named = {role: role for role in ("cell", "cycle", "capacity")}
    settings = replace(sheet.settings, columns=named)
    return replace(sheet, frame=table[~empty], settings=settings, units={"capacity": unit})


def by_column(sheet: Sheet) -> Sheet | None:
    """None unless two columns or more look like cells. Each may have its own column of cycles."""
    titles, chosen = sheet.titles, sheet.settings.columns
    numeric = [at for at in range(len(titles)) if _holds_numbers(sheet.frame.iloc[:, at])]
    cycles = [
        at
        for at in numeric
        if (titles[at] == chosen["cycle"] if "cycle" in chosen else _is_cycle(titles[at]))
        and not _marks(titles[at])
    ]
    free = [at for at in numeric if at not in cycles and not _is_other(titles[at])]
    aside = [at for at in free if _is_summary(titles[at])]
    cells = [at for at in free if at not in aside]
    marked = [at for at in cells if _marks(titles[at])]
    shares = [at for at in marked if _unit(titles[at], sheet) == "percent"]
    measured = {_cell_name(titles[at]) for at in marked if at not in shares}
    again = [at for at in shares if _cell_name(titles[at]) in measured]
    cells = [at for at in marked or cells if at not in again]
    names = [_cell_name(titles[at]) for at in cells]
    enough = len(cells) > 1 or (marked and cell_tag(titles[cells[0]]))
    if not cycles or not enough or not all(names) or len(set(names)) < len(names):
        return None
    role, parts, units = ROLES["capacity"], [], [_unit(titles[at], sheet) for at in cells]
    if len(set(units)) > 1 and (None in units or {*units} - {"ah", "mah", "uah"}):
        raise DataError(
            f"The columns {some([repr(titles[at]) for at in cells])} look like cells, but are not "
            "in one unit. Give each its unit, as in 'A (mAh)', or name the one capacity column."
        )
    shared = [at for at in range(len(titles)) if at not in (*cycles, *cells, *aside) and titles[at]]
    others = _others(sheet, shared if len(cycles) == 1 else [])
    for at, name, unit in zip(cells, names, units, strict=True):
        cycle = sheet.frame.iloc[:, max((c for c in cycles if c < at), default=cycles[0])]
        scale = role.units.get(unit or "", 1) / role.units.get(units[0] or "", 1)
        capacity = scale * to_numbers(sheet.frame.iloc[:, at])
        parts.append(others.assign(cell=name, cycle=to_numbers(cycle), capacity=capacity))
    sizes = np.abs([part["capacity"].median() for part in parts])
    if not marked and sizes.max() > _ALIKE * sizes.min():
        return None
    if left := [titles[at] for at in (*aside, *shared) if titles[at] not in others]:
        sheet.notes.append(f"Set aside {some([repr(title) for title in left])}: not a cell.")
    if not others.empty:
        sheet.notes.append(f"Kept for every cell: {some([repr(title) for title in others])}.")
    return _long(sheet, parts, units[0], f"Each of these columns is a cell: {some(names)}.")


def by_row(sheet: Sheet, cell: Column) -> Sheet | None:
    """None unless two columns are named like "Cycle 100", or four like that or like "100"."""
    found = {
        at: float(re.sub(r"\D", "", match[1]))
        for at, title in enumerate(sheet.titles)
        if (match := _CYCLE.fullmatch(title))
    }
    if len(found) < (2 if all(sheet.titles[at][0] in "cC" for at in found) else 4):
        return None
    rest = [at for at, title in enumerate(sheet.titles) if at not in found and title != cell.title]
    others = _others(sheet, rest)
    parts = [
        others.assign(
            cell=sheet.column(cell), cycle=cycle, capacity=to_numbers(sheet.frame.iloc[:, at])
        )
        for at, cycle in found.items()
    ]
    return _long(sheet, parts, None, "Each row is a cell, and each numbered column a cycle.")
