"""Draws of capacity, of fitted or untested cells."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import xarray as xr

from stanbat.core.links import Array
from stanbat.core.seeds import stream
from stanbat.core.thinning import draws_to_predict, evenly
from stanbat.fade.analyses import untested
from stanbat.fade.analyses.futures import Futures
from stanbat.fade.analyses.paths import past_of
from stanbat.fade.result import FadeResult, RecordsResult
from stanbat.fade.specification.draws import thinned
from stanbat.lifetime.arguments import as_cycles, positions_of


def capacity_of(
    futures: Futures, cell: int, cycles: Array, most: int, rng: np.random.Generator
) -> Array:
    """A fitted cell's `[draw, cycle]`. With peers, its future is that of its lives."""
    result = futures.result
    past, last = past_of(result, cell, most), result.data.whole[result.cells[cell]].clean.cycle[-1]
    if not result.model.peers:
        return past.capacity(cycles, rng)
    found, later = np.empty((past.count, len(cycles))), cycles > last
    if not later.all():
        found[:, ~later] = past.capacity(cycles[~later], rng)
    if later.any():
        paths = futures.of_cell(cell).only(evenly(result.count, most))
        found[:, later] = paths.capacity(cycles[later])
    return found


def positions(result: RecordsResult, cells: str | Iterable[str] | None) -> list[int]:
    hint = " For one that has not been tested, use predict(new_cell=True)."
    return positions_of(cells, result.cells, hint)


def predict_capacity(
    result: RecordsResult,
    cycles: float | Iterable[float] | None,
    cells: str | Iterable[str] | None,
    conditions: untested.Conditions | None,
    noise: bool,
    draws: int | None,
    seed: int | None,
) -> xr.DataArray:
    """With `conditions`, even empty ones, the cells are untested."""
    if cycles is None:
        steps = np.linspace(0, np.nanmax(result.data.cycle), 200)
        cycles = np.unique(steps.round() if result.units.in_cycles else steps)
    at, seed = as_cycles(cycles), result.seed(seed)
    new = {} if conditions is None else untested.read_conditions(result, conditions)
    places = range(len(new)) if new else positions(result, cells)
    most = min(draws_to_predict(draws, len(places) * len(at)), result.count)
    names, futures = list(new) or [result.cells[j] for j in places], Futures(result, seed)

    found = np.empty((most, len(names), len(at)))
    for i, (name, j) in enumerate(zip(names, places, strict=True)):
        rng = stream(seed, "predict", name)
        paths = past_of(result, 0 if new else j, most)
        if not new:
            found[:, i] = capacity_of(futures, j, at.astype(float), most, rng)
        elif isinstance(result, FadeResult) and not result.model.peers:
            paths = untested.new_paths(result, thinned(result.draws, most), new[name], rng)
            found[:, i] = paths.capacity(at.astype(float), rng)
        else:
            drawn = futures.of_untested(name, new[name]).only(evenly(result.count, most))
            found[:, i] = drawn.capacity(at)
        if noise:
            found[:, i] += np.sqrt(paths.noise_variance) * paths.draw_surprises(len(at), rng)
    coords = {"sample": np.arange(len(found)), "cell": np.array(names, object), "cycle": at}
    return xr.DataArray(found.clip(min=0, out=found), coords, tuple(coords), name="capacity")
