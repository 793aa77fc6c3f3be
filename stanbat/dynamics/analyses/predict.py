"""Posterior draws of a regression's target, and of trajectories."""

from __future__ import annotations

import numpy as np
import xarray as xr

from stanbat.core.errors import DataError, OptionError, unknown
from stanbat.core.files import Columns
from stanbat.core.links import Array
from stanbat.core.seeds import stream
from stanbat.core.thinning import draws_to_predict
from stanbat.dynamics.analyses import integration
from stanbat.dynamics.data import trajectories
from stanbat.dynamics.data.design import BLOCK
from stanbat.dynamics.data.readings import check_columns, numbers_in, open_table
from stanbat.dynamics.result import DynamicsResult, SparseResult
from stanbat.io.files.source import Source


def target(
    result: SparseResult,
    data: Source | None,
    noise: bool,
    draws: int | None,
    seed: int | None,
    columns: Columns | None,
) -> xr.DataArray:
    terms = result.specification.terms
    table = result.table() if data is None else open_table(data)[0]
    titles = check_columns(columns, [*terms.variables, "target"], table)
    points = np.array([numbers_in(table, titles.get(v, v), "candidate") for v in terms.variables])
    draws = draws_to_predict(draws, len(table), least=20)
    coefficients, sd = (v[..., 0] for v in result.thinned(draws))
    used = coefficients.any(axis=0)
    blocks = np.array_split(points, 1 + len(table) // BLOCK, axis=1)
    with np.errstate(all="ignore"):
        found = np.hstack([coefficients[:, used] @ terms(b)[used] for b in blocks])
    if noise:
        found += sd[:, None] * stream(result.seed(seed), "predict").standard_normal(found.shape)
    coords = {"sample": np.arange(len(found)), "row": table.index.to_numpy()}
    return xr.DataArray(found, coords, tuple(coords), result.equations[0])


def one_trajectory(
    result: DynamicsResult, data: Source | None, label: object, columns: Columns | None
) -> dict[str, Array]:
    """The columns, by rising time, of a new table or of a fitted trajectory."""
    if data is not None and label is not None:
        raise OptionError("trajectory picks one that was fitted. Give it or data, not both.")
    return _fitted(result, label) if data is None else _new(result, data, columns)


def _fitted(result: DynamicsResult, trajectory: object) -> dict[str, Array]:
    readings = result.data
    rows = trajectories.in_order(readings, result.roles)
    owner = readings.trajectory[rows]
    labels = {readings.labels[i]: i for i in np.unique(owner)}
    if trajectory is not None and str(trajectory) not in labels:
        raise unknown("trajectory", trajectory, list(labels)[:60])
    rows = rows[owner == (owner[0] if trajectory is None else labels[str(trajectory)])]
    return {name: values[rows] for name, values in readings.columns.items()}


def _new(result: DynamicsResult, data: Source, columns: Columns | None) -> dict[str, Array]:
    table, roles = open_table(data)[0], result.roles
    if columns is None and roles.time in table:
        columns = {"time": roles.time}
    title, group = trajectories.time_and_trajectory(table, columns, roles.variables)
    if any(name in table and table[name].nunique() > 1 for name in (group, roles.trajectory)):
        raise DataError("The table has several trajectories. Give the rows of one at a time.")
    time, _ = trajectories.time_in(table[title], [], result.record.get("epoch"))
    steps = np.diff(time[np.isfinite(time)])
    if (steps > 0).any() and (steps < 0).any():
        raise DataError(
            f"Time runs backwards in column {title!r}. Sort the rows or, if they are several "
            "trajectories, give one at a time."
        )
    order = np.argsort(time, kind="stable")[: np.isfinite(time).sum()]
    found = {
        v: numbers_in(table, v, "variable") for v in roles.variables if v in table and v != title
    }
    return {name: values[order] for name, values in (found | {roles.time: time}).items()}


def states(
    result: DynamicsResult,
    problem: integration.InitialValueProblem,
    noise: bool,
    draws: int | None,
    seed: int | None,
    progress: bool,
) -> xr.DataArray:
    roles, terms = result.roles, result.specification.terms
    draws = draws_to_predict(draws, len(problem.times) * len(roles.states))
    coefficients = result.thinned(draws)[0]
    count, used = len(coefficients), np.flatnonzero(coefficients.any(axis=(0, 2)))
    weights = np.ascontiguousarray(coefficients[:, used].T)

    def rates(points: Array, which: Array) -> Array:
        values = terms(points)[used]
        own = weights if len(which) == count else weights[..., which]
        if np.isfinite(values.sum()):
            return np.asarray(np.einsum("std,td->sd", own, values))
        # A term that a draw leaves out cannot spoil it.
        return np.asarray(np.where(own == 0, 0, own * values).sum(axis=1))

    sizes = np.abs(np.c_[terms.ranges[: len(roles.states)], problem.initial]).max(axis=1)
    paths, outcome = integration.integrate(problem, rates, sizes, count, progress=progress)
    if noise:
        rng = stream(result.seed(seed), "predict")
        paths += result.record["scatter"] * rng.standard_normal(paths.shape)
    coords = {"sample": np.arange(len(paths)), "time": problem.times, "state": roles.states}
    failures = {"blown_up": integration.BLOWN_UP, "too_stiff": integration.TOO_STIFF}
    attrs = {name: int((outcome == failure).sum()) for name, failure in failures.items()}
    return xr.DataArray(paths, coords, tuple(coords), "states", attrs)
