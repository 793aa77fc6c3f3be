"""One cell's parameters, drawn once for each draw of a population that is held as it is.

Each draw has its own short Metropolis chain, and all the chains advance together as arrays. The
proposals come from the curve linearised at its mode, and are then fitted to the chains themselves.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stanbat.core.links import Array
from stanbat.fade.analyses.paths import CellPaths
from stanbat.fade.data.points import Points
from stanbat.fade.specification import draws
from stanbat.fade.specification.hierarchy import Specification

_SCOUTS, _NEWTON_STEPS = 24, 10
_LEAST_ROUNDS, _MOST_ROUNDS, _TUNED_ROUNDS = 4, 40, 3
_SETTLED = 0.95  # of the chains have twice taken a fresh draw
_DF = 8
_PULLING = 200  # draws


@dataclass(frozen=True)
class Target:
    """The cell's posterior under each draw, in `theta` and the log of its noise factor."""

    spec: Specification
    points: Points
    noise: draws.Values  # the fleet's
    mean: Array  # [draw, parameter]
    precision: Array

    def only(self, rows: Array) -> Target:
        noise = {name: v[rows] for name, v in self.noise.items()}
        return Target(self.spec, self.points, noise, self.mean[rows], self.precision[rows])

    @property
    def own_noise(self) -> bool:
        return "noise_spread" in self.noise

    def paths(self, theta: Array, log_factor: Array) -> CellPaths:
        values = self.noise | draws.own_values(self.spec, theta[:, None])
        values |= {"noise_factor": np.exp(log_factor)[:, None]} if self.own_noise else {}
        return CellPaths(self.spec, draws.of_cell(self.spec, values, 0), self.points)

    def log_density(self, theta: Array, log_factor: Array) -> Array:
        away = theta - self.mean
        cost = np.einsum("dk,dkl,dl->d", away, self.precision, away)
        cost += (log_factor / self.noise.get("noise_spread", 1.0)) ** 2
        density = self.paths(theta, log_factor).log_likelihood().sum(axis=1) - cost / 2
        return np.where(np.isfinite(density), density, -np.inf)

    def linearise(self, theta: Array, log_factor: Array) -> tuple[Array, Array, Array]:
        """The likelihood's information and gradient in `theta`, and the squared surprises' sum."""
        paths, cycles = self.paths(theta, log_factor), self.points.cycle[0]
        nudge = np.diag(1e-5 / np.sqrt(np.diag(self.precision[0])))
        curves = self.spec.capacity(cycles, theta + nudge[:, None]) - paths.curve(cycles)
        slopes = paths.filter.surprises(curves / np.diag(nudge)[:, None, None])
        slopes, surprises = np.nan_to_num(np.moveaxis(slopes, 0, 1)), paths.surprises()
        gradient = (slopes @ np.nan_to_num(surprises)[..., None])[..., 0]
        return slopes @ slopes.mT, gradient, (surprises**2).sum(axis=1)

    def pull(self, theta: Array, log_factor: Array) -> Array:
        """The slope of the cell's evidence in the typical values, from draws of this posterior.

        It is the mean of `precision @ (theta - mean)`, whose scatter has no bound as a spread nears
        zero. A Newton step from each draw takes the scatter out, and has a mean of zero.
        """
        rows = np.linspace(0, len(theta) - 1, _PULLING).astype(int)
        few, theta, log_factor = self.only(rows), theta[rows], log_factor[rows]
        curvature = few.precision + few.linearise(theta, log_factor)[0].mean(axis=0)
        nudge = 1e-3 / np.sqrt(np.diagonal(curvature, axis1=1, axis2=2))
        moves = np.multiply.outer([1, -1], np.eye(theta.shape[1])[:, None] * nudge)
        copies = 2 * theta.shape[1]
        moved = self.only(np.tile(rows, copies)).log_density(
            (theta + moves).reshape(-1, theta.shape[1]), np.tile(log_factor, copies)
        )
        up, down = moved.reshape(2, -1, _PULLING)
        slope = np.subtract(up, down, out=np.zeros_like(up), where=np.isfinite(up + down)).T
        slope /= 2 * nudge
        away = theta + _solve(curvature, slope) - few.mean
        return np.asarray(np.einsum("dkl,dl->k", few.precision, away) / _PULLING)


def _solve(matrix: Array, vector: Array) -> Array:
    return np.asarray(np.linalg.solve(matrix, vector[..., None])[..., 0])


