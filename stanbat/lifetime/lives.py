"""Draws of each cell's end of life: the plain record under a public `Forecast`."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.core.links import Array
from stanbat.core.result import interval
from stanbat.lifetime.arguments import as_cycles
from stanbat.lifetime.population import Kinds
from stanbat.lifetime.units import Units
from stanbat.report.page import Banner


def life_draws(cells: pd.DataFrame, life: Array, whole: bool, **attrs: float) -> xr.DataArray:
    """`life[draw, cell]` with its labels. If `whole`, it and `last_cycle` become whole cycles."""
    if whole:
        cells["last_cycle"] = cells["last_cycle"].astype(int)
        soonest = np.where(cells["status"] == "reached", 0, cells["last_cycle"] + 1)
        life -= 1e-9
        np.maximum(np.ceil(life, out=life), soonest, out=life)
    coords = {"sample": np.arange(len(life)), "cell": np.array(cells.index, dtype=object)}
    return xr.DataArray(life, coords, ("sample", "cell"), "end_of_life", attrs)


@dataclass(frozen=True, eq=False)
class Lives:
    draws: xr.DataArray  # by sample and cell; inf beyond the horizon
    cells: pd.DataFrame  # last_cycle, status, capacity, threshold, reference and reference_from
    label: str  # the threshold, in words
    horizon: float
    notes: list[str]
    units: Units
    _: KW_ONLY
    population: Callable[[], dict[str, Array]] | None = None  # gives `kinds`, for untested cells
    verdicts: tuple[Banner, ...] = ()  # on a requirement, for the top of a report
    _ends: dict[float, Array] = field(default_factory=dict, init=False)  # by level

    @cached_property
    def kinds(self) -> dict[str, Array]:
        """By kind, lives as `[draw, cell]`. A row's cells share one population and model error."""
        if self.population is not None:
            return self.population()
        seed = int(self.draws.attrs.get("seed", 0))
        return {"like those tested": Kinds(self.draws.values, {}, self.horizon, seed).lives({})}

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        shares = interval(level)
        if level not in self._ends:
            self._ends[level] = np.quantile(self.draws, shares, axis=0, method="inverted_cdf")
        low, median, high = self._ends[level]
        table = self.cells[["last_cycle", "status"]].copy()
        ends = {"median": median, "low": low, "high": high}
        for name, end in ends.items():
            table[f"eol_{name}"] = end
        for name, end in ends.items():
            table[f"rul_{name}"] = np.maximum(end - table["last_cycle"], 0)
        table["p_beyond_horizon"] = np.isinf(self.draws.values).mean(axis=0)
        table = table.join(
            self.cells.filter(["capacity", "threshold", "reference", "reference_from"])
        )
        if self.units.age_zero:
            for name, end in ends.items():
                table[f"date_{name}"] = self.units.dates(table.index, end)
        return table

    def survival(self, cycles: float | Iterable[float]) -> pd.DataFrame:
        at = as_cycles(cycles)
        ordered = map(np.sort, self.draws.values.T)
        alive = [1 - np.searchsorted(lives, at, side="right") / len(lives) for lives in ordered]
        return pd.DataFrame(np.transpose(alive), pd.Index(at, name="cycle"), self.cells.index)
