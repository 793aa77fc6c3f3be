"""What every peer is given: the rows, stanbat's priors on a standard scale, and a place to start.

A script here is run as `SCRIPT FOLDER VARIANT...`. It leaves `VARIANT.npz` there, with its draws,
its divergences, and its CPU seconds for `sampling` and from a `cold` start.
"""

import json
import os
import sys
from pathlib import Path

import numpy as np
from scipy import optimize

CHAINS, WARMUP, DRAWS = 4, 1000, 1000


def cpu_seconds():
    return sum(os.times()[:4])


class Task:
    """A cell's parameters are `centre + unit * theta`, so that theta is of order one."""

    def __init__(self):
        self.folder, self.variants = Path(sys.argv[1]), sys.argv[2:]
        given = json.loads((self.folder / "task.json").read_text())
        self.polynomial, self.floor = given["polynomial"], given["floor"]
        self.cycle, self.capacity = np.array(given["cycle"]), np.array(given["capacity"])
        self.basis = np.polynomial.legendre.legvander(2 * self.cycle / given["span"] - 1, 4)
        fits = np.array([self._least_squares(cell) for cell in range(len(self.cycle))])
        self.centre, self.unit = fits.mean(axis=0), fits.std(axis=0)
        self.start = (fits - self.centre) / self.unit
        self.noise = (self.capacity - self.curves(self.start, np)).std()
        typical, spread = np.array(given["typical"]).T, np.array(given["spread"]).T
        self.typical_prior = (typical[0] - self.centre) / self.unit, typical[1] / self.unit
        self.spread_prior = spread[0] - np.log(self.unit), spread[1]
        self.noise_prior, self.concentration = given["noise"], given["concentration"]

    def _least_squares(self, cell):
        cycle, capacity = self.cycle[cell], self.capacity[cell]
        if self.polynomial:
            return np.linalg.lstsq(self.basis[cell], capacity)[0]
        guess = np.array([1, -0.01, -3e-5, -0.05])  # a quick early rise, and then a slow fade
        return optimize.least_squares(
            lambda p: _double_exponential(p, cycle, np) - capacity, guess, x_scale=abs(guess)
        ).x

    def curves(self, theta, arrays):
        """Capacity `[cell, point]`, in the array library given."""
        values = self.centre + self.unit * theta
        if self.polynomial:
            return sum(values[:, k, None] * self.basis[..., k].copy() for k in range(5))
        return _double_exponential([values[:, k, None] for k in range(4)], self.cycle, arrays)

    def finish(self, variant, figures, theta, typical, spread, noise, root=None):
        """Draws are `[chain, draw, ...]`. `root` is a Cholesky factor of the covariance."""
        draws = {
            "theta": self.centre + self.unit * theta,
            "typical": self.centre + self.unit * typical,
            "spread": self.unit * spread,
            "noise": noise[..., None],
        }
        if root is not None:
            root = root / np.linalg.norm(root, axis=-1, keepdims=True)
            draws["correlation"] = (root @ root.swapaxes(-1, -2))[(..., *np.tril_indices(5, -1))]
        np.savez(self.folder / f"{variant}.npz", **figures, **draws)


def _double_exponential(parameters, cycle, arrays):
    initial, amplitude, rate, second_rate = parameters
    first = arrays.exp(rate * cycle)
    return initial * first + amplitude * (arrays.exp(second_rate * cycle) - first)
