"""An ageing test as the arrays that are fitted, and the loss that the law gives along it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from stanbat.core.links import Array
from stanbat.fade.stress.specification.draws import Draws
from stanbat.fade.stress.specification.scatter import TINY, Course, State

MOST_LOG = 50.0
_DIMENSIONS = {
    "condition": ("record",),
    "initial": ("record",),
    "age": ("step", "record"),
    "loss": ("step", "record"),
    "used": ("step", "record"),
    "growth": ("step", "record"),
    "slopes": ("way", "step", "record"),
    "clock": ("part", "step", "record"),
    "stress": ("step", "record", "column"),
}


class Losses(NamedTuple):
    """Shares of capacity."""

    parts: Array  # [point, draw, part or knee, cell], since an age of 0
    settled: Array  # [point, draw, cell], since the first point

    @property
    def total(self) -> Array:
        """`[point, draw, cell]`, since the first point."""
        return np.asarray((self.parts - self.parts[0]).sum(axis=2) + self.settled)


def advanced(loss: Array, log_rate: Array, exponent: Array, elapsed: Array) -> Array:
    """A part's loss, after so much more of its clock at a constant stress."""
    reached = np.exp(np.minimum((np.log(loss + TINY) - log_rate) / exponent, 10 * MOST_LOG))
    onward = log_rate + exponent * np.log(reached + elapsed + TINY)
    return np.asarray(np.exp(np.minimum(onward, MOST_LOG)))


