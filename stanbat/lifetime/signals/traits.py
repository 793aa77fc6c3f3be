"""What a cell's signals showed by a given age, as named groups of numbers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from stanbat.core.links import Array
from stanbat.io.cycler.voltage_curves import EARLY
from stanbat.lifetime.signals.record import Series, Signals

_NEAR = 0.1  # of the age: readings within this of a place are taken together
_LATE = 0.15  # of the age: curves within this of the last are taken together
_STOPPED, _SLACK = (
    0.75,
    1.05,
)  # of its age, before which a signal ended; a margin for uneven readings
_STALE = 0.4  # of how far the others' readings go
_CHANGES = ("dq_sd", "dq_mean", "dq_min", "dq_skew")
SIZE, SHAPE = "size of the change in Q(V)", "shape of the change in Q(V)"


def _median(values: Array) -> float:
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def _near(age: Array, value: Array, at: float, width: float) -> float:
    low, high = np.searchsorted(age, (at - width, at + width))
    return _median(value[low:high]) if high - low > 2 else float(np.interp(at, age, value))


def _course(age: Array, value: Array) -> tuple[float, float, float]:
    """Its level of late, and its change in the first part of the record and since."""
    span = age[-1] - age[0]
    if span <= 0:
        return _median(value), np.nan, np.nan
    places = age[0] + span * np.array([0.0, EARLY, 1.0])
    first, early, late = (_near(age, value, at, _NEAR * span) for at in places)
    return late, early - first, late - early


def _of_curves(own: Mapping[str, Series], until: float) -> list[float]:
    """The log size of the change in Q(V) for a unit of age, three ways; and its shape, three ways.

    Logarithms and ratios outlast an odd cell and a new batch, as the change itself does not.
    """
    read = [own[name].until(until) for name in _CHANGES if name in own]
    age = read[0][0]
    if len(read) < len(_CHANGES) or any(len(at) != len(age) for at, _ in read):
        return [np.nan] * 6
    late = (age >= (1 - _LATE) * age[-1]) & (age > 0) & (read[0][1] > 0)
    if not late.any():
        return [np.nan] * 6
    sd, mean, least, skew = (value[late] for _, value in read)
    sizes = np.log([sd, np.hypot(sd, mean), np.hypot(least, sd / 10)] / age[late])
    return [_median(values) for values in (*sizes, skew, mean / sd, least / sd)]


def _last(series: Series | None, until: float) -> float:
    age = series.until(until)[0] if series else np.empty(0)
    return float(age[-1]) if len(age) else np.nan


def _limits(every: Sequence[Series | None], ages: Array, sides: Sequence[Array]) -> Array:
    """The age up to which each row's signal is taken; NaN if it has none, or only a stale one.

    A signal may stop before the capacities do. All are then compared as they stood at that age.
    """
    last = np.array([_last(series, age) for series, age in zip(every, ages, strict=True)])
    known = [side[~np.isnan(last[side])] for side in sides]
    stops = [np.median(last[at]) for at in known if len(at) and _stopped(last[at], ages[at])]
    limits = np.minimum(ages, _SLACK * min(stops, default=np.inf))
    if stops:
        last = np.array([_last(series, age) for series, age in zip(every, limits, strict=True)])
    reach = last / np.maximum(limits, 1e-300)
    usual = np.median(reach[~np.isnan(last)]) if not np.isnan(last).all() else 0
    return np.where(reach >= _STALE * usual, limits, np.nan)


def _stopped(last: Array, ages: Array) -> bool:
    return bool(np.median(last - _STOPPED * ages) < 0)


def signal_traits(
    signals: Signals, cells: Sequence[str], ages: Array, known: int = 0
) -> dict[str, Array]:
    """By name, `[row, number]` for each cell at its age. NaN is for what it had not shown.

    The first `known` rows are peers, and the rest are to be set against them.
    """
    own = [signals.by_cell.get(cell, {}) for cell in cells]
    groups: dict[str, Array] = {}
    sides = np.split(np.arange(len(own)), [known])
    curves = set(_CHANGES) <= set(signals.names)
    for name in signals.names:
        if curves and name in _CHANGES[1:]:
            continue
        limits = _limits([series.get(name) for series in own], ages, sides)
        rows = np.flatnonzero(~np.isnan(limits))
        if curves and name in _CHANGES:
            both = np.full((len(own), 6), np.nan)
            both[rows] = np.reshape([_of_curves(own[i], limits[i]) for i in rows], (-1, 6))
            groups |= {SIZE: both[:, :3], SHAPE: both[:, 3:]}
        else:
            groups[name] = np.full((len(own), 3), np.nan)
            courses = [_course(*own[i][name].until(limits[i])) for i in rows]
            groups[name][rows] = np.reshape(courses, (-1, 3))
    return groups
