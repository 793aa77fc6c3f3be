"""Draws of capacity, of fitted or untested cells."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import xarray as xr

from stanbat.core.links import Array
from stanbat.core.seeds import stream
from stanbat.core.thinning import draws_to_predict
from stanbat.fade.analyses import untested
from stanbat.fade.analyses.life import forecast_life
from stanbat.fade.analyses.paths import CellPaths, paths_of
from stanbat.fade.result import FadeResult
from stanbat.fade.specification.draws import thinned
from stanbat.lifetime.arguments import as_cycles, positions_of
from stanbat.lifetime.lives import Lives

_GRID = 300
_REACH = 3  # times a late end of life, as far as the curve's own paths are followed


def _stretched(
    paths: CellPaths,
    cycles: Array,
    lives: Array,
    *,
    last: float,
    limit: float,
    rng: np.random.Generator,
) -> Array:
    """Capacity `[draw, cycle]`. Past `last`, each path's clock is run faster or slower.

    The path that crosses `limit` soonest takes the shortest of the `lives`, and so on.
    """
    shares = (np.arange(paths.count) + 0.5) / paths.count
    wanted = np.quantile(lives - last, shares, method="inverted_cdf")
    finite = wanted[np.isfinite(wanted)]
    if not len(finite) or cycles.max() <= last:
        return paths.capacity(cycles, rng)
    share = np.linspace(0, 1, _GRID) ** 2
    ahead = _REACH * max(np.quantile(finite, 0.9), cycles.max() - last) * share
    drawn = paths.capacity(np.concatenate([cycles, last + ahead]), rng)
    found, future = drawn[:, : len(cycles)], np.nan_to_num(drawn[:, len(cycles) :]).clip(0, 1e9)
    # A path that never gets there is given the knee that the forecast allows for.
    future -= np.where(future.min(axis=1) > limit, future[:, -1] - limit, 0)[:, None] * share**2
    after = np.maximum((future <= limit * (1 + 1e-9)).argmax(axis=1), 1)
    above, below = (future[np.arange(len(after)), at] for at in (after - 1, after))
    past = ((limit - below) / np.maximum(above - below, 1e-12)).clip(0, 0.999)
    crossing = ahead[after] - past * (ahead[after] - ahead[after - 1])
    pace = crossing / np.minimum(wanted, 100 * ahead[-1])[crossing.argsort().argsort()]
    later = cycles > last
    for row, path, speed in zip(found, future, pace, strict=True):
        clock = (cycles[later] - last) * speed
        slope = min((path[-1] - path[-20]) / (ahead[-1] - ahead[-20]), 0)
        row[later] = np.interp(clock, ahead, path) + slope * np.maximum(clock - ahead[-1], 0)
    return found


def capacity_of(
    result: FadeResult,
    paths: CellPaths,
    cell: int,
    cycles: Array,
    lives: Lives | None,
    rng: np.random.Generator,
) -> Array:
    """A running cell is made to end where a forecast that used peers says it does."""
    if lives is None or not result.model.peers or lives.cells["status"].iloc[cell] != "running":
        return paths.capacity(cycles, rng)
    last, limit = lives.cells.iloc[cell][["last_cycle", "threshold"]]
    return _stretched(paths, cycles, lives.draws.values[:, cell], last=last, limit=limit, rng=rng)


def positions(result: FadeResult, cells: str | Iterable[str] | None) -> list[int]:
    hint = " For one that has not been tested, use predict(new_cell=True)."
    return positions_of(cells, result.cells, hint)


def predict_capacity(
    result: FadeResult,
    cycles: float | Iterable[float] | None,
    cells: str | Iterable[str] | None,
    conditions: untested.Conditions | None,
    threshold: float | str | None,
    noise: bool,
    draws: int | None,
    seed: int | None,
) -> xr.DataArray:
    """With `conditions`, even empty ones, the cells are untested."""
    if cycles is None:
        evenly = np.linspace(0, np.nanmax(result.data.cycle), 200)
        cycles = np.unique(evenly.round() if result.units.in_cycles else evenly)
    at, seed = as_cycles(cycles), result.seed(seed)
    new = {} if conditions is None else untested.read_conditions(result, conditions)
    places = range(len(new)) if new else positions(result, cells)
    values = thinned(result.draws, draws_to_predict(draws, len(places) * len(at)))
    names = list(new) or [result.cells[j] for j in places]
    lives = None if threshold is None or new else forecast_life(result, threshold, seed=seed)

    found = np.empty((len(values["noise_sd"]), len(names), len(at)))
    for i, (name, j) in enumerate(zip(names, places, strict=True)):
        rng = stream(seed, "predict", name)
        if new:
            paths = untested.new_paths(result, values, new[name], rng)
        else:
            paths = paths_of(result, j, values)
        found[:, i] = capacity_of(result, paths, j, at.astype(float), lives, rng)
        if noise:
            found[:, i] += np.sqrt(paths.noise_variance) * paths.draw_surprises(len(at), rng)
    coords = {"sample": np.arange(len(found)), "cell": np.array(names, object), "cycle": at}
    return xr.DataArray(found.clip(min=0, out=found), coords, tuple(coords), name="capacity")
