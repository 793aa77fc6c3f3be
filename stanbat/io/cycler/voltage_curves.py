"""Q(V), the charge that a discharge has given by each voltage, and how it changes with age."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from stanbat.core.links import Array
from stanbat.io.cycler.timeline import changes

CURVE_SIGNALS = ("curve_capacity", "dq_mean", "dq_min", "dq_sd", "dq_skew")
EARLY = 0.2  # a curve is set against the one at this share of its age
_STEP, _NOMINAL = 0.005, 4.0  # V; a pack's voltages are further apart, by a power of two
_MOST_STEPS = 1000
_LEAST_SAMPLES = _LEAST_STEPS = 5
_LIKE = 0.1  # by which two currents may differ
_SHORT = 0.1  # of the usual range of voltage
_USUAL = 9  # curves that show what is usual
_SPACING = 1.1  # between the ages of the curves that are kept
_ATTRIBUTE = "stanbat_curves"


def kinds_of_current(current: Array) -> Array:
    """A number for each set of like currents. Unknown ones are a set, and later ones move none."""
    kinds = np.where(current > 0, -1, 0)
    while (free := kinds < 0).any():
        like = np.abs(current / current[free.argmax()] - 1) <= _LIKE
        kinds[free & like] = kinds.max(initial=0) + 1
    return kinds


@dataclass(frozen=True)
class Curves:
    """One cell's, in order of age.

    Voltages are half way between multiples of `step`, so that any two curves share them, and none
    is a round cut-off, at which Q(V) may jump.
    """

    age: Array
    current: Array  # NaN if it is not known
    charge: Array  # [curve, voltage], in Ah, from the highest voltage down; NaN beyond a curve
    top: int  # the highest voltage, in steps
    step: float

    def __len__(self) -> int:
        return len(self.age)

    @property
    def voltage(self) -> Array:
        return np.asarray((self.top + 0.5 - np.arange(self.charge.shape[1])) * self.step)

    def only(self, kept: Array) -> Curves:
        return replace(
            self, age=self.age[kept], current=self.current[kept], charge=self.charge[kept]
        )

    def thinned(self) -> Curves:
        """At each current, the last curve and those about a tenth apart in age."""
        kept, kinds = np.zeros(len(self), dtype=bool), kinds_of_current(self.current)
        spaced = np.floor(np.log(self.age.clip(1e-9)) / np.log(_SPACING))
        for kind in np.unique(kinds):
            rows = np.flatnonzero(kinds == kind)
            kept[rows[changes(spaced[rows])]] = kept[rows[-1]] = True
        return self.only(kept)


def _without_glitches(volts: Array, inner: Array) -> Array:
    """The median of three, which leaves a steady fall as it is."""
    before, own, after = volts[:-2], volts[1:-1], volts[2:]
    middle = own.clip(np.minimum(before, after), np.maximum(before, after))
    return np.concatenate([volts[:1], np.where(inner, middle, own), volts[-1:]])


def _whole(high: Array, low: Array) -> Array:
    """Which curves cover the voltages that the nine up to them usually do."""
    ends, rows = np.array([high, -low]), np.arange(len(high))
    padded = np.concatenate([np.full((2, _USUAL - 1), np.inf), ends], axis=1)
    windows = np.sort(sliding_window_view(padded, _USUAL, axis=1))
    usual = windows[:, rows, np.minimum(rows + 1, _USUAL) // 2]
    return np.asarray((ends >= usual - _SHORT * usual.sum(axis=0)).all(axis=0))


def of_samples(
    age: Array, current: Array, curve: Array, volts: Array, drawn: Array
) -> Curves | None:
    """The whole curves, or None if there are none.

    A sample has its `curve`, a position in `age`, and the Ah `drawn` so far. Both only rise. Q(V)
    is taken where the voltage first falls to V, so a rest or a braking pulse does not turn it back.
    """
    if not (known := np.isfinite(volts) & np.isfinite(drawn)).all():
        curve, volts, drawn = curve[known], volts[known], drawn[known]
    if not (enough := (np.bincount(curve) >= _LEAST_SAMPLES)[curve]).all():
        curve, volts, drawn = curve[enough], volts[enough], drawn[enough]
    if not len(curve):
        return None
    first = np.flatnonzero(changes(curve))
    last, at = np.append(first[1:], len(curve)) - 1, curve[first]
    volts = _without_glitches(volts, curve[:-2] == curve[2:])
    high, low = volts[first], np.minimum.reduceat(volts, first)
    whole, kinds = np.zeros(len(first), dtype=bool), kinds_of_current(current[at])
    for kind in np.unique(kinds):
        whole[kinds == kind] = _whole(high[kinds == kind], low[kinds == kind])
    size = max(abs(float(np.median(high))), _NOMINAL)
    step = _STEP * 2.0 ** round(np.log2(size / _NOMINAL))
    whole &= high - low >= _LEAST_STEPS * step
    whole &= np.maximum(np.abs(high), np.abs(low)) < 2 * size
    if not whole.any():
        return None
    top = int(np.floor(high[whole].max() / step - 0.5))
    steps = top - np.arange(min(top - int(np.ceil(low[whole].min() / step - 0.5)) + 1, _MOST_STEPS))
    grid = (steps + 0.5) * step
    # One rising key over all the curves, so that one pass interpolates them all.
    key = np.maximum.accumulate(8 * size * curve - volts.clip(-2 * size, 2 * size))
    charge = np.interp(8 * size * at[whole, None] - grid, key, drawn)
    high, low = (8 * size * at[whole] - key[end[whole]] for end in (first, last))
    charge[(grid > high[:, None]) | (grid < low[:, None])] = np.nan
    return Curves(age[at[whole]], current[at[whole]], charge, top, step)


def since_early(curves: Curves) -> Array:
    """`[curve, voltage]`: each less the curve at a like current and at `EARLY` times its age.

    That one is interpolated, or else is the first that covers as many voltages. The first itself
    has no change, and is NaN.
    """
    change, kinds = np.full(curves.charge.shape, np.nan), kinds_of_current(curves.current)
    for kind in np.unique(kinds):
        rows = np.flatnonzero(kinds == kind)
        age, charge = curves.age[rows], curves.charge[rows]
        own, width = np.arange(len(rows)), np.isfinite(charge).sum(axis=1)
        first = np.searchsorted(np.maximum.accumulate(width), (1 - _SHORT) * width)
        place = np.interp(EARLY * age, age, own).clip(first, own)
        before, after = np.floor(place).astype(int), np.ceil(place).astype(int)
        early = charge[before] + (place - before)[:, None] * (charge[after] - charge[before])
        change[rows[place < own]] = (charge - early)[place < own]
    return change


def summaries(curves: Curves) -> dict[str, Array]:
    """`CURVE_SIGNALS` for each curve, over the voltages that it shares with the early one."""
    change = since_early(curves)
    shared = ~np.isnan(change)
    count = shared.sum(axis=1).astype(float)
    count[count < _LEAST_STEPS] = np.nan
    mean = np.where(shared, change, 0).sum(axis=1) / count
    away = np.where(shared, change - mean[:, None], 0)
    squares = away * away
    sd = np.sqrt(squares.sum(axis=1) / count)
    skew = (squares * away).sum(axis=1) / count / np.where(sd > 1e-12, sd, np.nan) ** 3
    least = np.fmin.reduce(change, axis=1) + 0 * count
    total = np.fmax.reduce(curves.charge, axis=1)
    return dict(zip(CURVE_SIGNALS, (total, mean, least, sd, skew), strict=True))


def joined(earlier: Curves, later: Curves) -> Curves:
    """At an age that both have, the `later` one's."""
    if earlier.step != later.step:
        return later
    parts, top = (
        (earlier.only(~np.isin(earlier.age, later.age)), later),
        max(earlier.top, later.top),
    )
    width = max(top - part.top + part.charge.shape[1] for part in parts)
    charge = [_padded(part.charge, top - part.top, width) for part in parts]
    age, current = (np.concatenate([vars(part)[n] for part in parts]) for n in ("age", "current"))
    return Curves(age, current, np.vstack(charge), top, later.step).only(age.argsort(kind="stable"))


