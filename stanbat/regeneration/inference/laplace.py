"""Draws for an ECM fit: a Laplace approximation, corrected by importance resampling.

Given the diffusion, the decay and the two sds, the three means are Normal and are drawn exactly.
Those four come from a Student t at their mode. The priors keep that mode off the boundaries at
which the likelihood alone often has its maximum.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from stanbat.core.errors import OptionError
from stanbat.core.links import Array
from stanbat.core.priors import Normal, Scalar
from stanbat.core.sampling import Run, Sampling
from stanbat.core.seeds import stream
from stanbat.regeneration.data.records import Records
from stanbat.regeneration.inference.ecm import Maximum
from stanbat.regeneration.inference.likelihood import Likelihood, curvature
from stanbat.regeneration.inference.posterior import to_dataset
from stanbat.regeneration.specification import DECAY, DIFFUSION, MEANS, NAMES, Specification

_DF = 6
_WIDER = 1.1
_DECAYS_IN_AN_SD = 10  # draws share their decays, since each one costs a pass over the data
_DRAWS, _LEAST_PROPOSED, _LEAST_EFFECTIVE = 1000, 2000, 100


def _as_normal(scalar: Scalar) -> tuple[float, float]:
    if isinstance(scalar.prior, Normal):
        return scalar.prior.mean, scalar.prior.sd
    low, middle, high = scalar.quantile([0.1587, 0.5, 0.8413])
    return middle, high - low  # twice as wide, for importance weights to correct


class _Posterior:
    """Of the scales on their links, with the means integrated out under Normal priors."""

    def __init__(self, spec: Specification, likelihood: Likelihood) -> None:
        self.likelihood, self.usual, self.floor = likelihood, spec.medians.copy(), spec.floor
        free = {k: spec.scalars[name] for k, name in enumerate(NAMES) if name in spec.free}
        self.scales = {k: scalar for k, scalar in free.items() if k not in MEANS}
        self.means = {k: scalar for k, scalar in free.items() if k in MEANS}
        self.centre, self.sd = np.reshape([_as_normal(s) for s in self.means.values()], (-1, 2)).T
        self.usual[list(self.means)] = self.centre

    def given(self, lines: Array) -> tuple[Array, Array, Array, Array]:
        """Rows, their log density, and the free means' Cholesky factor and scores, in prior sds."""
        rows, density = np.tile(self.usual, (len(lines), 1)), np.zeros(len(lines))
        for line, (k, scalar) in zip(lines.T, self.scales.items(), strict=True):
            rows[:, k] = scalar.link.from_line(line.clip(-100, 100))
            density += scalar.log_density_on_line(line)
        rows[:, DIFFUSION] = np.hypot(rows[:, DIFFUSION], self.floor * (DIFFUSION in self.scales))
        gram, constant = self.likelihood.in_means(rows)
        x, free = np.append(self.usual[MEANS], -1), [MEANS.index(k) for k in self.means]
        precision = gram[:, free][:, :, free] * np.outer(self.sd, self.sd)
        root = np.linalg.cholesky(precision * (1 + 1e-9 * np.eye(len(free))) + np.eye(len(free)))
        half = np.linalg.solve(root, (-(gram @ x)[:, free] * self.sd)[..., None])
        density += constant + ((half**2).sum(axis=(1, 2)) - gram @ x @ x) / 2
        return rows, density - np.log(np.diagonal(root, 0, 1, 2)).sum(axis=1), root, half

    def __call__(self, lines: Array) -> Array:
        return self.given(lines)[1]

    def laplace(self, near: Array) -> tuple[Array, Array]:
        """The mode, and a root of the covariance there."""
        from scipy import optimize  # which is slow to import

        scalars, size = list(self.scales.values()), len(self.scales)
        if not size:
            return np.zeros(0), np.zeros((0, 0))
        start = [
            s.link.to_line(np.clip(near[k], *s.quantile([0.02, 0.98])))
            for k, s in self.scales.items()
        ]
        prior_mean, prior_sd = np.array([s.on_line() for s in scalars]).T
        moves = 1e-4 * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])

        def cost(line: Array) -> tuple[float, Array]:
            value, *sides = -self(line + moves)
            return value, np.subtract(sides[:size], sides[size:]) / 2e-4

        bounds = np.column_stack([prior_mean - 10 * prior_sd, prior_mean + 10 * prior_sd])
        mode = optimize.minimize(
            cost, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-10
        ).x
        in_prior_sds = curvature(self, mode, np.full(size, 0.01)) * np.outer(prior_sd, prior_sd)
        values, axes = np.linalg.eigh(in_prior_sds)
        return mode, prior_sd[:, None] * axes / np.sqrt(np.maximum(values, 0.5))


