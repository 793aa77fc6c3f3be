"""One discharge curve: its voltage, and when it reaches a cut-off.

The last axis of `values` holds the parameters in NAMES, and then the end voltage: the one that the
curve has at its `duration`. The last cubic term is whatever gets it there, so however far a trend
is carried, its curves still end.
"""

from __future__ import annotations

import numpy as np

from stanbat.core.links import Array

NAMES = ("start", "slope", "bend", "twist", "duration", "knot_share")
LINEAR = 4
DURATION, KNOT = 4, 5
_FARTHEST = 10.0  # in durations
_HALVINGS = 34


def _turn(values: Array) -> Array:
    start, slope, *_, knot, end = np.moveaxis(values, -1, 0)
    return np.asarray((end - start - slope) / (1 - knot) ** 3)


def _at(values: Array, turn: Array, s: Array) -> Array:
    start, slope, bend, twist, _, knot, _ = np.moveaxis(values, -1, 0)
    past = np.maximum(s - knot, 0)
    cubic = start + s * (slope + (s - 1) * (bend + twist * (s - 0.5)))
    return np.asarray(cubic + turn * past * past * past)


def voltage(values: Array, time: Array) -> Array:
    """With `time` broadcast against the other axes of `values`."""
    return _at(values, _turn(values), time / values[..., DURATION])


def _roots(a: Array, b: Array, c: Array) -> list[Array]:
    """Of a s^2 + b s + c, with 0 for any that is not real."""
    with np.errstate(all="ignore"):
        half = -(b + np.copysign(np.sqrt(b * b - 4 * a * c), b)) / 2
        return [np.nan_to_num(root) for root in (half / a, c / half)]


def time_to(values: Array, cutoff: float) -> Array:
    """When the voltage first reaches `cutoff`; inf if it never does."""
    start, slope, bend, twist, duration, knot, _ = np.moveaxis(values, -1, 0)
    a, b, c, turn = 3 * twist, 2 * bend - 3 * twist, slope - bend + twist / 2, _turn(values)
    late = _roots(a + 3 * turn, b - 6 * turn * knot, c + 3 * turn * knot**2)
    # Between its turning points the curve only falls or only rises, so up to the first of them that
    # is below the cut-off, it crosses once.
    marks = np.array([*_roots(a, b, c), *late, knot, 0 * knot + _FARTHEST]).clip(0, _FARTHEST)
    high = np.where(_at(values, turn, marks) <= cutoff, marks, np.inf).min(axis=0)
    found = np.isfinite(high)
    low, high = np.zeros_like(knot), np.where(found, high, 0)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        below = _at(values, turn, middle) <= cutoff
        low, high = np.where(below, low, middle), np.where(below, middle, high)
    return np.where(start <= cutoff, 0, np.where(found, high * duration, np.inf))
