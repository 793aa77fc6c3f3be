"""The covariance between groups, as a function of unconstrained coordinates.

The coordinates are each free sd on its link, then the inverse tanh of each canonical partial
correlation. Under an LKJ prior those partial correlations are independent Beta variables.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stanbat.core.links import Array
from stanbat.core.priors import Scalar


def correlation_factor(partial: Array, size: int) -> Array:
    """The Cholesky factor of a correlation matrix, from partial correlations row by row."""
    root = np.zeros((size, size, *partial.shape[:-1]))
    entries = iter(np.moveaxis(partial, -1, 0))
    for row in range(size):
        left: Array = np.ones(partial.shape[:-1])
        for column in range(row if partial.shape[-1] else 0):
            entry = next(entries)
            root[row, column], left = left * entry, left * np.sqrt(1 - entry**2)
        root[row, row] = left
    return np.moveaxis(root, (0, 1), (-2, -1))


class Covariance:
    """Diagonal unless it has an LKJ `concentration`.

    `wishart` is the df and the diagonal scale of an inverse Wishart prior. With one, `spreads` are
    its marginals, and `concentration` is 1, which stands for the Jacobian of the correlations.
    """

    def __init__(
        self,
        spreads: Sequence[Scalar],
        concentration: float | None,
        wishart: tuple[float, list[float]] | None = None,
    ) -> None:
        self.spreads, self.concentration, self.wishart = list(spreads), concentration, wishart
        self.free = [k for k, spread in enumerate(self.spreads) if not spread.fixed]
        size = len(self.spreads)
        self.beta_shape = np.zeros(0)
        if concentration is not None:
            column = np.tril_indices(size, -1)[1]
            self.beta_shape = concentration + (size - 2 - column) / 2
        self._middle = np.array([spread.quantile(0.5) for spread in self.spreads])
        moments = np.array([self.spreads[k].on_line() for k in self.free]).reshape(-1, 2)
        self.prior_mean = np.concatenate([moments[:, 0], 0 * self.beta_shape])
        self.prior_precision = np.concatenate([moments[:, 1] ** -2, 2 * self.beta_shape])

    def sds(self, coordinates: Array) -> Array:
        sds = np.tile(self._middle, (*coordinates.shape[:-1], 1))
        for i, k in enumerate(self.free):
            sds[..., k] = self.spreads[k].link.from_line(coordinates[..., i])
        return sds

    def split(self, coordinates: Array) -> tuple[Array, Array]:
        """The sds, and atanh of the partial correlations."""
        return self.sds(coordinates), coordinates[..., len(self.free) :]

    def factor(self, coordinates: Array) -> Array:
        """The Cholesky factor of the covariance."""
        sds, partial = self.split(coordinates)
        return np.asarray(sds[..., None] * correlation_factor(np.tanh(partial), len(self.spreads)))

    def matrix(self, coordinates: Array) -> Array:
        factor = self.factor(coordinates)
        return np.asarray(factor @ np.swapaxes(factor, -1, -2))

    def log_prior(self, coordinates: Array) -> tuple[float, Array]:
        """An approximate log density (exact for LKJ correlations), and its gradient."""
        n = len(self.free)
        off = coordinates - self.prior_mean
        shape = np.concatenate([off[:n] ** 2 / 2, np.log(np.cosh(off[n:]))])
        slope = np.concatenate([off[:n], np.tanh(off[n:])])
        return -float(self.prior_precision @ shape), -self.prior_precision * slope

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Prior draws of the sds and of the correlation's Cholesky factor."""
        if self.wishart is not None:
            from scipy import stats

            df, scale = self.wishart
            unit = stats.invwishart(df, np.eye(len(scale))).rvs(count, rng)
            root = np.linalg.cholesky(unit.reshape(count, len(scale), len(scale)))
            lengths = np.linalg.norm(root, axis=-1)
            return lengths * np.sqrt(scale), root / lengths[..., None]
        sds = np.column_stack([spread.draw(rng, count) for spread in self.spreads])
        shape = self.beta_shape
        partial = 2 * rng.beta(shape, shape, (count, len(shape))) - 1
        return sds, correlation_factor(partial, len(self.spreads))


def correlations(root: Array) -> Array:
    """The entries below the diagonal, row by row, from Cholesky factors `[draw, row, column]`."""
    pairs = zip(*np.tril_indices(root.shape[-1], -1), strict=True)
    return np.column_stack([np.einsum("dk,dk->d", root[:, a], root[:, b]) for a, b in pairs])


def correlation_root_of(below: Array, size: int) -> Array:
    """The inverse of `correlations`."""
    lower = np.tile(np.eye(size), (len(below), 1, 1))
    lower[(slice(None), *np.tril_indices(size, -1))] = below
    return np.linalg.cholesky(lower + 1e-12 * np.eye(size))


def pair_names(names: Sequence[str]) -> Array:
    """Labels for `correlations`."""
    return np.array([f"{a}:{b}" for k, b in enumerate(names) for a in names[:k]], object)
