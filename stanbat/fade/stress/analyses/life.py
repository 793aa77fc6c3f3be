"""End of life: of new cells under a duty, and of the tested ones."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from stanbat.core.errors import OptionError
from stanbat.core.links import Array
from stanbat.core.progress import progress_bar
from stanbat.core.seeds import stream
from stanbat.fade.stress.analyses import population
from stanbat.fade.stress.analyses.paths import Untested, onward
from stanbat.fade.stress.data.asked import NEW_CELL
from stanbat.fade.stress.data.duty import Duty, range_notes
from stanbat.fade.stress.data.reading import level_of_record
from stanbat.fade.stress.result import StressResult
from stanbat.fade.stress.specification.law import KNEE
from stanbat.lifetime.arguments import resolve_horizon
from stanbat.lifetime.lives import Lives, life_draws
from stanbat.lifetime.notes import cell_notes
from stanbat.lifetime.passage import recorded_crossing
from stanbat.lifetime.threshold import GIVEN, Threshold
from stanbat.report.text import some

_HORIZON, _LEAST_DAYS = 50, 100 * 365.25  # times the longest record; and where age is a time
_NEAR, _LONG = 0.75, 3  # of the way to the threshold; times the longest test


@dataclass(frozen=True, eq=False)
class StressLives(Lives):
    duties: Mapping[str, Duty]  # that were asked about, for the report


def horizon_of(result: StressResult, horizon: float | None) -> float:
    """A cell in service outlives a hard test by far."""
    if horizon is not None:
        return resolve_horizon(horizon, result.data.ages)
    longest, days = float(result.data.ages.max()), result.units.days
    return max(_HORIZON * longest, _LEAST_DAYS / days if days else 0)


def initial_of(result: StressResult, score: Array) -> Array:
    """An untested cell's capacity, from a Normal score."""
    logs = np.log(result.trial.initial)
    return np.asarray(np.exp(logs.mean() + logs.std() * score))


def duty_notes(result: StressResult, duties: Mapping[str, Duty]) -> list[str]:
    """Each once, with the cells that it concerns if those are not all."""
    cells: dict[str, list[str]] = {}
    for name, duty in duties.items():
        for note in duty.notes + range_notes(result.layout, duty):
            cells.setdefault(note, []).append(name)
    return [
        note + f" This concerns {some(names)}." * (len(names) < len(duties))
        for note, names in cells.items()
    ]


def _reach_notes(result: StressResult, limits: Threshold, life: Array) -> list[str]:
    trial, notes = result.trial, []
    way = (trial.loss.max(axis=0) / np.maximum(1 - limits.capacity / trial.initial, 1e-9)).max()
    knee = "They allow for a knee that no cell has shown, but only by its prior."
    if way < _NEAR:
        notes.append(
            f"No cell that was fitted has gone more than {max(way, 0):.0%} of the way to the "
            "threshold, so the lives take the law further than it was seen to hold. "
            + (knee if KNEE in result.layout.shown else "They allow for no knee.")
        )
    if (times := np.median(life, axis=0).max() / trial.age.max()) > _LONG:
        how = f"{times:.0f} times" if np.isfinite(times) else "far"
        notes.append(
            f"Life is {how} longer than any test. The intervals let the law drift, but allow "
            "for no kind of ageing that is too slow to have shown."
        )
    return notes


def _loss_limit(result: StressResult, limits: Threshold, score: Array) -> Array:
    if limits.share is not None:
        return np.full(score.shape, 1 - limits.share)
    return np.asarray(1 - limits.capacity[0] / initial_of(result, score))


def _kinds(
    result: StressResult, duties: Mapping[str, Duty], limits: Threshold, horizon: float, seed: int
) -> dict[str, Array]:
    shared, limit = population.shared_share(result), partial(_loss_limit, result, limits)
    found = {
        name: population.kind_of(Untested.under(result, duty, horizon, seed), shared, limit, seed)
        for name, duty in duties.items()
    }
    return {name: np.where(lives > horizon, np.inf, lives) for name, lives in found.items()}


