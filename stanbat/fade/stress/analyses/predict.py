"""Draws of capacity, of tested or untested cells."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from stanbat.core.links import Array
from stanbat.core.seeds import stream
from stanbat.core.thinning import draws_to_predict, evenly
from stanbat.fade.data.arviz_groups import by_point
from stanbat.fade.stress.analyses.life import initial_of
from stanbat.fade.stress.analyses.paths import Untested, along, onward
from stanbat.fade.stress.data.duty import Duty
from stanbat.fade.stress.result import StressResult
from stanbat.fade.stress.specification.draws import Draws
from stanbat.lifetime.arguments import as_cycles


def _untested(result: StressResult, name: str, duty: Duty, ages: Array, seed: int) -> Array:
    """With the random numbers of its forecast."""
    rng = stream(seed, "untested", name)
    initial = initial_of(result, rng.standard_normal(len(result.draws)))
    paths = Untested.under(result, duty, float(ages.max()), seed).cell(rng)
    return np.asarray(initial * (1 - paths.at(ages, result.draws)))


def _tested(
    result: StressResult, cell: int, duty: Duty | None, ages: Array, rows: Array, seed: int
) -> Array:
    loss, later = np.empty((len(ages), len(rows))), ages > result.trial.age[-1, cell]
    if not later.all():
        loss[~later] = along(result, cell, ages[~later], rows, seed)
    if later.any():
        paths = onward(result, cell, duty, float(ages.max()), seed)
        loss[later] = paths.at(ages[later], result.draws)[:, rows]
    return np.asarray(result.trial.initial[cell] * (1 - loss))


def predict_capacity(
    result: StressResult,
    cycles: float | Iterable[float] | None,
    places: list[int] | None,
    duties: Mapping[str, Duty],
    noise: bool,
    draws: int | None,
    seed: int,
) -> xr.DataArray:
    """Of the tested cells at `places`, under the one duty if there is one; or else of new cells."""
    at = as_cycles(np.linspace(0, result.trial.age.max(), 200) if cycles is None else cycles)
    names = list(duties) if places is None else [result.cells[j] for j in places]
    rows = evenly(len(result.draws), draws_to_predict(draws, len(names) * len(at)))
    found, ages = np.empty((len(rows), len(names), len(at))), at.astype(float)
    for i, name in enumerate(names):
        if places is None:
            found[:, i] = _untested(result, name, duties[name], ages, seed)[:, rows].T
        else:
            duty = next(iter(duties.values()), None)
            found[:, i] = _tested(result, places[i], duty, ages, rows, seed).T
    if noise:
        sd = result.draws.sds["noise_sd"][rows, None, None] * np.median(result.trial.initial)
        found += sd * stream(seed, "noise").standard_normal(found.shape)
    coords = {"sample": np.arange(len(found)), "cell": np.array(names, object), "cycle": at}
    return xr.DataArray(found.clip(min=0, out=found), coords, tuple(coords), name="capacity")


def pointwise_likelihood(result: StressResult) -> xr.Dataset:
    """Of each point's capacity, given those before it. A first point is given, and has none."""
    draws, trial = Draws.from_dataset(result.specification, result.posterior), result.trial
    cells = [np.empty(0)] * len(result.cells)
    for condition in range(trial.conditions):
        own = trial.of_condition(condition)
        departures = own.departures(draws, 1, stream(result.seed(), "likelihood", str(condition)))
        each = own.log_likelihood(draws, departures) - np.log(own.initial)
        for k, j in enumerate(np.flatnonzero(trial.condition == condition)):
            cells[j] = each[own.used[1:, k], :, k].T
    return by_point(result.idata, cells, result.posterior.sizes["chain"])
