"""Each parameter's course over the cycles, when its departures from the trend persist.

    parameter = trend + a departure that dies away + what a wandering rate adds up to + scatter

A curve's samples settle its own parameters almost whatever the trend, so this is fitted to their
posterior means. The trend is integrated out, and the rest is enumerated: no chain is run.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stanbat.core.links import Array
from stanbat.core.seeds import stream
from stanbat.core.thinning import evenly
from stanbat.discharge.result import DischargeResult
from stanbat.discharge.specification import spline

# The prior is even over these. Sizes are sds, as multiples of the rms departure from the trend.
_SCATTERS = np.logspace(-1.5, 0.3, 13)
_SIZES = np.logspace(-3, 1.8, 22)  # of the whole departure, over the length of the record
_LASTING = (0.03, 0.2, 0.5, 0.8, 0.95, 0.99, 0.999)  # the rate's share of its variance
_LENGTHS = np.array([0.02, 0.06, 0.2, 0.6])  # of the record, in which the rest falls by e
_SHAPES = [(share, length) for share in _LASTING for length in range(len(_LENGTHS))]
_RATE_LENGTH = 0.5  # likewise, for a change in rate
_MOST_CURVES, _LATEST = 160, 60
_BETWEEN = 60  # places within the record, besides its curves
_SPACING, _FARTHEST = 1.08, 100  # of the places beyond it; and in lengths of the record
_ONE_SD = np.array([0.158655, 0.5, 0.841345])


def _product(left: Array, right: Array) -> Array:
    """`left @ right`. BLAS would round a cycle differently, by how many were asked for with it."""
    terms = (left[..., k, None] * right[:, None, k] for k in range(left.shape[-1]))
    return np.asarray(sum(terms))


@dataclass(frozen=True)
class Courses:
    """Draws of the six parameters, on their links, as a trend and a departure from it."""

    result: DischargeResult
    trend: Array  # [draw, term, parameter]
    cycles: Array  # between which the departure is interpolated
    departure: Array  # [draw, cycle, parameter]
    sds: Array  # of one curve's scatter, [draw, parameter]
    root: Array  # of its correlations

    def level(self, cycles: Array, rows: Array | None = None) -> Array:
        """`[draw, cycle, parameter]` without scatter, for all the draws or these `rows`."""
        rows = np.arange(len(self.trend)) if rows is None else rows
        place = np.interp(cycles, self.cycles, np.arange(len(self.cycles)))
        low = np.minimum(place.astype(int), len(self.cycles) - 2)
        before, after = (self.departure[rows[:, None], at] for at in (low, low + 1))
        trend = _product(self.result.specification.design(cycles), self.trend[rows])
        return np.asarray(trend + before + (place - low)[:, None] * (after - before))

    def curves(self, cycles: Array, z: Array) -> Array:
        """With scatter, from standard normals `[draw, cycle, parameter]`."""
        return np.asarray(self.level(cycles) + self.sds[:, None] * _product(z, self.root.mT))


def _solved(inverse: Array, design: Array, away: Array) -> tuple[Array, Array, Array]:
    """For a covariance `diag(1 / inverse) + design design'`, with any leading axes.

    Returns its inverse times `away`, the coefficients of `design`, and its log determinant.
    """
    inner = np.eye(design.shape[1]) + (design.T * inverse[..., None, :]) @ design
    effects = np.linalg.solve(inner, ((inverse * away) @ design)[..., None])[..., 0]
    volume = np.linalg.slogdet(inner)[1] - np.log(inverse).sum(axis=-1)
    return inverse * (away - effects @ design.T), effects, volume


def _lasting(places: Array) -> Array:
    """The covariance of the integral, from 0, of a rate that wanders. Its variance at 1 is 1."""

    def spread(span: Array | float) -> Array:
        return np.asarray(np.abs(span) / _RATE_LENGTH + np.expm1(-np.abs(span) / _RATE_LENGTH))

    both = spread(places[:, None]) + spread(places) - spread(places[:, None] - places)
    return np.asarray(both / (2 * spread(1.0)))


def _root(covariance: Array) -> Array:
    return np.linalg.cholesky(covariance + 1e-9 * np.eye(len(covariance)))


class Departures:
    """The model at some places: shares of the record, from 0 to 1. Those `seen` have a curve."""

    def __init__(self, places: Array, seen: Array) -> None:
        passing = np.exp(-np.abs(places[:, None] - places) / _LENGTHS[:, None, None])
        lasting, self._seen = _lasting(places), seen
        self._roots = [_root(own) for own in (*passing, lasting)]
        self._bases = []  # for each shape: eigenvalues, vectors, and those by the other places
        for share, length in _SHAPES:
            across = (1 - share) * passing[length, seen] + share * lasting[seen]
            values, vectors = np.linalg.eigh(across[:, seen])
            self._bases.append((values.clip(0), vectors, vectors.T @ across))

    def draw(
        self, design: Array, away: Array, z: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Draws of one parameter's coefficients, departure at each place, and sd of scatter.

        `away` is less the prior's trend, and the coefficients of `design` are standard normal. Each
        is a draw from the prior, by `z[3, draw, place]`, that is moved to agree with the curves.
        """
        rest = away - design @ np.linalg.lstsq(design, away)[0]
        size = max(float(np.sqrt(np.mean(rest**2))), 1e-5 * float(np.abs(design).max()), 1e-9)
        sds, scatters = (size * v.reshape(-1, 1) for v in np.meshgrid(_SIZES, _SCATTERS))
        evidence = []
        for values, vectors, _ in self._bases:
            inverse = 1 / (sds**2 * values + scatters**2)
            weights, _, volume = _solved(inverse, vectors.T @ design, away @ vectors)
            evidence.append(-(weights @ (away @ vectors) + volume) / 2)
        chance = np.exp(np.ravel(evidence) - np.max(evidence))
        chosen = rng.choice(len(chance), z.shape[1], p=chance / chance.sum())
        shapes, sd, scatter = (
            chosen // len(sds),
            sds[chosen % len(sds)],
            scatters[chosen % len(sds)],
        )

        effects, course = rng.standard_normal((len(sd), design.shape[1])), np.empty(z.shape[1:])
        for shape in np.unique(shapes):
            rows, (share, length) = shapes == shape, _SHAPES[shape]
            values, vectors, across = self._bases[shape]
            own = np.sqrt(1 - share) * z[0, rows] @ self._roots[length].T
            own = sd[rows] * (own + np.sqrt(share) * z[1, rows] @ self._roots[-1].T)
            miss = (
                away - effects[rows] @ design.T - (own + scatter[rows] * z[2, rows])[:, self._seen]
            )
            inverse = 1 / (sd[rows] ** 2 * values + scatter[rows] ** 2)
            weights, moved, _ = _solved(inverse, vectors.T @ design, miss @ vectors)
            effects[rows] += moved
            course[rows] = own + sd[rows] ** 2 * (weights @ across)
        return effects, course, scatter[:, 0]


