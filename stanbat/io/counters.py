"""The charge that a cell gave at each row: by the cycler's own counter, or from the current."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.io.settings import how_to_give_unit
from stanbat.io.timeline import changes, filled

_GAP, _LEAST_GAP = 10, 1800  # times the intervals beside it, and seconds
_AGREES = 0.1
_MISTAKES = {  # what a counter is over the current's integral, and the unit that may be at fault
    1e6: ("capacity", "uAh"),
    1e3: ("capacity", "mAh"),
    1e-3: ("current", "mA"),
    1e-6: ("current", "uA"),
    60: ("time", "min"),
    3600: ("time", "h"),
    1 / 60: ("time", "s"),
    1 / 3600: ("time", "1/3600"),
}


@dataclass(frozen=True)
class Counter:
    title: str
    values: Array  # in Ah, if its unit is known
    own: bool  # whether it counts only discharge
    has_unit: bool
    trusted: bool  # the user has named it or its unit


def integrated(time: Array, current: Array, way: Array, step: Array) -> tuple[Array, Array]:
    """The Ah passed since the row before, signed as the current; and where the log has a gap.

    A cycler logs the end of a step, so the time before a step's first row belongs to that step.
    """
    seconds = np.diff(time, prepend=time[0])
    after = np.append(seconds[1:], 0)
    first = changes(way) | step
    beside = np.maximum(np.append(0, seconds[:-1]), after)
    gap = (seconds > _LEAST_GAP) & (seconds > _GAP * beside)
    unlogged = gap | (first & (seconds > 3 * beside) & (beside > 0))
    unlogged[1:2] |= first[1:2] & (seconds[1:2] > 3 * after[1:2])
    seconds = np.where(unlogged, np.minimum(after, seconds), seconds)
    mean = np.where(first, current, (current + np.append(current[0], current[:-1])) / 2)
    return mean * seconds * (way != 0) / 3600, gap


def counted(counter: Counter, way: Array, step: Array) -> Array:
    """A counter may run on for ever, or start again with each cycle, step or direction."""
    values = np.nan_to_num(filled(counter.values))
    change = np.diff(values, prepend=values[0])
    within = (way < 0) & ~changes(way) & ~step
    if np.sign(change[within]).sum() < 0 or (not within.any() and values.max() <= 0):
        values, change = -values, -change
    afresh = np.maximum(values, 0)
    boundary = changes(way) | step
    reset = (change < 0) & (boundary | (np.abs(values) < -change))
    reset &= np.abs(values) < 0.99 * np.abs(values - change)  # not a rounding error
    drawn = np.where(reset, afresh, change)
    if not counter.own:
        crossed = boundary & (values >= 0) & (values < drawn)  # from a charge counted as negative
        drawn = np.where(crossed, afresh, drawn)
        just_after = (way == 0) & np.append(False, way[:-1] < 0)
        drawn = np.where((way < 0) | just_after, np.where(boundary, np.maximum(drawn, 0), drawn), 0)
    if len(drawn) > 2 and way[0] < 0 and 0 < values[0] <= 3 * max(drawn[1], drawn[2]):
        drawn[0] = values[0]
    return drawn


def _ratio(drawn: Array, passed: Array, way: Array) -> float:
    """The usual one, over ten stretches of discharge, where the current is sure to be logged."""
    inner = np.flatnonzero((way < 0) & ~changes(way))
    if not len(inner):
        return 1.0
    cuts = np.unique(np.linspace(0, len(inner), 10 if len(inner) > 500 else 1, False).astype(int))
    own, other = np.add.reduceat(drawn[inner], cuts), -np.add.reduceat(passed[inner], cuts)
    return float(np.median(own[other > 0] / other[other > 0])) if other.any() else 1.0


def _mistake(ratio: float) -> float | None:
    return next((size for size in _MISTAKES if abs(ratio / size - 1) < _AGREES), None)


def discharged(
    counters: list[Counter], passed: Array, way: Array, step: Array, vendor: bool
) -> tuple[Array | None, float, list[str]]:
    """From the first counter that agrees with the current: the Ah, its unit's factor, and notes.

    None if the current must be integrated. A `vendor`'s counter is believed before the current.
    """
    tried, notes = [], []
    for counter in counters:
        if not np.nan_to_num(counter.values).any():
            continue
        drawn = counted(counter, way, step)
        ratio = _ratio(drawn, passed, way)
        said = f"Capacity is from the counter {counter.title!r}"
        if abs(ratio - 1) < _AGREES:
            return drawn, 1.0, [*notes, f"{said}, which agrees with the current."]
        if counter.trusted:
            return drawn, 1.0, [f"{said}, though it is {ratio:.3g} times what the current gives."]
        if not counter.has_unit and (size := _mistake(ratio)) in (1e3, 1e6):
            unit = _MISTAKES[size][1].replace("u", "µ")
            return (
                drawn / size,
                1 / size,
                [*notes, f"{said}, which the current shows to be in {unit}."],
            )
        tried.append((counter, drawn, ratio))
        notes.append(
            f"Set aside {counter.title!r}, which is {ratio:.3g} times what the current gives."
        )
    for counter, drawn, ratio in tried:
        if size := _mistake(ratio):
            raise DataError(
                f"{counter.title!r} is {ratio:.3g} times the charge that the current and the time "
                "give, so one of their units is wrong. Give the right one, as in "
                f"{how_to_give_unit(*_MISTAKES[size])}; or, to believe the counter, "
                f"{how_to_give_unit('capacity', 'Ah')}."
            )
        if vendor and 0.5 < ratio < 2:
            note = (
                f"Capacity is from the counter {counter.title!r}, though it is {ratio:.3g} times "
                "what the logged current gives."
            )
            return drawn, 1.0, [note]
    return None, 1.0, [*notes, "Capacity is the integral of the current."]
