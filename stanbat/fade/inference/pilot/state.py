"""The pilot's estimates, and each cell's likelihood linearised about them."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from stanbat.core.links import Array
from stanbat.fade.data.points import Points
from stanbat.fade.specification.covariates import Design
from stanbat.fade.specification.formula import evaluate
from stanbat.fade.specification.hierarchy import Specification
from stanbat.fade.specification.residuals import Filter, variances

SETTLED = 0.01  # of the log density


def times(matrix: Array, vector: Array) -> Array:
    return np.asarray((matrix @ vector[..., None])[..., 0])


def quadratic(matrix: Array, vector: Array) -> Array:
    return np.asarray((times(matrix, vector) * vector).sum(axis=-1))


class Pilot:
    """Near `theta[j]`, cell j's log-likelihood is `pull[j]' t - t' information[j] t / 2`."""

    # Known once the population has been fitted.
    coordinate_precision: Array
    typical_covariance: Array
    effect_variances: Array
    effect_evidence: Array  # the precision that the data give each effect

    def __init__(self, spec: Specification, points: Points, design: Design, typical: Array) -> None:
        self.spec, self.points, self.design = spec, points, design
        self.covariance = spec.covariance
        moments = np.array([v.typical.on_line() for v in spec.varying])
        self.prior_mean, self.prior_precision = moments[:, 0], moments[:, 1] ** -2
        self.typical = typical
        self.effects = np.zeros((len(design.pools), spec.size))
        self.effect_sds = np.ones((len(design.covariates), spec.size))
        for k, scalar in enumerate(spec.effect_sds):
            self.effect_sds[:, k] = scalar.quantile(0.5)
        self.coordinates = self.covariance.prior_mean
        self.theta = np.tile(typical, (len(points.cells), 1))
        self.residual = {name: float(s.quantile(0.5)) for name, s in spec.residual.items()}
        self.log_factor = np.zeros(len(points.cells))
        self.log_factor_estimate = np.zeros(len(points.cells))
        self.log_factor_precision = 2.0 * points.freedom
        self.weight = points.used.astype(float)
        self.filter = self.filter_for(self.residual)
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
        for k, scalar in enumerate(self.spec.effect_sds):
            lines[:, k] = scalar.link.to_line(lines[:, k])
        return lines

    @property
    def factor_shrinkage(self) -> Array:
        return np.asarray(1 + 1 / (self.log_factor_precision * self.residual["noise_spread"] ** 2))

    def variances(self, residual: Mapping[str, Any]) -> tuple[Array, Array]:
        values = {**residual, "noise_factor": np.exp(self.log_factor)[:, None]}
        return variances(values, self.spec.floor)

    def filter_for(self, residual: Mapping[str, Any]) -> Filter:
        noise, walk = self.variances(residual)
        return Filter.of(noise * self.points.noise_share, walk * self.points.step)

    def moved_to(self, points: Points) -> Pilot:
        """The same fit, for other points that stand for the same readings."""
        pilot = copy.copy(self)
        pilot.points, pilot.weight = points, points.used.astype(float)
        pilot.filter = pilot.filter_for(self.residual)
        pilot.relinearise()
        return pilot

    def misfit(self, theta: Array) -> Array:
        return np.asarray(self.points.capacity - self.spec.capacity(self.points.cycle, theta))

    def slopes(self, theta: Array, count: int) -> Array:
        """Derivatives `[k, ..., point]` of the curves in their first `count` parameters."""
        spec, linear = self.spec, self.spec.n_linear
        slopes = np.empty((count, *theta.shape[:-1], self.points.cycle.shape[1]))
        if linear:
            scope = spec.curve.scope(self.points.cycle, spec.values(theta[..., None, :]))
            for k, varying in enumerate(spec.varying[:linear]):
                slopes[k] = evaluate(spec.terms[varying.name], scope)
        if count > linear:
            size = 1e-5 * self.covariance.sds(self.covariance.prior_mean)[linear:count]
            nudge = np.eye(spec.size)[linear:count] * size[:, None]
            nudge = np.expand_dims(nudge, tuple(range(1, theta.ndim)))
            change = self.misfit(theta - nudge) - self.misfit(theta + nudge)
            slopes[linear:] = (change.T / (2 * size)).T
        return slopes

    def linearise(self, theta: Array, count: int) -> tuple[Array, Array]:
        """The likelihood's curvature and gradient in the first `count` parameters."""
        columns = np.concatenate([self.slopes(theta, count), self.misfit(theta)[None]])
        white = np.moveaxis(self.filter.surprises(columns) * np.sqrt(self.weight), 0, -2)
        gram = white @ np.swapaxes(white, -1, -2)
        gram[~np.isfinite(gram).all(axis=(-1, -2))] = 0.0
        return gram[..., :-1, :-1], gram[..., :-1, -1]

    def relinearise(self) -> None:
        self.information, gradient = self.linearise(self.theta, self.spec.size)
        self.pull = gradient + times(self.information, self.theta)

    def linearise_over(self, thetas: Array) -> None:
        """Average over posterior draws, which suits a curved likelihood better than its mode."""
        self.filter = self.filter_for(self.residual)
        with np.errstate(all="ignore"):
            parts = [self.linearise(theta, self.spec.size) for theta in thetas]
        self.theta = thetas.mean(axis=0)
        self.information = np.mean([information for information, _ in parts], axis=0)
        gradient = np.mean([gradient for _, gradient in parts], axis=0)
        self.pull = gradient + times(self.information, self.theta)
