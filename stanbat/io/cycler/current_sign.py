"""Which way a record's current flows, whatever sign the instrument gave it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from stanbat.core.errors import WARNING, DataError
from stanbat.core.links import Array
from stanbat.io.cycler.step_names import UNKNOWN, way_of
from stanbat.io.cycler.timeline import changes, column_changes, filled, picked, since
from stanbat.io.options import how_to_name

_REST = 0.004  # of the usual current
_ENOUGH = 20_000  # rows on which to judge
_REVERSED = "so its sign was reversed."
_MOVES = 0.01  # V
_GIVE_SIGN = "Give the current its sign, negative in discharge"
ASSUMED = "The current was taken as positive in charge."
UNCHECKED = (
    f"{WARNING}No voltage shows which way the current flows, so it was taken as positive in "
    f"charge. If there is one, name it with {how_to_name('voltage')}."
)


def by_name(states: pd.Series, unknown: int = 0) -> Array:
    """+1 for a charge, -1 for a discharge, 0 for a rest, and `unknown` for any other name."""
    starts = np.flatnonzero(column_changes(states))
    codes, names = pd.factorize(picked(states, starts))
    ways = np.array([*(way_of(str(name)) for name in names), UNKNOWN], dtype=np.int8)
    ways[ways == UNKNOWN] = unknown
    return np.repeat(ways[codes], np.diff(starts, append=len(states)))


def flowing(current: Array, time: Array, voltage: Array, step: Array) -> Array:
    """The current's sign, and 0 where it is only a sensor's offset."""
    stride = 1 + len(current) // _ENOUGH
    size = np.abs(current[::stride])
    at = np.arange(0, len(time), stride)
    seconds = time[at] - time[np.maximum(at - 1, 0)]
    weight = size * np.clip(seconds, 0, np.quantile(seconds, 0.9)) + 1e-12 * size
    order = np.argsort(size)
    usual = size[order][np.searchsorted(np.cumsum(weight[order]), weight.sum() / 2 * (1 - 1e-9))]
    way = _beyond(current, _REST * usual)
    faint = (size > _REST * usual / 20) & (size <= _REST * usual)
    if (size * seconds)[faint].sum() > 0.002 * (size * seconds).sum():
        weak = _beyond(current, _REST * usual / 20)
        _add_slow_steps(way, weak, current * since(time), voltage, step)
    return way


def _beyond(current: Array, limit: float) -> Array:
    return np.asarray((current > limit).view(np.int8) - (current < -limit))


def _add_slow_steps(way: Array, faint: Array, passed: Array, voltage: Array, step: Array) -> None:
    """A slow check-up among fast cycles is no offset: it moves as much charge and voltage."""
    first = np.flatnonzero(changes(way) | changes(faint) | step)
    last, moved = np.append(first[1:], len(way)) - 1, np.abs(np.add.reduceat(passed, first))
    crosses = np.abs(voltage[last] - voltage[first]) > np.ptp(voltage) / 2
    slow = crosses & (moved > moved[way[first] != 0].max(initial=0) / 3)
    np.copyto(way, faint, where=np.repeat(slow, last - first + 1))


def _looks_reversed(current: Array, voltage: Array, way: Array) -> bool:
    """Whether the voltage falls under a positive current, both at once and in the long run."""
    start = max(int((way != 0).argmax()) - 1, 0)
    current, voltage, way = (a[start : start + 5 * _ENOUGH] for a in (current, voltage, way))
    change, kick = np.diff(voltage), np.diff(current)
    along = way[1:] * change
    if along.sum() < -max(0.5 * np.abs(along).sum(), 2 * _MOVES):
        return True
    scale = np.sqrt(np.square(kick).sum() * np.square(change).sum())  # a dot would start threads
    return bool((kick * change).sum() < -0.6 * scale and (np.diff(way) != 0).sum() > 3)


def _by_voltage(
    size: Array, voltage: Array, way: Array, step: Array, states: Array | None = None
) -> Array:
    """For a current with no sign: the way in which the voltage moves over each step.

    A step keeps the way that `states` give it, and one that shows none goes on as the one before.
    """
    jumps = np.abs(np.diff(size)) > 0.3 * np.maximum(size[1:], size[:-1])
    begins = changes(way) | step | np.append(False, jumps)
    first = np.flatnonzero(begins if states is None else begins | changes(states))
    last = np.append(first[1:], len(way)) - 1
    named = np.full(len(first), UNKNOWN) if states is None else states[first]
    trend = voltage[last] - voltage[first]
    swing = np.maximum.reduceat(voltage, first) - np.minimum.reduceat(voltage, first)
    loaded = (way[first] != 0) & (named == UNKNOWN)
    if (loaded & (swing - np.abs(trend) > max(0.3 * np.ptp(voltage), 20 * _MOVES))).any():
        raise DataError(
            "The current never changes sign, and nothing marks where a charge ends and a discharge "
            f"begins. {_GIVE_SIGN}, or export the step number or type too."
        )
    before = np.maximum(first - 1, 0)
    late = voltage[last] - voltage[(first + last) // 2]  # once the step before has died away
    from_rest = np.where(way[before] == 0, voltage[last] - voltage[before], 0)
    overall = np.where(np.abs(trend) > np.ptp(voltage) / 2, trend, from_rest)
    evidence = np.where(np.abs(late) > _MOVES, late, overall)
    ways = np.where(loaded & (np.abs(evidence) > _MOVES), np.sign(evidence), np.nan)
    ways = np.where(np.abs(named) == 1, named, ways)
    return np.repeat(np.nan_to_num(filled(ways), nan=1).astype(np.int8), last - first + 1)


def _goes_both_ways(voltage: Array, way: Array, step: Array) -> bool:
    """Whether the voltage crosses most of its range under load, both upwards and downwards."""
    first = np.flatnonzero(changes(way) | step)
    trend = (voltage[np.append(first[1:], len(way)) - 1] - voltage[first]) * (way[first] != 0)
    return bool(min(trend.max(), -trend[trend < 0].sum()) > max(np.ptp(voltage) / 2, 20 * _MOVES))


def _by_states(
    current: Array, voltage: Array | None, way: Array, states: Array, step: Array
) -> tuple[Array | int, str] | None:
    """None if the names do not settle it: half a pair does not, beside names that are not known."""
    agreement = states * way
    agreed, opposed = np.count_nonzero(agreement == 1), np.count_nonzero(agreement == -1)
    unknown = np.count_nonzero(agreement) > agreed + opposed
    unsigned, own = way.min() >= 0 or way.max() <= 0, 1 if way.min() >= 0 else -1
    if not agreed + opposed:
        return None
    if unknown and unsigned:
        if voltage is None:
            raise DataError(
                "The current has no sign, and flows in steps whose type is not known as a charge "
                f"or a discharge. {_GIVE_SIGN}, or name the voltage with {how_to_name('voltage')}."
            )
        ways = _by_voltage(np.abs(current), voltage, way, step, states)
        return own * ways, (
            "The current has no sign, so it takes one from the step type or, where that is not "
            "known, from the voltage."
        )
    if unknown and not all(((states == one) & (way != 0)).any() for one in (1, -1)):
        return None
    if not opposed or (opposed < agreed / 50 and not unsigned):
        return 1, "The current is positive in charge, as the step types confirm."
    if not agreed or (agreed < opposed / 50 and not unsigned):
        return -1, f"By the step types the current is positive in discharge, {_REVERSED}"
    if not unsigned:
        return None
    starts = np.flatnonzero(changes(states))
    ways = filled(np.where(np.abs(states[starts]) == 1, states[starts], np.nan)).astype(np.int8)
    ways = np.repeat(own * ways, np.diff(starts, append=len(way)))
    return ways, "The current has no sign, so it takes one from the step type."


def sign(
    current: Array,
    voltage: Array | None,
    way: Array,
    states: Array | None,
    step: Array,
    has_sign: bool,
) -> tuple[Array | int, str]:
    """What to multiply the current by, so that it is positive in charge; and a note on it.

    `way` is from `flowing`, `states` are from `by_name` with `UNKNOWN` kept, and `step` is true
    where a step begins. `has_sign` is true if something shows that a current which is never
    negative is all charge.
    """
    if states is not None and (told := _by_states(current, voltage, way, states, step)):
        return told
    if voltage is None or not way.any():
        return 1, ASSUMED
    if states is not None and (way.min() >= 0 or way.max() <= 0):
        step = step | changes(states)
    if way.min() >= 0 and not has_sign:
        ways = np.where(way > 0, _by_voltage(np.abs(current), voltage, way, step), 1)
        if (ways < 0).any():
            note = "The current is never negative, so it is a discharge where the voltage falls."
            return ways.astype(np.int8), note
    elif way.max() <= 0 and _goes_both_ways(voltage, way, step):
        note = "The current is never positive, so it is a charge where the voltage rises."
        return -_by_voltage(np.abs(current), voltage, way, step), note
    elif way.min() < 0 and _looks_reversed(current, voltage, way):
        return -1, f"The voltage falls under a positive current, {_REVERSED}"
    return 1, "The current is positive in charge, as it stands in the file."
