"""Whether a log that ends under load ends at its cut-off, or was stopped part way."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stanbat.core.links import Array

_KNEE = 2.5  # times as steep at the end as in the middle
_DEEP, _FAIRLY_DEEP = 0.78, 0.88  # of the opening voltage
_ROUND = 0.005  # V, by which a last row may pass its limit
_LIMITS = (0.005, 0.01, 0.05, 1.75, 2.25, 2.75)  # V, that are usual beside whole tenths


@dataclass(frozen=True)
class Ending:
    """A discharge whose last row is its record's last."""

    share: Array  # of its charge, given by each row
    volts: Array
    stated: Sequence[float]  # cut-offs that the file gives, of which some may be a charge's

    def _fall(self, start: float, end: float) -> float:
        return -float(np.diff(np.interp([start, end], self.share, self.volts))[0])

    def reaches(self, limit: float) -> bool:
        """A logger's last row may come just before the limit: within half a percent of charge."""
        return bool(self.volts[-1] - limit <= max(self._fall(0.995, 1), 0))

    def at_stated_limit(self) -> bool | None:
        """None if the file states none."""
        limits = [limit for limit in self.stated if 0 < limit < 0.95 * self.volts[0]]
        return self.reaches(max(limits) + _ROUND) if limits else None

    def looks_empty(self) -> bool:
        """By two of three signs: a deep fall, a knee, and a voltage that a person would set."""
        left = self.volts[-1] / self.volts[0] if self.volts[0] > 0 else 1.0
        knee = self._fall(0.97, 1) / 0.03 > _KNEE * max(self._fall(0.3, 0.7) / 0.4, 0)
        last = self.volts[-1]
        below = -(last - _ROUND / 5) % 0.1, *(limit - last + _ROUND / 5 for limit in _LIMITS)
        set_by_hand = any(0 <= gap <= 1.2 * _ROUND for gap in below)
        if left < 0.4:  # an electrode against lithium falls so far long before it is full
            return bool(knee and set_by_hand)
        return bool(left < _FAIRLY_DEEP and sum(map(bool, (left < _DEEP, knee, set_by_hand))) >= 2)
