"""Generalised least squares for the weak form, whose rows share readings and differ in noise.

A reading's noise reaches a row through the derivative and through the terms. The second path is
linearised about a least-squares fit of the whole library. Noise in the rate itself is mixed in, in
the share that has the highest restricted likelihood. Some trajectories are noisier than others.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from stanbat.core.links import Array
from stanbat.dynamics.design import BLOCK, Design, Rows, compress, triangle
from stanbat.dynamics.library import Terms

_SHARES = (1e-4, 1e-3, 0.01, 0.05, 0.2, 0.5, 1)
_ROUNDS, _DRAWN = 3, 10  # of weighting the stretches, and the rows' worth of the typical noise
_SPARE_ROWS = 10  # beyond the number of terms
_MOST_WORK = 1e9  # rows times terms squared


@dataclass(frozen=True)
class WeakRows(Rows):
    """`differences[row, point]` makes targets of states, and `wander[row, row]` is the covariance
    that noise in the rates gives. `scatter` is the sd of each state's readings."""

    differences: Any = None
    wander: Any = None
    scatter: Any = None
    stretch: Any = None  # of each row

    def designs(self, terms: Terms, progress: bool, notes: list[str]) -> list[Design]:
        count, size = self.targets.shape[1], len(terms.names)
        if (few := count < size + _SPARE_ROWS) or count * size**2 > _MOST_WORK:
            notes.append(
                f"The weak form's {count:,} rows are too {'few' if few else 'many'} "
                f"to weight by their noise with {size:,} terms, so they are taken as independent."
            )
            return super().designs(terms, progress, notes)
        library = np.hstack([values for _, values in self.blocks(terms)]).T
        lengths = np.hypot.reduce(library, axis=0)
        lengths[lengths == 0] = 1
        basis, values, turn = linalg.svd(library / lengths, full_matrices=False)
        kept = values > 1e-9 * values[0]
        basis = basis[:, kept]
        pilot = (self.targets @ basis / values[kept]) @ turn[kept] / lengths
        found = []
        for target, covariance in zip(self.targets, self._covariances(terms, pilot), strict=True):
            root = _likeliest(covariance, self.wander, np.column_stack([basis, target]))
            sizes = self._sizes(_whitened(root, np.column_stack([basis, target])))
            white = _whitened(root, np.column_stack([library, target])).T / sizes
            found += compress([(slice(0, count), white[:-1])], white[-1:], False)
        return found

    def _sizes(self, columns: Array) -> Array:
        """Each row's noise beside the others', from the residuals of its own stretch.

        `columns` are a basis and the target. A short stretch is drawn towards the typical one.
        """
        sizes, counts = np.ones(len(columns)), np.bincount(self.stretch)
        for _ in range(_ROUNDS if len(counts) > 1 else 0):
            root = triangle(columns / sizes[:, None])
            fitted = columns[:, :-1] @ linalg.solve_triangular(root[:-1, :-1], root[:-1, -1])
            squares = np.bincount(self.stretch, (columns[:, -1] - fitted) ** 2)
            if not (typical := np.median(squares / counts)):
                break
            sizes = np.sqrt((squares / typical + _DRAWN) / (counts + _DRAWN))[self.stretch]
        return sizes

    def _covariances(self, terms: Terms, pilot: Array) -> list[Any]:
        """For each equation, what the readings' noise gives."""
        count, total = len(pilot), self.weights.shape[1]
        effects = np.empty((count, count, total))  # on an equation, of one sd in a state
        for first in range(0, total, BLOCK):
            points = self.points(part := slice(first, first + BLOCK))
            before = terms(points)
            for state, sd in enumerate(self.scatter):
                moved = points.copy()
                moved[state] += sd
                with np.errstate(all="ignore"):
                    effects[:, state, part] = pilot @ (terms(moved) - before)
        effects[~np.isfinite(effects)] = 0
        weights, covariances = self.weights, []
        for equation, by_state in enumerate(effects):
            scaled = [weights.data * effect[weights.indices] for effect in by_state]
            paths = [
                sparse.csr_array((data, weights.indices, weights.indptr), weights.shape)
                for data in scaled
            ]
            paths[equation] = paths[equation] - self.scatter[equation] * self.differences
            stacked = sparse.hstack(paths, format="csr")
            covariances.append(stacked @ stacked.T)
        return covariances


def _bands(matrices: list[Any]) -> Array:
    """Their lower bands as LAPACK stores them, each over its mean diagonal."""
    entries = [matrix.tocoo() for matrix in matrices]
    width = 1 + max((e.row - e.col).max(initial=0) for e in entries)
    bands = np.zeros((len(entries), width, matrices[0].shape[0]))
    for band, e in zip(bands, entries, strict=True):
        lower = e.row >= e.col
        band[(e.row - e.col)[lower], e.col[lower]] = e.data[lower]
        band /= band[0].mean() or 1
    return bands


def _whitened(root: Array, columns: Array) -> Array:
    return np.asarray(lapack.dtbtrs(root, columns, uplo="L")[0])


def _likeliest(readings: Any, wander: Any, columns: Array) -> Array:
    """A banded Cholesky factor of determinant 1. `columns` are a basis, and then the target."""
    bands, scores = _bands([readings, wander]), []
    for share in _SHARES:
        root = linalg.cholesky_banded((1 - share) * bands[0] + share * bands[1], lower=True)
        root /= np.exp(np.log(root[0]).mean())
        pivots = np.abs(np.diag(triangle(_whitened(root, columns))))
        # An exact fit leaves only rounding, which must not choose.
        left = max(pivots[-1] / np.abs(columns[:, -1]).max(), 1e-9)
        spare = len(columns) - len(pivots) + 1
        scores.append((np.log(pivots[:-1]).sum() + spare * np.log(left), share, root))
    return np.asarray(min(scores)[2])
