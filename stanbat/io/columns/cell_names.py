"""The names of cells: in a column, or in the names of their files."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError
from stanbat.io.columns.numbers import place
from stanbat.io.options import how_to_name

_TOTALS = ("total", "totals", "grand total", "sum", "average", "mean")
_GAP = r"[ _.-]"
_ENDING = re.compile(
    rf"(?i)(?:(?:^|{_GAP}+)(?:"
    r"\d\d?([_.-])\d\d?\1(?:20)?\d\d"  # 8_17_10
    r"|20\d\d[_.-]?[01]\d[_.-]?[0-3]\d(?:[ _t-]\d\d[_.-]?\d\d(?:[_.-]?\d\d)?)?"
    rf"|(?:part|pt|run|export|file|day|week|wb|cycles?){_GAP}?\d+(?:-\d+)?"
    r"|(?:dis)?charge_#\d+"  # Gamry's steps
    r"|copy|cont|continued|timeseries|cycle_data|\(\d+\)"
    r")|^\d{1,2})$"
)
_DATE = re.compile(  # with the year first, and maybe the time
    rf"(?:^|{_GAP}+)(20\d\d)(?:[_.-]([01]?\d)[_.-]([0-3]?\d)|([01]\d)([0-3]\d))"
    rf"(?:[ _tT-](?:([0-2]?\d)[_.-]([0-5]?\d)[_.-]([0-5]?\d)|([0-2]\d)([0-5]\d)([0-5]\d)))?"
    rf"(?={_GAP}|$)"
)
_TAG = re.compile(
    rf"(?i)(?:^|{_GAP})((?:cell|battery|batt?|sample|sn){_GAP}?(?:[a-z]?\d+|[a-z]))(?![a-z\d])"
)


def cell_names(column: pd.Series) -> np.ndarray:
    text = column
    if column.dtype == object:  # 1 and True are equal as keys
        text = column.astype(str).where(column.notna())
    codes, distinct = pd.factorize(text.array)
    typed = np.array([*(str(name).strip() for name in distinct.tolist()), ""], object)
    names = typed[codes]  # -1 is for no value
    if (empty := (typed == "")[codes]).any():
        raise DataError(
            f"Column {column.name!r}, {place(column, int(empty.argmax()))}: the cell has no name "
            f"({empty.sum()} such rows). Name the cell on every row."
        )
    totals = np.array([name.lower() in _TOTALS for name in typed])[codes]
    if totals.any():
        totals[totals] = ~pd.Series(names[totals]).duplicated(keep=False).to_numpy()
    if totals.any():
        at = int(totals.argmax())
        raise DataError(
            f"Column {column.name!r}, {place(column, at)}: {names[at]!r} looks like a summary "
            "row, not a cell. Remove the row."
        )
    return np.asarray(names, dtype=object)


def no_cell_column() -> DataError:
    return DataError(
        "No cell column was recognised, but cycle numbers repeat as if there were several "
        f"cells. Name it with {how_to_name('cell')}."
    )


def base_name(stem: str) -> str:
    """A file's name without the date or the part number at its end."""
    while (shorter := _ENDING.sub("", stem)) != stem:
        stem = shorter
    return stem


def undated(stem: str) -> str:
    """A file's name without a date anywhere in it."""
    return _DATE.sub("", stem).lstrip(" _.-")


def date_in(stem: str) -> str | None:
    """The date and time in a file's name."""
    if not (found := _DATE.search(stem)):
        return None
    parts = [*map(int, filter(None, found.groups())), 0, 0, 0]
    return "{}-{:02}-{:02} {:02}:{:02}:{:02}".format(*parts)


def cell_tag(stem: str) -> str | None:
    """The part of a file's name that plainly names a cell, as "cell 7" does."""
    found = _TAG.search(stem)
    return re.sub(_GAP, "", found[1]).lower() if found else None
