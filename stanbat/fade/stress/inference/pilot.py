"""A Normal approximation to the posterior, by Fisher scoring. It gives NUTS its coordinates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stanbat.core.links import Array
from stanbat.core.progress import Advance, progress_bar
from stanbat.core.seeds import stream
from stanbat.core.thinning import evenly
from stanbat.fade.stress.data.trial import Trial
from stanbat.fade.stress.inference.unknowns import Unknowns

_ROUNDS = 40
_PROBES = 24  # draws, at which the information is taken
_NUDGE = 1e-5
_SETTLED = 0.1  # in posterior sds
_LONGEST_STEP = 0.7
_SHARES = np.array([1, 0.6, 0.3, 0.1, 0.03, 0.0])  # of a step, that are tried
_LOOSE = 1.5  # times the spreads' priors, at the start
_IN_VIEW = 1.3  # times the usual loss
_BROAD = 3.0  # times the scatters' priors, at the start: a poor curve is then no cliff


@dataclass(frozen=True)
class Pilot:
    trial: Trial  # weighed
    latent: Array
    covariance: Array  # of those, given `hyper`
    hyper: Array
    hyper_covariance: Array


class _Linear:
    """The surprises and their variances, to first order about `latent`.

    A cell feels only its own condition's departures, so one nudge serves every condition.
    """

    def __init__(self, unknowns: Unknowns, trial: Trial, latent: Array, hyper: Array) -> None:
        free, count, ways = len(unknowns.free), unknowns.conditions, len(unknowns.law.departures)
        scatters = free + ways + np.arange(len(unknowns.scatters))
        nudge = np.r_[:free, free + np.repeat(np.arange(ways), count), scatters]
        nudged = latent + _NUDGE * (np.arange(-1, nudge[-1] + 1)[:, None] == nudge)
        surprise, variance, _ = trial.filtered(*unknowns.given(nudged, hyper))
        self.variance, sd = variance[:, 0], np.sqrt(variance[:, :1])
        self.miss = (surprise[:, :1] / sd)[:, 0]  # [point, cell]
        self.of_mean = ((surprise[:, :1] - surprise[:, 1:]) / sd / _NUDGE).transpose(0, 2, 1)
        self.of_variance = (np.log(variance[:, 1:] / sd**2) / _NUDGE).transpose(0, 2, 1)
        self.count, self.blocks = len(latent), []
        for c in range(count):  # its cells, and the latents that they feel
            felt = np.r_[:free, free + c + count * np.arange(ways), unknowns.normal : len(latent)]
            self.blocks.append((trial.condition == c, felt))

    def leverage(self, covariance: Array) -> Array:
        """`[point, cell]`: the share of each variance that fitting the latents hides."""
        found = np.zeros_like(self.miss)
        for own, at in self.blocks:
            rows = self.of_mean[:, own]
            found[:, own] = (rows @ covariance[np.ix_(at, at)] * rows).sum(axis=-1)
        return found.clip(0, 1)

    def information(self, leverage: Array) -> Array:
        found = np.zeros((self.count, self.count))
        weighed = self.of_variance * np.sqrt((1 - leverage) / 2)[..., None]
        for own, at in self.blocks:
            rows = np.concatenate([self.of_mean[:, own], weighed[:, own]]).reshape(-1, len(at))
            found[np.ix_(at, at)] += rows.T @ rows
        return found

    def gradient(self, leverage: Array) -> Array:
        """Of the log likelihood, averaged over the doubt that `leverage` stands for."""
        surplus = (self.miss**2 + leverage - 1)[..., None] / 2
        by_cell = (self.of_mean * self.miss[..., None] + self.of_variance * surplus).sum(axis=0)
        found = np.zeros(self.count)
        for own, at in self.blocks:
            found[at] += by_cell[own].sum(axis=0)
        return found


def _best_along(
    unknowns: Unknowns, trial: Trial, latent: Array, hyper: Array, step: Array, hidden: Array
) -> Array:
    tried = latent + _SHARES[:, None] * step * min(1, _LONGEST_STEP / np.abs(step).max())
    surprise, variance, _ = trial.filtered(*unknowns.given(tried, hyper))
    misfit = ((surprise**2 + hidden[:, None]) / variance + np.log(variance)).sum(axis=(0, 2))
    prior = (((tried - unknowns.mean) / unknowns.sd(hyper)) ** 2).sum(axis=1)
    return np.asarray(tried[np.nanargmin(misfit + prior)])


def _spread_step(
    unknowns: Unknowns, latent: Array, covariance: Array, hyper: Array
) -> tuple[Array, Array]:
    """A scoring step for the spreads with the latents integrated out, and their covariance."""
    sd, members = unknowns.sd(hyper), unknowns.members * unknowns.log_slopes(hyper)
    mean, width = np.reshape([s.on_line() for s in unknowns.spreads], (-1, 2)).T
    learnt = np.eye(len(sd)) - covariance / np.outer(sd, sd)
    gradient = members.T @ (((latent - unknowns.mean) / sd) ** 2 - learnt.diagonal())
    spread = np.linalg.inv(2 * members.T @ learnt**2 @ members + np.diag(width**-2.0))
    return spread @ (gradient - (hyper - mean) / width**2), spread


def _climbed(unknowns: Unknowns, trial: Trial, latent: Array, advance: Advance) -> Pilot:
    hyper = np.array([s.on_line()[0] for s in unknowns.spreads]) + np.log(_LOOSE)
    latent[unknowns.normal :] += np.log(_BROAD)
    leverage = np.zeros_like(trial.loss[1:])
    for done in range(_ROUNDS):
        with np.errstate(all="ignore"):
            trial = trial.weighed(*unknowns.given(latent[None], hyper))
            linear, precision = _Linear(unknowns, trial, latent, hyper), unknowns.sd(hyper) ** -2
            covariance = np.linalg.inv(linear.information(leverage) + np.diag(precision))
            leverage = linear.leverage(covariance)
            step = covariance @ (linear.gradient(leverage) - precision * (latent - unknowns.mean))
            before, hidden = latent, leverage * linear.variance
            latent = _best_along(unknowns, trial, latent, hyper, step, hidden)
        change, spread = _spread_step(unknowns, latent, covariance, hyper)
        moved = np.r_[(latent - before) ** 2 / covariance.diagonal(), change**2 / spread.diagonal()]
        advance(1)
        if moved.max() < _SETTLED**2 or done == _ROUNDS - 1:
            advance(_ROUNDS - done - 1)
            break
        hyper = hyper + (done > 4) * np.clip(change / 2, -0.3, 0.3)
    return Pilot(trial, latent, covariance, hyper, spread)


def _evidence(unknowns: Unknowns, pilot: Pilot) -> float:
    """Laplace's, as a logarithm."""
    given, sd = unknowns.given(pilot.latent[None], pilot.hyper), unknowns.sd(pilot.hyper)
    mean, width = np.reshape([s.on_line() for s in unknowns.spreads], (-1, 2)).T
    scores = np.r_[(pilot.latent - unknowns.mean) / sd, (pilot.hyper - mean) / width]
    volume = np.linalg.slogdet(pilot.covariance)[1] / 2 - np.log(sd).sum()
    return float(pilot.trial.log_likelihood(*given).sum() - scores @ scores / 2 + volume)