def _places(cycles: Array) -> tuple[Array, Array, Array]:
    """Those to draw at; which have a curve; and the curves: the latest, and a spread of others."""
    latest = np.arange(len(cycles))[-_LATEST:]
    used = np.union1d(evenly(len(cycles), _MOST_CURVES - _LATEST), latest)
    own = (cycles[used] - cycles[0]) / np.ptp(cycles)
    nearest = float(np.median(np.diff(own[-_LATEST:]))) / 2
    beyond = nearest * _SPACING ** np.arange(np.log(_FARTHEST / nearest) / np.log(_SPACING))
    between = np.linspace(0, 1, _BETWEEN * (len(used) < _BETWEEN))
    places = np.unique(np.concatenate([-beyond[::6], own, between, 1 + beyond]))
    return places, np.searchsorted(places, own), used


@lru_cache(maxsize=2)  # a report asks several times
def courses(result: DischargeResult, count: int, seed: int) -> Courses:
    """At most `count` draws. With independent departures they are the sampler's own trends."""
    spec, unknowns, cycles = (
        result.specification,
        result.draws.thinned(count),
        result.data.curves.cycles,
    )
    count, names = len(unknowns.trend), len(spline.NAMES)
    if result.model.departures == "independent":
        none = np.zeros((count, 2, names))
        return Courses(result, unknowns.trend, cycles[[0, -1]], none, unknowns.sds, unknowns.root)
    (places, seen, used), rng = _places(cycles), stream(seed, "departures")
    model, design, theta = (
        Departures(places, seen),
        spec.design(cycles[used]),
        result.draws.theta[:, used],
    )
    quantiles = np.array([scalar.link.to_line(scalar.quantile(_ONE_SD)) for scalar in spec.trend])
    low, centre, high = quantiles.reshape(-1, names, 3).T
    z = rng.standard_normal((3, count, len(places), names)) @ unknowns.root.mT
    trend, departure, sds = [], [], []
    for k, (mean, sd) in enumerate(zip(centre, (high - low) / 2, strict=True)):
        away = theta[..., k].mean(axis=0) - design @ mean
        effects, course, scatter = model.draw(design * sd, away, z[..., k], rng)
        trend.append(mean + effects * sd)
        departure.append(course)
        sds.append(np.sqrt(scatter**2 + theta[..., k].var(axis=0).mean()))
    trends, departures, scatters = (np.stack(part, axis=-1) for part in (trend, departure, sds))
    at = cycles[0] + np.ptp(cycles) * places
    return Courses(result, trends, at, departures, scatters, unknowns.root)
