"""Whether a record is unlike all those that the prior was learnt on."""

from __future__ import annotations

import numpy as np

from stanbat.core.links import Array
from stanbat.outlook.episodes import Episodes
from stanbat.outlook.prior import CYCLES, DAYS, Clock

# Each mark, with what it means to lie above the range that was seen, and below it.
_MARKS = {
    "cycles": ("has run for more cycles", ""),
    "days": ("has run for longer", ""),
    "loss_a_cycle": ("loses more in a cycle", ""),
    "loss_a_day": ("loses more in a day", ""),
    "loss": ("", "has gained more capacity"),
    "scatter": ("is noisier", ""),
}
_SPARED = 0.001  # of the episodes, at each end of a range


def marks(episodes: Episodes, clock: Clock) -> Array:
    """`[episode, mark]`; NaN where the unit of age gives none."""
    span = episodes.span * clock.factor
    cycles, days = (np.where(clock.kind == kind, span, np.nan) for kind in (CYCLES, DAYS))
    scatter = np.where(np.isnan(episodes.roughness), np.nan, episodes.scatter)
    lost = episodes.lost
    return np.column_stack([cycles, days, lost / cycles, lost / days, lost, scatter])


def ranges(found: Array) -> dict[str, list[float]]:
    return {
        name: [float(f"{end:.3g}") for end in np.nanquantile(column, [_SPARED, 1 - _SPARED])]
        for name, column in zip(_MARKS, found.T, strict=True)
        if np.isfinite(column).any()
    }


def unlike(episodes: Episodes, clock: Clock, seen: dict[str, list[float]]) -> dict[str, Array]:
    """By the way in which they differ, which episodes do."""
    ways: dict[str, Array] = {}
    for (name, (above, below)), mark in zip(_MARKS.items(), marks(episodes, clock).T, strict=True):
        low, high = seen.get(name, [-np.inf, np.inf])
        ways |= {above: mark > high, below: mark < low}
    return {way: hit for way, hit in ways.items() if way and hit.any()}
