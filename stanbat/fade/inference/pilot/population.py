"""The pilot's Fisher scoring for the population, with the linearised cells integrated out."""

from __future__ import annotations

import numpy as np
from scipy import special

from stanbat.core.links import Array
from stanbat.fade.inference.pilot.noise import noise_cost
from stanbat.fade.inference.pilot.state import SETTLED, Pilot, quadratic, times


def _marginal(pilot: Pilot, coordinates: Array) -> tuple[float, Array, Array, Array, Array]:
    """Integrate out the linearised cells and their mean.

    Returns the log density, the mean and the effects (flat) and their covariance, and each
    cell's precision and gradient for its own mean.
    """
    precision = np.linalg.inv(pilot.covariance.matrix(coordinates))
    gradient = pilot.pull - times(pilot.information, pilot.theta)
    inverse = np.linalg.inv(precision + pilot.information)
    weights = precision - precision @ inverse @ precision
    pulls = times(precision @ inverse, pilot.pull)
    terms = _terms(pilot)
    certainty = np.append(pilot.prior_precision, pilot.effect_sds[pilot.design.pools] ** -2)
    expected = np.append(pilot.prior_mean, 0 * pilot.effects)
    known = np.tensordot(terms, terms[:, None, :, None] * weights[:, :, None], (0, 0))
    doubt = np.linalg.inv(known.reshape(len(certainty), -1) + np.diag(certainty))
    mean = doubt @ ((terms.T @ pulls).ravel() + certainty * expected)
    centres = terms @ mean.reshape(-1, pilot.spec.size)
    away = pilot.theta - centres
    gain = quadratic(inverse, gradient - away @ precision) - quadratic(precision, away)
    volume = np.linalg.slogdet(inverse @ precision)[1].sum() + np.linalg.slogdet(doubt)[1]
    prior = certainty @ (mean - expected) ** 2 - np.log(certainty).sum()
    value = (gain.sum() + volume - prior) / 2 + pilot.covariance.log_prior(coordinates)[0]
    return float(value), mean, doubt, weights, pulls - times(weights, centres)


def _terms(pilot: Pilot) -> Array:
    return np.column_stack([np.ones(len(pilot.theta)), pilot.design.matrix])


def _fit_effect_sds(pilot: Pilot) -> None:
    """One step of EM, on a grid of each prior's quantiles."""
    squares, pools = pilot.effects**2 + pilot.effect_variances, pilot.design.pools
    for k, scalar in enumerate(pilot.spec.effect_sds):
        grid = scalar.quantile(np.linspace(0.005, 0.995, 60))[:, None]
        cost = np.bincount(pools, squares[:, k]) / grid**2 / 2 + np.bincount(pools) * np.log(grid)
        pilot.effect_sds[:, k] = grid[:, 0] @ special.softmax(-cost, axis=0)


def fit_population(pilot: Pilot, steps: int) -> None:
    nudge = 1e-5 * np.eye(len(pilot.coordinates))
    matrix, terms, size = pilot.covariance.matrix, _terms(pilot), pilot.spec.size
    marginal = _marginal(pilot, pilot.coordinates)
    for _ in range(steps):
        at, (value, _, doubt, weights, pulls) = pilot.coordinates, marginal
        change = (matrix(at + nudge) - matrix(at - nudge)) / 2e-5
        doubt = np.tensordot(terms, doubt.reshape(terms.shape[1], size, -1, size), 1)
        doubt = np.einsum("jkpl,jp->jkl", doubt, terms)
        excess = pulls.T @ pulls + (weights @ doubt @ weights - weights).sum(axis=0)
        gradient = (change * excess).sum(axis=(1, 2)) / 2 + pilot.covariance.log_prior(at)[1]
        pairs = np.tensordot(weights, weights, (0, 0)).transpose(1, 2, 3, 0)
        flat = change.reshape(len(at), size**2)
        fisher = flat @ pairs.reshape(size**2, -1) @ flat.T / 2
        pilot.coordinate_precision = fisher + np.diag(pilot.covariance.prior_precision)
        step = np.linalg.solve(pilot.coordinate_precision, gradient)
        step /= max(1.0, 2 * np.abs(step).max(initial=0))
        for length in (1.0, 0.3, 0.1):
            if (tried := _marginal(pilot, at + length * step))[0] > value:
                pilot.coordinates, marginal = at + length * step, tried
                break
        if marginal[0] - value < SETTLED:
            break
    value, mean, doubt, _, _ = marginal
    pilot.typical, pilot.typical_covariance = mean[:size], doubt[:size, :size]
    pilot.effects = mean[size:].reshape(-1, size)
    pilot.effect_variances = np.diag(doubt)[size:].reshape(-1, size)
    pilot.effect_evidence = np.maximum(
        1 / pilot.effect_variances - pilot.effect_sds[pilot.design.pools] ** -2, 0
    )
    _fit_effect_sds(pilot)
    pilot.score = value - float(noise_cost(pilot, pilot.residual, pilot.misfit(pilot.theta)[None]))
    if "noise_spread" in pilot.residual:
        spread = pilot.residual["noise_spread"]
        pilot.score -= float(((pilot.log_factor / spread) ** 2 / 2 + np.log(spread)).sum())