def _padded(charge: Array, before: int, width: int) -> Array:
    return np.pad(
        charge, ((0, 0), (before, width - before - charge.shape[1])), constant_values=np.nan
    )


def to_arrays(cells: Mapping[str, Curves]) -> dict[str, Array]:
    """Each has a row for each curve."""
    every, counts = list(cells.values()), [len(curves) for curves in cells.values()]
    width = max(curves.charge.shape[1] for curves in every)
    return {
        "cell": np.repeat(list(cells), counts),
        "age": np.concatenate([curves.age for curves in every]),
        "current": np.concatenate([curves.current for curves in every]),
        "top": np.repeat([curves.top for curves in every], counts),
        "step": np.repeat([curves.step for curves in every], counts),
        "charge": np.vstack([_padded(c.charge.astype(np.float32), 0, width) for c in every]),
    }


def from_arrays(arrays: Mapping[str, Array]) -> dict[str, Curves]:
    cell, age, current, top, step, charge = (
        arrays[name] for name in ("cell", "age", "current", "top", "step", "charge")
    )
    return {
        str(name): Curves(
            age[at], current[at], charge[at].astype(float), int(top[at[0]]), float(step[at[0]])
        )
        for name, at in pd.Series(cell).groupby(cell, sort=False).indices.items()
    }


def attach(table: pd.DataFrame, cells: Mapping[str, Curves]) -> None:
    """As text, since pandas copies and compares `attrs` at every step, and writes them as JSON."""
    if cells:
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, **to_arrays(cells))
        table.attrs[_ATTRIBUTE] = base64.b64encode(buffer.getvalue()).decode()


def attached(table: pd.DataFrame) -> dict[str, Curves]:
    """Those of the rows that a capacity table still has."""
    if _ATTRIBUTE not in table.attrs:
        return {}
    with np.load(io.BytesIO(base64.b64decode(table.attrs[_ATTRIBUTE]))) as arrays:
        cells = from_arrays(arrays)
    ages = {str(name): at.to_numpy() for name, at in table.groupby("cell", sort=False)["cycle"]}
    kept = {name: c.only(np.isin(c.age, ages[name])) for name, c in cells.items() if name in ages}
    return {name: curves for name, curves in kept.items() if len(curves)}
