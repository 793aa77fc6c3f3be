"""A running cell's life, learnt from the cells that were once its age and have since gone on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stanbat.core.links import Array
from stanbat.core.progress import Advance
from stanbat.core.seeds import stream
from stanbat.lifetime.history import History
from stanbat.lifetime.model_error import blindness, with_model_error
from stanbat.lifetime.regression import LifeRegression
from stanbat.lifetime.traits import outline, standardised, traits

MOST_PEERS = 200
_SAME_AGE = 1.04  # cells within this factor of one another share a regression
_SEEN = 0.5  # of its life past that age, for a cell that is still running to count as a peer
_CURVE_WORTH = 2.0  # the number of peers that count for as much as the cell's own curve
_LIKE = 0.5  # sd of the log margin to the threshold, within which a peer counts
_AT_ONCE = 200  # cells predicted together


@dataclass(frozen=True)
class Fleet:
    """Each cell's record, threshold and status. `covariates` are arrays `[cell, number]`."""

    names: Sequence[str]
    histories: Sequence[History]
    limits: Array
    running: Array
    covariates: Sequence[Array] = ()

    @property
    def ages(self) -> Array:
        return np.array([history.cycle[-1] for history in self.histories])

    @property
    def way(self) -> Array:
        """The share of the way to its threshold that each cell has gone."""
        first, last = np.array([history.clean.level[[0, -1]] for history in self.histories]).T
        return np.where(self.running, (first - last) / np.maximum(first - self.limits, 1e-12), 1.0)


def _cohorts(ages: Array, running: Array) -> list[Array]:
    """The running cells in groups of nearly one age, oldest first."""
    order = np.flatnonzero(running)[np.argsort(-ages[running], kind="stable")]
    cohorts = []
    while len(order):
        count = int((ages[order] >= ages[order[0]] / _SAME_AGE).sum())
        cohorts.append(order[:count])
        order = order[count:]
    return cohorts


def _blend(curve: Array, peers: Array, weight: float) -> Array:
    """Average the quantiles of log life, with `weight` on the curve's. Draws keep their order."""
    alive = peers[peers > 0]
    if len(alive) < 0.05 * len(peers):  # by its peers the cell would be dead, and it is not
        return curve
    shares = (np.arange(len(curve)) + 0.5) / len(curve)
    logs = weight * np.log(np.sort(curve)) + (1 - weight) * np.log(np.quantile(alive, shares))
    return np.asarray(np.exp(logs)[(curve if weight > 0.5 else peers).argsort().argsort()])


def learn_from_peers(
    fleet: Fleet, lives: Array, horizon: float, seed: int, advance: Advance
) -> tuple[Array, Array]:
    """From a curve's `lives[draw, cell]`: better ones, and how many peers each cell had."""
    lives, ages, blind = lives.copy(order="F"), fleet.ages, blindness(fleet.way)
    medians = np.array([np.median(draws) for draws in lives.T])
    first = np.array([history.clean.cycle[0] for history in fleet.histories])
    settled, support = ~fleet.running, np.zeros(len(ages))
    far = 100 * horizon  # stands for never
    for cohort in _cohorts(ages, fleet.running):
        age = float(np.median(ages[cohort]))
        left = np.column_stack(
            [
                with_model_error(lives[:, j] - ages[j], ages[j], blind, seed, fleet.names[j])
                for j in cohort
            ]
        ).clip(1e-9, far)
        with np.errstate(invalid="ignore", divide="ignore"):
            seen = np.minimum((ages - age) / (medians - age), 1)
        peers = np.flatnonzero(settled & (first <= age) & (medians > age) & (seen >= _SEEN))
        peers = peers[np.linspace(0, len(peers) - 1, min(len(peers), MOST_PEERS)).astype(int)]
        if len(peers):
            cells = np.concatenate([peers, cohort])
            cuts = np.concatenate([np.full(len(peers), age), ages[cohort]])
            outlines = [
                outline(fleet.histories[j], cut, fleet.limits[j])
                for j, cut in zip(cells, cuts, strict=True)
            ]
            groups = traits(outlines, len(peers))
            groups += [standardised(columns[cells], len(peers)) for columns in fleet.covariates]
            known = (lives[:, peers] - age).clip(0.1 * (medians[peers] - age), far)
            regression = LifeRegression(groups, known, stream(seed, "peers", f"{age:.6g}"))
            margins = np.array([o.margin for o in outlines])
            for start in range(0, len(cohort), _AT_ONCE):
                part = np.arange(start, min(start + _AT_ONCE, len(cohort)))
                for i, drawn in zip(part, regression.predict(len(peers) + part).T, strict=True):
                    unlike = (margins[: len(peers)] - margins[len(peers) + i]) / _LIKE
                    count = support[cohort[i]] = np.exp(-(unlike**2) / 2) @ seen[peers] ** 2
                    left[:, i] = _blend(left[:, i], drawn, 1 / (1 + (count / _CURVE_WORTH) ** 2))
        lives[:, cohort] = ages[cohort] + left
        medians[cohort], settled[cohort] = np.median(lives[:, cohort], axis=0), True
        advance(len(cohort))
    lives[lives > horizon] = np.inf
    return lives, support
