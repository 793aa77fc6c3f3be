"""A table's numeric columns, with the reason why any row is set aside."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.core.errors import DataError, OptionError, unknown
from stanbat.core.links import Array
from stanbat.core.thinning import evenly
from stanbat.io.columns.numbers import to_numbers
from stanbat.io.columns.recognition import by_position
from stanbat.io.files.source import Source
from stanbat.io.readers.any_table import as_table
from stanbat.io.sheets.sheet import require_rows
from stanbat.report.text import counted, some

REASONS = ("", "empty", "outlier", "isolated")
_MOST_KEPT = 20_000_000  # values that a fit holds on to
_NUMBER = r"[-+]?([\d.,]*\d[\d.,]*([eE][-+]?\d+)?|inf)"


@dataclass
class Readings:
    """`set_aside` indexes `REASONS`, and `trajectory` indexes `labels`."""

    columns: dict[str, Array]
    set_aside: Array
    trajectory: Array
    labels: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, columns: dict[str, Array], notes: list[str]) -> Readings:
        """Rows with an empty value are set aside."""
        count = len(next(iter(columns.values())))
        empty, where = np.zeros(count, dtype=bool), {}
        for name, values in columns.items():
            if (missing := np.isnan(values)).any():
                empty |= missing
                where[name] = int(missing.sum())
        listed = some([f"{n:,} in {name!r}" for name, n in Counter(where).most_common()])
        if empty.all():
            raise DataError(
                f"Every row has an empty value ({listed}). Leave out the emptiest columns, or "
                "interpolate them to shared rows."
            )
        if where:
            notes.append(
                f"Set aside {counted(int(empty.sum()), 'row')} with an empty value ({listed})."
            )
        return cls(columns, empty.astype(np.int8), np.zeros(count, dtype=np.int32), [], notes)

    @property
    def kept(self) -> Array:
        return np.flatnonzero(self.set_aside == 0)

    def reject(self, rows: Array, reason: str) -> None:
        self.set_aside[rows] = REASONS.index(reason)

    def stack(self, names: Sequence[str], rows: Array | slice) -> Array:
        """`[name, row]`."""
        return np.array([self.columns[name][rows] for name in names])

    def sample(self, names: Sequence[str]) -> Array:
        return self.stack(names, spaced(self.kept, 256))

    def ranges(self, names: Sequence[str]) -> list[list[float]]:
        rows = self.kept if self.set_aside.any() else slice(None)
        columns = (self.columns[name][rows] for name in names)
        return [[float(values.min()), float(values.max())] for values in columns]

    def to_dataset(self) -> xr.Dataset:
        """A copy. Of a very large table it has evenly spaced rows, and a note says so."""
        count = len(self.set_aside)
        rows = spaced(np.arange(count), _MOST_KEPT // len(self.columns))
        if len(rows) < count:
            self.notes.append(
                f"The table is too large to keep with the fit, which holds {len(rows):,} evenly "
                f"spaced rows of the {count:,} that it was made from."
            )
        variables = {
            "reading": (("column", "row"), self.stack(list(self.columns), rows)),
            "set_aside": ("row", self.set_aside[rows]),
            "trajectory": ("row", self.trajectory[rows]),
        }
        return xr.Dataset(variables, {"column": list(self.columns), "row": rows})

    @classmethod
    def from_dataset(cls, saved: xr.Dataset, labels: list[str]) -> Readings:
        columns = dict(zip(map(str, saved["column"].values), saved["reading"].values, strict=True))
        return cls(columns, saved["set_aside"].values, saved["trajectory"].values, labels)


def spaced(values: Array, most: int) -> Array:
    """At most so many, with the first and the last."""
    return np.asarray(values[evenly(len(values), most)])


def open_table(source: Source) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table, and what a fit records of where it came from."""
    table = as_table(source)
    require_rows(table)
    if twice := [title for title, n in Counter(table.columns).items() if n > 1 and title]:
        raise DataError(f"More than one column is named {twice[0]!r}. Give each its own name.")
    earlier = table.attrs.get("stanbat", {})
    return table, {
        "notes": list(earlier.get("notes", [])),
        "source": earlier.get("source", ""),
        "simulated": bool(table.attrs.get("simulated", False)),
        "truth": table.attrs.get("truth"),
    }


def check_names(kind: str, names: Any) -> tuple[str, ...] | None:
    if names is None:
        return None
    listed = (
        tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)
    )
    if not all(isinstance(name, str) for name in listed) or len(set(listed)) < len(listed):
        raise OptionError(f"{kind} must be column names, each given once; got {names!r}.")
    return listed


def check_columns(columns: Any, roles: Sequence[str], table: pd.DataFrame) -> dict[str, str]:
    """A regression's `columns=`: titles by role."""
    if not isinstance(columns, Mapping | None):
        raise OptionError(f"columns must be a dict, such as {{'target': 'y'}}; got {columns!r}.")
    titles = {str(role): str(title) for role, title in (columns or {}).items()}
    for role in titles.keys() - set(roles):
        raise unknown("role in columns=", role, roles)
    return by_position(list(table.columns), titles)[1]


def numbers_in(table: pd.DataFrame, title: str, role: str) -> Array:
    if title not in table.columns:
        listed = some([repr(t) for t in table.columns], 30)
        raise DataError(f"There is no column {title!r} for the {role}. The columns are {listed}.")
    column = table[title]
    if column.dtype.kind == "c":
        raise DataError(f"Column {title!r} is complex. Give each of its two parts a column.")
    return np.asarray(to_numbers(column).to_numpy())


def numeric_columns(
    table: pd.DataFrame, titles: Iterable[str], notes: list[str]
) -> dict[str, Array]:
    """Those that hold numbers. A stray word among numbers is an error, but labels are left out."""
    found, left_out = {}, []
    for title in titles:
        values = np.array([np.nan])
        if title and not title.startswith("Unnamed: "):  # as pandas reads back its own index
            try:
                values = numbers_in(table, title, "variable")
            except DataError:
                text = table[title].dropna().astype(str).str.strip()
                numbers = text[text != ""].str.fullmatch(_NUMBER).mean()
                if numbers > 0.5 or table[title].dtype.kind == "c":
                    raise
        if np.isnan(values).all():
            left_out.append(repr(title))
        else:
            found[title] = values
    if left_out:
        notes.append(f"Left out columns with no numbers, or no name: {some(left_out)}.")
    return found
