"""A table as it was typed, to one with numbers as numbers and without what is not data."""

from __future__ import annotations

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stanbat.core.errors import WARNING, DataError
from stanbat.io.columns.numbers import EMPTY, NUMBER, Spelling, whole_if_possible
from stanbat.io.columns.recognition import matching, words
from stanbat.io.columns.roles import ROLES, is_measured
from stanbat.io.sheets import instruments
from stanbat.io.sheets.header import Header, is_value
from stanbat.io.sheets.sheet import Sheet, spans
from stanbat.report.text import counted

_MILLI = {
    "mah",
    "uah",
    "mv",
    "ma",
    "ms",
    "mohm",
    "mwh",
    "km",
    "kilometerstand",
}  # units in which thousands are usual


def stays_text(title: str, sheet: Sheet) -> bool:
    """A cell's name is never a number, whatever it looks like."""
    return bool(matching([title], ROLES["cell"])) or title == sheet.settings.columns.get("cell")


def spelt(value: Any) -> str:
    """A spreadsheet's value as its user sees it."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value).strip()


def _native(values: Sequence[Any]) -> Any:
    """The values of a spreadsheet's column as an array, if they are of one kind, or else None."""
    kinds = set(map(type, values))
    if kinds == {str}:
        return None
    if str in kinds and all(v.strip().lower() in ("", *EMPTY) for v in values if type(v) is str):
        values, kinds = [None if isinstance(v, str) else v for v in values], kinds - {str}
    if kinds <= {float, int}:
        return whole_if_possible(np.array(values, dtype=float))
    if kinds <= {dt.datetime, dt.date}:
        return pd.to_datetime(pd.Series(values), errors="coerce").to_numpy()
    return None


def _could_be_numbers(values: Sequence[str]) -> bool:
    first = next((v for v in map(str.strip, values) if v and v.lower() not in EMPTY), None)
    if first is None:
        return not any(map(str.strip, values))
    return bool(NUMBER.fullmatch(unicodedata.normalize("NFKC", first)))


def usual_mark(spellings: Iterable[Spelling], sheet: Sheet, proved: str | None) -> str | None:
    """The decimal mark that the user gave, or the only one that the table proves."""
    marks = {mark for spelling in spellings for mark in spelling.proved()}
    marks |= {proved} if proved else set()
    return sheet.settings.decimal or (marks.pop() if len(marks) == 1 else None)


def _mark_in_doubt(title: str, spelling: Spelling, sheet: Sheet, separator: str) -> str | None:
    """For a column such as 1,234 in a table that proves no decimal mark."""
    mark, doubt = spelling.mark(), spelling.in_doubt()
    large = bool(_MILLI & {*words(title), *words(sheet.units.get(title, ""))})
    if separator == "," and doubt == ".":
        return "."
    if separator == ";" and mark is None and not large:
        mark = ","
    if mark == doubt and mark and (mark == "," or (separator == ";" and large)):
        sheet.notes.append(
            f"{WARNING * large}{mark!r} in {title!r} was taken as the decimal mark. If it "
            f"separates thousands, use decimal={'.,'.replace(mark, '')!r} (--decimal)."
        )
    return mark