@dataclass(frozen=True)
class Trial:
    """A few points of each cell. A short record repeats its last, which is then not `used`."""

    condition: Array  # [cell], a place among the conditions
    initial: Array  # [cell], the capacity at the first point
    age: Array  # [point, cell]
    loss: Array  # since the first point, as a share of `initial`
    used: Array
    growth: Array  # of log size since the point before; see `weighed`
    slopes: Array  # [way or pace, point, cell], of log size
    clock: Array  # [part, point, cell], the time or the throughput, in that part's spans
    stress: Array  # [point, cell, stress], since the point before

    @property
    def conditions(self) -> int:
        return int(self.condition.max()) + 1

    @cached_property
    def steady(self) -> bool:
        """Whether every cell had one stress throughout."""
        return bool((self.stress == self.stress[0]).all())

    @property
    def pace(self) -> Array:
        """`[part, cell]`: each clock for a unit of age, since the cell's stress last changed."""
        changed = (self.stress != self.stress[-1]).any(axis=-1)
        since = np.where(changed.any(axis=0), changed.cumsum(axis=0).argmax(axis=0), -1)
        cells = np.arange(len(since))
        age = self.age[-1] - np.where(since < 0, 0, self.age[since, cells])
        clock = self.clock[:, -1] - np.where(since < 0, 0, self.clock[:, since, cells])
        return np.asarray(clock / np.maximum(age, TINY))

    def only(self, cells: list[int]) -> Trial:
        at = {name: dims.index("record") for name, dims in _DIMENSIONS.items()}
        return Trial(**{name: getattr(self, name).take(cells, axis) for name, axis in at.items()})

    def of_cells(self, cells: list[int]) -> Trial:
        """As one condition, and without the points that none of them has."""
        own = self.only(cells)
        count, names = (
            max(own.used.sum(axis=0).max(), 2),
            ("age", "loss", "used", "growth", "stress"),
        )
        points = {name: getattr(own, name)[:count] for name in names}
        points |= {"clock": own.clock[:, :count], "slopes": own.slopes[:, :count]}
        return replace(own, condition=0 * own.condition, **points)

    def alone(self, cell: int) -> Trial:
        return self.of_cells([cell])

    def of_condition(self, condition: int) -> Trial:
        return self.of_cells(np.flatnonzero(self.condition == condition).tolist())

    def at_ages(self, ages: Array) -> Trial:
        """Of one cell, with these ages among its points. It serves only for `losses`."""
        known = self.age[:, 0]
        every = np.union1d(known, ages.clip(known[0], known[-1]))
        clock = np.array([np.interp(every, known, part[:, 0]) for part in self.clock])[..., None]
        stress = self.stress[np.searchsorted(known, every)]
        return replace(self, age=every[:, None], clock=clock, stress=stress)

    def losses(self, draws: Draws, departures: Array | None = None) -> Losses:
        """By the law. Under a new stress, a part goes on from the clock that gives its loss."""
        law, table = draws.law, draws.table
        clock = self.clock[law.layout.clock_of].transpose(1, 0, 2)[:, None]
        done, at = law.settled(table, self.age), law.at(table, self.stress[0], departures)
        logs = at.log_rate + at.exponent * np.log(clock[: None if self.steady else 1] + TINY)
        first = np.exp(np.minimum(logs, MOST_LOG))
        if self.steady:
            return Losses(first, at.settling * (done - done[0]))
        parts, settled = [first[0]], [np.zeros_like(at.settling)]
        for k in range(1, len(clock)):
            at = law.at(table, self.stress[k], departures)
            parts.append(advanced(parts[-1], at.log_rate, at.exponent, clock[k] - clock[k - 1]))
            settled.append(settled[-1] + at.settling * (done[k] - done[k - 1]))
        return Losses(np.array(parts), np.array(settled))

    def size(self, draws: Draws) -> Array:
        """`[point, draw, cell]`: the law's loss since the first point, plus the offset."""
        return np.asarray(np.maximum(self.losses(draws).total + draws.law.layout.offset, TINY))

    def weighed(self, draw: Draws, departures: Array) -> Trial:
        """With the `slopes` and `growth` of one draw's curves, given `[1, way, condition]`.

        They say how a cell may stray from the law, and the sampler holds them fixed. If they
        followed the law, it would bend away from the mean to make room for the unsteady cells.
        """
        law, table, (parts, _), size = draw.law, draw.table, self.losses(draw), self.size(draw)
        done = law.settled(table, self.age)
        steps = [
            np.diff(law.slopes(law.at(table, own), parts[k : k + 2], done[k : k + 2]), axis=1)
            for k, own in enumerate(self.stress[1:])
        ]
        slopes = (np.concatenate([0 * steps[0], *steps], axis=1).cumsum(axis=1) / size)[:, :, 0]
        logs = np.log(size[:, 0]) + (slopes[:-1] * departures[0][:, None, self.condition]).sum(0)
        return replace(self, slopes=slopes, growth=np.diff(logs, axis=0, prepend=logs[:1]))

    def course(self, draws: Draws) -> tuple[Course, Array]:
        """With each cell's excess over it, in log size. Arrays are `[point, draw, cell]`."""
        layout, size, slopes = draws.law.layout, self.size(draws), self.slopes[:, :, None]
        folds = np.diff(np.log(self.age + layout.soon), axis=0)[:, None]
        seen = self.loss[:, None] + layout.offset
        course = Course(size, slopes[-1], slopes[:-1], self.growth[1:, None], folds, seen)
        return course, np.log(seen / size)

    def filtered(self, draws: Draws, departures: Array) -> tuple[Array, Array, State]:
        """As `Scatter.filtered`, given `departures[draw, way, condition]`."""
        course, excess = self.course(draws)
        own = departures[:, :, self.condition].transpose(1, 0, 2)[:, None]
        return draws.scatter.filtered(course, excess - (course.slopes * own).sum(axis=0), self.used)

    def log_likelihood(self, draws: Draws, departures: Array) -> Array:
        """`[later point, draw, cell]`: of each point's loss, given those before it."""
        surprise, variance, _ = self.filtered(draws, departures)
        constant = np.log(2 * np.pi * (self.loss + draws.law.layout.offset) ** 2) * self.used
        return np.asarray(-(surprise**2 / variance + np.log(variance) + constant[1:, None]) / 2)

    def departures(self, draws: Draws, conditions: int, rng: np.random.Generator) -> Array:
        """`[draw, way, condition]`, from their posterior given each draw of the rest."""
        course, excess = self.course(draws)
        columns = np.stack(np.broadcast_arrays(*course.slopes, excess), axis=1)
        surprise, variance, _ = draws.scatter.filtered(course, columns, self.used)
        whitened = (surprise / np.sqrt(variance)[:, None]).transpose(3, 2, 1, 0)
        sums = np.zeros((conditions, *whitened.shape[1:3], whitened.shape[2]))
        np.add.at(sums, self.condition, whitened @ whitened.mT)
        prior = draws.departure_sds[:, None] ** -2 * np.eye(len(course.slopes))
        inverse_root = np.linalg.inv(np.linalg.cholesky(sums[..., :-1, :-1] + prior))
        pull = inverse_root @ sums[..., :-1, -1:]
        drawn = inverse_root.mT @ (pull + rng.standard_normal(pull.shape))
        return np.asarray(drawn[..., 0].transpose(1, 2, 0))

    def to_dataset(self) -> xr.Dataset:
        return xr.Dataset({name: (dims, getattr(self, name)) for name, dims in _DIMENSIONS.items()})

    @classmethod
    def from_dataset(cls, saved: xr.Dataset) -> Trial:
        return cls(**{name: saved[name].values for name in _DIMENSIONS})
