"""Each cell's future: the learnt prior, given its own record, moved by what its peers did."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

from stanbat.core.links import Array
from stanbat.core.seeds import stream
from stanbat.lifetime.landmarks import noise_of
from stanbat.lifetime.signals.traits import signal_traits
from stanbat.outlook import curves
from stanbat.outlook.curves import Fits
from stanbat.outlook.episodes import DEPTHS, Episodes
from stanbat.outlook.fleet import Fleet
from stanbat.outlook.paths import Paths
from stanbat.outlook.peers import Peers, errors_of, peers_of
from stanbat.outlook.prior import Belief, Company
from stanbat.outlook.regression import PRIOR_DF, Prediction, Process
from stanbat.outlook.signals import Outcomes, Weighed, weigh
from stanbat.outlook.traits import standardised, traits

_USUAL = 8  # the place of a loss of 15% among the depths, by which curves are put in order
_SHALLOW = 3
_LEAST_AGE_SD = 0.1  # in the log: ages that differ by less are much the same
_CONCENTRATION = 10  # peers' worth of belief that errors are Student's t
_SHARE_SD, _LIKENESS, _ALIKE = 1.2, 1.5, 0.15  # from the errors within 17 fleets, in log odds
_SCORES, _ERRORS = np.linspace(-4, 4, 41), np.sinh(np.linspace(-4, 4, 241))


@dataclass(frozen=True)
class Own:
    """What a cohort's records say without peers."""

    fits: Fits
    company: Company
    belief: Belief
    mean: Array  # [member, depth]
    sd: Array


@dataclass(frozen=True)
class Moved:
    """Arrays `[member, depth]`, or by depth."""

    mean: Array
    sd: Array
    shared: Array
    peers: Array
    errors: Array  # [depth, score]: the quantiles of the peers' errors, at the Normal `_SCORES`


def _error_quantiles(found: Prediction) -> Array:
    """A Dirichlet process: Student's t at first, and then the peers' own held-out errors."""
    below = _CONCENTRATION * special.stdtr(PRIOR_DF + found.peers, _ERRORS)
    below += special.ndtr((_ERRORS[:, None] - found.left_out) / 0.25).sum(axis=1)
    below /= _CONCENTRATION + len(found.left_out)
    return np.asarray(np.interp(special.ndtr(_SCORES), below, _ERRORS))


def _widened(found: Prediction, gap: Array, prior_sd: Array) -> Prediction:
    """Many peers fix a slope, but only within their range. Past it, the prior's doubt returns.

    `gap` is how much slower or faster a cell fades than any of them, in the log.
    """
    more = (gap * found.peers / (found.peers + PRIOR_DF)) ** 2
    more = np.minimum(more, prior_sd**2 - found.sd**2).clip(0)
    variance = found.sd**2 + more
    return replace(found, sd=np.sqrt(variance), shared=found.shared * found.sd**2 / variance)


def _shares(own: Own, moved: Moved, member: int, scores: Array) -> Array:
    """Draws of the share of an error's variance that is the fleet's. No one life depends on it.

    Until peers show it, it is in doubt, and is greater where the cells look alike.
    """
    mean, sd = own.mean[:, _USUAL], own.sd[:, _USUAL]
    apart = np.clip(mean.std() / np.median(sd), _ALIKE, 1) if len(mean) > 2 else 1
    shift = (_SHARE_SD * scores - _LIKENESS * np.log(apart)) / (1 + moved.peers[_USUAL])
    return np.asarray(special.expit(special.logit(moved.shared[member, _USUAL]) + shift))