def starts(unknowns: Unknowns) -> list[Array]:
    """A knee that is far off has no pull on the fit, so one start has it in plain view."""
    found, law = [unknowns.mean.copy()], unknowns.law
    names = [law.coefficients[i].name for i in unknowns.free]
    if "knee_loss" in names:
        found.append(unknowns.mean.copy())
        found[1][names.index("knee_loss")] = np.log(_IN_VIEW * law.layout.usual_loss)
    return found


def fit_pilot(unknowns: Unknowns, trial: Trial, progress: bool) -> Pilot:
    begun = starts(unknowns)
    with progress_bar("Finding a start", _ROUNDS * len(begun), progress) as advance:
        found = [_climbed(unknowns, trial, latent, advance) for latent in begun]
    return max(found, key=lambda pilot: _evidence(unknowns, pilot))


def from_draws(unknowns: Unknowns, trial: Trial, sampled: Array, hyper: Array) -> Pilot:
    """With the information averaged over draws, which feel walls that the mode does not.

    A knee that no cell has shown is such a wall: the data say only that it is not yet near.
    """
    rows, count = evenly(len(sampled), _PROBES), len(unknowns.free)
    probes = unknowns.draws(sampled[rows], hyper[rows])
    departures = trial.departures(probes, trial.conditions, stream(0, "probes"))
    latents = np.insert(sampled[rows], [count], departures.reshape(len(rows), -1), axis=1)
    hidden, middle = np.zeros_like(trial.loss[1:]), hyper.mean(axis=0)
    information = sum(
        _Linear(unknowns, trial, latent, own).information(hidden)
        for latent, own in zip(latents, hyper[rows], strict=True)
    )
    covariance = np.linalg.inv(information / len(rows) + np.diag(unknowns.sd(middle) ** -2))
    centre = latents.mean(axis=0)
    centre[unknowns.sampled] = sampled.mean(axis=0)
    spread = _spread_step(unknowns, centre, covariance, middle)[1]
    return Pilot(trial, centre, covariance, middle, spread)
