"""One table of many spectra, cut into those."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from stanbat.core.errors import DataError, OptionError, unknown
from stanbat.io.readers.spectrum import SPECTRUM
from stanbat.io.readers.spectrum_checks import sweeps

_AGES = ("cycle", "days", "efc")


@dataclass(frozen=True)
class Series:
    """The last of `by` runs along a line of spectra, and the others tell the lines apart.

    `labels` has a row for each of `tables`, with every column that is constant within each.
    """

    by: list[str]
    tables: dict[Any, pd.DataFrame]
    labels: pd.DataFrame


def _constant(table: pd.DataFrame, by: list[str]) -> list[str]:
    others = [name for name in table.columns if name not in (*SPECTRUM, *by)]
    counts = table.groupby(by, observed=True)[others].nunique(dropna=False)
    return [name for name in others if counts[name].max() == 1]


def _telling(table: pd.DataFrame) -> list[str]:
    """The columns that tell the sweeps apart: the cell first, and any age last."""
    constant = [name for name in _constant(table, ["sweep"]) if table[name].notna().all()]
    ages = [name for name in _AGES if name in constant]
    numbers = [name for name in constant if pd.api.types.is_numeric_dtype(table[name])]
    first, by, count = table.drop_duplicates("sweep"), list[str](), 1
    for name in [*(n for n in constant if n == "cell"), *ages[:1], *numbers, *constant]:
        if name not in by and (finer := len(first.drop_duplicates([*by, name]))) > count:
            by, count = [*by, name], finer
    if by and count == len(first):
        return sorted(by, key=lambda name: (name in ages, name in numbers))
    return [*(name for name in by if name == "cell"), "sweep"]


def series_of(table: pd.DataFrame, by: str | Sequence[str] | None) -> Series:
    """From `read_spectrum`."""
    if added := "sweep" not in table:
        table = table.assign(sweep=sweeps(table["frequency"].to_numpy()))
    names = (
        _telling(table) if by is None else [by] if isinstance(by, str) else list(dict.fromkeys(by))
    )
    if not names:
        raise OptionError("by names no column. Give one, such as by='cycle', or leave it out.")
    for name in names:
        if name not in table.columns or name in SPECTRUM:
            raise unknown("column", name, [str(n) for n in table.columns if n not in SPECTRUM])
        if empty := int(table[name].isna().sum()):
            raise DataError(f"{name!r} is empty on {empty:,} rows. Give every row a spectrum.")
    if added and "sweep" not in names:
        table = table.drop(columns="sweep")
    # Text keeps the order in which it comes, since "day10" sorts before "day2".
    order = table[names].apply(lambda c: c if c.dtype.kind in "fiuM" else pd.factorize(c)[0])
    shown, tables, rows = [*names, *_constant(table, names)], {}, []
    for _, part in table.groupby([order[name] for name in names]):
        rows.append(part[shown].iloc[:1])
        key = tuple(rows[-1][name].item() for name in names)
        tables[key if len(key) > 1 else key[0]] = part
    labels = pd.concat(rows, ignore_index=True)
    labels.attrs = {}
    return Series(names, tables, labels)