class Outlook:
    """A cohort is worked out when first asked about. No threshold enters, so all of them agree."""

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self._own: dict[int, Own] = {}
        self._moved: dict[int, Moved] = {}
        self._weighed: dict[int, Weighed | None] = {}

    def own(self, cohort: int) -> Own:
        if cohort not in self._own:
            fleet = self.fleet
            with threadpool_limits(1):  # BLAS rounds differently with other numbers of threads
                fits = curves.fit_curves(now := fleet.now.only(fleet.cohorts[cohort]))
                company = Company.of(fits, curves.log_times(fits.rate))
                belief = Belief.of(now, fits, company, fleet.clock, fleet.prior)
                self._own[cohort] = Own(fits, company, belief, *belief.moments())
        return self._own[cohort]

    def moved(self, cohort: int) -> Moved:
        if cohort not in self._moved:
            own, peers = self.own(cohort), peers_of(self.fleet, self.fleet.cohorts[cohort])
            with threadpool_limits(1):
                found = self._predictions(cohort, peers)
            mean, sd, shared = np.transpose([(p.mean, p.sd, p.shared) for p in found], (1, 2, 0))
            counts, errors = np.array([p.peers for p in found]), list(map(_error_quantiles, found))
            self._moved[cohort] = Moved(own.mean + mean, sd, shared, counts, np.array(errors))
        return self._moved[cohort]

    def _predictions(self, cohort: int, peers: Peers | None) -> list[Prediction]:
        fleet, own, shared = self.fleet, self.own(cohort), self.fleet.prior.shared
        if peers is None:
            return [Prediction(0 * sd, sd, np.full(len(sd), shared)) for sd in own.sd.T]
        fits = curves.fit_curves(peers.then)
        then = Belief.of(peers.then, fits, own.company, fleet.clock, fleet.prior).moments()
        places = [fleet.places[j] for j in fleet.started[peers.places]]
        now = np.array([(self.own(c).mean[k], self.own(c).sd[k]) for c, k in places])
        error, doubt = errors_of(fleet, peers, then, (now[:, 0], now[:, 1]))
        mean, sd = np.vstack([then[0], own.mean]), np.vstack([then[1], own.sd])

        members = fleet.cohorts[cohort]
        episodes = Episodes.joined([peers.then, fleet.now.only(members)])
        cells = fleet.started[np.append(peers.places, members)]
        named = traits(episodes) | {"expected": mean[:, [_SHALLOW, _USUAL]]}
        named |= {name: columns[cells] for name, columns in fleet.covariates.items()}
        groups = [*map(standardised, named.values())]
        groups.append(standardised(np.log(episodes.span), _LEAST_AGE_SD))
        ours, theirs = own.mean[:, _SHALLOW], then[0][:, _SHALLOW]
        gap = ours - ours.clip(theirs.min(), theirs.max())
        batches = None if fleet.batches is None else fleet.batches[cells]

        def regress(more: list[Array]) -> list[Prediction]:
            process = Process(groups + more, batches, len(peers.places))
            by_depth = zip(mean.T, sd.T, error.T, doubt.T, strict=True)
            found = [process.predict(*columns, shared) for columns in by_depth]
            return [_widened(p, gap, sd) for p, sd in zip(found, own.sd.T, strict=True)]

        if fleet.signals is None:
            return regress([])
        names = [fleet.names[j] for j in cells]
        shown = signal_traits(fleet.signals, names, episodes.age, len(peers.places))
        outcomes = Outcomes(*then, error, 1 / (1 + (doubt / then[1]) ** 2 / (1 - shared)))
        labels = [] if batches is None else [1.0 * (batches[:, None] == np.unique(batches))]
        self._weighed[cohort] = weighed = weigh(shown, groups + labels, outcomes)
        return regress([]) if weighed is None else weighed.predictions(regress)

    def weighed(self, cohort: int) -> Weighed | None:
        """Its signals beside its peers', if there are enough of both."""
        self.moved(cohort)
        return self._weighed.get(cohort)

    @cached_property
    def _from_capacity(self) -> Outlook:
        """For a cell that lacks the signals on which its cohort's forecast leans."""
        plain = Outlook(replace(self.fleet, signals=None))
        plain._own = self._own
        return plain

    def peers(self, cell: int, depth: float) -> float:
        """How many whole peers a started cell has, for that further loss."""
        return float(np.interp(depth, DEPTHS, self.moved(self.fleet.places[cell][0]).peers))

    def paths(self, cell: int, count: int, seed: int) -> Paths:
        """Of a started cell. What the fleet has in common is drawn alike for all of its cells."""
        (cohort, i), fleet = self.fleet.places[cell], self.fleet
        if (weighed := self.weighed(cohort)) and weighed.used and weighed.blind[i]:
            return self._from_capacity.paths(cell, count, seed)
        own, moved, record = self.own(cohort), self.moved(cohort), fleet.records[cell]
        rng = stream(seed, "outlook", fleet.names[cell])
        *common, luck = stream(seed, "outlook").standard_normal((3, count))
        shared = _shares(own, moved, i, luck)
        scores = np.sqrt(shared) * common + np.sqrt(1 - shared) * rng.standard_normal((2, count))

        belief, (rank, stray) = own.belief, special.ndtr(scores).clip(1e-9, 1 - 1e-9)
        order = np.argsort(belief.log_times[i, _USUAL], kind="stable")
        below = belief.weights[i, order].cumsum(dtype=float)
        drawn = belief.log_times[i].T[order[np.searchsorted(below, rank * below[-1])]]
        drawn = drawn + belief.shift[i] + belief.blur[i] * special.logit(stray)[:, None]
        errors = (drawn - own.mean[i]) / own.sd[i]
        if moved.peers.any():  # the shape of the errors passes from the prior's to the peers'
            theirs = np.array([np.interp(scores[0], _SCORES, row) for row in moved.errors]).T
            chosen = rng.uniform(size=(count, 1)) < moved.peers / (moved.peers + 1)
            errors = np.where(chosen, theirs, errors)

        now = fleet.now.only(fleet.cohorts[cohort][i : i + 1])
        sd = noise_of(record) / (2 if record.smoothed else 1)
        log_times = np.log(now.span) + moved.mean[i] + moved.sd[i] * errors
        level = now.level + sd * rng.standard_normal(count)
        return Paths.of(float(now.age[0]), level, now.initial, log_times)
