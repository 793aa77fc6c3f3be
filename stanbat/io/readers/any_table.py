"""Any source as one table with its own titles, for data that have no fixed roles."""

from __future__ import annotations

from typing import Unpack

import pandas as pd

from stanbat.core.errors import DataError
from stanbat.io.columns.recognition import Unrecognised
from stanbat.io.files.source import Source, SourceReader, grouped
from stanbat.io.options import Options, Settings
from stanbat.io.sheets.header import is_value
from stanbat.io.sheets.sheet import Sheet, with_plain_titles


def _holds_values(sheet: Sheet) -> bool:
    head = sheet.frame.head(20)
    return any(is_value(str(value)) for value in head.to_numpy(object).ravel())


def _sheets(reader: SourceReader) -> list[Sheet]:
    def take(sheet: Sheet) -> Sheet:
        if (sheet.part or len(reader.files) > 1) and not _holds_values(sheet):
            raise Unrecognised("It holds no numbers. Give a table with a header and some readings.")
        return sheet

    return reader.each(take)


def _stacked(sheets: list[Sheet], reader: SourceReader) -> pd.DataFrame:
    first, *others = sheets
    for other in others:
        if other.titles != first.titles:
            raise DataError(
                f"{first.label} and {other.label} have different columns, and one table is "
                "needed. Save the one that you mean as a file of its own."
            )
    if not others:
        return reader.finish(first.frame)
    reader.notes.append(f"The {len(sheets)} tables were put one under another.")
    return reader.finish(pd.concat([sheet.frame for sheet in sheets]))


def as_table(source: Source, **options: Unpack[Options]) -> pd.DataFrame:
    """From a file, a column of numbers is numeric and any other is text, for `to_numbers` to judge.

    Files or sheets with the same titles follow one another. The index is of lines or rows.
    """
    if isinstance(source, pd.DataFrame):
        was_read = source.attrs.get("stanbat", {}).get("kind") == "table"
        return source if was_read else with_plain_titles(source)
    reader = SourceReader(source, Settings.of(None, options, {}), "table")
    return _stacked(_sheets(reader), reader)


def table_of_each_file(source: Source, **options: Unpack[Options]) -> list[pd.DataFrame]:
    reader, tables = SourceReader(source, Settings.of(None, options, {}), "table"), []
    for sheets in grouped(_sheets(reader), lambda sheet: sheet.path):
        tables.append(_stacked(sheets, reader))
        tables[-1].attrs["stanbat"]["source"] = sheets[0].label
    return tables
