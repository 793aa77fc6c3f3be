"""One cell under many posterior draws: its capacity at any cycle, and its likelihood."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from stanbat.core.links import Array
from stanbat.fade.data.points import Points
from stanbat.fade.result import FadeResult, RecordsResult
from stanbat.fade.specification import draws, residuals
from stanbat.fade.specification.hierarchy import Specification
from stanbat.lifetime.history import History
from stanbat.lifetime.landmarks import noise_of, paths_through

_LEAST_DF = 2.5  # Student's t has no variance at 2 or below


class CellPaths:
    """`values` is from `draws.of_cell`. `points` has this cell alone, or is None for a new one.

    Capacity is the curve plus the random walk. Results are arrays `[draw, cycle]`.
    """

    def __init__(self, spec: Specification, values: dict[str, Any], points: Points | None) -> None:
        self.spec, self.values, self._points = spec, values, points
        self.count = len(values["noise_sd"])
        self.noise_variance, walk = residuals.variances(values, spec.floor)
        self._walk_scale = np.broadcast_to(walk, (self.count, 1))

    @property
    def points(self) -> Points:
        assert self._points is not None
        return self._points

    @property
    def walk_variance(self) -> Array:
        """Per cycle, for the cycles ahead, where many surprises add up to a Normal."""
        if "noise_df" not in self.values:
            return self._walk_scale
        df = np.maximum(self.values["noise_df"], _LEAST_DF)
        return np.asarray(self._walk_scale * df / (df - 2))

    def curve(self, cycles: Array, rows: Array | slice = slice(None)) -> Array:
        chosen = {name: v[rows] if np.ndim(v) else v for name, v in self.values.items()}
        curves = self.spec.curve(cycles, chosen)
        return np.broadcast_to(curves, (len(chosen["noise_sd"]), len(cycles)))

    @cached_property
    def filter(self) -> residuals.Filter:
        noise = self.noise_variance * self.points.noise_share
        return residuals.Filter.of(noise, self._walk_scale * self.points.step)

    @cached_property
    def _departure(self) -> Array:
        return np.asarray(self.points.capacity - self.curve(self.points.cycle[0]))

    def surprises(self) -> Array:
        return self.filter.surprises(self._departure)

    def log_likelihood(self) -> Array:
        """Of each point, given the points before it."""
        density = residuals.log_density(self.spec.noise, self.surprises(), self.values)
        return np.asarray(density - np.log(self.filter.sd))

    def draw_surprises(self, count: int, rng: np.random.Generator) -> Array:
        return residuals.draw_surprises(self.spec.noise, (self.count, count), self.values, rng)

    def replicate(self, rng: np.random.Generator) -> Array:
        """The points as they might have been, with a new walk and new noise."""
        cycles = self.points.cycle[0]
        departures = self.filter.departures(self.draw_surprises(len(cycles), rng))
        return np.asarray(self.curve(cycles) + departures)

    def state(self, cycle: float) -> tuple[Array, Array]:
        """The mean and variance of capacity at a cycle that is not before the last point."""
        mean = self.curve(np.array([cycle]))[:, 0] + self.filter.walk(self._departure)[:, -1]
        ahead = self.walk_variance[:, 0] * (cycle - self.points.cycle[0, -1])
        return mean, self.filter.doubt[:, -1] + ahead

    def _walk_at_points(self, rng: np.random.Generator) -> Array:
        """Forward filtering, backward sampling."""
        mean, doubt = self.filter.walk(self._departure), self.filter.doubt
        steps = self._walk_scale * self.points.step
        walk = rng.standard_normal(mean.shape)
        walk[:, -1] = mean[:, -1] + np.sqrt(doubt[:, -1]) * walk[:, -1]
        for m in range(mean.shape[1] - 2, -1, -1):
            pull = doubt[:, m] / np.maximum(doubt[:, m] + steps[:, m + 1], 1e-300)
            centre = mean[:, m] + pull * (walk[:, m + 1] - mean[:, m])
            walk[:, m] = centre + np.sqrt(doubt[:, m] * (1 - pull)) * walk[:, m]
        return walk

    def capacity(self, cycles: Array, rng: np.random.Generator) -> Array:
        """A free walk is drawn, then bent through the walk at the points, as a Brownian bridge."""
        if not self._walk_scale.any():
            return self.curve(cycles).copy()
        known, walk = np.zeros(1), np.zeros((self.count, 1))
        if self._points is not None:
            known = np.append(known, self.points.cycle[0])
            walk = np.column_stack([walk, self._walk_at_points(rng)])
        grid = np.union1d(known, cycles)
        steps = np.sqrt(self.walk_variance * np.diff(grid, prepend=0.0))
        free = np.cumsum(steps * rng.standard_normal(steps.shape), axis=1)
        bend = walk - free[:, np.searchsorted(grid, known)]
        place = np.interp(cycles, known, np.arange(len(known)))
        before, after, share = np.floor(place).astype(int), np.ceil(place).astype(int), place % 1
        bent = (1 - share) * bend[:, before] + share * bend[:, after]
        return np.asarray(self.curve(cycles) + free[:, np.searchsorted(grid, cycles)] + bent)


def paths_of(result: FadeResult, cell: int, values: draws.Values | None = None) -> CellPaths:
    """A fitted cell, under the result's draws or these."""
    own = draws.of_cell(result.specification, values or result.draws, cell)
    return CellPaths(result.specification, own, result.points[cell])


class LevelPaths:
    """The level within a cell's record, with no curve declared. Results are `[draw, cycle]`."""

    def __init__(self, record: History, count: int) -> None:
        self._record, self.count = record, count
        self.noise_variance = np.full((count, 1), noise_of(record) ** 2)

    def capacity(self, cycles: Array, rng: np.random.Generator) -> Array:
        """Outside the record, it stays at the nearer end."""
        ages = self._record.cycle
        at, places = np.unique(np.clip(cycles, ages[0], ages[-1]), return_inverse=True)
        drawn = paths_through(self._record, slice(None), at, rng)
        return np.asarray(drawn[np.arange(self.count) % len(drawn)][:, places])

    def draw_surprises(self, count: int, rng: np.random.Generator) -> Array:
        return rng.standard_normal((self.count, count))


def past_of(result: RecordsResult, cell: int, most: int) -> CellPaths | LevelPaths:
    """A fitted cell, under at most so many draws."""
    if isinstance(result, FadeResult):
        return paths_of(result, cell, draws.thinned(result.draws, most))
    return LevelPaths(result.outlook.fleet.records[cell], min(most, result.count))
