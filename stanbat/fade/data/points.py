"""The points that are fitted, with long records binned, and the scales that priors follow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stanbat.core.links import Array
from stanbat.fade.specification.curves import Scales
from stanbat.lifetime.history import DENSE, History

LEAST_BINS = 8
LAST_BIN = 5  # readings; kept narrow, since a forecast starts from it


@dataclass(frozen=True)
class Points:
    """Arrays `[cell, point]`. A short row repeats its last point, with a `count` of 0."""

    cells: list[str]
    cycle: Array
    capacity: Array
    count: Array  # readings behind each point

    @property
    def used(self) -> Array:
        return np.asarray(self.count > 0)

    @property
    def step(self) -> Array:
        """Cycles since the point before, or since cycle 0."""
        return np.diff(self.cycle, axis=1, prepend=0.0)

    @property
    def noise_share(self) -> Array:
        """The variance of a median of `count` readings, as a share of one reading's."""
        count = np.maximum(self.count, 1)
        return np.where(count <= 2, 1 / count, np.pi / (2 * count + 1))

    @property
    def spare(self) -> Array:
        """For each cell, a count of further readings that are pure noise, and their sum of squares.

        Only condensed points have any.
        """
        return np.zeros((2, len(self.cells)))

    @property
    def freedom(self) -> Array:
        """How many independent numbers each cell's likelihood stands for."""
        return np.asarray(self.used.sum(axis=1) + self.spare[0])

    @classmethod
    def from_rows(cls, cells: list[str], rows: list[Array]) -> Points:
        """From each cell's array `[point, (cycle, capacity, count)]`."""
        width = max(map(len, rows))
        padded = np.stack([np.pad(row, ((0, width - len(row)), (0, 0)), "edge") for row in rows])
        padded[..., 2] *= np.arange(width) < np.array([len(row) for row in rows])[:, None]
        return cls(cells, padded[..., 0], padded[..., 1], padded[..., 2].astype(int))


def make_points(
    histories: dict[str, History], bins: int | None, typical: float | None = None
) -> Points:
    """A record of typical length or more gets `bins` medians, and a shorter one fewer."""
    if typical is None:
        typical = float(np.median([np.ptp(history.cycle) for history in histories.values()]))
    rows = []
    for history in histories.values():
        cycle, capacity = history.cycle, history.capacity
        if bins is None or len(cycle) <= bins:
            rows.append(np.column_stack([cycle, capacity, np.ones(len(cycle))]))
            continue
        share = np.ptp(cycle) / typical if typical > 0 else 1.0
        count = int(np.clip(round(bins * share), min(LEAST_BINS, bins), bins))
        last = len(cycle) - min(LAST_BIN, len(cycle) // count)
        parts = [*np.array_split(np.arange(last), count - 1), np.arange(last, len(cycle))]
        rows.append(
            np.array([[np.median(cycle[p]), np.median(capacity[p]), len(p)] for p in parts])
        )
    return Points.from_rows(list(histories), rows)


def _lost(history: History) -> Array:
    """At each reading, the share of capacity that is gone for good."""
    best_ahead = np.maximum.accumulate(history.level[::-1])[::-1]
    return np.asarray(1 - best_ahead / max(best_ahead[0], 1e-300))


def _rough_life(history: History) -> float:
    """The cycle at which a fifth of capacity is lost, guessing that fade speeds up a little."""
    lost, end = _lost(history), history.cycle[-1]
    if lost[-1] >= 0.2:
        return float(max(history.cycle[np.argmax(lost >= 0.2)], end / 20))
    return float(end * (0.2 / max(lost[-1], 0.005)) ** 0.75)


def measure_scales(histories: dict[str, History]) -> Scales:
    capacity = float(np.median([history.level.max() for history in histories.values()]))
    long = [h for h in histories.values() if len(h) >= 3 and h.cycle[-1] > 0]
    # Neighbouring readings of a dense record show the noise, which bins no longer can.
    dense = np.median([len(history) for history in long]) >= DENSE
    lost = np.quantile([_lost(history)[-1] for history in long], 0.75)
    return Scales(
        capacity=capacity,
        cycles=float(np.median([history.cycle[-1] for history in long])),
        noise=max(float(np.median([history.scatter for history in long])), 1e-4 * capacity),
        noise_doubt=0.3 if dense else 1.0,
        life=float(np.median([_rough_life(history) for history in long])),
        lost=0.2 if lost >= 0.15 else max(round(float(lost), 2), 0.01),
    )
