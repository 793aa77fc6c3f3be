"""The charge that a cell gave at each row: by the cycler's own counter, or from the current."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from stanbat.core.errors import WARNING, DataError
from stanbat.core.links import Array
from stanbat.io.cycler.timeline import filled, since
from stanbat.io.options import how_to_give_unit, how_to_name

_GAP, _LEAST_GAP = 10, 1800  # times the intervals beside it, and seconds
_STRETCH = 5000  # rows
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
    values: Array
    own: bool  # whether it counts only one way
    unit: float | None  # in Ah, if it is given
    trusted: bool  # the user has named it or its unit


@dataclass(frozen=True)
class Drawn:
    values: Array | None  # Ah since the row before; None if the current must be integrated
    unit: float  # the Ah in a unit of the counter
    notes: list[str]
    confirms: bool = False  # the units of time and current, by agreeing in a unit of its own


def integrated(time: Array, current: Array, way: Array, first: Array) -> tuple[Array, Array]:
    """The Ah passed since the row before, signed as the current; and where the log has a gap.

    `first` is true on the first row of a step. A cycler logs a step's end, so the time before that
    row belongs to its step, unless it is so long that the test must have stood still.
    """
    seconds, gap = since(time), np.zeros(len(time), dtype=bool)
    at = np.flatnonzero(first | (seconds > _LEAST_GAP))
    after = np.where(at + 1 < len(time), seconds[np.minimum(at + 1, len(time) - 1)], 0)
    beside = np.maximum(seconds[np.maximum(at - 1, 0)], after)
    gap[at] = (seconds[at] > _LEAST_GAP) & (seconds[at] > _GAP * beside)
    unlogged = gap[at] | (first[at] & (seconds[at] > 3 * beside) & (beside > 0))
    seconds[at[unlogged]] = after[unlogged]
    passed = current.copy()
    passed[1:] += current[:-1]
    passed[at[first[at]]] = 2 * current[at[first[at]]]
    passed *= seconds
    passed *= 1 / 7200
    passed[way == 0] = 0
    return passed, gap


def _drawn(counter: Counter, way: Array, first: Array) -> Array:
    """Since the row before. A counter may start again with each cycle, step or direction."""
    values, discharging = filled(counter.values), way < 0
    drawn, within = since(values), discharging & ~first
    rises, drops = (np.count_nonzero(within & moved) for moved in (drawn > 0, drawn < 0))
    if drops > rises or (not rises and values.max() <= 0):
        values, drawn = -values, -drawn
    just_after = np.append(False, discharging[:-1]) & (way == 0)
    if not counter.own:
        drawn[~(discharging | just_after)] = 0
    at = np.flatnonzero(drawn < 0)
    size = np.abs(values[at])
    reset = (first[at] | (size < -drawn[at])) & (size < 0.99 * np.abs(values[at - 1]))
    drawn[at[reset]] = np.maximum(values[at[reset]], 0)
    if not counter.own:  # it may have stood at a charge's total, of either sign
        at = np.flatnonzero(first)
        most = np.where(values[at] >= 0, values[at], np.inf)
        drawn[at] = np.clip(drawn[at], 0, most)
    if len(drawn) > 2 and way[0] < 0 and 0 < values[0] <= 3 * max(drawn[1], drawn[2]):
        drawn[0] = values[0]
    return drawn


def _ratio(drawn: Array, passed: Array, inner: Array) -> float:
    """The usual one over some stretches of the `inner` rows, where the current is surely logged."""
    rows = np.flatnonzero(inner)
    stretches = [part[:_STRETCH] for part in np.array_split(rows, 9 if len(rows) > 500 else 1)]
    sums = [(drawn[part].sum(), -passed[part].sum()) for part in stretches]
    return float(np.median([own / other for own, other in sums if other > 0] or [1.0]))


def _mistake(ratio: float) -> float | None:
    return next((size for size in _MISTAKES if abs(ratio / size - 1) < _AGREES), None)


def charged(counters: Iterable[Counter], passed: Array, way: Array, first: Array) -> Array:
    """The Ah put in since the row before: by a counter that agrees with the current, or by that."""
    for counter in counters if (way > 0).any() else ():
        if (counter.values > 0).any() or (counter.values < 0).any():
            put = _drawn(counter, -way, first) * (counter.unit or 1.0)
            if abs(_ratio(put, -passed, (way > 0) & ~first) - 1) < _AGREES:
                return put
    return np.maximum(passed, 0)


def discharged(
    counters: Iterable[Counter], passed: Array, way: Array, first: Array, vendor: bool, slow: bool
) -> Drawn:
    """From the first counter that agrees with the current.

    A `vendor`'s counter is believed before the current. `slow` is true if the time has no unit,
    and is too long for seconds.
    """
    tried = []
    notes: list[str] = []
    for counter in counters:
        if not ((counter.values > 0).any() or (counter.values < 0).any()):
            continue
        drawn, factor = _drawn(counter, way, first), counter.unit or 1.0
        if factor != 1:
            drawn *= factor
        ratio = _ratio(drawn, passed, (way < 0) & ~first)
        said = f"Capacity is from the counter {counter.title!r}"
        differs = f"is {ratio:.3g} times what the current gives"
        if abs(ratio - 1) < _AGREES:
            notes.append(f"{said}, which agrees with the current.")
            return Drawn(drawn, factor, notes, counter.unit is not None)
        if counter.trusted:
            return Drawn(drawn, factor, [f"{said}, though it {differs}."])
        if counter.unit is None and (size := _mistake(ratio)) in (1e3, 1e6):
            unit = _MISTAKES[size][1].replace("u", "µ")
            notes.append(f"{said}, which the current shows to be in {unit}.")
            return Drawn(drawn / size, 1 / size, notes)
        tried.append((counter, drawn, ratio))
        notes.append(f"Set aside {counter.title!r}, which {differs}.")
    doubts = []
    for counter, drawn, ratio in tried:
        differs = f"{counter.title!r} is {ratio:.3g} times the charge that the current and the time"
        if size := _mistake(ratio):
            fault = ("time", "ms") if slow and size == 1e-3 else _MISTAKES[size]
            raise DataError(
                f"{differs} give, so one of their units is wrong. Give the right one, as in "
                f"{how_to_give_unit(*fault)}; or, to believe the counter, "
                f"{how_to_give_unit('capacity', 'Ah')}."
            )
        if vendor and 0.5 < ratio < 2:
            note = (
                f"{WARNING}{differs} give. Capacity is from that counter; if it is the right one, "
                f"say so with {how_to_name('capacity')}."
            )
            return Drawn(drawn, counter.unit or 1.0, [note])
        if ratio > 0 and (counter.own or counter.unit):
            doubts.append(
                f"{WARNING}{differs} give, so it was set aside. Check their units or, to believe "
                f"the counter, name it with {how_to_name('capacity')}."
            )
    return Drawn(None, 1.0, [*(doubts or notes), "Capacity is the integral of the current."])
