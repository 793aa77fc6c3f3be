"""The mixture that shapes the proposals. It starts at the modes, and learns to follow any ridge.

Where parts trade against each other, the posterior is a thin sheet with a slight bend, which no
Normal can lie along. So a component's narrow axes follow a polynomial in its wide ones.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import linalg

from stanbat.circuit.inference.adaptive.posterior import SizedParts
from stanbat.core.links import Array
from stanbat.native import _kernels

_MOST = 8  # components
# How many of the widest axes have squares, and cubes, as the effective draws grow.
_SHAPES = ((0, 0), (2, 0), (3, 1), (4, 1), (5, 2), (6, 2), (7, 3), (8, 3), (9, 4))
_DRAWS_EACH = 1.5  # effective, for each term
_NOISE = 2.5  # squared standard errors, within which a coefficient is taken for 0
_LEAST = 0.02  # of a component's weight
_TO_SPLIT = 8  # effective draws for each value


@cache
def _terms(size: int, squares: int, cubes: int) -> Array:
    """`[term, factor]`, in the kernel's order. The factor `size` is 1."""
    terms = [(size, size, size)]
    for axis in range(size):
        terms.append((axis, size, size))
        terms += [(axis, other, size) for other in range(axis + 1) if axis < squares]
        pairs = itertools.combinations_with_replacement(range(axis + 1), 2)
        terms += [(axis, *pair) for pair in pairs if axis < cubes]
    return np.array(terms)


@dataclass(frozen=True)
class Component:
    """As in native/src/circuit/curved_component.hpp."""

    weight: float
    mean: Array
    from_axes: Array
    terms: Array
    coefficients: Array
    solved: bool = False  # it is of the coordinates that solve for the parts' sizes

    @classmethod
    def normal(cls, weight: float, mean: Array, root: Array) -> Component:
        size = len(mean)
        return cls(weight, mean, root.T, _terms(size, 0, 0), np.eye(size + 1, size, -1))

    def with_solved(self, parts: SizedParts) -> Component:
        """A Normal in the coordinates that solve for these parts, whose sizes are then standard."""
        shapes, sizes = np.eye(len(self.mean)), [logs[0][0] for _, logs in parts]
        for _, logs in parts:
            for at, power in logs:
                shapes[at, logs[0][0]] -= power * logs[0][1]
        root = np.hstack([shapes @ self.from_axes.T, np.eye(len(shapes))[:, sizes]])
        normal = Component.normal(self.weight, shapes @ self.mean, np.linalg.qr(root.T).R.T)
        return replace(normal, solved=True)

    def for_kernel(self) -> _kernels.CurvedComponent:
        to_axes, from_axes = map(
            np.ascontiguousarray, (np.linalg.inv(self.from_axes), self.from_axes)
        )
        volume, terms = np.linalg.slogdet(self.from_axes)[1], self.terms.tolist()
        return _kernels.CurvedComponent(
            self.weight, self.mean, to_axes, from_axes, volume, terms, self.coefficients
        )


def _axes(draws: Array, scales: Array) -> tuple[Array, Array, Array]:
    """The mean, the map from the principal axes, and `[axis, draw]`, the widest first."""
    mean = draws.mean(axis=0)
    scaled = (draws - mean) / scales
    variances, axes = np.linalg.eigh(scaled.T @ scaled / len(draws))
    sds, axes = np.sqrt(np.maximum(variances, 1e-15 * variances[-1]))[::-1], axes[:, ::-1]
    return mean, (axes * sds).T * scales, (axes / sds).T @ scaled.T


def _fitted(draws: Array, effective: float, scales: Array) -> Component | None:
    """Each axis by least squares on the terms before it. None if the draws are too few."""
    count, size = draws.shape
    if len(np.unique(draws[:, 0])) < 6 * size or not np.isfinite(draws).all():
        return None
    shapes = (_terms(size, *shape) for shape in _SHAPES[::-1])
    terms = next(t for t in shapes if _DRAWS_EACH * (len(t) - size - 1) <= effective)
    mean, from_axes, z = _axes(draws, scales)
    factors, values = [*z, np.ones(count)], np.empty((len(terms), count))
    for value, (i, j, k) in zip(values, terms, strict=True):
        np.multiply(factors[i], factors[j], out=value)
        if k < size:
            value *= factors[k]
    root = np.linalg.cholesky(values @ values.T / count + 1e-9 * np.eye(len(terms)))
    own = np.flatnonzero((terms[:, 0] < size) & (terms[:, 1] == size))
    # In the orthonormal terms, most coefficients are noise. Those are shrunk away.
    errors, left = np.diag(root)[own, None] / np.sqrt(effective), root[own]
    left = left * np.minimum(_NOISE * errors**2 / np.maximum(left**2, 1e-300), 1)
    left[np.arange(size), own] = np.diag(root)[own]
    scores = linalg.solve_triangular(root, left.T, trans="T", lower=True)
    sds = np.linalg.norm(left, axis=1) * np.sqrt(1 + size / effective)
    return Component(1, mean, from_axes, terms, np.ascontiguousarray(scores / sds))


def _halves(draws: Array, scales: Array) -> list[Array]:
    """Along its widest axis, with an overlap, so that neither ends in a cliff."""
    side = _axes(draws, scales)[2][0] + 0.7 * np.sin(2.4 * np.arange(len(draws))) > 0
    return [draws[side], draws[~side]]


def refitted(
    mixture: list[Component], draws: Array, owners: Array, memory: float, scales: Array, grow: bool
) -> list[Component]:
    """Each from the draws that it owns, of which `memory` are worth one. It may be cut in two.

    `draws` are `[draw, (plain, solved), value]`, and `scales` have a row for each of those two.
    """
    found: list[Component] = []
    shares = np.bincount(owners, minlength=len(mixture)) / len(draws)
    for done, at in enumerate(np.argsort(-shares)):
        old = mixture[at]
        own = draws[owners == at, int(old.solved)]
        own_scales, parts = scales[int(old.solved)], [own]
        room = len(found) + len(mixture) - done < _MOST
        if grow and room and len(own) / memory > _TO_SPLIT * len(own_scales):
            parts = _halves(own, own_scales)
        for part in parts:
            new = _fitted(part, len(part) / memory, own_scales) or old
            found.append(replace(new, weight=len(part) / len(draws) + _LEAST, solved=old.solved))
    return found
