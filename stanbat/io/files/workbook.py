"""An Excel or OpenDocument workbook as sheets."""

from __future__ import annotations

import csv
import io
import re
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from stanbat.core.errors import DataError, unknown
from stanbat.io.columns.recognition import Unrecognised
from stanbat.io.files import delimited, limits
from stanbat.io.sheets import header, instruments, typed_rows
from stanbat.io.sheets.sheet import Sheet

_WIDE = re.compile(rb' r="([A-Z]{2,})\d+"[^>/]*>')  # a cell past column Z that is not empty
_CELL = re.compile(rb' r="[A-Z]+(\d+)"[^>/]*>')


def check_extent(archive: zipfile.ZipFile, name: str) -> None:
    """A sheet is held as a full rectangle, so one stray value far away could take all memory."""
    for member in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
            rows, letters, tail = 0, {b"Z"}, b""
            with archive.open(member) as stream:
                while chunk := stream.read(2**22):
                    chunk, tail = tail + chunk, chunk[-200:]
                    letters.update(_WIDE.findall(chunk))
                    last = _CELL.findall(chunk[-20_000:]) or _CELL.findall(chunk)
                    rows = max([rows, *map(int, last)])
            widest = max(letters, key=lambda word: (len(word), word))
            columns = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(widest)))
            limits.check_shape(f"A sheet of {name}", rows, columns, limits.SHEET_VALUES)


def _as_text(rows: Sequence[Sequence[Any]]) -> bytes:
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(map(typed_rows.spelt, row) for row in rows)
    return stream.getvalue().encode()


def _from_text(data: bytes, sheet: Sheet) -> list[Sheet]:
    """The user's `encoding` is for text files, and `data` is UTF-8."""
    own = replace(sheet, settings=replace(sheet.settings, encoding=None))
    return delimited.read_text(data, own, lambda size: None)


def _sheet(grid: list[list[Any]], first: int, sheet: Sheet) -> list[Sheet]:
    """`first` is the number of the grid's first row."""
    numbers = [n for n, row in enumerate(grid, first) if any(map(typed_rows.spelt, row))]
    rows: list[Sequence[Any]] = [grid[n - first] for n in numbers]
    if not rows:
        return []
    known = instruments.by_opening(_as_text(rows[:3]))
    if known and known.tables:  # a text export, opened and saved again
        return _from_text(_as_text(grid), sheet)
    if len(rows[0]) == 1:  # or one that was never split into columns
        with suppress(Unrecognised):  # it is a sheet of remarks
            return _from_text("\n".join(typed_rows.spelt(row[0]) for row in grid).encode(), sheet)
    head = [[typed_rows.spelt(value) for value in row] for row in rows[: header.SEARCHED // 4]]
    found = header.find(head, sheet.settings.columns)
    sheet.settings = replace(sheet.settings, columns=found.columns)
    sheet.preamble = [" ".join(filter(None, row)) for row in head[: found.at]]
    del rows[: found.body], numbers[: found.body]
    typed_rows.without_remarks(rows, numbers, found.as_typed(head), sheet)
    columns: list[Any] = list(zip(*rows, strict=True)) if rows else [()] * len(grid[0])
    sheet.format = known or instruments.PLAIN
    return [typed_rows.fill(sheet, found, columns, pd.Index(numbers, name="row", dtype=int))]


def read_workbook(data: bytes, blank: Sheet) -> list[Sheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    wanted = blank.settings.sheet
    grids, hidden = {}, []
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for about in book.sheets_metadata:
            if about.typ == SheetTypeEnum.WorkSheet and wanted in (None, about.name):
                if about.visible != SheetVisibleEnum.Visible and not wanted:
                    hidden.append(about.name)
                    continue
                found = book.get_sheet_by_name(about.name)
                limits.check_shape(blank.label, found.height, found.width, limits.SHEET_VALUES)
                grids[about.name] = found.to_python(), (found.start or (0, 0))[0] + 1
    except (KeyboardInterrupt, SystemExit, DataError):
        raise
    except BaseException as error:  # a panic in the library is not an Exception
        raise DataError(
            f"{blank.label} cannot be opened as a workbook ({error}). If it is damaged or has a "
            "password, save it again without one."
        ) from None
    if wanted is not None and not grids:
        raise unknown(f"sheet of {blank.label}", wanted, book.sheet_names)
    notes = [f"Left out the hidden sheet {name!r}; sheet= (--sheet) reads it." for name in hidden]
    sheets = []
    for name in list(grids):
        own = replace(blank, part=name, container="a workbook", units={}, notes=list(notes))
        try:
            sheets += _sheet(*grids.pop(name), own)
        except DataError as error:
            sheets.append(replace(own, frame=pd.DataFrame(), fault=error))
    return sheets
