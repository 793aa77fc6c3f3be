"""A cell with no record of its own: one of the fleet's whole paths, at a pace drawn for it.

The log of the age at a usual loss is a linear regression on the covariates, once for each draw of
the tested cells' futures. So their doubt is passed on, and is the same for every untested cell.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from stanbat.core.links import Array
from stanbat.core.seeds import stream
from stanbat.core.thinning import evenly
from stanbat.lifetime.population import Ages
from stanbat.outlook.episodes import DEPTHS, Episodes, times_taken
from stanbat.outlook.forecast import Outlook
from stanbat.outlook.paths import Paths, interpolated

_MOST_TESTED = 200


def usual_loss(now: Episodes) -> float:
    """One that a good part of the fleet has shown, up to a fifth."""
    return float(np.clip(np.quantile(now.lost, 0.75), 0.05, 0.2))


def whole_times(outlook: Outlook, cell: int, count: int, seed: int, most: float = 1) -> Array:
    """`[draw, depth]`: the log of the time from a started cell's first reading to each loss.

    Losses past the first that is at least `most` are not forecast.
    """
    record = outlook.fleet.records[cell]
    first, initial = record.cycle[0], record.level[0]
    seen = times_taken(record, first, initial, initial)
    times = np.tile(seen, (count, 1))
    if (ahead := np.flatnonzero(np.isnan(seen[: np.searchsorted(DEPTHS, most) + 1]))).size:
        paths = outlook.paths(cell, count, seed)
        times[:, ahead] = np.transpose(
            [paths.life(initial * (1 - d)) - first for d in DEPTHS[ahead]]
        )
    return np.asarray(np.log(times))


class Population:
    """`terms` are arrays `[cell, term]`, one for each covariate. A category's are 0 or 1."""

    def __init__(self, outlook: Outlook, terms: Mapping[str, Array], count: int, seed: int) -> None:
        fleet, self._seed = outlook.fleet, seed
        kept = evenly(len(fleet.started), _MOST_TESTED)
        cells, self._now = fleet.started[kept], fleet.now.only(kept)
        self._times = np.array([whole_times(outlook, j, count, seed) for j in cells], np.float32)
        usual = np.full(count, usual_loss(fleet.now))
        self._ages = np.array([interpolated(times, usual) for times in self._times])  # [cell, draw]
        self._regression = Ages(self._ages, {name: t[cells] for name, t in terms.items()}, seed)

    def paths(self, name: str, terms: Mapping[str, Array]) -> Paths:
        """For a cell with these terms. A category's are all 0 for a level that is new."""
        rng, found = stream(self._seed, "untested", name), self._regression
        age = found.centre(terms) + found.sd * rng.standard_normal(count := len(found.sd))
        apart = found.apart(terms)
        likeness = np.exp(apart.min() - apart)
        like, draws = rng.choice(len(apart), count, p=likeness / likeness.sum()), np.arange(count)
        times = self._times[like, draws] + (age - self._ages[like, draws])[:, None]
        initial = self._now.initial[like]
        return Paths.of(float(np.median(self._now.first)), initial, initial, times)
