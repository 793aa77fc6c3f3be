"""One signal of many cells, laid out so that all of them can be read at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stanbat.core.links import Array

_MOST_READ = 64  # readings in a median; more are thinned evenly


@dataclass(frozen=True)
class Series:
    """Readings in order of run, and then of age. A run is one cell's at one kind of current.

    A stretch is a pair of arrays: where each of some runs starts, and where it stops.
    """

    key: Array  # run + 1j * age, since NumPy orders complex numbers by one part and then the other
    value: Array  # [reading, number]
    kinds: int  # a run is `cell * kinds + kind`

    @property
    def age(self) -> Array:
        return np.asarray(self.key.imag)

    def until(self, cells: Array, ages: Array) -> tuple[Array, Array]:
        """Each cell's stretch by its age, at the current at which most of its readings were."""
        runs = cells[:, None] * self.kinds + np.arange(self.kinds)
        start = np.searchsorted(self.key, runs - 0.5)
        stop = np.searchsorted(self.key, runs + 1j * (ages + 1e-9 * np.abs(ages))[:, None], "right")
        usual = np.arange(len(cells)), (stop - start).argmax(axis=1)
        return start[usual], stop[usual]

    def last(self, cells: Array, ages: Array) -> Array:
        """The age of each one's last reading by then, or NaN."""
        start, stop = self.until(cells, ages)
        return np.where(stop > start, np.append(self.age, np.nan)[stop - 1], np.nan)

    def place(self, start: Array, stop: Array, ages: Array) -> Array:
        """Within each stretch, that of the first reading from that age on."""
        found = np.searchsorted(self.key, self.key[start].real + 1j * ages)
        return np.asarray(np.minimum(found, stop))

    def medians(self, start: Array, stop: Array) -> Array:
        """`[stretch, number]`. No stretch may be empty."""
        length, rows = (stop - start)[:, None], np.arange(len(start))[:, None]
        count = np.minimum(length, _MOST_READ)
        steps = np.arange(count.max(initial=1))
        at = start[:, None] + np.minimum(steps, count - 1) * length // count
        ordered = np.sort(np.where((steps < count)[..., None], self.value[at], np.inf), axis=1)
        return np.asarray(ordered[rows, (count - [1, 0]) // 2].mean(axis=1))

    def near(self, start: Array, stop: Array, ages: Array, widths: Array) -> Array:
        """The median within a width of each age, or the line there if that has under three."""
        low, after, high = (self.place(start, stop, ages + way * widths) for way in (-1, 0, 1))
        before, after = np.maximum(after - 1, start), np.minimum(after, stop - 1)
        gap = self.age[after] - self.age[before]
        share = (ages - self.age[before]) / np.where(gap > 0, gap, np.inf)
        found = self.value[before] + share[:, None] * (self.value[after] - self.value[before])
        many = high - low > 2
        found[many] = self.medians(low[many], high[many])
        return np.asarray(found)
