"""Cells that have not been tested: draws from the population, at given conditions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from stanbat.core.errors import ExtrapolationWarning, OptionError, warn
from stanbat.core.links import Array
from stanbat.core.seeds import stream
from stanbat.fade.analyses import life
from stanbat.fade.analyses.futures import Futures, terms_at, terms_of
from stanbat.fade.analyses.paths import CellPaths
from stanbat.fade.data.conditions import values_by_cell
from stanbat.fade.result import FadeResult, RecordsResult
from stanbat.fade.specification import draws
from stanbat.fade.specification.population import Population
from stanbat.lifetime import passage
from stanbat.lifetime.arguments import resolve_horizon
from stanbat.lifetime.lives import Lives
from stanbat.lifetime.population import Kinds
from stanbat.lifetime.threshold import GIVEN, Threshold

NEW_CELL = "new cell"
Conditions: TypeAlias = Mapping[str, Any] | pd.DataFrame


def unseen_notes(result: RecordsResult, cells: Mapping[str, Mapping[str, Any]]) -> list[str]:
    return [
        f"{name}: {why}, so its forecast is an extrapolation."
        for name, row in cells.items()
        for covariate in result.design.covariates
        if (why := covariate.unseen(row[covariate.column]))
    ]


def read_conditions(
    result: RecordsResult, conditions: Conditions | None
) -> dict[str, dict[str, Any]]:
    """Each untested cell's covariates, by its name. It warns of any outside those seen.

    A category that is left out is a new level, and a number that is left out is an error.
    """
    covariates = result.design.covariates
    if not isinstance(conditions, Mapping | pd.DataFrame | None):
        raise OptionError("conditions must be a dict, or a DataFrame with a row for each cell.")
    if isinstance(conditions, pd.DataFrame):
        table = conditions.copy()
        names = table.get("cell", table.index)
        table["cell"] = names = list(map(str, names))
    else:
        names = [NEW_CELL]
        table = pd.DataFrame([{**(conditions or {}), "cell": NEW_CELL}])
    if not names or len(set(names)) < len(names):
        raise OptionError("conditions needs one row for each cell, under a name of its own.")
    given = {str(column).lower() for column in table} - {"cell"}
    known = {c.column.lower() for c in covariates}
    missing = [c.column for c in covariates if not c.levels and c.column.lower() not in given]
    if missing or (given - known and not (known and isinstance(conditions, pd.DataFrame))):
        wanted = ", ".join(f"{c.column!r}: {c.values[0]!r}" for c in covariates)
        raise OptionError(
            f"An untested cell needs this fit's covariates, as in conditions={{{wanted}}}."
            if covariates
            else "This fit has no covariates. Declare them on the model, or use new_cell=True."
        )
    stated = {
        c.column: values_by_cell(c.column, c.kind, table, names)[0]
        if c.column.lower() in given
        else [None] * len(names)
        for c in covariates
    }
    cells = {name: {c: v[i] for c, v in stated.items()} for i, name in enumerate(names)}
    for note in unseen_notes(result, cells):
        warn(note, ExtrapolationWarning)
    return cells


def new_paths(
    result: FadeResult,
    values: draws.Values,
    conditions: Mapping[str, Any],
    rng: np.random.Generator,
) -> CellPaths:
    mean, root = Population.of(result.specification, values).given(result.design, conditions)
    fresh = draws.new_cells(result.specification, values, 1, rng, (mean[:, None], root))
    return CellPaths(result.specification, draws.of_cell(result.specification, fresh, 0), None)


def _life(paths: CellPaths, margin: Array, horizon: float, rng: np.random.Generator) -> Array:
    walk = paths.walk_variance[:, 0]
    return passage.first_passage(
        lambda rows, cycles: paths.curve(cycles, rows),
        np.maximum(margin, 1e-12),
        walk,
        start=0,
        horizon=horizon,
        threshold=0,
        rng=rng,
    )


def _limit(limits: Threshold, initial: Array) -> Array:
    return limits.capacity[:1] if limits.share is None else limits.share * initial


def _by_curve(
    result: FadeResult,
    conditions: Mapping[str, Any],
    limits: Threshold,
    horizon: float,
    rng: np.random.Generator,
) -> tuple[Array, Array, Array]:
    """Draws of the initial capacity, the threshold and the life."""
    paths = new_paths(result, result.draws, conditions, rng)
    first = min(history.cycle[0] for history in result.data.whole.values())
    limit = _limit(limits, initial := paths.curve(np.array([first]))[:, 0])
    return initial, limit, _life(paths, paths.curve(np.zeros(1))[:, 0] - limit, horizon, rng)


def _kinds(
    result: RecordsResult,
    cells: Mapping[str, Mapping[str, Any]],
    threshold: float | str,
    nominal: float | str | None,
    horizon: float,
    seed: int,
) -> dict[str, Array]:
    tested = life.forecast_life(result, threshold, nominal, horizon, seed)
    kinds = Kinds(tested.draws.values, terms_of(result), horizon, seed)
    return {name: kinds.lives(terms_at(result, row)) for name, row in cells.items()}


def forecast_untested(
    result: RecordsResult,
    conditions: Conditions | None,
    threshold: float | str,
    nominal: float | str | None,
    horizon: float | None,
    seed: int,
) -> Lives:
    readings, cells = result.data, read_conditions(result, conditions)
    limits = readings.threshold(threshold, nominal)
    given, horizon = horizon, resolve_horizon(horizon, readings.ages)
    futures, lives, rows = Futures(result, seed), [], []
    for name, row in cells.items():
        if isinstance(result, FadeResult) and not result.model.peers:
            initial, limit, drawn = _by_curve(
                result, row, limits, horizon, stream(seed, "untested", name)
            )
        else:
            initial = (paths := futures.of_untested(name, row)).level
            drawn = paths.life(limit := _limit(limits, initial))
        lives.append(drawn)
        shared = limits.reference_from[0] in GIVEN
        reference = limits.reference[0] if shared else np.median(initial)
        source = limits.reference_from[0] if shared else "the population"
        rows.append((0, np.median(initial), np.median(limit), reference, source, "untested"))
    if result.model.peers:
        horizon = resolve_horizon(given, readings.ages, float(np.median(lives)))
        lives = [np.where(drawn > horizon, np.inf, drawn) for drawn in lives]
    columns = ["last_cycle", "capacity", *limits.columns(), "status"]
    table = pd.DataFrame(rows, pd.Index(list(cells), name="cell"), columns)
    notes = limits.notes + life.reach_notes(result, limits) + result.refit_notes
    notes += unseen_notes(result, cells)
    found = life.as_lives(result, table, np.column_stack(lives), limits, horizon, seed, notes)
    asked = threshold, nominal, horizon, seed
    return replace(found, population=partial(_kinds, result, cells, *asked))
