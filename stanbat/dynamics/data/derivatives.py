"""From states over time to the rows of a regression."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from stanbat.core.errors import DataError, OptionError, check_count
from stanbat.core.links import Array
from stanbat.dynamics.data import weak_form
from stanbat.dynamics.data.design import Rows
from stanbat.dynamics.data.readings import Readings
from stanbat.dynamics.data.trajectories import ColumnRoles, Stretches, in_order, stretches
from stanbat.dynamics.specification import named_options

_NAMED: dict[str, list[int | None]] = {
    "auto": [],
    "finite_difference": [],
    "savitzky_golay": [9, 3],
    "smoothed_difference": [5, 3],
    "weak": [None],
}
_LONG = 30  # readings, from which "auto" is the weak form
_BLOCK = 2**18  # values in the windows that are fitted at once


def check_derivative(derivative: Any) -> Any:
    if isinstance(derivative, Mapping):
        if not (derivative and all(isinstance(t, str) for p in derivative.items() for t in p)):
            raise OptionError(
                "A dict for derivative names each state's column of rates, such as "
                f"{{'x': 'dx_dt'}}; got {derivative!r}."
            )
        return dict(derivative)
    name, values = named_options.split("derivative", derivative, _NAMED)
    if values and not (name == "weak" and values[0] is None):
        values[0] = check_count("The derivative's window", values[0], 3)
    if len(values) == 2:
        values[1] = check_count("The smoothing order", values[1], 1, min(values[0] - 1, 7))
        if values[0] % 2 == 0:
            raise OptionError(f"The window of {name} must be odd; got {values[0]}.")
    return named_options.joined(name, values)


def finite_difference(time: Array, states: Array, edges: Array) -> Array:
    """Of second order, also at the ends and with unequal steps."""
    parts = zip(np.split(states, edges[1:-1], axis=1), np.split(time, edges[1:-1]), strict=True)
    return np.hstack([np.gradient(x, t, axis=1, edge_order=2) for x, t in parts])


def savitzky_golay(data: Stretches, states: Array, window: int, order: int) -> tuple[Array, Array]:
    """The value and slope of a polynomial through the points around each, at their own times."""
    first, length = data.bounds()
    points = np.arange(len(first))
    start = np.clip(points - window // 2, first, first + length - window)
    result = np.empty((2, *states.shape))
    for at in np.array_split(points, 1 + len(points) * window // _BLOCK):
        near = start[at, None] + np.arange(window)
        span = data.time[near[:, -1]] - data.time[near[:, 0]]
        offsets = (data.time[near] - data.time[at, None]) / span[:, None]
        q, r = np.linalg.qr(np.polynomial.polynomial.polyvander(offsets, order))
        fitted = np.linalg.solve(r, q.mT @ states.T[near])
        result[0][:, at], result[1][:, at] = fitted[:, 0].T, fitted[:, 1].T / span
    return result[0], result[1]


def rows_of(
    readings: Readings, roles: ColumnRoles, derivative: Any, terms: int
) -> tuple[Rows, Any, Array]:
    """The rows, the derivative with whatever was chosen for it, and each state's scatter."""
    if roles.rates:
        at = in_order(readings, roles)
        variables, rates = readings.stack(roles.variables, at), readings.stack(roles.rates, at)
        return Rows(lambda part: variables[:, part], rates), "given", np.zeros(len(rates))
    name, values = named_options.split("derivative", derivative, _NAMED)
    data = stretches(readings, roles, values[0] if len(values) == 2 else 3)
    states, controls = np.split(data.values, [len(roles.states)])
    for state, path in zip(roles.states, states, strict=True):
        if not np.delete(np.diff(path), data.edges[1:-1] - 1).any():
            raise DataError(
                f"The state {state!r} never changes. Leave it out, or make it a control."
            )
    scatter = weak_form.scatter(data, states)
    if name == "auto":
        long = len(data.time) >= _LONG
        name, values = ("weak", [None]) if long else ("finite_difference", [])
    if name == "weak":
        window = values[0] or weak_form.choose_window(data, states, scatter, terms)
        return weak_form.rows(data, states, scatter, window), (name, window), scatter
    if values:
        states, rates = savitzky_golay(data, states, *values)
    if name != "savitzky_golay":
        rates = finite_difference(data.time, states, data.edges)
    points = np.vstack([states, controls])
    return Rows(lambda part: points[:, part], rates), named_options.joined(name, values), scatter
