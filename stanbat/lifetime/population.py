"""From the tested cells to all cells of their kind.

Each draw of the tested cells' lives is taken as data, so an error that they share stays doubt about
the population, and is not mistaken for spread between cells.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

from stanbat.core.links import Array
from stanbat.core.seeds import stream
from stanbat.core.thinning import evenly

_PRIOR_SD, _PRIOR_DF = 0.15, 2  # of the log of the age, between cells
_SIZES = np.logspace(-2, 3, 11)  # of a covariate's variance, over that between cells
_VAGUE = 1e4
_MOST_DRAWS, _MOST_TESTED, _DRAWN = 1000, 500, 500
_CONCENTRATION = 20  # cells' worth of belief that lives are lognormal
_SMOOTHING = 0.15  # of a tested cell's life, in sds between cells


class Ages:
    """A linear regression of `ages[cell, draw]`, which are logs, once for each draw.

    `terms` are arrays `[cell, term]`, one for each covariate. A category's are 0 or 1.
    """

    def __init__(self, ages: Array, terms: Mapping[str, Array], seed: int) -> None:
        self._mean, self._centred = ages.mean(axis=0), ages - ages.mean(axis=0)
        self._scales = {n: t.std() or 1.0 if t.shape[1] == 1 else 1.0 for n, t in terms.items()}
        self._terms = {name: t / self._scales[name] for name, t in terms.items()}
        self._sizes = dict.fromkeys(terms, 1.0)
        with threadpool_limits(1):
            middle = np.median(self._centred, axis=1) if terms else self._mean
            for name in 2 * list(terms):
                self._sizes[name] = max(_SIZES, key=lambda s: self._evidence(middle, {name: s}))
            self._inverse = np.linalg.inv(self._covariance(self._sizes))
            left = self._inverse @ self._centred
        self.residuals = left / np.sqrt(self._inverse.diagonal())[:, None]  # given the other cells
        rng, count = stream(seed, "population"), ages.shape[1]
        misfit = _PRIOR_DF * _PRIOR_SD**2 + (self._centred * left).sum(axis=0)
        self.sd = np.sqrt(misfit / rng.chisquare(_PRIOR_DF + len(ages) - 1, count))
        self._score = rng.standard_normal(count)

    def _covariance(self, sizes: Mapping[str, float]) -> Array:
        products = [sizes[name] * t @ t.T for name, t in self._terms.items()]
        return np.asarray(sum(products, np.eye(len(self._centred)) + _VAGUE))

    def _evidence(self, ages: Array, changed: Mapping[str, float]) -> float:
        covariance = self._covariance(self._sizes | dict(changed))
        misfit = ages @ np.linalg.solve(covariance, ages)
        spread = (_PRIOR_DF + len(ages) - 1) * np.log(_PRIOR_DF * _PRIOR_SD**2 + misfit)
        return float(-np.linalg.slogdet(covariance)[1] - spread)

    def apart(self, terms: Mapping[str, Array]) -> Array:
        """Each tested cell's squared distance from these terms."""
        each = [(t - terms[name] / self._scales[name]) ** 2 for name, t in self._terms.items()]
        return np.asarray(sum((s.sum(axis=1) for s in each), np.zeros(len(self._centred))))

    def centre(self, terms: Mapping[str, Array]) -> Array:
        """Draws of the mean at these terms. A category's are all 0 for a level that is new."""
        across, alone = np.full(len(self._centred), _VAGUE), _VAGUE
        for name, known in self._terms.items():
            own, size = terms[name] / self._scales[name], self._sizes[name]
            across += size * known @ own
            alone += size * (1.0 if len(own) > 1 else float(own @ own))
        weights = self._inverse @ across
        doubt = np.sqrt(max(alone - weights @ across, 0))
        found = self._mean + (weights[:, None] * self._centred).sum(axis=0)
        return np.asarray(found + self.sd * doubt * self._score)


class Kinds:
    """From `lives[draw, cell]`, which are inf beyond the horizon, and `terms` as for `Ages`."""

    def __init__(self, lives: Array, terms: Mapping[str, Array], horizon: float, seed: int) -> None:
        kept = evenly(lives.shape[1], _MOST_TESTED)
        lives = np.minimum(lives[np.ix_(evenly(len(lives), _MOST_DRAWS), kept)].T, 3 * horizon)
        least = np.maximum(np.median(lives, axis=0) / 100, 1e-9 * horizon)  # some end at once
        known = {name: t[kept] for name, t in terms.items()}
        self._ages = Ages(np.log(np.maximum(lives, least)), known, seed)
        self._horizon, self._seed = horizon, seed

    def lives(self, terms: Mapping[str, Array]) -> Array:
        """`[draw, cell]`: in each row, evenly spaced quantiles of one possible population.

        Its shape is a Dirichlet process: lognormal at first, and then as the tested cells are, so
        that a group of early failures is not averaged away.
        """
        ages, rng = self._ages, stream(self._seed, "kind")
        levels, (tested, count) = (np.arange(_DRAWN) + 0.5) / _DRAWN, ages.residuals.shape
        own = ages.residuals.T + _SMOOTHING * ages.sd[:, None] * rng.normal(size=(count, tested))
        points = np.hstack([own, np.outer(ages.sd, special.ndtri(levels))])
        amounts = np.append(np.ones(tested), np.full(_DRAWN, _CONCENTRATION / _DRAWN))
        weights = rng.dirichlet(amounts, count)
        points -= (weights * points).sum(axis=1, keepdims=True)  # `centre` has the mean's doubt
        order = points.argsort(axis=1)
        points, weights = (np.take_along_axis(part, order, 1) for part in (points, weights))
        below = weights.cumsum(axis=1) - weights / 2
        found = np.array([np.interp(levels, b, p) for b, p in zip(below, points, strict=True)])
        lives = np.exp((ages.centre(terms)[:, None] + found).clip(max=600))
        return np.where(lives > self._horizon, np.inf, lives)