def _as_lives(
    result: StressResult,
    cells: pd.DataFrame,
    life: Array,
    duties: Mapping[str, Duty],
    limits: Threshold,
    horizon: float,
    seed: int,
    notes: list[str],
) -> Lives:
    life[life > horizon] = np.inf
    notes = notes + limits.notes + _reach_notes(result, limits, life)
    if result.trial.conditions == len(result.cells):
        notes.append(
            "No two cells share a condition, so the spread between cells, on which a B life "
            "depends, rests mostly on the prior of cell_sd."
        )
    whole = result.units.in_cycles and bool((result.trial.age % 1 == 0).all())
    draws = life_draws(cells, life, whole, seed=seed)
    kinds = duties or _kinds_tested(result, [result.cells.index(name) for name in cells.index])
    of_kinds = partial(_kinds, result, kinds, limits, horizon, seed)
    shown = limits.label, horizon, notes, result.units
    return StressLives(draws, cells, *shown, duties, population=of_kinds)


def forecast_untested(
    result: StressResult,
    duties: Mapping[str, Duty],
    limits: Threshold,
    horizon: float,
    seed: int,
    progress: bool,
) -> Lives:
    notes, lives = duty_notes(result, duties), []
    with progress_bar("Forecasting", len(duties), progress) as advance:
        for name, duty in duties.items():
            rng = stream(seed, "untested", name)
            limit = _loss_limit(result, limits, rng.standard_normal(len(result.draws)))
            lives.append(Untested.under(result, duty, horizon, seed).cell(rng).life(limit))
            advance(1)
    initial, given = float(initial_of(result, np.zeros(1))[0]), limits.reference_from[0] in GIVEN
    row = {
        "last_cycle": 0,
        "capacity": initial,
        "threshold": limits.capacity[0] if limits.share is None else limits.share * initial,
        "reference": limits.reference[0] if given else initial,
        "reference_from": limits.reference_from[0] if given else "the population",
        "status": "untested",
    }
    cells = pd.DataFrame(row, pd.Index(list(duties), name="cell"))
    return _as_lives(result, cells, np.column_stack(lives), duties, limits, horizon, seed, notes)


def _kinds_tested(result: StressResult, places: list[int]) -> dict[str, Duty]:
    """One for each condition of these cells."""
    trial, kinds = result.trial, dict[str, Duty]()
    for j in places:
        own = Duty.constant(trial.stress[-1, j], trial.pace[:, j])
        kinds.setdefault(result.conditions[trial.condition[j]], own)
    return kinds


def forecast_tested(
    result: StressResult,
    places: list[int],
    duty: Duty | None,
    limits: Threshold,
    horizon: float,
    seed: int,
    progress: bool,
) -> Lives:
    """They go on under the `duty` or, with none, as they were being tested."""
    trial, levels = result.trial, [level_of_record(history) for history in result.records]
    columns = {"last_cycle": result.data.ages, "capacity": [level[-1] for level in levels]}
    cells = pd.DataFrame(columns | limits.columns(), pd.Index(result.cells, name="cell"))
    cells["status"] = np.where(cells["capacity"] > cells["threshold"], "running", "reached")
    cells = cells.iloc[places].copy()
    running = (cells["status"] == "running").to_numpy()
    cut = [result.records[j].cycle[-1] > trial.age[-1, j] for j in places]
    if (running & cut).any():
        raise OptionError(
            f"This fit left out the last readings of {some(list(cells.index[running & cut]))}, "
            f"which a threshold of {limits.label} needs. Fit again with a lower down_to."
        )
    named = {} if duty is None else {NEW_CELL: duty}
    notes, life = duty_notes(result, named), np.empty((len(result.draws), len(places)))
    with progress_bar("Forecasting", len(places), progress) as advance:
        for at, j in enumerate(places):
            if running[at]:
                paths = onward(result, j, duty, horizon, seed)
                drawn = paths.life(1 - limits.capacity[j] / trial.initial[j])
                life[:, at] = np.maximum(drawn, result.data.ages[j])
            else:
                rng = stream(seed, "crossed", result.cells[j])
                noise = result.draws.sds["noise_sd"] * rng.standard_normal(len(life))
                limit = limits.capacity[j] + trial.initial[j] * noise
                life[:, at] = recorded_crossing(result.records[j].cycle, levels[j], limit)
            advance(1)
    notes += cell_notes(
        cells,
        np.where(life > horizon, np.inf, life),
        first=trial.initial[places],
        lowest=[levels[j].min() for j in places],
        odd_end=[result.data.whole[name].outliers[-1] for name in cells.index],
    )
    return _as_lives(result, cells, life, named, limits, horizon, seed, notes)
