"""A cohort's signals beside its peers': which of them matter, and how they enter the regression.

Signals that show nothing are left out altogether, so the forecast is then that from capacity.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from stanbat.core.links import Array
from stanbat.lifetime.signals.record import SHAPE, SIZE
from stanbat.outlook.regression import Prediction
from stanbat.outlook.relevance import LEAST_PEERS, evidence

_MOST_USED = 6
_NEARLY_ALL, _MOST_SETS = 0.9, 4
_HEIGHT = 3.0  # of a signal that surely matters, beside a trait of capacity; half that at least
_STRONGEST = 2.0
_FURTHEST, _SOFT = 5.0, 3.0  # in sds: where a value is cut off, and where it begins to be drawn in
_DEEPEST, _JUDGED = 9, (4, 2, 0)  # places among the depths: the last, and steps back from it
_ENOUGH, _SHALLOW = 0.6, 3  # a depth is judged if it has this share of the peers of that one


@dataclass(frozen=True)
class Outcomes:
    """Of the peers, as `[peer, depth]`: what the prior expected, and how it erred."""

    expected: Array
    sd: Array
    error: Array
    worth: Array  # 1 for a loss that was seen, down to 0 for one of which nothing is known

    def judged(self) -> list[int]:
        """A few depths, as deep as most peers have gone."""
        counts = self.worth.sum(axis=0)
        enough = np.flatnonzero(counts >= max(LEAST_PEERS, _ENOUGH * counts[_SHALLOW]))
        if not len(enough):
            return []
        return sorted({max(min(int(enough[-1]), _DEEPEST) - back, 0) for back in _JUDGED})

    def at(self, depth: int) -> tuple[Array, Array, Array, Array]:
        """The peers that say anything, with `expected`, `error` and a weight for each."""
        rows = np.flatnonzero(self.worth[:, depth] > 0)
        worth = self.worth[rows, depth]
        weight = worth / self.sd[rows, depth] ** 2
        weight *= worth.sum() / weight.sum()
        return rows, self.expected[rows, depth], self.error[rows, depth], weight

    def spread(self, depth: int) -> float:
        """Of the log times."""
        rows, expected, error, _ = self.at(depth)
        return float((expected + error).std()) if len(rows) else 0.0


def _quantile(values: Array, share: float) -> Array:
    """Over the first axis, without the NaNs; the lower of two neighbours."""
    place = (share * np.maximum(np.isfinite(values).sum(axis=0) - 1, 0)).astype(int)
    return np.asarray(np.take_along_axis(np.sort(values, axis=0), place[None], 0)[0])


def _scores(traits: Array, logged: Array, known: int) -> Array:
    """`[episode, signal, trait]` in the peers' sds, on a scale that no odd cell can set.

    A trait that is the same for the peers, or that too few of them have, is NaN throughout. So is
    the value of a peer that alone is far out, which is likelier a fault than a lesson.
    """
    usual = _quantile(np.abs(traits[:known]), 0.5) / 2
    logged = logged & (usual > 0)
    traits = np.where(logged, np.arcsinh(traits / np.where(logged, usual, 1)), traits)
    middle = _quantile(traits[:known], 0.5)
    spread = _quantile(np.abs(traits[:known] - middle), 0.9) / 1.645
    live = (np.isfinite(traits[:known]).sum(axis=0) >= LEAST_PEERS) & (
        spread > 1e-9 * np.abs(middle)
    )
    live &= np.isfinite(traits[known:]).any(axis=0)
    away = (traits - middle) / np.where(live, spread, np.nan)
    far = np.abs(away[:known]) > _FURTHEST
    away[:known][far & (far.sum(axis=0) == 1)] = np.nan
    away, count = away.clip(-_FURTHEST, _FURTHEST), np.isfinite(away[:known]).sum(axis=0)
    away -= np.nansum(away[:known], axis=0) / np.maximum(count, 1)
    sd = np.sqrt(np.nansum(away[:known] ** 2, axis=0) / np.maximum(count, 1))
    return np.asarray(_SOFT * np.arcsinh(away / np.where(live, sd, 1) / _SOFT))


@dataclass(frozen=True, eq=False)
class Weighed:
    """The signals that both the cohort and its peers have. The `known` episodes are the peers."""

    names: list[str]
    scores: Array  # [episode, signal, trait]; NaN for what a cell has not shown
    known: int
    log_odds: float  # that any of them matters
    chances: Array  # that each one does, if any does
    outcomes: Outcomes

    @property
    def used(self) -> bool:
        """The more that were tried, the better the odds must be."""
        return bool(self.log_odds > 2 * np.log1p(len(self.names)))

    @property
    def _strength(self) -> float:
        """The sd of what the signals explain over that of what is left, as the odds imply it.

        Among many peers, a signal may surely matter and yet say little.
        """
        peers = self.outcomes.worth[:, self.outcomes.judged()].sum(axis=0).mean()
        return float(min(np.sqrt(np.expm1(2 * self.log_odds / peers)), _STRONGEST))

    @property
    def _lacking(self) -> Array:
        """`[episode, signal]`: how many of the traits that others have."""
        empty = np.isnan(self.scores)
        return np.asarray((empty & ~empty.all(axis=0)).sum(axis=2))

    @cached_property
    def blind(self) -> Array:
        """By member: whether it lacks most of what matters."""
        empty = np.isnan(self.scores[self.known :]).all(axis=2)
        return np.asarray(empty @ self.chances > self.chances.sum() / 2)

    @cached_property
    def beyond(self) -> Array:
        """By member: how far what matters lies outside the range of the peers, in their sds."""
        peers, own = np.split(np.nan_to_num(self.scores), [self.known])
        outside = np.maximum(own - peers.max(axis=0), peers.min(axis=0) - own).clip(0)
        return np.asarray(np.sqrt((outside**2).mean(axis=2) @ self.chances / self.chances.sum()))

    @property
    def correlations(self) -> Array:
        """`[signal, trait]`, with the log of the time that the peers took to the deepest loss."""
        rows, expected, error, _ = self.outcomes.at(self.outcomes.judged()[-1])
        traits, times = np.nan_to_num(self.scores[rows]), expected + error
        traits, times = traits - traits.mean(axis=0), times - times.mean()
        sizes = np.sqrt((traits**2).sum(axis=0) * (times @ times))
        return np.asarray(np.tensordot(times, traits, 1) / np.maximum(sizes, 1e-300))

    def _groups(self) -> list[Array]:
        """What an episode lacks lies along an axis of its own: unknown, and not the average."""
        groups, lacking = [], self._lacking
        for k in np.argsort(-self.chances, kind="stable")[:_MOST_USED]:
            # Members are compared only with peers, so one axis serves them all.
            axis = np.minimum(np.arange(len(lacking)), self.known)
            apart = (axis[:, None] == np.unique(axis[lacking[:, k] > 0])) * lacking[:, [k]] ** 0.5
            group = np.hstack([np.nan_to_num(self.scores[:, k]), apart])
            height = _HEIGHT * self._strength * (1 + np.sqrt(self.chances[k])) / 2
            groups.append(group * height * np.sqrt(group.shape[1] / self.scores.shape[2]))
        return groups

    def predictions(self, regress: Callable[[list[Array]], list[Prediction]]) -> list[Prediction]:
        """By depth. `regress` takes groups of traits to add to those of capacity."""
        if not self.used:
            return regress([])
        return [
            replace(p, sd=np.hypot(p.sd, self.beyond * self.outcomes.spread(depth)))
            for depth, p in enumerate(regress(self._groups()))
        ]


def _complete(has: Array) -> list[tuple[Array, Array]]:
    """Of `has[peer, signal]`: a few sets of peers, each with the signals that nearly all have.

    Among peers that lack it, a signal would seem to explain little however well it did.
    """
    found: list[tuple[Array, Array]] = []
    for k in np.argsort(-has.sum(axis=0), kind="stable"):
        if has[:, k].sum() >= LEAST_PEERS and not any(which[k] for _, which in found):
            found.append((has[:, k], has[has[:, k]].mean(axis=0) >= _NEARLY_ALL))
    return found[:_MOST_SETS]


def weigh(
    traits: Mapping[str, Array], background: Sequence[Array], outcomes: Outcomes
) -> Weighed | None:
    """None if too few peers can be compared. Rows of the groups are the peers, then the cohort."""
    known, depths = len(outcomes.error), outcomes.judged()
    if not (depths and traits):
        return None
    # A change, like a rate of fade, bears on life by its logarithm. Those of Q(V) are so already.
    logged = np.outer([name not in (SIZE, SHAPE) for name in traits], [False, True, True])
    scores = _scores(np.stack(list(traits.values()), axis=1), logged, known)
    if not (live := ~np.isnan(scores).all(axis=(0, 2))).any():
        return None
    scores, found = scores[:, live], []
    for depth in depths:
        rows, expected, error, weight = outcomes.at(depth)
        for some, which in _complete(np.asarray(~np.isnan(scores[rows]).all(axis=2))):
            groups = [group[rows[some]] for group in background if group.shape[1]]
            own, chances = np.nan_to_num(scores[rows[some]][:, which]), np.zeros(len(which))
            odds, chances[which] = evidence(groups, own, expected[some], error[some], weight[some])
            found.append((odds, chances))
    if not found:
        return None
    every, each = map(np.array, zip(*found, strict=True))
    chances = special.softmax(special.log_expit(every)) @ each
    names = [name for name, kept in zip(traits, np.asarray(live), strict=True) if kept]
    log_odds = float(special.logsumexp(every) - np.log(len(every)))
    return Weighed(names, scores, known, log_odds, chances.clip(0, 1), outcomes)
