"""A delimited text file as a table of text, and text as numbers."""

from __future__ import annotations

import codecs
import csv
import io
import os
from collections.abc import Collection
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError, OptionError
from stanbat.core.files import PathLike

_EMPTY = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_SAVE_AS_CSV = "Save it as CSV, with one header row."

Source: TypeAlias = pd.DataFrame | PathLike


def _decode(raw: bytes, name: str) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", errors="replace")
    if b"\0" in raw[:4096] or raw.startswith((b"PK\x03\x04", b"PAR1")):
        raise DataError(f"{name} is not a text file. {_SAVE_AS_CSV}")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def read_text_table(path: PathLike) -> pd.DataFrame:
    """Every value as it was typed, indexed by its line in the file. Blank rows are skipped."""
    name = str(path)
    try:
        text = _decode(Path(path).expanduser().read_bytes(), name)
    except OSError as error:
        raise DataError(
            f"Cannot read {name}: {error.strerror}. Give the path of a CSV file."
        ) from None
    first = next((line for line in text[:100_000].splitlines() if line.strip(" ,;\t")), "")
    delimiter = max("\t;,|", key=first.count)
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    try:
        rows = {}
        for row in reader:
            if any(value.strip() for value in row):
                rows[reader.line_num] = row
    except csv.Error as error:
        raise DataError(f"{name}, line {reader.line_num}: {error}. Check its quotes.") from None
    if not rows:
        raise DataError(f"{name} is empty. It needs a header row and some readings.")
    header = [title.strip() for title in rows.pop(next(iter(rows)))]
    width = len(header)
    for line, row in rows.items():
        if len(row) != width:
            if any(value.strip() for value in row[width:]):
                raise DataError(
                    f"{name}, line {line}, has {len(row)} values but the header has {width}. "
                    f"The header must be the first row, and a value that holds {delimiter!r} "
                    "must be in quotes."
                )
            rows[line] = [*row, *[""] * width][:width]
    index = pd.Index(list(rows), name="line")
    return pd.DataFrame(list(rows.values()), columns=header, index=index, dtype=object)


def as_table(source: Source) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        levels = [name for name in source.index.names if name and name not in source.columns]
        table = source.reset_index(levels) if levels else source
        return (
            table if all(isinstance(t, str) for t in table.columns) else table.rename(columns=str)
        )
    if isinstance(source, str | os.PathLike):
        return read_text_table(source)
    raise OptionError(f"The data must be a DataFrame or a path, not {type(source).__name__}.")


def require_rows(raw: pd.DataFrame) -> None:
    if raw.empty:
        raise DataError("The table has a header but no rows. Add some readings.")


def place(column: pd.Series, position: int) -> str:
    """Where a value is, in the user's terms."""
    return f"{'line' if column.index.name == 'line' else 'row'} {column.index[position]}"


def to_numbers(column: pd.Series) -> pd.Series:
    """Floats, with NaN for an empty value. Anything else that is not a number is an error."""
    if pd.api.types.is_numeric_dtype(column):
        numbers = column if column.dtype == float else column.astype(float)
        bad = np.isinf(numbers.to_numpy())
    else:
        text = column.astype(object).where(column.notna(), "").astype(str).str.strip()
        text = text.where(~text.str.lower().isin(_EMPTY))
        commas = text.str.contains(",", na=False)
        # "1,234" may hold a thousands separator; one "0,95" settles that it is a decimal comma.
        grouped = text.str.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+", na=False)
        if (commas & ~grouped).any() and not text.str.contains(".", regex=False, na=False).any():
            text = text.str.replace(",", ".")
        bad = (text.notna() & ~np.isfinite(pd.to_numeric(text, errors="coerce"))).to_numpy()
        numbers = text if bad.any() else text.astype(float)
    if bad.any():
        at = int(bad.argmax())
        raise DataError(
            f"Column {column.name!r}, {place(column, at)}: {column.iloc[at]!r} is not a plain "
            f"finite number ({bad.sum()} such in all). Write it without units or thousands "
            "separators, or leave it empty."
        )
    return numbers


def to_cycles(column: pd.Series) -> pd.Series:
    cycle = to_numbers(column)
    if (cycle < 0).any():
        at = int((cycle < 0).to_numpy().argmax())
        raise DataError(
            f"Column {cycle.name!r}, {place(cycle, at)}: the cycle is {cycle.iloc[at]:g}. "
            "Count cycles from 0 or 1."
        )
    return cycle


def add_other_columns(
    table: pd.DataFrame, raw: pd.DataFrame, taken: Collection[str], from_file: bool
) -> None:
    for position, title in enumerate(raw.columns):
        if title not in taken:
            values = raw.iloc[:, position].reset_index(drop=True)
            while title in table:
                title += "_other"
            table[title] = _numbers_if_possible(values) if from_file else values


def _numbers_if_possible(column: pd.Series) -> pd.Series:
    text = column.str.strip()
    if text.str.match(r"0\d").any():  # a label, such as 007
        return text.astype(str)
    try:
        return pd.Series(pd.to_numeric(text.where(text != "")))
    except (ValueError, TypeError):
        return text.astype(str)