def draw_parameters(
    spec: Specification, likelihood: Likelihood, near: Array, count: int, rng: np.random.Generator
) -> tuple[Array, float]:
    """Rows of parameters, and the effective number of proposals behind them."""
    posterior, proposed = _Posterior(spec, likelihood), max(count, _LEAST_PROPOSED)
    mode, root = posterior.laplace(near)
    z = rng.standard_normal((proposed, len(mode)))
    z *= np.sqrt(_DF / rng.chisquare(_DF, (proposed, 1)))
    z = z[np.abs(z).max(axis=1, initial=0) < 8]
    away = _WIDER * z @ root.T
    if DECAY in posterior.scales:
        column = list(posterior.scales).index(DECAY)
        grain = np.linalg.norm(root[column]) / _DECAYS_IN_AN_SD
        away[:, column] = grain * np.round(away[:, column] / grain)
        z = np.linalg.solve(_WIDER * root, away.T).T
    rows, weight, mean_root, half = posterior.given(mode + away)
    weight += (_DF + len(mode)) / 2 * np.log1p((z**2).sum(axis=1) / _DF)

    shaken = half + rng.standard_normal(half.shape)
    scores = np.linalg.solve(mean_root.swapaxes(1, 2), shaken)[..., 0]
    rows[:, list(posterior.means)] += posterior.sd * scores
    for score, (k, scalar) in zip(scores.T, posterior.means.items(), strict=True):
        weight += scalar.log_density(rows[:, k]) + score**2 / 2
        if not np.isfinite(weight).any():
            raise OptionError(
                f"The prior for {scalar.name!r}, {scalar.prior!r}, rules out every value that the "
                f"data allow (they give about {near[k]:.3g}). Check its sign and its unit."
            )
    share = special.softmax(weight)
    chosen = np.searchsorted(np.cumsum(share), (np.arange(count) + rng.uniform()) / count)
    return rows[rng.permutation(chosen.clip(max=len(rows) - 1))], float(1 / (share @ share))


def ecm_run(
    maximum: Maximum,
    spec: Specification,
    records: Records,
    likelihood: Likelihood,
    sampling: Sampling,
) -> tuple[Run, dict[str, Any]]:
    """An ECM fit's draws, and what it saves of the maximum."""
    shape, rng = (sampling.chains, sampling.draws or _DRAWS), stream(sampling.seed, "ecm")
    rows, effective = draw_parameters(spec, likelihood, maximum.row, shape[0] * shape[1], rng)
    posterior = to_dataset(spec, records, dict(zip(NAMES, rows.T, strict=True)), shape, rng)
    poor = (
        f"The approximate posterior is poor, with {effective:.0f} effective draws. Use "
        "method='nuts'."
    )
    saved = {
        "row": maximum.row.tolist(),
        "errors": [None if np.isnan(error) else error for error in maximum.errors.tolist()],
        "problems": maximum.problems + [poor] * (effective < _LEAST_EFFECTIVE),
        "figures": maximum.figures | {"effective_draws": effective},
    }
    settings = maximum.settings | {"approximation": "Laplace with importance resampling"}
    return Run(posterior, xr.Dataset(), settings, []), saved
