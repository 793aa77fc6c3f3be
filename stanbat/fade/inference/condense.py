"""Many points as a few that give a smooth curve the same likelihood.

Under independent normal noise, a record splits into its least-squares polynomial of degree below n
and a rest that is orthogonal to it. For a curve that is such a polynomial, the rest is pure noise,
and the misfit to the polynomial is a weighted sum over the n nodes of the Gauss rule for the
record's own cycles. A smooth curve is nearly one, and `error` measures how nearly.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stanbat.core.links import Array
from stanbat.fade.data.points import Points
from stanbat.fade.specification.hierarchy import Specification

_SIZES = (8, 12, 16, 24, 32, 48, 64)
_LEAST_POINTS = 50  # in the longest record, below which there is little to save


@dataclass(frozen=True)
class Condensed(Points):
    weight: Array  # how many single readings each point is worth
    rest: Array

    @property
    def noise_share(self) -> Array:
        return 1 / self.weight

    @property
    def spare(self) -> Array:
        return self.rest


def sizes(spec: Specification, points: Points) -> list[int]:
    """The numbers of points for each cell that would save work, if this model allows any."""
    most = points.cycle.shape[1]
    return [n for n in _SIZES if spec.condensable and max(2 * n, _LEAST_POINTS) <= most]


def _gauss(cycle: Array, capacity: Array, weight: Array, size: int) -> tuple[Array, float]:
    """Rows of (cycle, capacity, weight), and the rest's sum of squares. By Lanczos's method."""
    middle = cycle.mean()
    basis, total = np.empty((size, len(cycle))), weight.sum()
    basis[0] = np.sqrt(weight / total)
    for k in range(1, size):
        row = (cycle - middle) * basis[k - 1]
        for _ in range(2):  # once leaves rounding errors that grow
            row -= (basis[:k] @ row) @ basis[:k]
        basis[k] = row / np.sqrt(row @ row)
    nodes, vectors = np.linalg.eigh(basis * (cycle - middle) @ basis.T)
    white = np.sqrt(weight) * capacity
    fitted, root = basis @ white, np.sqrt(total) * vectors[0]
    nodes = np.clip(middle + nodes, cycle[0], cycle[-1])
    rest = white - fitted @ basis
    return np.column_stack([nodes, fitted @ vectors / root, root**2]), float(rest @ rest)


def condense(points: Points, size: int) -> Points:
    """With `size` points for each cell that has more distinct cycles than that."""
    rows, rest = [], np.zeros((2, len(points.cells)))
    whole = np.stack([points.cycle, points.capacity, 1 / points.noise_share], axis=-1)
    for j, padded_row in enumerate(whole):
        row = own = padded_row[points.count[j] > 0]
        if np.count_nonzero(np.diff(own[:, 0])) >= size:
            with np.errstate(all="ignore"):
                nodes, squares = _gauss(own[:, 0], own[:, 1], own[:, 2], size)
            if np.isfinite(nodes).all() and nodes[:, 2].min() > 1e-100:
                row, rest[:, j] = nodes, (len(own) - size, squares)
        rows.append(row)
    lengths = np.array([len(row) for row in rows])
    at = np.arange(lengths.max())
    padded = np.stack([row[np.minimum(at, len(row) - 1)] for row in rows])
    count = (at < lengths[:, None]).astype(int)
    return Condensed(points.cells, padded[..., 0], padded[..., 1], count, padded[..., 2], rest)


def error(
    spec: Specification, points: Points, condensed: Points, thetas: Array, noise_sd: Array
) -> float:
    """In the log-likelihood: each cell's worst over `thetas[draw]`, added as independent errors."""

    def squares(of: Points) -> Array:
        weight = of.used / of.noise_share
        misfits = (of.capacity - spec.capacity(of.cycle, theta) for theta in thetas)
        return np.asarray([(weight * misfit**2).sum(axis=1) + of.spare[1] for misfit in misfits])

    with np.errstate(all="ignore"):
        worst = np.abs(squares(points) - squares(condensed)).max(axis=0)
        return float(np.linalg.norm(worst / (noise_sd**2 + spec.floor**2) / 2))
