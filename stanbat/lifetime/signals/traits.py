"""What a cell's signals showed by a given age, as named groups of numbers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from stanbat.core.links import Array
from stanbat.io.cycler.voltage_curves import EARLY
from stanbat.lifetime.signals.record import Series, Signals

_NEAR = 0.1  # of the age: readings within this of a place are taken together
_LATE = 0.15  # of the age: curves within this of the last are taken together
_CHANGES = ("dq_sd", "dq_mean", "dq_min", "dq_skew")
SIZE, SHAPE = "size of the change in Q(V)", "shape of the change in Q(V)"


def _median(values: Array) -> float:
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def _near(age: Array, value: Array, at: float, width: float) -> float:
    low, high = np.searchsorted(age, (at - width, at + width))
    return _median(value[low:high]) if high - low > 2 else float(np.interp(at, age, value))


def _course(series: Series | None, until: float) -> tuple[float, float, float]:
    """Its level of late, and its change in the first part of the record and since."""
    age, value = series.until(until) if series else (np.empty(0), np.empty(0))
    if not len(age):
        return np.nan, np.nan, np.nan
    span = age[-1] - age[0]
    if span <= 0:
        return _median(value), np.nan, np.nan
    places = age[0] + span * np.array([0.0, EARLY, 1.0])
    first, early, late = (_near(age, value, at, _NEAR * span) for at in places)
    return late, early - first, late - early


def _latest(series: Series | None, until: float) -> tuple[Array, Array]:
    """The readings of the last part of the record."""
    age, value = series.until(until) if series else (np.empty(0), np.empty(0))
    late = age >= (1 - _LATE) * age[-1] if len(age) else slice(None)
    return age[late], value[late]


def _of_curves(own: Mapping[str, Series], until: float) -> list[float]:
    """The log size of the change in Q(V) for a unit of age, three ways; and its shape, three ways.

    Logarithms and ratios outlast an odd cell and a new batch, as the change itself does not.
    """
    (age, sd), *others = (_latest(own.get(name), until) for name in _CHANGES)
    if not len(age) or any(len(at) != len(age) for at, _ in others) or not (sd > 0).all():
        return [np.nan] * 6
    mean, least, skew = (value for _, value in others)
    sizes = np.log([sd, np.hypot(sd, mean), np.hypot(least, sd / 10)] / age)
    return [_median(values) for values in (*sizes, skew, mean / sd, least / sd)]


def signal_traits(signals: Signals, cells: Sequence[str], ages: Array) -> dict[str, Array]:
    """By name, `[row, number]` for each cell at its age. NaN is for what it had not shown."""
    own = [signals.by_cell.get(cell, {}) for cell in cells]
    curves = set(_CHANGES) <= set(signals.names)
    groups = {
        name: np.array([_course(o.get(name), age) for o, age in zip(own, ages, strict=True)])
        for name in signals.names
        if not (curves and name in _CHANGES)
    }
    if curves:
        both = np.array([_of_curves(o, age) for o, age in zip(own, ages, strict=True)])
        groups |= {SIZE: both[:, :3], SHAPE: both[:, 3:]}
    return groups
