"""What a cell's record shows with no model: its scatter, its dips and spikes, and its level."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stanbat.core.links import Array

WINDOW = 11  # readings in the running median of a dense record
DENSE = 40  # readings that make a record dense
LEAST_OUTLIER = 0.03  # as a share of capacity
_NARROW = 5
_ABRUPT = 6  # times the rate of fade nearby
_MAD_TO_SD = 1.4826


def _median(values: Array) -> Array:
    """Along the first axis. On so few values, NumPy's own is nearly all overhead."""
    ordered = np.sort(values, axis=0)
    return np.asarray((ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2)


@dataclass(frozen=True)
class History:
    """One cell's readings, in order of cycle."""

    cycle: Array
    capacity: Array

    def __len__(self) -> int:
        return len(self.cycle)

    def only(self, kept: Array | slice) -> History:
        return History(self.cycle[kept], self.capacity[kept])

    @cached_property
    def scatter(self) -> float:
        """A robust sd of one reading, from how far each is off the line through its neighbours."""
        if len(self) < 3:
            return 0.0
        cycle, capacity = self.cycle, self.capacity
        width = cycle[2:] - cycle[:-2]
        share = np.where(width > 0, (cycle[1:-1] - cycle[:-2]) / np.where(width > 0, width, 1), 0.5)
        miss = capacity[1:-1] - (1 - share) * capacity[:-2] - share * capacity[2:]
        sd = np.sqrt(1 + share**2 + (1 - share) ** 2)
        return float(_MAD_TO_SD * _median(np.abs(miss) / sd))

    @property
    def smoothed(self) -> bool:
        return len(self) >= DENSE // 2

    @cached_property
    def level(self) -> Array:
        """Capacity with noise set aside, by a running median. Sparse check-ups stay as they are."""
        if not self.smoothed:
            return self.capacity
        window = WINDOW if len(self) >= DENSE else _NARROW
        # The middle one of the three, so that the ends follow a knee as well as a straight fade.
        return _median(np.array([self._smooth(window), self._smooth(_NARROW), self._inner(window)]))

    @cached_property
    def outliers(self) -> Array:
        """Which readings are dips or spikes.

        One is if it lies far from its neighbours, or twice as far below what the cell later comes
        back to. Far is more than 6 times the scatter, and more than 3% of capacity.
        """
        odd = np.asarray(self.capacity <= 0)
        rest = self.only(~odd)
        if len(rest) < _NARROW:
            return odd
        far = max(6 * rest.scatter, LEAST_OUTLIER * float(np.quantile(rest.capacity, 0.8)))
        odd[~odd] = rest._dense_outliers(far) if len(rest) >= DENSE else rest._sparse_outliers(far)
        kept = self.capacity[~odd]
        best_ahead = np.maximum.accumulate(kept[::-1])[::-1]
        if (best_ahead - kept > 2 * far).any():  # the slow fit below is never above that
            odd[~odd] = _falling_fit(kept) - kept > 2 * far
        return odd

    @cached_property
    def clean(self) -> History:
        return self.only(~self.outliers)

    def _line(self, through: Array | slice, at: Array | slice) -> Array:
        """Siegel's repeated-median line, which up to half of the readings cannot move."""
        cycle, capacity = self.cycle[through], self.capacity[through]
        run = cycle[:, None] - cycle
        slope = 0.0
        if run.any():
            slopes = (capacity[:, None] - capacity) / np.where(run == 0, np.nan, run)
            slopes.sort(axis=1)  # each row's NaNs go last; this is much quicker than nanmedian
            rows, count = np.arange(len(run)), np.count_nonzero(run, axis=1)
            slope = float(_median((slopes[rows, (count - 1) // 2] + slopes[rows, count // 2]) / 2))
        return np.asarray(_median(capacity - slope * cycle) + slope * self.cycle[at])

    def _inner(self, window: int) -> Array:
        """The centred running median where it has a full window, and the readings elsewhere."""
        half = window // 2
        level = self.capacity.copy()
        level[half:-half] = np.sort(sliding_window_view(self.capacity, window))[:, half]
        return level

    def _smooth(self, window: int) -> Array:
        """The running median, with a robust line at each end, where a median would lag."""
        half = window // 2
        level = self._inner(window)
        level[:half] = self._line(slice(window), slice(half))
        level[-half:] = self._line(slice(-window, None), slice(-half, None))
        return level

    def _dense_outliers(self, far: float) -> Array:
        odd = np.asarray(np.abs(self.capacity - self._smooth(WINDOW)) > far)
        # A knee also leaves the line at an end, but without a jump.
        half, steps = WINDOW // 2, np.diff(self.capacity)
        for zone, near in ((slice(half), steps[:WINDOW]), (slice(-half, None), steps[-WINDOW:])):
            odd[zone] &= np.abs(np.diff(near)).max() > far
        if odd[:half].any():  # and so does fade that goes as the root of age
            rooted = History(np.sqrt(self.cycle[:WINDOW] - self.cycle[0]), self.capacity[:WINDOW])
            odd[:half] &= (
                np.abs(self.capacity[:half] - rooted._line(slice(None), slice(half))) > far
            )
        return odd

    def _sparse_outliers(self, far: float) -> Array:
        """Between check-ups capacity may fall a long way, but it does not rise."""
        odd = np.zeros(len(self), dtype=bool)
        for i in np.flatnonzero(np.diff(self.capacity) > far).tolist():
            near = np.setdiff1d(np.arange(max(i - 3, 0), min(i + 5, len(self))), [i, i + 1])
            pair = slice(i, i + 2)
            odd[i + np.abs(self.capacity[pair] - self._line(near, pair)).argmax()] = True
        kept = np.flatnonzero(~odd)
        for end in (kept[:5], kept[:-6:-1]) if len(kept) >= _NARROW else ():
            fall, run = np.abs(np.diff(self.capacity[end])), np.abs(np.diff(self.cycle[end]))
            usual = fall[1:].sum() / max(run[1:].sum(), 1e-9) * run[0]
            odd[end[0]] = fall[0] > _ABRUPT * usual + 2 * far
        return odd


def _falling_fit(values: Array, share: float = 0.7) -> Array:
    """The non-increasing quantile fit. Above the median, so a long dip loses to its recovery."""
    blocks: list[tuple[Array, float]] = []
    for value in values:
        block, height = np.array([value]), float(value)
        while blocks and blocks[-1][1] < height:
            block = np.sort(np.concatenate([blocks.pop()[0], block]), kind="stable")
            height = float(block[min(int(share * len(block)), len(block) - 1)])
        blocks.append((block, height))
    return np.repeat([height for _, height in blocks], [len(block) for block, _ in blocks])
