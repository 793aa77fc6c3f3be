"""Which way a record's current flows, whatever sign the instrument gave it."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.io.columns.recognition import squashed
from stanbat.io.cycler.timeline import changes, column_changes, filled, picked

_REST = 0.004  # of the usual current
_ENOUGH = 20_000  # rows on which to judge
_REVERSED = "so its sign was reversed."
_MOVES = 0.01  # V


def by_name(states: pd.Series) -> Array:
    """+1 for a charge, -1 for a discharge, and 0 for any other kind of step."""
    starts = np.flatnonzero(column_changes(states))
    codes, names = pd.factorize(picked(states, starts))

    def way(name: str) -> int:
        if re.search(r"^d$|^dch$|dchg|disch|dischg|entlad|放电|^c[cpv]+d$", name):
            return -1
        return int(bool(re.search(r"^c$|^cha$|chg|charg|^lad|充电|^c[cpv]+c$", name)))

    ways = np.array([*(way(squashed(str(name))) for name in names), 0], dtype=np.int8)
    return np.repeat(ways[codes], np.diff(starts, append=len(states)))


def flowing(current: Array, time: Array) -> Array:
    """The current's sign, and 0 where it is only a sensor's offset."""
    stride = 1 + len(current) // _ENOUGH
    size = np.abs(current[::stride])
    at = np.arange(0, len(time), stride)
    seconds = time[at] - time[np.maximum(at - 1, 0)]
    weight = size * np.clip(seconds, 0, np.quantile(seconds, 0.9)) + 1e-12 * size
    order = np.argsort(size)
    usual = size[order][np.searchsorted(np.cumsum(weight[order]), weight.sum() / 2 * (1 - 1e-9))]
    return np.asarray((current > _REST * usual).view(np.int8) - (current < -_REST * usual))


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


def _by_voltage(current: Array, voltage: Array, way: Array, step: Array) -> Array:
    """For a current with no sign: the way in which the voltage moves over each step."""
    jumps = np.abs(np.diff(current)) > 0.3 * np.maximum(current[1:], current[:-1])
    first = np.flatnonzero(changes(way) | step | np.append(False, jumps))
    last = np.append(first[1:], len(way)) - 1
    trend = voltage[last] - voltage[first]
    swing = np.maximum.reduceat(voltage, first) - np.minimum.reduceat(voltage, first)
    loaded = way[first] != 0
    if (loaded & (swing - np.abs(trend) > max(0.3 * np.ptp(voltage), 20 * _MOVES))).any():
        raise DataError(
            "The current is never negative, and nothing marks where a charge ends and a discharge "
            "begins. Give the current its sign, or export the step number or type too."
        )
    before = np.maximum(first - 1, 0)
    late = voltage[last] - voltage[(first + last) // 2]  # once the step before has died away
    from_rest = np.where(way[before] == 0, voltage[last] - voltage[before], 0)
    evidence = np.where(np.abs(late) > _MOVES, late, from_rest)
    ways = np.where(loaded & (np.abs(evidence) > _MOVES), np.sign(evidence), np.nan)
    return np.repeat(np.nan_to_num(filled(ways), nan=1), last - first + 1)


def _by_states(way: Array, states: Array) -> tuple[Array | int, str] | None:
    agreement = states * way
    agreed, opposed = np.count_nonzero(agreement > 0), np.count_nonzero(agreement < 0)
    unsigned = way.min() >= 0 or way.max() <= 0
    if not agreed + opposed:
        return None
    if not opposed or (opposed < agreed / 50 and not unsigned):
        return 1, "The current is positive in charge, as the step types confirm."
    if not agreed or (agreed < opposed / 50 and not unsigned):
        return -1, f"By the step types the current is positive in discharge, {_REVERSED}"
    if not unsigned:
        return None
    starts = np.flatnonzero(changes(states))
    ways = filled(np.where(states[starts] == 0, np.nan, states[starts])).astype(np.int8)
    ways = np.repeat(ways if way.min() >= 0 else -ways, np.diff(starts, append=len(way)))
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

    `way` is from `flowing`, `states` are from `by_name`, and `step` is true where a step begins.
    `has_sign` is true if something shows that a current which is never negative is all charge.
    """
    if states is not None and (told := _by_states(way, states)):
        return told
    if voltage is None or not way.any():
        return 1, "The current was taken as positive in charge."
    if way.min() >= 0 and not has_sign:
        ways = np.where(way > 0, _by_voltage(np.abs(current), voltage, way, step), 1)
        if (ways < 0).any():
            note = "The current is never negative, so it is a discharge where the voltage falls."
            return ways.astype(np.int8), note
    elif way.min() < 0 and _looks_reversed(current, voltage, way):
        return -1, f"The voltage falls under a positive current, {_REVERSED}"
    return 1, "The current is positive in charge, as it stands in the file."
