"""Rests to come, and capacity along with them. Times are in cycles from a cell's last reading."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sized
from typing import TypeAlias

import numpy as np

from stanbat.core.errors import OptionError, check_choice, unknown
from stanbat.core.links import Array
from stanbat.lifetime.arguments import as_cycles
from stanbat.regeneration.data.records import Cell
from stanbat.regeneration.inference.likelihood import transient
from stanbat.regeneration.result import RegenerationResult

Rests: TypeAlias = str | Iterable[float] | Mapping[str, Iterable[float]]
_LEAST_GAPS = 5  # to resample
_MOST_RESTS = 20_000_000  # in all of a cell's schedules


def planned(cycles: Iterable[float]) -> Array:
    given = list(cycles) if isinstance(cycles, Iterator) else cycles
    empty = isinstance(given, Sized) and getattr(given, "ndim", 1) > 0 and not len(given)
    return np.empty(0) if empty else np.unique(as_cycles(given, "rests"))


class RestPlan:
    """The `rests` of a forecast, given a fit whose cells show what is usual."""

    def __init__(self, rests: Rests, result: RegenerationResult) -> None:
        cells = result.data.cells
        self._given: dict[str, Array] = {}
        names = [cell.name for cell in cells]
        if isinstance(rests, str):
            check_choice("rests", rests, ("random", "none", "recorded"))
            if rests == "recorded":
                self._given = {cell.name: cell.cycle[cell.rest] for cell in cells}
        elif isinstance(rests, Mapping):
            for name in rests:
                if str(name) not in names:
                    raise unknown("cell in rests", name, names[:30])
            self._given = {str(name): planned(cycles) for name, cycles in rests.items()}
        else:
            self._given = dict.fromkeys(names, planned(rests))
        if not result.specification.regenerates and any(map(len, self._given.values())):
            raise OptionError(
                "This fit saw no rest, so it cannot say what one does. Use rests='none', or fit "
                "with Fixed priors for decay, recovery_mean, recovery_sd, shift_mean and shift_sd."
            )
        self._count = sum(int(cell.rest.sum()) for cell in cells)
        self.random = isinstance(rests, str) and rests == "random" and self._count > 0
        self._gaps = np.concatenate([np.diff(cell.cycle[cell.rest]) for cell in cells])
        self._cycles = sum(float(np.ptp(cell.cycle)) for cell in cells)
        self.words = "no more rests"
        if self.random:
            self.words = (
                f"rests as in the past, one in about {self._cycles / self._count:.0f} cycles"
            )
        elif any(len(self._scheduled(cell)) for cell in cells):
            self.words = "rests as scheduled"
        elif any(map(len, self._given.values())):
            self.words += " (none of those given comes after a cell's last reading)"

    def _scheduled(self, cell: Cell) -> Array:
        ahead = self._given.get(cell.name, np.empty(0)) - cell.cycle[-1]
        return np.asarray(ahead[ahead > 0], dtype=float)

    def schedules(self, cell: Cell, count: int, reach: float, rng: np.random.Generator) -> Array:
        """`[schedule, rest]`, to at least `reach`: one schedule for all, or `count` random ones."""
        if not self.random:
            return self._scheduled(cell)[None]
        # Each schedule has its own rate, since a short history pins that down only loosely.
        rate = (rng.gamma(self._count, size=(count, 1)) / self._cycles).clip(
            0.2 * self._count / self._cycles, 1
        )
        resampled = len(self._gaps) >= _LEAST_GAPS

        def gaps(width: int) -> Array:
            shape = (count, width)
            return rng.choice(self._gaps, shape) if resampled else rng.geometric(rate, shape)

        waited = cell.age[-1] if cell.rest.any() else np.ptp(cell.cycle)
        longer = self._gaps[self._gaps > waited] if resampled else np.empty(0)
        first = rng.choice(longer, (count, 1)) - waited if len(longer) >= 2 else rng.geometric(rate)
        blocks = [np.asarray(first, dtype=float)]
        width = min(math.ceil(reach * self._count / self._cycles / 4) + 4, _MOST_RESTS // count)
        while blocks[-1][:, -1].min() < reach:
            if len(blocks) * width * count > 4 * _MOST_RESTS:
                raise OptionError("That is too far ahead for random rests. Give a nearer horizon.")
            blocks.append(blocks[-1][:, -1:] + np.cumsum(gaps(width), axis=1))
        return np.hstack(blocks)

    def paths(self, cell: Cell, rows: Array, times: Array, rng: np.random.Generator) -> Array:
        """The change in the cell's capacity `[row, time]` at sorted `times`."""
        schedules = self.schedules(cell, len(rows), times[-1], rng)
        return changes(rows, rng.normal(*transient(cell, rows)), schedules, times, rng)[0]


def changes(
    rows: Array, under_way: Array, schedules: Array, times: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The change in capacity `[row, time]` at sorted `times`, and the rests' amounts.

    `under_way` is what is left of each row's latest recovery.
    """
    drift, diffusion, decay, recovery_mean, recovery_sd, shift_mean, shift_sd = rows.T[..., None]
    count = len(rows)
    rests = schedules[:, (schedules <= times[-1]).any(axis=0)]
    rests = np.broadcast_to(rests, (count, rests.shape[1]))
    recovery = recovery_mean + recovery_sd * rng.standard_normal(rests.shape)
    shift = shift_mean + shift_sd * rng.standard_normal(rests.shape)

    # Phase 0 is the one under way. Each has its start, its transient, and the level beneath that.
    start, size = np.column_stack([np.zeros(count), rests]), np.column_stack([under_way, recovery])
    lasts = np.maximum(np.diff(start, append=np.inf, axis=1) - 1, 0)
    gains = np.column_stack([-under_way, (size * np.exp(-decay * lasts))[:, :-1] + shift])
    phase = np.array([np.searchsorted(own, times, side="right") for own in rests])
    base, start, size, lasts = (
        np.take_along_axis(a, phase, 1) for a in (gains.cumsum(1), start, size, lasts)
    )
    walk = np.cumsum(
        np.sqrt(np.diff(times, prepend=0)) * rng.standard_normal((count, len(times))), axis=1
    )
    bump = base + size * np.exp(-decay * np.minimum(times - start, lasts))
    return drift * times + diffusion * walk + bump, recovery, shift
