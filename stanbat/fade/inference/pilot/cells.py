"""The pilot's Gauss-Newton steps for the cells, given the population and the noise."""

from __future__ import annotations

import numpy as np

from stanbat.core.clock import check_time
from stanbat.core.links import Array
from stanbat.fade.inference.pilot.state import SETTLED, Pilot, quadratic, times

_CANDIDATES = 40


def _cost(pilot: Pilot, theta: Array, precision: Array) -> Array:
    squares = (pilot.weight * pilot.filter.surprises(pilot.misfit(theta)) ** 2).sum(axis=-1)
    cost = squares + quadratic(precision, theta - pilot.centres)
    return np.where(np.isfinite(cost), cost, np.inf)


def _newton(pilot: Pilot, theta: Array, precision: Array, count: int) -> Array:
    information, gradient = pilot.linearise(theta, count)
    gradient = gradient - times(precision, theta - pilot.centres)[..., :count]
    curvature = information * (1 + 1e-10 * np.eye(count)) + precision[:count, :count]
    step = np.zeros(theta.shape)
    step[..., :count] = np.linalg.solve(curvature, gradient[..., None])[..., 0]
    return step


def _take_best(pilot: Pilot, candidates: Array, precision: Array) -> float:
    """Move each cell to the best of `candidates[:, cell]`, its linear part solved exactly.

    Returns the most log density that any gained.
    """
    check_time()  # a round is long for a large fleet
    if pilot.spec.n_linear:
        candidates = candidates + _newton(pilot, candidates, precision, pilot.spec.n_linear)
    candidates = np.concatenate([pilot.theta[None], candidates])
    cost = _cost(pilot, candidates, precision)
    pilot.theta = candidates[cost.argmin(axis=0), np.arange(len(pilot.theta))]
    return float((cost[0] - cost.min(axis=0)).max() / 2)


def search(pilot: Pilot, rng: np.random.Generator) -> None:
    """Let each cell jump to a better mode, if a draw from the population finds one."""
    factor, precision = pilot.covariance.factor(pilot.coordinates), pilot.precision
    for _ in range(_CANDIDATES // 8):
        draws = pilot.centres + 1.5 * rng.standard_normal((8, *pilot.theta.shape)) @ factor.T
        _take_best(pilot, draws, precision)


def fit_cells(pilot: Pilot, steps: int) -> None:
    precision = pilot.precision
    lengths = np.array([1.0, 0.4, 0.1, 0.01])[:, None, None]
    if pilot.spec.linear:  # one whole step is exact
        steps, lengths = 1, lengths[:1]
    for _ in range(steps):
        step = _newton(pilot, pilot.theta, precision, pilot.spec.size)
        if _take_best(pilot, pilot.theta + lengths * step, precision) < SETTLED:
            break
    pilot.relinearise()
