"""How a cell's loss strays from the law's, and the Kalman filter that integrates that out.

    log(cell's size) = log(law's size) + slopes . departures + leverage * pace + walk

A size is a loss plus the layout's offset. The `departures` are shared by the cells of a condition.
A cell with a `pace` of 0.1 ages 10% faster, which shows most where the curve is steep. The `walk`
takes up what the law misses. It is lasting, so readings are not treated as independent.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stanbat.core.links import Array

TINY = 1e-30


class Course(NamedTuple):
    """The law's loss at some ages. Arrays are `[point, ...]`."""

    size: Array  # the loss since the first point, plus the offset
    leverage: Array  # the change in log size, for a change in log age
    slopes: Array  # [way, point, ...]: and for each way in which a condition departs
    growth: Array  # of log size since the point before, as the walk takes it; one fewer
    folds: Array  # and of log age
    seen: Array  # the size that was measured, by which noise becomes noise in its logarithm


class State(NamedTuple):
    """A Normal for a cell's pace and walk."""

    pace: Array
    walk: Array
    pace_variance: Array
    covariance: Array
    walk_variance: Array

    def drawn(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """A pace and a walk."""
        first, second = rng.standard_normal((2, *self.pace.shape))
        sd = np.sqrt(np.maximum(self.pace_variance, TINY))
        along = self.covariance / sd
        rest = np.sqrt(np.maximum(self.walk_variance - along**2, 0))
        return self.pace + sd * first, self.walk + along * first + rest * second


@dataclass(frozen=True)
class Scatter:
    """Each sd is an array that broadcasts against a loss."""

    cell_sd: Array
    cell_settling_sd: Array
    wander_sd: Array
    drift_sd: Array
    noise_sd: Array

    def walked(self, growth: Array, folds: Array) -> Array:
        """The variance of each step of the walk."""
        by_loss = self.wander_sd**2 * growth**2 / (folds + TINY)
        return np.asarray(by_loss + self.drift_sd**2 * folds)

    def filtered(self, course: Course, excess: Array, used: Array) -> tuple[Array, Array, State]:
        """Each later point's surprise and its variance, and the state after the last.

        `excess[point, ...]` is in log size, and may have several columns on its second axis. A
        point that is not `used` has no surprise, and a variance of 1.
        """
        walked, zero = self.walked(course.growth, course.folds), np.zeros_like(course.size[0])
        pace = walk = covariance = zero
        pace_variance, walk_variance = zero + self.cell_sd**2, zero + self.cell_settling_sd**2
        surprises, variances = [], []
        for k in range(1, len(excess)):
            seen, leverage = course.seen[k], course.leverage[k]
            walk_variance = walk_variance + walked[k - 1]
            with_pace = leverage * pace_variance + covariance
            with_walk = leverage * covariance + walk_variance
            variance = leverage * with_pace + with_walk + (self.noise_sd / seen) ** 2
            surprise = used[k] * (excess[k] - leverage * pace - walk)
            to_pace, to_walk = used[k] * with_pace / variance, used[k] * with_walk / variance
            pace, walk = pace + to_pace * surprise, walk + to_walk * surprise
            pace_variance = pace_variance - to_pace * with_pace
            covariance = covariance - to_pace * with_walk
            walk_variance = walk_variance - to_walk * with_walk
            surprises.append(surprise)
            variances.append(np.where(used[k], variance, 1.0))
        state = State(pace, walk, pace_variance, covariance, walk_variance)
        return np.array(surprises), np.array(variances), state
