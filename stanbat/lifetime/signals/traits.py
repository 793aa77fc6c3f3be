"""What a cell's signals showed by a given age, as named groups of numbers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stanbat.core.links import Array
from stanbat.io.cycler.voltage_curves import EARLY
from stanbat.lifetime.signals.record import SHAPE, SIZE, Signals
from stanbat.lifetime.signals.series import Series

_NEAR = 0.1  # of the age: readings within this of a place are taken together
_LATE = 0.15  # of the age: curves within this of the last are taken together
_STOPPED = 0.75  # of its cell's age: a signal that ends sooner has stopped
_SLACK = 1.05  # a margin for uneven readings
_STALE = 0.4  # of how far the others' readings go
_TRAITS = {
    SIZE: ("its sd", "its root mean square", "its deepest point"),
    SHAPE: ("its skew", "its mean over its sd", "its deepest point over its sd"),
}


def trait_names(name: str) -> tuple[str, str, str]:
    """Of the three numbers in a signal's group."""
    return _TRAITS.get(name, ("its latest level", "its early change", "its later change"))


def _course(series: Series, start: Array, stop: Array) -> Array:
    """Its level of late, and its change in the first part of the record and since."""
    begins = series.age[start]
    span = series.age[stop - 1] - begins
    first, early, late = (
        series.near(start, stop, begins + share * span, _NEAR * span) for share in (0, EARLY, 1)
    )
    changes = np.where(span[:, None] > 0, np.hstack([early - first, late - early]), np.nan)
    return np.hstack([late, changes])


def _of_late(series: Series, start: Array, stop: Array) -> Array:
    return series.medians(series.place(start, stop, (1 - _LATE) * series.age[stop - 1]), stop)


def _limits(series: Series, cells: Array, ages: Array, sides: Sequence[Array]) -> Array:
    """The age up to which each row's signal is taken; NaN if it has none, or only a stale one.

    A signal may stop before the capacities do. All are then compared as they stood at that age.
    """
    last = series.last(cells, ages)
    known = [side[~np.isnan(last[side])] for side in sides]
    stops = [np.median(last[at]) for at in known if len(at) and _stopped(last[at], ages[at])]
    limits = np.minimum(ages, _SLACK * min(stops, default=np.inf))
    last = series.last(cells, limits) if stops else last
    reach = last / np.maximum(limits, 1e-300)
    usual = np.median(reach[~np.isnan(last)]) if not np.isnan(last).all() else 0
    return np.where(reach >= _STALE * usual, limits, np.nan)


def _stopped(last: Array, ages: Array) -> bool:
    return bool(np.median(last - _STOPPED * ages) < 0)


def signal_traits(
    signals: Signals, cells: Sequence[str], ages: Array, known: int = 0
) -> dict[str, Array]:
    """By name, `[row, 3]` for each cell at its age. NaN is for what it had not shown.

    The first `known` rows are peers, and the rest are to be set against them.
    """
    codes, sides = signals.codes(cells), np.split(np.arange(len(cells)), [known])
    groups: dict[str, Array] = {}
    for names, series in signals.series.items():
        limits = _limits(series, codes, ages, sides)
        rows = np.flatnonzero(~np.isnan(limits))
        stretches = series.until(codes[rows], limits[rows])
        found = np.full((len(names), len(cells), 3), np.nan)
        if names == (SIZE, SHAPE):
            found[:, rows] = np.split(_of_late(series, *stretches), 2, axis=1)
        else:
            courses = _course(series, *stretches).reshape(-1, 3, len(names))
            found[:, rows] = courses.transpose(2, 0, 1)
        groups |= zip(names, found, strict=True)
    return groups
