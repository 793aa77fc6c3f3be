"""Two things that a record shows with no model of fade: where it began, and when it crossed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from stanbat.core.links import Array
from stanbat.lifetime.history import History
from stanbat.lifetime.local_level import PATHS, level_paths
from stanbat.lifetime.passage import recorded_crossing

_ALL = slice(None)
_OPENING = 64  # readings
_EITHER_SIDE = 5  # readings, at the least
_NEAR = 5  # sds of a reading
_MOST_POINTS, _GRID = 20, 60
_LEAST_NOISE, _USUAL_NOISE = 1e-5, 3e-3  # as shares of capacity
_MOST_WORTH = 12  # readings, since a record's noise changes in its course


@dataclass(frozen=True)
class Initial:
    """Each cell's capacity at its first reading, with noise set aside."""

    capacity: Array
    sd: Array
    age: Array


def noise_of(history: History, rows: slice = _ALL) -> float:
    """A guess at the sd of one reading among these."""
    size = float(np.abs(history.capacity[rows]).max())
    guess = history.scatter if len(history) > 3 else np.inf
    if not history.smoothed:  # the scatter of a few check-ups is mostly the bend of their fade
        guess = min(guess, _USUAL_NOISE * size)
    return max(guess, _LEAST_NOISE * size, 1e-300)


def paths_through(
    history: History, rows: slice, at: Array, rng: np.random.Generator, power: float = 1
) -> Array:
    """The level, from these readings as a few means. A `power` below 1 narrows the first ones."""
    ages, capacities = history.cycle[rows], history.capacity[rows]
    distinct, place = np.unique(ages, return_inverse=True)
    if len(distinct) > _MOST_POINTS:
        place = (_MOST_POINTS * (place / len(distinct)) ** power).astype(int)
    bins = np.unique(place, return_inverse=True)[1]
    count = np.bincount(bins)
    age, capacity = (np.bincount(bins, values) / count for values in (ages, capacities))
    guess = noise_of(history, rows)
    if len(age) < 3:
        errors = guess * rng.standard_normal((PATHS // 2, len(age))) / np.sqrt(count)
        return np.array(
            [np.interp(at, age, row) for row in capacity + np.vstack([errors, -errors])]
        )
    first = history.cycle[0]
    step = history.cycle[np.argmax(history.cycle > first)] - first
    return level_paths(
        age,
        capacity,
        count,
        at,
        births=(first, max(first - step, min(first, 0))),
        noise=(guess, float(min(len(history) / 5, _MOST_WORTH))),
        rng=rng,
    )


def _initial(history: History) -> tuple[float, float]:
    """The draws only integrate, so they follow no user's seed."""
    rows = slice(int(np.clip(len(history) // 3, _MOST_POINTS // 2, _OPENING)))
    drawn = paths_through(history, rows, history.cycle[:1], np.random.default_rng(0), power=0.5)
    low, high = np.quantile(drawn, [0.05, 0.95])
    return float(drawn.mean()), float(high - low) / 3.29


def initial_of(histories: Sequence[History]) -> Initial:
    """Of clean records. Those that were divided by their first reading start exactly there."""
    age, first = np.array([(h.cycle[0], h.capacity[0]) for h in histories]).T
    if (first == 100).all() or (len(first) > 1 and (first == 1).all()):
        return Initial(first, np.zeros(len(first)), age)
    with threadpool_limits(1):  # BLAS rounds differently with other numbers of threads
        capacity, sd = np.array([_initial(history) for history in histories]).T
    return Initial(capacity, sd, age)


def past_crossing(history: History, limit: float, limits: Array, rng: np.random.Generator) -> Array:
    """When a clean record first reached each of `limits`, which are draws about `limit`."""
    cycle, level = history.cycle, history.level
    reach = _NEAR * np.hypot(history.scatter, limits.std())
    high, low = recorded_crossing(cycle, level, limit + np.array([reach, -reach]))
    middle = int(np.searchsorted(cycle, recorded_crossing(cycle, level, np.array([limit]))[0]))
    before, after = max(np.searchsorted(cycle, high) - 1, 0), np.searchsorted(cycle, low)
    rows = slice(max(min(before, middle - _EITHER_SIDE), 0), max(after + 1, middle + _EITHER_SIDE))
    grid = np.linspace(cycle[before], cycle[min(after, len(cycle) - 1)], _GRID)
    paths = paths_through(history, rows, grid, rng)[rng.permutation(len(limits)) % PATHS]
    # A path may cross and come back, as after a rest. The record's level says which time counts.
    reached, seen = paths <= limits[:, None], recorded_crossing(cycle, level, limits)
    crosses = reached[:, 1:] & ~reached[:, :-1]
    nearest = np.where(crosses, np.abs(grid[1:] - seen[:, None]), np.inf).argmin(axis=1) + 1
    step = np.where(crosses.any(axis=1), nearest, np.where(reached[:, 0], 1, _GRID - 1))
    above, below = (paths[np.arange(len(step)), at] for at in (step - 1, step))
    share = np.where(above <= limits, 0, (above - limits) / np.maximum(above - below, 1e-300))
    return np.asarray(grid[step - 1] + share.clip(0, 1) * (grid[1] - grid[0]))
