"""The likelihood of the cells' increments, with each rest's recovery and shift integrated out."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from stanbat.core.links import Array
from stanbat.native import _kernels
from stanbat.regeneration.data.records import Cell
from stanbat.regeneration.specification import DECAY, MEANS


class Likelihood:
    """`rows` hold one set of parameters each. Each distinct decay costs a pass over the data."""

    def __init__(self, cells: list[Cell]) -> None:
        self.step = np.concatenate([np.diff(cell.cycle) for cell in cells])
        self.change = np.concatenate([np.diff(cell.capacity) for cell in cells])
        self.age = np.concatenate([cell.age[1:] for cell in cells])
        self.kernel = _kernels.Phases(self.step, self.change, self.age)

    @staticmethod
    def _by_decay(rows: Array) -> tuple[Array, Array]:
        order = np.argsort(rows[:, DECAY], kind="stable")
        return rows[order], np.argsort(order)

    def in_means(self, rows: Array) -> tuple[Array, Array]:
        """The log-likelihood is `constant - x' gram x / 2`, with x the three means and then -1."""
        ordered, back = self._by_decay(rows)
        found = self.kernel.in_means(ordered)[back]
        return found[:, :16].reshape(-1, 4, 4), found[:, 16]

    def __call__(self, rows: Array) -> Array:
        gram, constant = self.in_means(rows)
        x = np.column_stack([rows[:, MEANS], -np.ones(len(rows))])
        return np.asarray(constant - np.einsum("na,nab,nb->n", x, gram, x) / 2)

    def amounts(self, rows: Array) -> Array:
        """`[moment, row, rest]`: the mean recovery and shift, their variances and covariance."""
        ordered, back = self._by_decay(rows)
        return np.moveaxis(self.kernel.amounts(ordered)[back], -1, 0)

    def draw_amounts(self, rows: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Each rest's recovery and shift, as `[row, rest]`."""
        recovery, shift, recovery_variance, shift_variance, covariance = self.amounts(rows)
        sd, z = np.sqrt(recovery_variance), rng.standard_normal((2, *recovery.shape))
        lean = covariance / np.maximum(sd, 1e-300)
        rest = np.sqrt(np.maximum(shift_variance - lean**2, 0))
        return recovery + sd * z[0], shift + lean * z[0] + rest * z[1]


def transient(cell: Cell, rows: Array) -> tuple[Array, Array]:
    """The mean and sd of what is left of the latest recovery at the cell's last reading."""
    if not cell.rest.any():
        return np.zeros(len(rows)), np.zeros(len(rows))
    part = slice(np.flatnonzero(cell.rest)[-1] - 1, None)
    latest = Cell(cell.name, cell.cycle[part], cell.capacity[part], cell.rest[part])
    mean, _, variance, *_ = Likelihood([latest]).amounts(rows)[..., -1]
    left = np.exp(-rows[:, DECAY] * cell.age[-1])
    return left * mean, left * np.sqrt(variance)


def curvature(function: Callable[[Array], Array], at: Array, nudge: Array) -> Array:
    """Minus the Hessian, by central differences, of a function that takes many points."""
    moves, size = np.diag(nudge), len(at)
    corners = [at + a * moves[:, None] + b * moves for a, b in ((1, -1), (-1, 1), (1, 1), (-1, -1))]
    values = function(np.reshape(corners, (-1, size))).reshape(4, size, size)
    return np.asarray(
        (values[0] + values[1] - values[2] - values[3]) / (4 * np.outer(nudge, nudge))
    )
