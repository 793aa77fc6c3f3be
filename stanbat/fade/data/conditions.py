"""Each cell's covariates, from the columns of a table."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError, OptionError, unknown
from stanbat.fade.specification.covariates import EXAMPLE, Covariate, parse_name
from stanbat.report.text import some

_MOST_LEVELS = 200
_BATCH = re.compile(r"(batch|lot)[ _-]?(id|no|number|name)?", re.IGNORECASE)


def level_of(value: Any) -> str:
    """1 and 1.0 are one level."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()


def find_column(column: str, table: pd.DataFrame, role: str = "covariate") -> pd.Series:
    titles = {str(title).strip().lower(): title for title in table.columns}
    title = column if column in table.columns else titles.get(column.strip().lower())
    if title is None:
        raise unknown(f"{role} column", column, map(str, table.columns))
    return table[title]


def values_by_cell(
    column: str, kind: str, table: pd.DataFrame, cells: Sequence[str]
) -> tuple[list[Any], list[str]]:
    """Each cell's one value, and a note if that took a median."""
    series = find_column(column, table).replace("", None)
    if kind == "category":
        series = series.astype(object).map(level_of, na_action="ignore")
    else:
        numbers = pd.to_numeric(series, errors="coerce").astype(float)
        if (bad := series.notna() & ~np.isfinite(numbers)).any():
            raise DataError(
                f"Covariate {column!r} must be a number, and has {series[bad].iloc[0]!r}. "
                f"Correct it, or for a category write 'category({column})'."
            )
        series = numbers
    groups = series.groupby(table["cell"].to_numpy(), sort=False)
    counts = groups.nunique().reindex(cells, fill_value=0)
    if (counts == 0).any():
        raise DataError(
            f"Covariate {column!r} has no value for {some(list(counts.index[counts == 0]))}. "
            "Fill it in on at least one row of each cell, or leave the covariate out."
        )
    changing = list(counts.index[counts > 1])
    if kind == "category" and changing:
        raise DataError(f"{column!r} changes within {some(changing)}. Give each cell one value.")
    values = (groups.first() if kind == "category" else groups.median()).reindex(cells).tolist()
    note = f"{column!r} changes within {some(changing)}, so each cell's median was taken."
    return values, [note] if changing else []


def read_covariates(
    names: Iterable[str], table: pd.DataFrame, cells: Sequence[str]
) -> tuple[list[Covariate], list[str]]:
    """The covariates of these cells, and notes. A column with no numbers in it is a category."""
    covariates, notes = [], []
    for kind, column in map(parse_name, names):
        if column in ("cell", "cycle", "capacity"):
            raise OptionError(f"{column!r} cannot be a covariate. Name a condition, {EXAMPLE}.")
        series = find_column(column, table)
        if kind == "number" and (
            isinstance(series.dtype, pd.CategoricalDtype)
            or pd.to_numeric(series, errors="coerce").isna().all()
        ):
            kind = "category"
        values, said = values_by_cell(column, kind, table, cells)
        covariate = Covariate(column, kind, values)
        if len(set(values)) == 1:
            raise DataError(
                f"Every cell has {column} {values[0]!r}, so it explains no difference between "
                "them. Leave it out."
            )
        if len(covariate.levels) > _MOST_LEVELS:
            raise DataError(
                f"{column!r} has {len(covariate.levels):,} levels, and at most {_MOST_LEVELS} can "
                "be fitted. Group them, or describe them by numbers."
            )
        covariates.append(covariate)
        notes += said
    return covariates, notes


def unnamed_batches(table: pd.DataFrame, named: Iterable[str]) -> list[str]:
    """A note for a column that seems to hold several batches, but is not among those `named`."""
    used = {parse_name(name)[1].strip().lower() for name in named}
    return [
        f"The column {title!r} was not used, so the cells are taken to be of one batch. A new "
        f"batch's intervals are then too narrow: give batch={title!r} (--batch)."
        for title in map(str, table.columns)
        if _BATCH.fullmatch(title) and title.lower() not in used and table[title].nunique() > 1
    ]
