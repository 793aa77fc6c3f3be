"""A quick approximate fit, which gives the sampler its coordinates and starting points.

It alternates Gauss-Newton steps for the cells, Fisher scoring for the population and a
maximisation for the noise, with each cell's curve linearised. Nothing here changes the
posterior: a poor pilot only makes sampling slower.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import special

from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.core.progress import Advance, progress_bar
from stanbat.fade.covariates import Design
from stanbat.fade.expression import evaluate
from stanbat.fade.newton import minimise
from stanbat.fade.points import Points
from stanbat.fade.residuals import Filter, variances
from stanbat.fade.structure import Structure

_STARTS = 6
_CANDIDATES = 40
_SCOUTING_ROUNDS = 6
_ROUNDS = 14
_PILOT_DF = 4.0
_SETTLED = 0.01  # of the log density


def _times(matrix: Array, vector: Array) -> Array:
    return np.asarray((matrix @ vector[..., None])[..., 0])


def _quadratic(matrix: Array, vector: Array) -> Array:
    return np.asarray((_times(matrix, vector) * vector).sum(axis=-1))


class Pilot:
    """Near `theta[j]`, cell j's log-likelihood is `pull[j]' t - t' information[j] t / 2`."""

    def __init__(
        self, structure: Structure, points: Points, design: Design, typical: Array
    ) -> None:
        self.structure, self.points, self.design = structure, points, design
        self.covariance = structure.covariance
        moments = np.array([v.typical.on_line() for v in structure.varying])
        self.prior_mean, self.prior_precision = moments[:, 0], moments[:, 1] ** -2
        self.typical = typical
        self.effects = np.zeros((len(design.pools), structure.size))
        self.effect_sds = np.ones((len(design.covariates), structure.size))
        for k, scalar in enumerate(structure.effect_sds):
            self.effect_sds[:, k] = scalar.quantile(0.5)
        self.coordinates = self.covariance.prior_mean
        self.theta = np.tile(typical, (len(points.cells), 1))
        self.residual = {name: float(s.quantile(0.5)) for name, s in structure.residual.items()}
        self.log_factor = np.zeros(len(points.cells))
        self.log_factor_estimate = np.zeros(len(points.cells))
        self.log_factor_precision = 2.0 * points.freedom
        self.weight = points.used.astype(float)
        self.filter = self._filter(self.residual)
        self.score = -np.inf

    @property
    def precision(self) -> Array:
        return np.linalg.inv(self.covariance.matrix(self.coordinates))

    @property
    def cell_root(self) -> Array:
        """A root of each cell's covariance, given the population."""
        return np.linalg.cholesky(np.linalg.inv(self.precision + self.information))

    @property
    def centres(self) -> Array:
        """Each cell's mean, given its covariates."""
        return np.asarray(self.typical + self.design.matrix @ self.effects)

    @property
    def effect_lines(self) -> Array:
        """`effect_sds` on their links."""
        lines = self.effect_sds.copy()
        for k, scalar in enumerate(self.structure.effect_sds):
            lines[:, k] = scalar.link.to_line(lines[:, k])
        return lines

    @property
    def factor_shrinkage(self) -> Array:
        return np.asarray(1 + 1 / (self.log_factor_precision * self.residual["noise_spread"] ** 2))

    def _variances(self, residual: Mapping[str, Any]) -> tuple[Array, Array]:
        values = {**residual, "noise_factor": np.exp(self.log_factor)[:, None]}
        return variances(values, self.structure.floor)

    def _filter(self, residual: Mapping[str, Any]) -> Filter:
        noise, walk = self._variances(residual)
        return Filter.of(noise * self.points.noise_share, walk * self.points.step)

    def _noise_cost(self, residual: Mapping[str, Any], columns: Array) -> Array:
        """Minus the log-likelihood of departures whose squares add up over the first axis."""
        trial, (count, squares) = self._filter(residual), self.points.spare
        cost = self.weight * (trial.surprises(columns) ** 2).sum(axis=0) / 2
        cost += self.points.used * np.log(trial.sd)
        noise = self._variances(residual)[0][..., 0]
        return np.asarray(
            (cost.sum(axis=-1) + (squares / noise + count * np.log(noise)) / 2).sum(-1)
        )

    def moved_to(self, points: Points) -> Pilot:
        """The same fit, for other points that stand for the same readings."""
        pilot = copy.copy(self)
        pilot.points, pilot.weight = points, points.used.astype(float)
        pilot.filter = pilot._filter(self.residual)
        pilot.relinearise()
        return pilot

    def _misfit(self, theta: Array) -> Array:
        return np.asarray(self.points.capacity - self.structure.capacity(self.points.cycle, theta))

    def _cost(self, theta: Array, precision: Array) -> Array:
        squares = (self.weight * self.filter.surprises(self._misfit(theta)) ** 2).sum(axis=-1)
        cost = squares + _quadratic(precision, theta - self.centres)
        return np.where(np.isfinite(cost), cost, np.inf)

    def _slopes(self, theta: Array, count: int) -> Array:
        """Derivatives `[k, ..., point]` of the curves in their first `count` parameters."""
        structure, linear = self.structure, self.structure.n_linear
        slopes = np.empty((count, *theta.shape[:-1], self.points.cycle.shape[1]))
        if linear:
            scope = structure.curve.scope(self.points.cycle, structure.values(theta[..., None, :]))
            for k, varying in enumerate(structure.varying[:linear]):
                slopes[k] = evaluate(structure.terms[varying.name], scope)
        if count > linear:
            size = 1e-5 * self.covariance.sds(self.covariance.prior_mean)[linear:count]
            nudge = np.eye(structure.size)[linear:count] * size[:, None]
            nudge = np.expand_dims(nudge, tuple(range(1, theta.ndim)))
            change = self._misfit(theta - nudge) - self._misfit(theta + nudge)
            slopes[linear:] = (change.T / (2 * size)).T
        return slopes

    def _linearise(self, theta: Array, count: int) -> tuple[Array, Array]:
        """The likelihood's curvature and gradient in the first `count` parameters."""
        columns = np.concatenate([self._slopes(theta, count), self._misfit(theta)[None]])
        white = np.moveaxis(self.filter.surprises(columns) * np.sqrt(self.weight), 0, -2)
        gram = white @ np.swapaxes(white, -1, -2)
        gram[~np.isfinite(gram).all(axis=(-1, -2))] = 0.0
        return gram[..., :-1, :-1], gram[..., :-1, -1]

    def _newton(self, theta: Array, precision: Array, count: int) -> Array:
        information, gradient = self._linearise(theta, count)
        gradient = gradient - _times(precision, theta - self.centres)[..., :count]
        curvature = information * (1 + 1e-10 * np.eye(count)) + precision[:count, :count]
        step = np.zeros(theta.shape)
        step[..., :count] = np.linalg.solve(curvature, gradient[..., None])[..., 0]
        return step

    def _take_best(self, candidates: Array, precision: Array) -> float:
        """Move each cell to the best of `candidates[:, cell]`, its linear part solved exactly.

        Returns the most log density that any gained.
        """
        if self.structure.n_linear:
            candidates = candidates + self._newton(candidates, precision, self.structure.n_linear)
        candidates = np.concatenate([self.theta[None], candidates])
        cost = self._cost(candidates, precision)
        self.theta = candidates[cost.argmin(axis=0), np.arange(len(self.theta))]
        return float((cost[0] - cost.min(axis=0)).max() / 2)

    def search(self, rng: np.random.Generator) -> None:
        """Let each cell jump to a better mode, if a draw from the population finds one."""
        factor, precision = self.covariance.factor(self.coordinates), self.precision
        for _ in range(_CANDIDATES // 8):
            draws = self.centres + 1.5 * rng.standard_normal((8, *self.theta.shape)) @ factor.T
            self._take_best(draws, precision)

    def fit_cells(self, steps: int) -> None:
        precision = self.precision
        lengths = np.array([1.0, 0.4, 0.1, 0.01])[:, None, None]
        if self.structure.linear:  # one whole step is exact
            steps, lengths = 1, lengths[:1]
        for _ in range(steps):
            step = self._newton(self.theta, precision, self.structure.size)
            if self._take_best(self.theta + lengths * step, precision) < _SETTLED:
                break
        self.relinearise()

    def relinearise(self) -> None:
        self.information, gradient = self._linearise(self.theta, self.structure.size)
        self.pull = gradient + _times(self.information, self.theta)

    def linearise_over(self, thetas: Array) -> None:
        """Average over posterior draws, which suits a curved likelihood better than its mode."""
        self.filter = self._filter(self.residual)
        with np.errstate(all="ignore"):
            parts = [self._linearise(theta, self.structure.size) for theta in thetas]
        self.theta = thetas.mean(axis=0)
        self.information = np.mean([information for information, _ in parts], axis=0)
        gradient = np.mean([gradient for _, gradient in parts], axis=0)
        self.pull = gradient + _times(self.information, self.theta)

    def _marginal(self, coordinates: Array) -> tuple[float, Array, Array, Array, Array]:
        """Integrate out the linearised cells and their mean.

        Returns the log density, the mean and the effects (flat) and their covariance, and each
        cell's precision and gradient for its own mean.
        """
        precision = np.linalg.inv(self.covariance.matrix(coordinates))
        gradient = self.pull - _times(self.information, self.theta)
        inverse = np.linalg.inv(precision + self.information)
        weights = precision - precision @ inverse @ precision
        pulls = _times(precision @ inverse, self.pull)
        terms = self._terms
        certainty = np.append(self.prior_precision, self.effect_sds[self.design.pools] ** -2)
        expected = np.append(self.prior_mean, 0 * self.effects)
        known = np.tensordot(terms, terms[:, None, :, None] * weights[:, :, None], (0, 0))
        doubt = np.linalg.inv(known.reshape(len(certainty), -1) + np.diag(certainty))
        mean = doubt @ ((terms.T @ pulls).ravel() + certainty * expected)
        centres = terms @ mean.reshape(-1, self.structure.size)
        away = self.theta - centres
        gain = _quadratic(inverse, gradient - away @ precision) - _quadratic(precision, away)
        volume = np.linalg.slogdet(inverse @ precision)[1].sum() + np.linalg.slogdet(doubt)[1]
        prior = certainty @ (mean - expected) ** 2 - np.log(certainty).sum()
        value = (gain.sum() + volume - prior) / 2 + self.covariance.log_prior(coordinates)[0]
        return float(value), mean, doubt, weights, pulls - _times(weights, centres)

    @property
    def _terms(self) -> Array:
        return np.column_stack([np.ones(len(self.theta)), self.design.matrix])

    def _fit_effect_sds(self) -> None:
        """One step of EM, on a grid of each prior's quantiles."""
        squares, pools = self.effects**2 + self.effect_variances, self.design.pools
        for k, scalar in enumerate(self.structure.effect_sds):
            grid = scalar.quantile(np.linspace(0.005, 0.995, 60))[:, None]
            cost = np.bincount(pools, squares[:, k]) / grid**2 / 2 + np.bincount(pools) * np.log(
                grid
            )
            self.effect_sds[:, k] = grid[:, 0] @ special.softmax(-cost, axis=0)

    def fit_population(self, steps: int) -> None:
        nudge = 1e-5 * np.eye(len(self.coordinates))
        matrix, terms, size = self.covariance.matrix, self._terms, self.structure.size
        marginal = self._marginal(self.coordinates)
        for _ in range(steps):
            at, (value, _, doubt, weights, pulls) = self.coordinates, marginal
            change = (matrix(at + nudge) - matrix(at - nudge)) / 2e-5
            doubt = np.tensordot(terms, doubt.reshape(terms.shape[1], size, -1, size), 1)
            doubt = np.einsum("jkpl,jp->jkl", doubt, terms)
            excess = pulls.T @ pulls + (weights @ doubt @ weights - weights).sum(axis=0)
            gradient = (change * excess).sum(axis=(1, 2)) / 2 + self.covariance.log_prior(at)[1]
            pairs = np.tensordot(weights, weights, (0, 0)).transpose(1, 2, 3, 0)
            flat = change.reshape(len(at), size**2)
            fisher = flat @ pairs.reshape(size**2, -1) @ flat.T / 2
            self.coordinate_precision = fisher + np.diag(self.covariance.prior_precision)
            step = np.linalg.solve(self.coordinate_precision, gradient)
            step /= max(1.0, 2 * np.abs(step).max(initial=0))
            for length in (1.0, 0.3, 0.1):
                if (tried := self._marginal(at + length * step))[0] > value:
                    self.coordinates, marginal = at + length * step, tried
                    break
            if marginal[0] - value < _SETTLED:
                break
        value, mean, doubt, _, _ = marginal
        self.typical, self.typical_covariance = mean[:size], doubt[:size, :size]
        self.effects = mean[size:].reshape(-1, size)
        self.effect_variances = np.diag(doubt)[size:].reshape(-1, size)
        self.effect_evidence = np.maximum(
            1 / self.effect_variances - self.effect_sds[self.design.pools] ** -2, 0
        )
        self._fit_effect_sds()
        self.score = value - float(self._noise_cost(self.residual, self._misfit(self.theta)[None]))
        if "noise_spread" in self.residual:
            spread = self.residual["noise_spread"]
            self.score -= float(((self.log_factor / spread) ** 2 / 2 + np.log(spread)).sum())

    def fit_noise(self) -> None:
        used, scalars = self.points.used, self.structure.residual
        slopes = self._slopes(self.theta, self.structure.size)
        spread = np.einsum("kjm,jkl->ljm", slopes, self.cell_root)
        columns = np.nan_to_num(np.concatenate([self._misfit(self.theta)[None], spread]))
        free = [
            scalars[n] for n in ("noise_sd", "wander_sd") if n in scalars and not scalars[n].fixed
        ]
        mean, sd = np.array([s.on_line() for s in free]).reshape(-1, 2).T

        def values(lines: Array) -> dict[str, Array]:
            return {s.name: s.link.from_line(lines[..., k]) for k, s in enumerate(free)}

        def cost(lines: Array) -> Array:
            trials = {**self.residual, **values(lines[:, None, None])}
            prior = (((lines - mean) / sd) ** 2).sum(axis=1) / 2
            return np.asarray(self._noise_cost(trials, columns[:, None]) + prior)

        if free:
            best = minimise(cost, np.array([s.link.to_line(self.residual[s.name]) for s in free]))
            self.residual = self.residual | {k: float(v) for k, v in values(best).items()}
        squares = self._filter(self.residual).surprises(columns) ** 2
        if self.structure.noise == "student_t":
            self.weight = used * (_PILOT_DF + 1) / (_PILOT_DF + squares.sum(axis=0))
        if "noise_spread" in scalars:
            self._fit_factors((self.weight * squares).sum(axis=-1))
        self.filter = self._filter(self.residual)

    def _fit_factors(self, squares: Array) -> None:
        """`squares[0]` is each cell's misfit; the other rows add up to the freedom it has used."""
        freedom = np.maximum(self.points.freedom - squares[1:].sum(axis=0), 0.1)
        misfit = squares[0] + self.points.spare[1] / self._variances(self.residual)[0][:, 0]
        self.log_factor_precision = 2 * freedom
        ratio = np.maximum(misfit / freedom, 1e-4)
        self.log_factor_estimate = self.log_factor + np.log(ratio) / 2
        scalar = self.structure.residual["noise_spread"]
        estimate = self.log_factor_estimate
        if not scalar.fixed:
            mean, sd = scalar.on_line()
            grid = np.linspace(-4, 4, 161)
            spreads = scalar.link.from_line(mean + sd * grid)
            total = spreads[:, None] ** 2 + 1 / self.log_factor_precision
            best = ((estimate**2 / total + np.log(total)).sum(axis=1) + grid**2).argmin()
            self.residual["noise_spread"] = float(spreads[best])
        self.log_factor = estimate / self.factor_shrinkage
        if not any(s.fixed for s in self.structure.residual.values()):
            self._recentre_factors()

    def _recentre_factors(self) -> None:
        """Hand the factors' common part to the fleet's noise, which EM alone does slowly."""
        shift = float(self.log_factor.mean()) * (1 - 1 / (len(self.log_factor) + 1))
        moved = {n: v * np.exp(shift) for n, v in self.residual.items() if n.endswith("_sd")}
        links = [(self.structure.residual[n].link, v) for n, v in moved.items()]
        if all(link.lower < value < link.upper for link, value in links):
            self.residual.update(moved)
            self.log_factor = self.log_factor - shift
            self.log_factor_estimate = self.log_factor_estimate - shift

    def improve(self, rounds: int, rng: np.random.Generator, advance: Advance) -> Pilot:
        linear = self.structure.linear
        for round_ in range(rounds):
            before, searching = self.score, not linear and round_ % 4 == 1
            if searching:
                self.search(rng)
            self.fit_cells(3 if round_ else 8)
            self.fit_noise()
            self.relinearise()
            self.fit_population(3)
            advance(1)
            if (linear or searching) and abs(self.score - before) < _SETTLED:
                advance(rounds - round_ - 1)
                break
        self.fit_cells(3)
        self.fit_population(1)
        return self


def run_pilot(
    structure: Structure, points: Points, design: Design, progress: bool = False
) -> Pilot:
    """The best of several starts. It depends on the data alone, not on the user's seed."""
    rng = np.random.default_rng(0)
    mean, sd = np.array([v.typical.on_line() for v in structure.varying]).T
    count = 1 if structure.linear else _STARTS
    starts = [mean, *(mean + sd * rng.standard_normal((count - 1, structure.size)))]
    rounds = count * _SCOUTING_ROUNDS + _ROUNDS
    pilots = []
    with (
        np.errstate(all="ignore"),
        progress_bar("Preparing", rounds, progress) as advance,
    ):
        for start in starts:
            with suppress(np.linalg.LinAlgError):
                pilots.append(
                    Pilot(structure, points, design, start).improve(_SCOUTING_ROUNDS, rng, advance)
                )
        for pilot in sorted((p for p in pilots if np.isfinite(p.score)), key=lambda p: -p.score):
            with suppress(np.linalg.LinAlgError):
                return pilot.improve(_ROUNDS, rng, advance)
    raise DataError(
        "No values near the priors give a finite curve at these cycles. Check the priors' units "
        "and, for a custom formula, that it takes no log or root of a negative number."
    )
