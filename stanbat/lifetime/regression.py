"""A Gaussian process for remaining life, whose posterior is found by enumeration.

    log(life + offset) = mean + scale * (process(traits) + noise)

The prior is even over a fixed list of kernels, noise levels and offsets. The mean and the scale are
conjugate, so each entry's evidence is in closed form, and there is no chain that could fail to mix.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stanbat.core.links import Array

_KERNELS = 96
_NOISE = np.logspace(-2, 1.3, 10)  # variances, over the process's
_OFFSETS = np.array([0.03, 0.3, 1.5])  # times the median life: a log scale, to a near-plain one
_VAGUE = 10.0  # variance of the mean
_PRIOR_SD, _PRIOR_DF = 0.15, 3  # of log life
_CONCENTRATION = 10  # cells' worth of belief that errors are Student's t


def _kernels(groups: Sequence[Array], known: int) -> tuple[Array, Array]:
    """Linear plus Matérn 3/2, each with its own weights on the groups.

    Returns the covariances `[kernel, cell, known cell]` and the variances `[kernel, cell]`.
    """
    rng = np.random.default_rng(0)  # the list is part of the model, so it follows no user's seed
    linear, curved = rng.dirichlet(np.full(len(groups), 0.5), (2, _KERNELS))
    length, share = rng.lognormal(0.7, 0.7, _KERNELS), rng.uniform(size=_KERNELS)
    linear, height = linear * share[:, None], (1 - share) * np.maximum(length, 1) ** 2
    products = np.array([g @ g[:known].T / g.shape[1] for g in groups])
    squares = np.array([(g**2).mean(axis=1) for g in groups])
    apart = np.maximum(squares[:, :, None] + squares[:, None, :known] - 2 * products, 0)
    far = np.sqrt(np.tensordot(3 * curved / length[:, None] ** 2, apart, 1))
    covariance = height[:, None, None] * (1 + far) * np.exp(-far)
    covariance += np.tensordot(linear, products, 1) + _VAGUE
    return covariance, linear @ squares + height[:, None] + _VAGUE


@dataclass(frozen=True)
class _Entry:
    """One kernel, noise level and offset, with the places of the draws that chose it."""

    kernel: int
    noise: int
    offset: int
    draws: Array


class LifeRegression:
    """`groups` are arrays `[cell, number]`. The first cells have `lives[draw, cell]` left."""

    def __init__(self, groups: Sequence[Array], lives: Array, rng: np.random.Generator) -> None:
        count, self._known = lives.shape
        self._groups = [g for g in groups if g.shape[1]] or [np.zeros((len(groups[0]), 1))]
        self._rng = rng
        covariance, _ = _kernels([g[: self._known] for g in self._groups], self._known)
        values, self._vectors = np.linalg.eigh(covariance)
        self._inverse = 1 / (np.maximum(values, 0)[:, None] + _NOISE[:, None])

        usual = np.median(lives, axis=0)
        self._offsets = _OFFSETS * np.median(usual)
        logs = np.log(usual + self._offsets[:, None])
        self._centre = logs.mean(axis=1)
        self._logs = logs - self._centre[:, None]
        # A life that is itself a forecast enters at its median, and its doubt moves each draw.
        self._doubt = np.log(lives + self._offsets[:, None, None]) - logs[:, None]

        self._df = self._known - 1 + _PRIOR_DF
        prior_sd = _PRIOR_SD * np.exp((np.log(usual) - logs).mean(axis=1))
        prior = _PRIOR_DF * prior_sd**2 / (_NOISE[:, None] + 0.3)
        misfit = self._inverse @ ((self._logs @ self._vectors) ** 2).transpose(0, 2, 1)
        self._variance = (misfit + prior) / self._df  # [kernel, noise, offset]
        evidence = (
            np.log(self._inverse).sum(axis=-1, keepdims=True)
            + _PRIOR_DF * np.log(prior)
            - self._df * np.log(self._variance)
        ) / 2 - logs.sum(axis=1)
        weights = np.exp(evidence - evidence.max()).ravel()
        chosen = rng.choice(weights.size, count, p=weights / weights.sum())
        self._entries = [
            _Entry(int(kernel), int(noise), int(offset), np.flatnonzero(chosen == i))
            for i in np.unique(chosen)
            for kernel, noise, offset in [np.unravel_index(i, evidence.shape)]
        ]

    def _errors(self, left_out: Array, shape: tuple[int, int]) -> Array:
        """A Dirichlet process: Student's t at first, and then the fleet's own held-out errors."""
        rng = self._rng
        blur = 0.25 * np.abs(left_out).mean() * rng.standard_normal(shape)
        own = rng.uniform(size=shape) < self._known / (self._known + _CONCENTRATION)
        return np.where(own, rng.choice(left_out, shape) + blur, rng.standard_t(self._df, shape))

    def predict(self, cells: Array) -> Array:
        """Lives `[draw, cell]` for these rows of the groups. One that is not positive has ended."""
        known = self._known
        rows = np.concatenate([np.arange(known), cells])
        covariance, variance = _kernels([g[rows] for g in self._groups], known)
        lives = np.empty((self._doubt.shape[1], len(cells)))
        for entry in self._entries:
            vectors, inverse = self._vectors[entry.kernel], self._inverse[entry.kernel, entry.noise]
            logs, across = self._logs[entry.offset], covariance[entry.kernel, known:] @ vectors
            scale = np.sqrt(self._variance[entry.kernel, entry.noise, entry.offset])
            left_out = vectors @ (inverse * (logs @ vectors)) / np.sqrt(vectors**2 @ inverse)
            spread = variance[entry.kernel, known:] + _NOISE[entry.noise] - across**2 @ inverse
            weights = (across * inverse) @ vectors.T
            drawn = (logs + self._doubt[entry.offset, entry.draws]) @ weights.T
            drawn += scale * np.sqrt(spread.clip(0)) * self._errors(left_out / scale, drawn.shape)
            drawn += self._centre[entry.offset]
            lives[entry.draws] = np.exp(drawn.clip(max=100)) - self._offsets[entry.offset]
        return lives
