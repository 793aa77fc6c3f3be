"""When a cell rested, from the gaps between its cycles or from the jumps in its capacity."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.regeneration.dips import robust_sd

USUAL_TIMES = 2  # a gap is a rest if it is this many times the usual one
LEAST_HOURS = 6  # and at least this long
JUMP_SDS = 5
_NEARBY = 51  # cycles that set what is usual
_LEAST_JUMP = 0.002  # as a share of capacity


def _nearby_median(values: Array) -> Array:
    return np.asarray(ndimage.median_filter(values, min(_NEARBY, len(values)), mode="reflect"))


def from_gaps(name: str, cycle: Array, time: Array, in_hours: bool, hours: float | None) -> Array:
    """Cycles that are missing, or have no time, are taken to have lasted as long as usual."""
    rest, known = np.zeros(len(cycle), dtype=bool), np.flatnonzero(~np.isnan(time))
    if len(known) < 2:
        return rest
    gap, step = np.diff(time[known]), np.diff(cycle[known])
    usual = _nearby_median(gap / step)
    if (gap < 0).mean() > 0.1 or np.median(usual) <= 0:
        raise DataError(
            f"The start times of {name} do not grow from one cycle to the next. Give each cycle "
            "its date and time of day, or use a rest column or rests='jumps'."
        )
    limit = np.maximum(USUAL_TIMES * usual, LEAST_HOURS * in_hours) if hours is None else hours
    rest[known[1:]] = gap - usual * (step - 1) > limit
    return rest


def from_jumps(cycle: Array, capacity: Array) -> Array:
    """A rise that stands out from the changes near it, and that does more than undo a fall."""
    if len(cycle) < 3:
        return np.zeros(len(cycle), dtype=bool)
    step, change = np.diff(cycle), np.diff(capacity)
    away = (change - np.median(change / step) * step) / np.sqrt(step)
    sd = np.maximum(1.4826 * _nearby_median(np.abs(away)), robust_sd(away))
    least = np.maximum(JUMP_SDS * sd * np.sqrt(step), _LEAST_JUMP * np.median(np.abs(capacity)))
    undone = np.append(0, np.minimum(change[:-1], 0))
    return np.append(False, (change > least) & (change + undone > least / 2))
