"""The weak form: both sides of an equation integrated under windows, so that noise averages out.

Over one step, a state changes by the integral of its terms. A row is a sum of those equations under
a raised cosine, which is exact however the steps are weighted. Windows overlap by half.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from stanbat.core.links import Array
from stanbat.dynamics.data.design import BLOCK, Design, Rows, compress, triangle
from stanbat.dynamics.data.trajectories import Stretches
from stanbat.dynamics.specification.library import Terms

_KEPT = 0.85  # of a derivative's mean square, which a window must not average away
_ROWS_A_TERM, _LEAST_ROWS, _WINDOWS_A_STRETCH = 3, 25, 10
_STENCILS = (6, 4, 2)
_WILDEST = 3.0  # the most by which a stencil may magnify noise
_SHARES = (1e-4, 1e-3, 0.01, 0.05, 0.2, 0.5, 1)
_ROUNDS, _DRAWN = 3, 10  # of weighting the stretches, and the rows' worth of the typical noise
_SPARE_ROWS = 10  # beyond the number of terms
_MOST_WORK = 1e9  # rows times terms squared


def scatter(data: Stretches, states: Array) -> Array:
    """Each state's noise, as the sd that its fourth divided differences imply."""
    first, length = data.bounds()
    start = np.flatnonzero(np.arange(len(first)) + 4 < first + length)[:100_000]
    if not len(start):
        return np.zeros(len(states))
    near = start + np.arange(5)[:, None]
    time = (data.time[near] - data.time[start]) / (data.time[start + 4] - data.time[start])
    weights = 1 / (time[:, None] - time + np.eye(5)[..., None]).prod(axis=1)
    misses = (states[:, near] * weights).sum(axis=1) / np.linalg.norm(weights, axis=0)
    return np.asarray(np.sqrt((misses**2).mean(axis=1)))


def _windows(edges: Array, window: int) -> sparse.csr_array:
    """`[row, step]`. Each stretch is tiled whole, and a step between two stretches is in no row."""
    steps = np.diff(edges) - 1
    count = np.maximum(np.round(2 * steps / (window - 1)).astype(int) - 1, 1)
    owner = np.repeat(np.arange(len(steps)), steps)
    step = np.arange(len(owner)) + owner
    position = (step - edges[owner] + 0.5) * ((count + 1) / steps)[owner]
    rising = position.astype(int)
    weight = np.sin(np.pi / 2 * (position - rising)) ** 2
    row = (np.cumsum(count) - count)[owner] + rising
    up, down = rising < count[owner], rising > 0
    places = np.concatenate([row[up], row[down] - 1]), np.concatenate([step[up], step[down]])
    weights = np.concatenate([weight[up], 1 - weight[down]])
    return sparse.csr_array((weights, places), shape=(count.sum(), edges[-1] - 1))


@np.errstate(all="ignore")  # weights that overflow are not tame, and a smaller stencil is taken
def _integrals(data: Stretches) -> sparse.csr_array:
    """`[step, point]`: weights that integrate over each step a polynomial through nearby points."""
    first, length = data.bounds()
    steps = np.flatnonzero(np.arange(len(first)) + 1 < first + length)
    nodes, shares = np.polynomial.legendre.leggauss(max(_STENCILS) // 2)
    parts = []
    for size in _STENCILS:
        at = steps[length[steps] >= size]
        start = np.clip(at + 1 - size // 2, first[at], first[at] + length[at] - size)
        near, width = start + np.arange(size)[:, None], data.time[at + 1] - data.time[at]
        time = (data.time[near] - data.time[at]) / width
        weights = np.empty(near.shape)
        for i in range(size):
            others = np.delete(time, i, axis=0)
            values = [((node + 1) / 2 - others).prod(axis=0) for node in nodes]
            weights[i] = shares / 2 @ np.array(values) / (time[i] - others).prod(axis=0)
        tame = np.abs(weights).sum(axis=0) <= _WILDEST
        rows = np.broadcast_to(at, near.shape)
        parts.append([part[:, tame].ravel() for part in (weights * width, rows, near)])
        steps = np.setdiff1d(steps, at[tame], assume_unique=True)
    weights, rows, points = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((weights, (rows, points)), shape=(len(first) - 1, len(first)))


def rows(data: Stretches, states: Array, noise: Array, window: int) -> WeakRows:
    """All rows are divided by one typical duration, so that a reading weighs the same in each."""
    windows, durations = _windows(data.edges, window), np.diff(data.time)
    windows = windows / (windows @ durations).mean()
    shape = len(durations), len(data.time)
    return WeakRows(
        lambda part: data.values[:, part],
        (windows @ np.diff(states).T).T,
        windows @ _integrals(data),
        windows @ sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=shape),
        windows @ sparse.diags_array(durations) @ windows.T,
        noise,
        np.searchsorted(data.edges, windows.indices[windows.indptr[:-1]], side="right") - 1,
    )


def choose_window(data: Stretches, states: Array, noise: Array, terms: int) -> int:
    """The widest that leaves enough rows, and keeps most of the derivatives' signal."""
    steps, stretches = len(data.time) - len(data.edges) + 1, len(data.edges) - 1
    widest = min(
        steps / (max(_ROWS_A_TERM * terms, _LEAST_ROWS) + stretches),
        np.median(data.bounds()[1]) / _WINDOWS_A_STRETCH,
    )
    halves = np.geomspace(1, max(widest, 1), 1 + int(2.5 * math.log2(max(widest, 1))))
    sizes = np.unique(np.round(2 * halves).astype(int)) + 1
    changes, durations = np.diff(states).T, np.diff(data.time)
    signals = []
    for size in sizes:
        windows = _windows(data.edges, size)
        # A row's noise, from the squared differences of its weights. Taking it off twice allows for
        # an estimate that is too low.
        weights = np.sin(np.pi * (np.arange(size - 1) + 0.5) / (size - 1)) ** 2
        gain = (np.diff(weights, prepend=0, append=0) ** 2).sum()
        power = ((windows @ changes) ** 2).mean(axis=0) - 2 * gain * noise**2
        signals.append(power / ((windows @ durations) ** 2).mean())
    best = np.max(signals, axis=0)
    # No wider than the narrowest that any one state can bear.
    enough = (np.array(signals) >= _KEPT * best) | (best <= 0)
    return int(min(sizes[column][-1] for column in enough.T))


@dataclass(frozen=True)
class WeakRows(Rows):
    """Rows that share readings and differ in noise, and so get generalised least squares.

    A reading's noise reaches a row through the derivative and through the terms. The second path is
    linearised about a least-squares fit of the whole library. Noise in the rate itself is mixed in,
    in the share of highest restricted likelihood. Some trajectories are noisier than others.

    `differences[row, point]` makes targets of states, and `wander[row, row]` is the covariance
    that noise in the rates gives. `scatter` is the sd of each state's readings.
    """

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
        with np.errstate(over="ignore"):  # the priors refuse so small a term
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