def _convert(
    columns: list[Any], titles: list[str], sheet: Sheet, separator: str, proved: str | None
) -> None:
    spellings = {}
    for at, (title, values) in enumerate(zip(titles, columns, strict=True)):
        if isinstance(values, list | tuple):
            label = stays_text(title, sheet)
            if not separator and not label and (native := _native(values)) is not None:
                columns[at] = native
                continue
            columns[at] = values = [spelt(v) if not separator else v.strip() for v in values]
            if not label and _could_be_numbers(values):
                spellings[at] = Spelling(values)
            elif not label and all(v.lower() in ("true", "false") for v in values):
                columns[at] = np.array([v.lower() == "true" for v in values])
    units = {  # other columns keep theirs, as a rate of "1C" or a cell "7A" must
        at: spelling.take_unit(strict=not is_measured(titles[at]))
        for at, spelling in spellings.items()
    }
    spellings = {
        at: spelling
        for at, spelling in spellings.items()
        if columns[at] and not re.search(r"(?m)^(?:0\d|\d{16,}$)", spelling.text)  # such as 007
    }
    usual, seen = usual_mark(spellings.values(), sheet, proved), {proved} & {","}
    for at, spelling in spellings.items():
        if sheet.settings.decimal and not spelling.proved():
            mark = usual
        elif (doubt := spelling.in_doubt()) and (
            units[at] == "mWh"  # as in a computer's report
            or (matching([titles[at]], ROLES["cycle"]) and spelling.crosses_a_thousand(doubt))
        ):
            mark = ".,".replace(doubt, "")
        elif separator == "," and doubt == "." and usual != ",":
            mark = "."
        else:
            mark = spelling.mark(usual)
            if not usual and spelling.in_doubt():
                mark = _mark_in_doubt(titles[at], spelling, sheet, separator)
        if mark and not isinstance(numbers := spelling.read(mark), int):
            integers = not re.search(rf"[eE{mark}]", spelling.text)
            columns[at] = whole_if_possible(numbers) if integers else numbers
            seen |= {","} if mark == "," and "," in spelling.text else set()
            if (group := ".,".replace(mark, "")) in spelling.text:
                sheet.notes.append(f"{group!r} in {titles[at]!r} separates thousands.")
            if units[at]:
                sheet.units[titles[at]] = units[at]
    if seen:
        sheet.notes.append("The decimal mark is a comma.")


def without_remarks(
    rows: list[Sequence[Any]], numbers: list[int], header: Sequence[str], sheet: Sheet
) -> None:
    """Removes repeats of the header, and lines of words under the table."""
    named = [(i, title) for i, title in enumerate(header) if title and not is_value(title)]
    if named:
        at, title = named[-1]
        again = [
            n
            for n, row in enumerate(rows)
            if row[at] == title and all(spelt(row[i]) == text for i, text in named)
        ]
        if again:
            lines = spans([numbers[n] for n in again])
            sheet.notes.append(f"Set aside the header where it is repeated (line {lines}).")
        for n in reversed(again):
            del rows[n], numbers[n]
    footer = 0
    for row in reversed(rows) if len(header) > 1 and len(named) != 1 else ():
        filled = [text for text in map(spelt, row) if text]
        if len(filled) > 1 or is_value(filled[0]) or footer + 1 == len(rows):
            break
        footer += 1
    if footer:
        first = next(filter(None, map(spelt, rows[-footer])))
        sheet.notes.append(
            f"Set aside {counted(footer, 'line')} of words under the table, from line "
            f"{numbers[-footer]} ({first[:40]!r})."
        )
        del rows[-footer:], numbers[-footer:]


def fill(
    sheet: Sheet,
    header: Header,
    columns: list[Any],
    index: pd.Index,
    separator: str = "",
    proved: str | None = None,
) -> Sheet:
    """Gives `sheet` its frame. A column is an array if it is done, and a list if it is as typed.

    `separator` is empty for a spreadsheet, and `proved` is a decimal mark that the arrays had.
    """
    titles = [*header.titles, *[""] * (len(columns) - len(header.titles))]
    sheet.units |= header.units
    _convert(columns, titles, sheet, separator, proved)
    data = {
        at: values
        if isinstance(values, pd.Series)
        else pd.Series(values, index, dtype=str if isinstance(values, list) else None)
        for at, values in enumerate(columns)
    }
    kept = [at for at in data if titles[at] or (data[at].notna() & (data[at] != "")).any()]
    sheet.frame = pd.DataFrame({at: data[at] for at in kept}, index, copy=False)
    sheet.frame.columns = [titles[at] for at in kept]
    if not sheet.format.name:
        sheet.format = instruments.by_titles(titles)
    if sheet.format.opening and kept and not titles[kept[-1]] and all(titles[: kept[-1]]):
        raise DataError(
            f"{sheet.label} has more values in a row than it has titles, so they may not line up. "
            "Put back the missing title, or export it again."
        )
    if header.at and not sheet.format.name:
        sheet.notes.append(
            f"Set aside {counted(header.at, 'line')} above the "
            f"{'table' if header.absent else 'header'}, from {sheet.preamble[0][:40]!r}."
        )
    if header.absent:
        sheet.notes.append("There is no header, so the columns are named by position, from 0.")
    if header.units:
        sheet.notes.append("The row under the header holds units.")
    return sheet
