"""Which way a record's current flows, whatever sign the instrument gave it."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.io.columns import squashed
from stanbat.io.timeline import changes, filled

_REST = 0.004  # of the usual current
_MOVES = 0.01  # V


def by_name(states: pd.Series) -> Array:
    """+1 for a charge, -1 for a discharge, 0 for a rest and NaN for any other kind of step."""
    codes, names = pd.factorize(states)

    def way(name: str) -> float:
        if re.search(r"^d$|^dch$|dchg|disch|dischg|entlad|放电|^c[cpv]+d$", name):
            return -1
        if re.search(r"^c$|^cha$|chg|charg|^lad|充电|^c[cpv]+c$", name):
            return 1
        return 0 if re.fullmatch(r"r|rest|pau|pause|搁置", name) else np.nan

    return np.array([*(way(squashed(str(name))) for name in names), np.nan])[codes]


def flowing(current: Array, time: Array) -> Array:
    """The current's sign, and 0 where it is only a sensor's offset."""
    stride = 1 + len(current) // 50_000
    size = np.abs(current[::stride])
    seconds = np.diff(time, prepend=time[0])[::stride]
    weight = size * np.clip(seconds, 0, np.quantile(seconds, 0.9)) + 1e-12 * size
    order = np.argsort(size)
    usual = size[order][np.searchsorted(np.cumsum(weight[order]), weight.sum() / 2 * (1 - 1e-9))]
    return np.asarray(np.sign(current) * (np.abs(current) > _REST * usual), dtype=np.int8)


def _looks_reversed(current: Array, voltage: Array, way: Array) -> bool:
    """Whether the voltage falls under a positive current, both at once and in the long run."""
    change, kick = np.diff(voltage), np.diff(current)
    along = way[1:] * change
    if along.sum() < -max(0.5 * np.abs(along).sum(), 2 * _MOVES):
        return True
    scale = np.sqrt((kick @ kick) * (change @ change))
    return bool(kick @ change < -0.6 * scale and (np.diff(way) != 0).sum() > 3)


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


def signed(
    time: Array,
    current: Array,
    voltage: Array | None,
    states: Array | None,
    step: Array,
    has_sign: bool,
) -> tuple[Array, str]:
    """The current, positive in charge, and a note on it.

    `states` are from `by_name`, and `step` is true where a step begins. `has_sign` is true
    if something shows that a current which is never negative is all charge.
    """
    way = flowing(current, time)
    if states is not None and (told := (np.abs(states) == 1) & (way != 0)).any():
        if (states[told] == way[told]).mean() > 0.98 and (way[told & (states < 0)] <= 0).all():
            return current, "The current is positive in charge, as the step types confirm."
        if (states[told] == -way[told]).mean() > 0.98:
            return (
                0 - current,
                "By the step types the current is positive in discharge, so its sign was reversed.",
            )
        if (way >= 0).all() or (way <= 0).all():
            ways = filled(np.where(states == 0, np.nan, states))
            return np.abs(
                current
            ) * ways + 0.0, "The current has no sign, so it takes one from the step type."
    if voltage is None or not way.any():
        return current, "The current was taken as positive in charge."
    if (way >= 0).all() and not has_sign:
        ways = _by_voltage(np.abs(current), voltage, way, step)
        if (ways[way > 0] < 0).any():
            note = "The current is never negative, so it is a discharge where the voltage falls."
            return np.where(way > 0, current * ways, current), note
    elif _looks_reversed(current, voltage, way):
        return 0 - current, "The voltage falls under a positive current, so its sign was reversed."
    return current, "The current is positive in charge, as it stands in the file."
