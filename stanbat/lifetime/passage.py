"""When capacity first reaches a threshold: in a record, and along a curve with a random walk."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from stanbat.core.links import Array

_GROWTH = 0.02  # each step of the grid is this share of the distance covered
_BLOCK = 24


def recorded_crossing(cycle: Array, level: Array, threshold: Array) -> Array:
    """Where the line through the readings first reaches each threshold, or else the last cycle."""
    lowest = np.minimum.accumulate(level)
    after = np.searchsorted(-lowest, -threshold).clip(max=len(level) - 1)
    before = np.maximum(after - 1, 0)
    fall = level[before] - level[after]
    share = np.where(fall > 0, (level[before] - threshold) / np.where(fall > 0, fall, 1), 1)
    return np.asarray(cycle[before] + share.clip(0, 1) * (cycle[after] - cycle[before]))


def draw_above(mean: Array, sd: Array, floor: Array, rng: np.random.Generator) -> Array:
    """Normal draws, given that they exceed `floor`."""
    sd = np.maximum(sd, 1e-12 * np.abs(floor))
    log_tail = special.log_ndtr((mean - floor) / sd) + np.log1p(-rng.uniform(size=mean.shape))
    return np.asarray(np.maximum(mean - sd * special.ndtri_exp(log_tail), floor))


def _grid(start: float, horizon: float) -> Array:
    least = max(start, min(horizon / 100, 1000)) / 1000  # a far horizon must not blur near lives
    ahead = [0.0]
    while start + ahead[-1] < horizon:
        ahead.append(ahead[-1] + max(least, _GROWTH * ahead[-1]))
    return np.asarray(start + np.array(ahead)).clip(max=horizon)


def first_passage(
    curve: Callable[[Array, Array], Array],
    level: Array,
    walk_variance: Array,
    *,
    start: float,
    horizon: float,
    threshold: Array | float,
    rng: np.random.Generator,
) -> Array:
    """For each draw, the cycle at which its path reaches `threshold`; inf if not by `horizon`.

    A path is at `level` at cycle `start`, then follows the changes of `curve(draws, cycles)` plus
    a random walk. A Brownian bridge accounts for crossings between the points of the grid.
    """
    grid = _grid(start, horizon)
    life = np.full(len(level), np.inf)
    alive = np.arange(len(level))
    margin = level - threshold
    for first in range(0, len(grid) - 1, _BLOCK):
        cycles = grid[first : first + _BLOCK + 1]
        steps = np.diff(cycles)
        variance = walk_variance[alive, None] * steps
        with np.errstate(all="ignore"):
            change = np.diff(curve(alive, cycles), axis=1)
            change = change + np.sqrt(variance) * rng.standard_normal(variance.shape)
            path = np.cumsum(np.column_stack([margin, change]), axis=1)
            before, after = path[:, :-1], path[:, 1:]
            touched = rng.uniform(size=variance.shape) < np.exp(-2 * before * after / variance)
            crossed = (after <= 0) | touched
            ended = crossed.any(axis=1)
            rows, step = np.flatnonzero(ended), crossed.argmax(axis=1)[ended]
            share = before[rows, step] / (before[rows, step] + np.abs(after[rows, step]))
        life[alive[ended]] = cycles[step] + np.nan_to_num(share) * steps[step]
        alive, margin = alive[~ended], path[~ended, -1]
        if not len(alive):
            break
    return life
