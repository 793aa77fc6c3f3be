"""What a record shows by a given cycle, as groups of numbers by which cells can be compared."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stanbat.core.links import Array
from stanbat.lifetime.history import History

STEPS = 12  # equal parts of a record, each with its rate of fade
_OPENING = np.array([0.15, 0.4])  # places within the first part
_SLOW = 0.08  # a fade of this share of the way to the threshold, in a whole record, is slow
_TINY = 1e-5


@dataclass(frozen=True)
class Outline:
    """A record up to one cycle. Capacities are multiples of the cell's threshold."""

    level: Array  # at the ends of the parts
    opening: Array  # the falls within the first part
    roughness: float  # the log of a typical second difference; NaN between sparse check-ups

    @property
    def margin(self) -> float:
        """The log of the capacity that is left to lose."""
        return float(np.log(max(self.level[-1] - 1, 0.005)))


def _local_lines(cycle: Array, level: Array, at: Array) -> Array:
    width = max((at[1] - at[0]) / 2.5, 1.5 * float(np.median(np.diff(cycle))), 1e-9)
    away = cycle - at[:, None]
    weight = np.exp(-((away / width) ** 2) / 2)
    count, first, second = ((weight * away**power).sum(axis=1) for power in range(3))
    volume = count * second - first**2
    sound = volume > 1e-6 * count * second + 1e-12 * width**2  # not so within a gap in the record
    lines = (weight * (second[:, None] - first[:, None] * away)) @ level
    return np.where(sound, lines / np.where(sound, volume, 1), np.interp(at, cycle, level))


def outline(history: History, cycle: float, limit: float) -> Outline:
    """A dense record is screened and smoothed as it stood then, just as a running cell's is."""
    seen = history.only(history.cycle <= cycle).clean
    if not seen.smoothed:
        seen = history.clean.only(slice(int(np.searchsorted(history.clean.cycle, cycle)) + 1))
    dense = seen.smoothed and seen.cycle[-1] <= cycle
    at = np.linspace(seen.cycle[0], seen.cycle[-1] if dense else cycle, STEPS + 1)
    level = seen.level / limit
    ends = _local_lines(seen.cycle, level, at) if dense else np.interp(at, seen.cycle, level)
    early = np.interp(at[0] + (at[1] - at[0]) * _OPENING, seen.cycle, level)
    roughness = np.median(np.abs(np.diff(seen.capacity, 2))) / limit if dense else np.nan
    return Outline(ends, -np.diff([level[0], *early, ends[1]]), float(np.log(roughness + _TINY)))


def standardised(columns: Array, known: int) -> Array:
    """By the first `known` rows, with far values drawn in. An empty value counts as the mean."""
    columns = columns.reshape(len(columns), -1)
    there = np.isfinite(columns[:known])
    count = np.maximum(there.sum(axis=0), 1)
    away = np.nan_to_num(columns - np.where(there, columns[:known], 0).sum(axis=0) / count)
    sd = np.sqrt((away[:known] ** 2).sum(axis=0) / count)
    moving = sd > 1e-7
    return np.asarray(1.5 * np.arcsinh(away[:, moving] / sd[moving] / 1.5))


def traits(outlines: Sequence[Outline], known: int) -> list[Array]:
    """Arrays `[cell, number]`, scaled by the first `known` cells."""
    level = np.array([o.level for o in outlines])
    margin = np.array([o.margin for o in outlines])
    slow = _SLOW * max(float(np.median(level[:known, 0])) - 1, 0.01)
    rate = -np.diff(level) * STEPS / slow
    pace = np.arcsinh(rate)
    groups = [
        level[:, 0],
        margin,
        np.arcsinh(np.array([o.opening for o in outlines]) * STEPS / slow),
        pace[:, : STEPS // 2],
        pace[:, STEPS // 2 :],
        pace[:, -2:],
        # The log of the life left at the present rate.
        margin - np.log(np.logaddexp(0, rate[:, -2:].mean(axis=1)) + 0.2),
        # Is fade speeding up: of late, and since the start?
        np.column_stack(
            [
                pace[:, -2:].mean(axis=1) - pace[:, -4:-2].mean(axis=1),
                pace[:, -4:].mean(axis=1) - pace[:, 1:4].mean(axis=1),
            ]
        ),
        np.array([o.roughness for o in outlines]),
    ]
    return [standardised(group, known) for group in groups]
