"""A cell with no record of its own: one of the fleet's whole paths, at a pace drawn for it.

The log of the age at a usual loss is a linear regression on the covariates, once for each draw of
the tested cells' futures. So their doubt is passed on, and is the same for every untested cell.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from threadpoolctl import threadpool_limits

from stanbat.core.links import Array
from stanbat.core.seeds import stream
from stanbat.core.thinning import evenly
from stanbat.outlook.episodes import DEPTHS, Episodes, times_taken
from stanbat.outlook.forecast import Outlook
from stanbat.outlook.paths import Paths, interpolated

_MOST_TESTED = 200
_PRIOR_SD, _PRIOR_DF = 0.15, 2  # of the log of the age, between cells
_SIZES = np.logspace(-2, 3, 11)  # of a covariate's variance, over that between cells
_VAGUE = 1e4


def usual_loss(now: Episodes) -> float:
    """One that a good part of the fleet has shown, up to a fifth."""
    return float(np.clip(np.quantile(now.lost, 0.75), 0.05, 0.2))


def whole_times(outlook: Outlook, cell: int, count: int, seed: int) -> Array:
    """`[draw, depth]`: the log of the time from a started cell's first reading to each loss."""
    record = outlook.fleet.records[cell]
    first, initial = record.cycle[0], record.level[0]
    seen = times_taken(record, first, initial, initial)
    times = np.tile(seen, (count, 1))
    if (ahead := np.flatnonzero(np.isnan(seen))).size:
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
        self._scales = {
            name: t[cells].std() or 1.0 if t.shape[1] == 1 else 1.0 for name, t in terms.items()
        }
        self._terms = {name: t[cells] / self._scales[name] for name, t in terms.items()}
        self._sizes = dict.fromkeys(terms, 1.0)
        with threadpool_limits(1):
            for name in 2 * list(terms):
                self._sizes[name] = max(_SIZES, key=lambda size: self._evidence({name: size}))
            self._inverse = np.linalg.inv(self._covariance(self._sizes))
            centred = self._ages - self._ages.mean(axis=0)
            misfit = (centred * (self._inverse @ centred)).sum(axis=0)
        rng = stream(seed, "population")
        chances = rng.chisquare(_PRIOR_DF + len(cells) - 1, count)
        self._sd = np.sqrt((_PRIOR_DF * _PRIOR_SD**2 + misfit) / chances)
        self._score = rng.standard_normal(count)

    def _covariance(self, sizes: Mapping[str, float]) -> Array:
        products = [sizes[name] * t @ t.T for name, t in self._terms.items()]
        return np.asarray(sum(products, np.eye(len(self._ages)) + _VAGUE))

    def _evidence(self, changed: Mapping[str, float]) -> float:
        covariance, ages = self._covariance(self._sizes | dict(changed)), np.median(self._ages, 1)
        misfit = (ages - ages.mean()) @ np.linalg.solve(covariance, ages - ages.mean())
        spread = (_PRIOR_DF + len(ages) - 1) * np.log(_PRIOR_DF * _PRIOR_SD**2 + misfit)
        return float(-np.linalg.slogdet(covariance)[1] - spread)

    def paths(self, name: str, terms: Mapping[str, Array]) -> Paths:
        """For a cell with these terms. A category's are all 0 for a level that is new."""
        rng, count = stream(self._seed, "untested", name), len(self._sd)
        across, alone = np.full(len(self._ages), _VAGUE), _VAGUE
        apart = np.zeros(len(across))
        for covariate, known in self._terms.items():
            own, size = terms[covariate] / self._scales[covariate], self._sizes[covariate]
            across += size * known @ own
            alone += size * (1.0 if len(own) > 1 else float(own @ own))
            apart += ((known - own) ** 2).sum(axis=1)
        weights = self._inverse @ across
        doubt = np.sqrt(max(alone - weights @ across, 0))
        mean = self._ages.mean(axis=0)
        age = mean + (weights[:, None] * (self._ages - mean)).sum(axis=0)
        age += self._sd * (doubt * self._score + rng.standard_normal(count))
        likeness = np.exp(apart.min() - apart)
        like, draws = rng.choice(len(apart), count, p=likeness / likeness.sum()), np.arange(count)
        times = self._times[like, draws] + (age - self._ages[like, draws])[:, None]
        initial = self._now.initial[like]
        return Paths.of(float(np.median(self._now.first)), initial, initial, times)
