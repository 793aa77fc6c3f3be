"""Capacity from a regeneration fit: what it expects within a record, and draws beyond it."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import xarray as xr

from stanbat.core.links import Array
from stanbat.core.seeds import stream
from stanbat.core.thinning import draws_to_predict
from stanbat.lifetime.arguments import as_cycles
from stanbat.regeneration.analyses.future_rests import RestPlan, Rests
from stanbat.regeneration.inference.likelihood import Likelihood
from stanbat.regeneration.result import RegenerationResult
from stanbat.regeneration.specification import DECAY, DRIFT


def expected_path(result: RegenerationResult, j: int) -> Array:
    """At each of cell j's readings, what its drift and rests have added, at the estimates."""
    cell, row = result.data.cells[j], result.best_row(j)
    path: Array = row[DRIFT] * cell.cycle
    if cell.rest.any():
        recovery, shift = Likelihood([cell]).amounts(row[None])[:2, 0, np.cumsum(cell.rest) - 1]
        left = np.where(cell.age >= 0, recovery * np.exp(-row[DECAY] * cell.age.clip(0)), 0)
        path += np.cumsum(np.where(cell.rest, recovery + shift, np.diff(left, prepend=0)))
    return path


def residuals(result: RegenerationResult, j: int) -> Array:
    """Each change in cell j's capacity, less the expected one."""
    return np.diff(result.data.cells[j].capacity - expected_path(result, j))


def predict_capacity(
    result: RegenerationResult,
    cycles: float | Iterable[float] | None,
    cells: str | Iterable[str] | None,
    rests: Rests,
    draws: int | None,
    seed: int | None,
) -> xr.DataArray:
    if cycles is None:
        cycles = np.unique(np.linspace(0, 1.5 * np.nanmax(result.data.cycle), 200).round())
    at, positions, plan = as_cycles(cycles), result.data.positions(cells), RestPlan(rests, result)
    draws = draws_to_predict(draws, len(positions) * len(at))
    parts, names = [], []
    for j in positions:
        cell, rows = result.data.cells[j], result.rows(j, draws)
        times, back = np.unique(np.maximum(at - cell.cycle[-1], 0), return_inverse=True)
        change = plan.paths(cell, rows, times, stream(result.seed(seed), "predict", cell.name))
        parts.append(np.interp(at, cell.cycle, cell.capacity) + change[:, back])
        names.append(cell.name)
    coords = {"sample": np.arange(len(parts[0])), "cell": np.array(names, object), "cycle": at}
    return xr.DataArray(np.stack(parts, axis=1).clip(min=0), coords, tuple(coords), "capacity")
