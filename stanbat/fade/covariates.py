"""Test conditions, early features and batches: one value for each cell, and the terms it makes."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError, OptionError, unknown
from stanbat.core.links import Array
from stanbat.report.text import some

_WRAPPED = re.compile(r"(arrhenius|category)\((.+)\)")
_BOLTZMANN = 8.617333e-5  # eV / K
_FAHRENHEIT = re.compile(r"(fahrenheit|(\b|_|deg|°)f)\W*$", re.IGNORECASE)
_LEAST_KELVIN = 200  # no cell is tested at 200 °C, nor below 200 K
_MOST_LEVELS = 200
_EXAMPLE = "such as covariates=['charge_c_rate', 'arrhenius(temperature_c)', 'category(policy)']"


def check_names(covariates: str | Iterable[str] | None, batch: str | None) -> tuple[str, ...]:
    many = isinstance(covariates, Iterable) and not isinstance(covariates, str)
    names = tuple(covariates or ()) if many or covariates is None else (covariates,)
    if isinstance(covariates, Mapping | pd.DataFrame) or not all(isinstance(n, str) for n in names):
        raise OptionError(f"covariates must be names of columns, {_EXAMPLE}.")
    if not isinstance(batch, str | None):
        raise OptionError(f"batch must be the name of a column; got {batch!r}.")
    columns = [_parse(name)[1] for name in declared(names, batch)]
    if len(set(columns)) < len(columns):
        raise OptionError(f"A column is named twice among the covariates and the batch: {columns}.")
    return tuple(map(str, names))


def declared(covariates: Iterable[Any], batch: str | None) -> list[str]:
    """A batch is a category: its levels' effects come from one population."""
    return [*covariates, *([] if batch is None else [f"category({batch})"])]


def _parse(name: str) -> tuple[str, str]:
    match = _WRAPPED.fullmatch(name.strip())
    return (match[1], match[2].strip()) if match else ("number", name)


def _level(value: Any) -> str:
    """1 and 1.0 are one level."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()


@dataclass(frozen=True)
class Covariate:
    """`kind` is "number", "arrhenius" or "category". `values` are those of the cells fitted."""

    column: str
    kind: str
    values: list[Any]

    @property
    def levels(self) -> list[str]:
        return list(dict.fromkeys(self.values)) if self.kind == "category" else []

    @property
    def terms(self) -> list[str]:
        label = f"arrhenius({self.column})" if self.kind == "arrhenius" else self.column
        return [f"{self.column}={level}" for level in self.levels] or [label]

    def _numbers(self, values: Sequence[Any]) -> Array:
        numbers = np.array(values, dtype=float)
        if self.kind != "arrhenius":
            return numbers
        if _FAHRENHEIT.search(self.column):
            numbers = (numbers - 32) / 1.8
        kelvin = np.where(numbers < _LEAST_KELVIN, numbers + 273.15, numbers)
        if (kelvin < _LEAST_KELVIN / 2).any() or (kelvin > 3 * _LEAST_KELVIN).any():
            raise DataError(f"{self.column!r} must hold temperatures, in °C or K.")
        return np.asarray(1 / (_BOLTZMANN * kelvin))

    def columns(self, values: Sequence[Any]) -> Array:
        """`[cell, term]`: the distance from the fleet's mean, or 1 under the cell's level."""
        if self.levels:
            same = np.equal.outer(np.array(values, object), np.array(self.levels, object))
            return np.asarray(same, dtype=float)
        return np.asarray(self._numbers(values) - self._numbers(self.values).mean())[:, None]

    @property
    def basis(self) -> Array:
        """From what is sampled to the terms: per sd of a number, and contrasts between levels."""
        if self.levels:
            from scipy import linalg

            return np.asarray(linalg.helmert(len(self.levels)).T)
        return np.array([[1 / self._numbers(self.values).std()]])

    def unseen(self, value: Any) -> str:
        """Why the fleet says little about this value, if it does."""
        if self.levels:
            known = value is None or value in self.levels
            return "" if known else f"no fitted cell has {self.column} {value!r}"
        seen = self._numbers(self.values)
        if seen.min() - 1e-9 * np.ptp(seen) <= self._numbers([value])[0] <= seen.max():
            return ""
        low, high = min(self.values), max(self.values)
        return f"{self.column} {value:g} is outside the {low:g} to {high:g} that was tested"


def _find(column: str, table: pd.DataFrame) -> pd.Series:
    titles = {str(title).strip().lower(): title for title in table.columns}
    title = column if column in table.columns else titles.get(column.strip().lower())
    if title is None:
        raise unknown("covariate column", column, map(str, table.columns))
    return table[title]


def values_by_cell(
    column: str, kind: str, table: pd.DataFrame, cells: Sequence[str]
) -> tuple[list[Any], list[str]]:
    """Each cell's one value, and a note if that took a median."""
    series = _find(column, table).replace("", None)
    if kind == "category":
        series = series.astype(object).map(_level, na_action="ignore")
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
    for kind, column in map(_parse, names):
        if column in ("cell", "cycle", "capacity"):
            raise OptionError(f"{column!r} cannot be a covariate. Name a condition, {_EXAMPLE}.")
        series = _find(column, table)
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


class Design:
    """`matrix[cell, coefficient]` is what the samplers see. Each covariate is one pool."""

    def __init__(self, covariates: Sequence[Covariate], cells: int) -> None:
        self.covariates = list(covariates)
        self.terms = [term for c in covariates for term in c.terms]
        bases = [c.basis for c in covariates]
        self.basis: Array = np.empty((0, 0))
        if bases:
            from scipy import linalg  # which is slow to import

            self.basis = linalg.block_diag(*bases)
        self.pools = np.repeat(np.arange(len(bases)), [b.shape[1] for b in bases]).astype(int)
        self.matrix = self.columns({c.column: c.values for c in covariates}, cells) @ self.basis

    def columns(self, conditions: Mapping[str, Sequence[Any]], cells: int) -> Array:
        """`[cell, term]`, from each covariate's values."""
        parts = [c.columns(conditions[c.column]) for c in self.covariates]
        return np.column_stack([np.empty((cells, 0)), *parts])
