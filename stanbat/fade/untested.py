"""Cells that have not been tested: draws from the population, at given conditions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from stanbat.core.errors import ExtrapolationWarning, OptionError, warn
from stanbat.core.links import Array
from stanbat.core.seeds import stream
from stanbat.fade import draws, life
from stanbat.fade.covariates import values_by_cell
from stanbat.fade.paths import CellPaths
from stanbat.fade.population import Population
from stanbat.lifetime import passage
from stanbat.lifetime.arguments import resolve_horizon
from stanbat.lifetime.forecast import Forecast
from stanbat.lifetime.model_error import blindness, with_model_error
from stanbat.lifetime.threshold import resolve_threshold

if TYPE_CHECKING:
    from stanbat.fade.fit import FadeFit

NEW_CELL = "new cell"
Conditions: TypeAlias = Mapping[str, Any] | pd.DataFrame


def unseen_notes(fit: FadeFit, cells: Mapping[str, Mapping[str, Any]]) -> list[str]:
    return [
        f"{name}: {why}, so its forecast is an extrapolation."
        for name, row in cells.items()
        for covariate in fit._design.covariates
        if (why := covariate.unseen(row[covariate.column]))
    ]


def read_conditions(fit: FadeFit, conditions: Conditions | None) -> dict[str, dict[str, Any]]:
    """Each untested cell's covariates, by its name. It warns of any outside those seen.

    A category that is left out is a new level, and a number that is left out is an error.
    """
    covariates = fit._design.covariates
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
    for note in unseen_notes(fit, cells):
        warn(note, ExtrapolationWarning)
    return cells


def new_paths(
    fit: FadeFit, values: draws.Values, conditions: Mapping[str, Any], rng: np.random.Generator
) -> CellPaths:
    mean, root = Population.of(fit._structure, values).given(fit._design, conditions)
    fresh = draws.new_cells(fit._structure, values, 1, rng, (mean[:, None], root))
    return CellPaths(fit._structure, draws.of_cell(fit._structure, fresh, 0), None)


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


def forecast_untested(
    fit: FadeFit,
    conditions: Conditions | None,
    threshold: float | str,
    nominal: float | str | None,
    horizon: float | None,
    seed: int,
) -> Forecast:
    readings, cells = fit._readings, read_conditions(fit, conditions)
    limits = resolve_threshold(threshold, nominal, readings.initial, fit._record["unit"])
    horizon = resolve_horizon(horizon, readings.whole.values())
    fleet = life.fleet_of(fit, limits)
    first, oldest = min(h.cycle[0] for h in fleet.histories), float(fleet.ages.max())
    lives, rows = [], []
    for name, row in cells.items():
        rng = stream(seed, "untested", name)
        paths = new_paths(fit, fit._values, row, rng)
        initial = paths.curve(np.array([first]))[:, 0]
        limit = limits.capacity[:1] if limits.share is None else limits.share * initial
        drawn = _life(paths, paths.curve(np.zeros(1))[:, 0] - limit, horizon, rng)
        if fit.model.peers:  # the curve can be wrong about ages that no cell has reached
            beyond = with_model_error(drawn - oldest, oldest, blindness(fleet.way), seed, name)
            drawn = np.where(drawn > oldest, oldest + beyond, drawn)
        lives.append(np.where(drawn > horizon, np.inf, drawn))
        rows.append((0, np.median(initial), np.median(limit), "untested"))
    columns = ["last_cycle", "capacity", "threshold", "status"]
    table = pd.DataFrame(rows, pd.Index(list(cells), name="cell"), columns)
    notes = limits.notes + life.fleet_notes(fit, fleet) + unseen_notes(fit, cells)
    return life.as_forecast(fit, table, np.column_stack(lives), limits, horizon, seed, notes)
