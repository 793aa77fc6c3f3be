"""Draws of a cell's future. Its lives and its capacities are both read off these, so they agree."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stanbat.core.links import Array
from stanbat.outlook.episodes import DEPTHS

_LOG_DEPTHS = np.log(DEPTHS)
_LEAST_SLOPE, _LEAST_LAST_SLOPE = 0.02, 0.3  # of log time against log depth
_TINY = 1e-300


def interpolated(log_times: Array, depth: Array) -> Array:
    """Each row's log time to its own depth: linear in the logs, and straight fade at the start."""
    at, rows = np.log(np.maximum(depth, _TINY)), np.arange(len(log_times))
    k = np.clip(np.searchsorted(_LOG_DEPTHS, at) - 1, 0, len(DEPTHS) - 2)
    before, after = log_times[rows, k], log_times[rows, k + 1]
    slope = np.where(at < _LOG_DEPTHS[0], 1, (after - before) / np.diff(_LOG_DEPTHS)[k])
    return np.asarray(before + slope * (at - _LOG_DEPTHS[k]))


@dataclass(frozen=True)
class Paths:
    """From `age` and `level[draw]`, the time that each further share of `initial` takes to lose."""

    age: float
    level: Array
    initial: Array
    log_times: Array  # [draw, depth], increasing

    @classmethod
    def of(cls, age: float, level: Array, initial: Array | float, log_times: Array) -> Paths:
        """A depth that would come before a lesser one comes just after it."""
        steps = np.diff(_LOG_DEPTHS, prepend=_LOG_DEPTHS[0]) * _LEAST_SLOPE
        steps[-1] *= _LEAST_LAST_SLOPE / _LEAST_SLOPE
        rising = np.maximum.accumulate(log_times - steps.cumsum(), axis=1) + steps.cumsum()
        return cls(age, level, np.broadcast_to(initial, level.shape), rising)

    def only(self, draws: Array) -> Paths:
        return Paths(self.age, self.level[draws], self.initial[draws], self.log_times[draws])

    def from_age(self, age: float) -> Paths:
        """The rest of each path."""
        level = self.capacity(np.array([age]))[:, 0]
        times = np.transpose([self.life(level - d * self.initial) - age for d in DEPTHS])
        return Paths.of(age, level, self.initial, np.log(np.maximum(times, _TINY)))

    def life(self, limit: Array | float) -> Array:
        """When each path reaches that capacity."""
        log_time = interpolated(self.log_times, (self.level - limit) / self.initial)
        return np.asarray(self.age + np.exp(log_time.clip(max=600)))

    def capacity(self, ages: Array) -> Array:
        """`[draw, age]`. Before its start, a path is at its first level."""
        at, rows = np.log(np.maximum(ages - self.age, _TINY)), np.arange(len(self.level))[:, None]
        passed = np.zeros((len(rows), len(at)), np.int8)
        for column in self.log_times.T[:-1]:
            passed += column[:, None] < at
        k = np.maximum(passed - 1, 0)
        slope = np.where(passed, (np.diff(_LOG_DEPTHS) / np.diff(self.log_times))[rows, k], 1)
        depth = np.exp((_LOG_DEPTHS[k] + slope * (at - self.log_times[rows, k])).clip(max=1))
        return np.asarray(self.level[:, None] - self.initial[:, None] * depth)
