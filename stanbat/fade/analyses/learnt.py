"""A `LearntFade`'s result, from new or updated readings, and its large ArviZ groups."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from stanbat.core.links import Array
from stanbat.core.model import Model
from stanbat.core.sampling import DIRECT, Sampling
from stanbat.core.seeds import stream
from stanbat.fade.analyses.paths import past_of
from stanbat.fade.analyses.update_rows import Arrival
from stanbat.fade.data import arviz_groups
from stanbat.fade.data.fleet import fleet_of
from stanbat.fade.data.points import make_points
from stanbat.fade.data.readings import Readings
from stanbat.fade.inference import direct
from stanbat.fade.result import LearntResult, RecordsResult
from stanbat.fade.specification.covariates import Covariate, Design
from stanbat.lifetime.units import Units
from stanbat.outlook import curves
from stanbat.outlook.forecast import Outlook
from stanbat.outlook.prior import CURVE_TERMS, LearntPrior, curve_terms, softmax

_POINTS = 20  # a cell, in ArviZ's groups: as a declared curve has, so that LOO can compare them


def fitted(
    model: Model, readings: Readings, record: dict[str, Any], sampling: Sampling
) -> LearntResult:
    """`record` has the covariates and the prior."""
    covariates = [Covariate(**saved) for saved in record["covariates"]]
    design, conditions = (
        Design(covariates, len(readings.whole)),
        {c.column: c.values for c in covariates},
    )
    prior = LearntPrior.from_dict(record["learnt_prior"])
    outlook = Outlook(fleet_of(readings, design, conditions, model.batch, prior))
    run = direct.sample(outlook, readings.initial, sampling)
    groups = arviz_groups.data_groups(readings, make_points(readings.fitted, _POINTS))
    result = LearntResult.of_run(model, sampling, run, groups, record)
    vars(result).update(data=readings, outlook=outlook)  # as they would be read back
    return result


def refitted(result: RecordsResult, arrival: Arrival, seed: int, progress: bool) -> LearntResult:
    record = {key: part for key, part in arrival.record().items() if key != "settings"}
    readings = replace(arrival.readings, units=Units.of(record))
    by_cell = {
        name: {column: values[j] for column, values in result.conditions.items()}
        for j, name in enumerate(result.cells)
    } | arrival.conditions
    record["covariates"] = [
        asdict(replace(c, values=[by_cell[name][c.column] for name in readings.whole]))
        for c in result.design.covariates
    ]
    chains, draws = result.settings["chains"], result.settings["draws"]
    sampling = Sampling(DIRECT, chains, draws, None, seed, progress, {})
    return fitted(result.model, readings, record, sampling)


def _from_prior(
    result: RecordsResult, cell: int, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Its three values and its points, from its own record's size and length but not its shape."""
    fleet, points = result.outlook.fleet, result.points[cell]
    initial = np.full(count, result.data.initial.capacity[cell])
    if cell not in fleet.places:
        return np.array([initial, *np.full((2, count), np.nan)]), np.outer(initial, points.used[0])
    cohort, i = fleet.places[cell]
    own, now = result.outlook.own(cohort), fleet.now.only(fleet.cohorts[cohort][i : i + 1])
    terms = curve_terms(now, own.fits.only(slice(i, i + 1)), own.company, fleet.clock)[0]
    unseen = [name not in ("fit", "company") for name in CURVE_TERMS]
    k, onset = direct.draw_curves(softmax(terms @ (fleet.prior.vectors[0] * unseen)), count, rng)
    rate = np.abs(2 * curves.size_of(now) * rng.standard_normal(count))[:, None]
    place, height, growth = (
        (points.cycle - now.first) / now.span,
        curves.HEIGHT[k],
        curves.GROWTH[k],
    )
    loss = rate * place ** curves.POWER[k, None] + height[:, None] * np.expm1(
        growth[:, None] * place
    )
    pace = (rate[:, 0] * curves.POWER[k] + height * growth * np.exp(growth)) / now.span
    values = np.array([initial, initial * pace, now.first + now.span * onset])
    return values, (initial[:, None] * (1 - loss)).clip(0)


def _at_points(result: RecordsResult, cell: int, name: str, rng: np.random.Generator) -> Array:
    points, past = result.points[cell], past_of(result, cell, result.count)
    level, sd = (
        past.capacity(points.cycle[0], rng),
        np.sqrt(past.noise_variance * points.noise_share),
    )
    if name == "log_likelihood":
        return np.asarray(
            -(((points.capacity - level) / sd) ** 2) / 2 - np.log(sd * np.sqrt(2 * np.pi))
        )
    return np.asarray(level + sd * past.draw_surprises(level.shape[1], rng))


def learnt_group(result: RecordsResult, name: str, prior_draws: int, seed: int) -> xr.Dataset:
    cells = range(len(result.cells))
    if "prior" not in name:
        rng = stream(seed, "group", name)
        drawn = [_at_points(result, j, name, rng) for j in cells]
        return arviz_groups.by_point(result.idata, drawn, result.settings["chains"])
    rng = stream(seed, "prior")
    values, points = zip(*(_from_prior(result, j, prior_draws, rng) for j in cells), strict=True)
    if name == "prior":
        return direct.as_dataset(np.stack(values, axis=-1), result.cells, 1)
    return arviz_groups.by_point(result.idata, list(points), 1)
