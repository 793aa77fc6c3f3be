"""Test conditions, early features and batches: one value for each cell, and the terms it makes."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError, OptionError
from stanbat.core.links import Array

_WRAPPED = re.compile(r"(arrhenius|category)\((.+)\)")
_BOLTZMANN = 8.617333e-5  # eV / K
_FAHRENHEIT = re.compile(r"(fahrenheit|(\b|_|deg|°)f)\W*$", re.IGNORECASE)
_LEAST_KELVIN = 200  # no cell is tested at 200 °C, nor below 200 K
EXAMPLE = "such as covariates=['charge_c_rate', 'arrhenius(temperature_c)', 'category(policy)']"


def check_names(covariates: str | Iterable[str] | None, batch: str | None) -> tuple[str, ...]:
    many = isinstance(covariates, Iterable) and not isinstance(covariates, str)
    names = tuple(covariates or ()) if many or covariates is None else (covariates,)
    if isinstance(covariates, Mapping | pd.DataFrame) or not all(isinstance(n, str) for n in names):
        raise OptionError(f"covariates must be names of columns, {EXAMPLE}.")
    if not isinstance(batch, str | None):
        raise OptionError(f"batch must be the name of a column; got {batch!r}.")
    columns = [parse_name(name)[1] for name in declared(names, batch)]
    if len(set(columns)) < len(columns):
        raise OptionError(f"A column is named twice among the covariates and the batch: {columns}.")
    return tuple(map(str, names))


def declared(covariates: Iterable[Any], batch: str | None) -> list[str]:
    """A batch is a category: its levels' effects come from one population."""
    return [*covariates, *([] if batch is None else [f"category({batch})"])]


def parse_name(name: str) -> tuple[str, str]:
    match = _WRAPPED.fullmatch(name.strip())
    return (match[1], match[2].strip()) if match else ("number", name)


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
