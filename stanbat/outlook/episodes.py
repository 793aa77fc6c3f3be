"""An episode is a record cut at some age: what it showed by then, and what it went on to do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from stanbat.core.links import Array
from stanbat.lifetime.history import History

# Further losses, as shares of the first level. A forecast is the time that each one takes.
DEPTHS = np.array([0.25, 0.5, 1, 2, 3.5, 5.5, 8, 11, 15, 20, 26, 33, 42, 55]) / 100
BINS = 16
PARTS = 12  # equal parts of a record, each with its rate of fade
_OPENING = np.array([0.15, 0.4])  # places within the first part
_TINY = 1e-5


@dataclass(frozen=True)
class Episodes:
    """Arrays by episode. A loss is a share of `initial`, and a place is a share of the `span`."""

    first: Array  # age
    age: Array
    initial: Array  # level
    level: Array
    readings: Array
    scatter: Array  # of one reading, as a loss
    roughness: Array  # the log of a typical second difference; NaN between sparse check-ups
    ends: Array  # [episode, end of a part]: the smoothed loss
    opening: Array  # [episode, place]: the loss within the first part
    bins: Array  # [episode, (place, loss, count), bin]; a bin that is not used has a count of 0

    def __len__(self) -> int:
        return len(self.age)

    @property
    def span(self) -> Array:
        return np.asarray(self.age - self.first)

    @property
    def lost(self) -> Array:
        return np.asarray(1 - self.level / self.initial)

    def state(self, i: int) -> tuple[float, float, float]:
        return self.age[i], self.level[i], self.initial[i]

    def only(self, kept: Array | slice) -> Episodes:
        return Episodes(*(getattr(self, field.name)[kept] for field in fields(self)))

    @classmethod
    def of(cls, records: Sequence[History]) -> Episodes:
        """Of clean records, each with at least two ages."""
        return cls(*map(np.array, zip(*map(_outline, records), strict=True)))

    @classmethod
    def joined(cls, parts: Sequence[Episodes]) -> Episodes:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


def started(record: History) -> bool:
    """Whether it has the two ages that make an episode."""
    return len(record) > 1 and bool(record.cycle[-1] > record.cycle[0])


def cut(record: History, age: float) -> History:
    """As it stood at the reading nearest to that age."""
    return record.only(record.cycle <= record.cycle[np.abs(record.cycle - age).argmin()])


def _local_lines(cycle: Array, level: Array, at: Array) -> Array:
    width = max((at[1] - at[0]) / 2.5, 1.5 * float(np.median(np.diff(cycle))), 1e-9)
    away = cycle - at[:, None]
    weight = np.exp(-((away / width) ** 2) / 2)
    count, first, second = ((weight * away**power).sum(axis=1) for power in range(3))
    volume = count * second - first**2
    sound = volume > 1e-6 * count * second + 1e-12 * width**2  # not so within a gap in the record
    lines = (weight * (second[:, None] - first[:, None] * away)) @ level
    return np.where(sound, lines / np.where(sound, volume, 1), np.interp(at, cycle, level))


def _outline(record: History) -> tuple[float | Array, ...]:
    age, level, count = record.cycle, record.level, len(record)
    initial = max(level[0], 0.1 * level.max(), 1e-300)
    loss, at = 1 - level / initial, np.linspace(age[0], age[-1], PARTS + 1)
    ends = _local_lines(age, loss, at) if record.smoothed else np.interp(at, age, loss)
    opening = np.interp(at[0] + (at[1] - at[0]) * _OPENING, age, loss)
    rough = np.median(np.abs(np.diff(record.capacity, 2))) / initial if record.smoothed else np.nan
    where = np.arange(count) * min(BINS, count) // count
    counts = np.bincount(where, minlength=BINS)
    parts = (age - age[0]) / (age[-1] - age[0]), 1 - record.capacity / initial
    means = [np.bincount(where, part, BINS) / np.maximum(counts, 1) for part in parts]
    scalars = age[0], age[-1], initial, level[-1], count, record.scatter / initial
    return *scalars, np.log(rough + _TINY), ends, opening, np.array([*means, counts])


def times_taken(record: History, age: float, level: float, initial: float) -> Array:
    """How long it took from that age and level to each depth; NaN if it never got there."""
    later = record.cycle > age
    time = np.append(0, record.cycle[later] - age)
    loss = np.append(0, (level - record.level[later]) / initial)
    after = np.searchsorted(np.maximum.accumulate(loss), DEPTHS)
    times, at = np.full(len(DEPTHS), np.nan), after[after < len(time)]
    share = (DEPTHS[: len(at)] - loss[at - 1]) / (loss[at] - loss[at - 1])
    times[: len(at)] = time[at - 1] + share * (time[at] - time[at - 1])
    return np.asarray(np.maximum(times, 1e-3 * (age - record.cycle[0])))
