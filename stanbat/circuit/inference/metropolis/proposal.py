"""A proposal for Metropolis-Hastings: a few Gaussians, fitted to a pilot run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from stanbat.core.links import Array

_ROUNDS = 30


@dataclass(frozen=True)
class Mixture:
    weights: Array
    means: Array
    roots: Array  # lower Cholesky factors

    @classmethod
    def single(cls, mean: Array, root: Array) -> Mixture:
        """`root` may be any square root of the covariance."""
        upper = np.linalg.qr(root.T).R
        return cls(np.ones(1), mean[None], (upper.T * np.sign(np.diag(upper)))[None])

    def refitted(self, draws: Array, parts: int, rng: np.random.Generator) -> Mixture:
        """By EM, with a broad last component. The old shape keeps a say, in case a run stuck."""
        count, size = draws.shape
        distinct = len(np.unique(draws[:, 0]))
        old = self.roots[-1] @ self.roots[-1].T
        trust = distinct / (distinct + 2 * size)
        new = np.atleast_2d(np.cov(draws, rowvar=False))
        root = np.linalg.cholesky(trust * new + (1 - trust) * old)
        centre = draws.mean(axis=0)
        white = np.linalg.solve(root, (draws - centre).T).T
        parts = min(parts, distinct // (25 * size))
        if parts < 2:
            return Mixture(np.ones(1), centre[None], root[None])

        seeds = white[rng.choice(count, parts, replace=False)]
        shares = special.softmax(-((white[None] - seeds[:, None]) ** 2).sum(axis=-1) / size, axis=0)
        for _ in range(_ROUNDS):
            totals = shares.sum(axis=1) + 1e-9
            means = shares @ white / totals[:, None]
            away = white - means[:, None]
            scatter = (shares[..., None] * away).swapaxes(1, 2) @ away
            blend = 0.3 * size * count / distinct
            roots = np.linalg.cholesky(
                (scatter + blend * np.eye(size)) / (totals + blend)[:, None, None]
            )
            scores = away @ np.linalg.inv(roots).swapaxes(1, 2)
            heights = np.log(totals) - np.log(np.diagonal(roots, 0, 1, 2)).sum(axis=1)
            shares = special.softmax(heights[:, None] - (scores**2).sum(axis=-1) / 2, axis=0)
        weights = np.append(0.9 * totals / totals.sum(), 0.1)
        means = np.vstack([centre + means @ root.T, centre])
        return Mixture(weights, means, np.concatenate([root @ roots, root[None]]))
