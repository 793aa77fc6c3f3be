"""Dips and spikes, told apart from regeneration.

A dip falls at a stroke and comes back at a stroke. Regeneration rises first, and then sinks slowly.
"""

from __future__ import annotations

import numpy as np

from stanbat.core.links import Array
from stanbat.lifetime.history import LEAST_OUTLIER

_LONGEST = 10  # readings in one dip
_AT_AN_END = 3  # readings in a dip that the record may end, or begin, with
_BEFORE = 5  # readings that set the level before a dip
_SPIKE = 5  # times as far as a dip must go


def robust_sd(values: Array) -> float:
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def _dip_length(capacity: Array, odd: Array, at: int, far: float) -> int:
    # The least of the readings before, so that the decay of a large recovery is no dip.
    recent = slice(max(at - _LONGEST - _BEFORE, 0), at)
    level = capacity[recent][~odd[recent]][-_BEFORE:].min(initial=np.inf)
    ahead = capacity[at : at + _LONGEST + 1]
    low = ahead < level - far
    if low.all():  # a knee also ends a record low, but gathers pace, and goes on falling
        before = -np.diff(capacity[recent][~odd[recent]][-_AT_AN_END:]).min(initial=0)
        fall = level - ahead[0]
        abrupt = fall > _SPIKE * before and fall > 2 * (ahead[0] - ahead.min())
        return len(ahead) if len(ahead) <= _AT_AN_END and abrupt else 0
    length = int(low.argmin())
    return length if length and ahead[length] - ahead[length - 1] > far / 2 else 0


def find_outliers(cycle: Array, capacity: Array, rest: Array) -> Array:
    """`rest` marks the rests that are known. Far is as for the fade models."""
    odd = np.asarray(capacity == 0)
    if len(capacity) < _BEFORE:
        return odd
    step = np.diff(cycle)
    change = np.diff(capacity) - np.median(np.diff(capacity) / step) * step
    level = np.append(0, np.cumsum(change))  # with the usual fade taken out
    far = max(6 * robust_sd(change), LEAST_OUTLIER * float(np.quantile(np.abs(capacity), 0.8)))

    up, down = change[:-1], -change[1:]
    odd[1:-1] |= (np.minimum(up, down) > _SPIKE * far) & (np.abs(up - down) < far) & ~rest[1:-1]
    odd[0] |= -change[0] > _SPIKE * far and np.ptp(level[1:_BEFORE]) < far
    odd[-1] |= change[-1] > _SPIKE * far and change[-2] > -far and not rest[-1]
    for first in np.flatnonzero(change[:_AT_AN_END] > far) + 1:
        if not rest[first] and np.median(level[first:][:_LONGEST]) > level[:first].max() + far:
            odd[:first] = True
    for at in (np.flatnonzero(change < -far) + 1).tolist():
        if not odd[at] and not odd[:at][-_LONGEST:].all():
            odd[at : at + _dip_length(level, odd, at, far)] = True
    return odd
