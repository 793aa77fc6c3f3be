"""The covariance between cells, as a function of unconstrained coordinates.

The coordinates are each free sd on its link, then the inverse tanh of each canonical partial
correlation. Under an LKJ prior those partial correlations are independent Beta variables.
"""

from __future__ import annotations

import numpy as np

from stanbat.core.links import Array
from stanbat.fade.structure import Structure


def correlation_factor(partial: Array, size: int) -> Array:
    """The Cholesky factor of a correlation matrix, from partial correlations row by row."""
    z = np.zeros((*partial.shape[:-1], size, size))
    z[..., np.arange(size), np.arange(size)] = 1.0
    if partial.shape[-1]:
        z[(..., *np.tril_indices(size, -1))] = partial
    left = np.cumprod(np.sqrt(1 - z[..., :-1] ** 2), axis=-1)
    return np.asarray(z * np.concatenate([np.ones_like(z[..., :1]), left], axis=-1))


class Covariance:
    def __init__(self, structure: Structure) -> None:
        self.spreads = [v.spread for v in structure.varying]
        self.free = [k for k, spread in enumerate(self.spreads) if not spread.fixed]
        size = len(self.spreads)
        self.beta_shape = np.zeros(0)
        if structure.concentration is not None:
            column = np.tril_indices(size, -1)[1]
            self.beta_shape = structure.concentration + (size - 2 - column) / 2
        self._middle = np.array([spread.quantile(0.5) for spread in self.spreads])
        moments = np.array([self.spreads[k].on_line() for k in self.free]).reshape(-1, 2)
        self.prior_mean = np.concatenate([moments[:, 0], 0 * self.beta_shape])
        self.prior_precision = np.concatenate([moments[:, 1] ** -2, 2 * self.beta_shape])

    def sds(self, coordinates: Array) -> Array:
        sds = np.tile(self._middle, (*coordinates.shape[:-1], 1))
        for i, k in enumerate(self.free):
            sds[..., k] = self.spreads[k].link.from_line(coordinates[..., i])
        return sds

    def factor(self, coordinates: Array) -> Array:
        """The Cholesky factor of the covariance."""
        partial = np.tanh(coordinates[..., len(self.free) :])
        return self.sds(coordinates)[..., None] * correlation_factor(partial, len(self.spreads))

    def matrix(self, coordinates: Array) -> Array:
        factor = self.factor(coordinates)
        return np.asarray(factor @ np.swapaxes(factor, -1, -2))

    def log_prior(self, coordinates: Array) -> tuple[float, Array]:
        """An approximate log density (exact for the correlations), and its gradient."""
        n = len(self.free)
        off = coordinates - self.prior_mean
        shape = np.concatenate([off[:n] ** 2 / 2, np.log(np.cosh(off[n:]))])
        slope = np.concatenate([off[:n], np.tanh(off[n:])])
        return -float(self.prior_precision @ shape), -self.prior_precision * slope

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Prior draws of the sds and of the correlation's Cholesky factor."""
        sds = np.column_stack([spread.draw(rng, count) for spread in self.spreads])
        shape = self.beta_shape
        partial = 2 * rng.beta(shape, shape, (count, len(shape))) - 1
        return sds, correlation_factor(partial, len(self.spreads))