def _modes(target: Target, theta: Array) -> tuple[Array, Array]:
    """Gauss-Newton from each start. The noise factor follows the misfit that is left."""
    count, points = len(theta), target.points.cycle.size
    log_factor, lengths = np.zeros(count), np.array([0, 1, 0.4, 0.1, 0.02])
    tried = target.only(np.tile(np.arange(count), len(lengths)))
    for step in range(_NEWTON_STEPS):
        information, gradient, squares = target.linearise(theta, log_factor)
        gradient -= (target.precision @ (theta - target.mean)[..., None])[..., 0]
        curvature = information * (1 + 1e-9 * np.eye(theta.shape[1])) + target.precision
        candidates = theta + lengths[:, None, None] * _solve(curvature, gradient)
        density = tried.log_density(np.concatenate(candidates), np.tile(log_factor, len(lengths)))
        theta = candidates[density.reshape(-1, count).argmax(axis=0), np.arange(count)]
        if target.own_noise and step >= 2:
            used = np.trace(np.linalg.solve(curvature, information), axis1=1, axis2=2)
            belief = target.noise["noise_spread"] ** -2
            slope = np.nan_to_num(squares) + used - points - belief * log_factor
            log_factor = log_factor + (slope / (squares + points + belief + 1e-9)).clip(-1, 1)
    return theta, log_factor


class _Guide:
    """Maps scores near a standard Normal to a state, for each draw."""

    def __init__(self, target: Target, scouts: Target, theta: Array, log_factor: Array) -> None:
        information, gradient, _ = scouts.linearise(theta, log_factor)
        evidence = scouts.log_density(theta, log_factor)
        evidence += np.linalg.slogdet(scouts.precision)[1] / 2
        evidence -= np.linalg.slogdet(scouts.precision + information)[1] / 2
        good = evidence >= np.quantile(evidence, 0.5, method="higher")
        pull = gradient + (information @ theta[..., None])[..., 0]
        self._factor = float(np.median(log_factor[good]))
        rescale = np.exp(2 * (log_factor[good] - self._factor))
        information = np.tensordot(rescale, information[good], 1) / good.sum()
        pull = rescale @ pull[good] / good.sum()
        precision = target.precision + information
        self._centre = _solve(precision, pull + (target.precision @ target.mean[..., None])[..., 0])
        self._root = np.linalg.inv(np.linalg.cholesky(precision)).mT
        spread = target.noise.get("noise_spread", 1.0)
        self._factor_sd = target.own_noise / np.sqrt(target.points.cycle.size + spread**-2)

    def state(self, scores: Array) -> tuple[Array, Array]:
        theta = self._centre + np.einsum("dkl,dl->dk", self._root, scores[:, : self._root.shape[1]])
        return theta, self._factor + self._factor_sd * scores[:, -1]


def draw_cell(target: Target, starts: Array, rng: np.random.Generator) -> tuple[Array, Array, bool]:
    """`theta`, the log noise factor, and whether the chains settled. `starts` are rough draws."""
    count, size = len(starts), starts.shape[1] + target.own_noise
    rows = np.linspace(0, count - 1, _SCOUTS).astype(int)
    with np.errstate(all="ignore"):
        scouts = target.only(rows)
        guide = _Guide(target, scouts, *_modes(scouts, starts[rows]))
        scores = rng.standard_normal((count, size))
        density = target.log_density(*guide.state(scores))

        def attempt(proposed: Array, correction: Array | float) -> Array:
            found = target.log_density(*guide.state(proposed))
            taken = np.log(rng.uniform(size=count)) < found - density + correction
            scores[taken], density[taken] = proposed[taken], found[taken]
            return np.asarray(taken)

        root: Array
        fresh, centre, root = np.zeros(count), np.zeros(size), np.eye(size)
        for round_ in range(1, _MOST_ROUNDS + 1):
            width = np.sqrt(_DF / rng.chisquare(_DF, (count, 1)))
            new = width * rng.standard_normal(scores.shape)
            old = (scores - centre) @ np.linalg.inv(root).T
            ratio = (_DF + (new**2).sum(axis=1)) / (_DF + (old**2).sum(axis=1))
            fresh += attempt(centre + new @ root.T, (_DF + size) / 2 * np.log(ratio))
            if round_ >= _LEAST_ROUNDS and (fresh >= 2).mean() >= _SETTLED:
                break
            if round_ % 3 == 0:
                attempt(scores + rng.standard_normal(scores.shape) @ root.T / size**0.5, 0.0)
            if (round_ <= _TUNED_ROUNDS or round_ % 6 == 0) and count > 10 * size:
                centre, root = (
                    scores.mean(axis=0),
                    np.linalg.cholesky(np.cov(scores.T, ddof=0).reshape(size, size)),
                )
    return *guide.state(scores), bool((fresh >= 1).mean() >= 0.9 and np.isfinite(density).all())
