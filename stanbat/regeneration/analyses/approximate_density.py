"""The approximate density of life of Zhang and others (their equations 14 and 17), corrected.

It starts each phase from the density of a process that is never absorbed, lets each transient die
out before the next rest, and has no crossing by a jump. So it need not integrate to 1.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from stanbat.core.links import Array

_NODES = 300  # in each phase, for the distribution


def _bell(z: Array) -> Array:
    return np.asarray(np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))


def density(
    row: Array, margin: float, transient: tuple[float, float], rests: Array, times: Array
) -> Array:
    """Its one integral is of a truncated Normal, and so has a closed form too."""
    drift, diffusion, decay, recovery_mean, recovery_sd, shift_mean, shift_sd = row
    phase = np.searchsorted(rests, times, side="left")
    start, later = np.append(0, rests)[phase], phase > 0
    age = np.maximum(times - start, 1e-100)
    left = np.exp(-decay * age)

    # Three independent Normals: the margin before the rest, its shift, and its recovery.
    before = margin + later * (drift * start + (phase - 1) * shift_mean - transient[0])
    before_variance = later * (diffusion**2 * start + (phase - 1) * shift_sd**2 + transient[1] ** 2)
    level, level_variance = before + later * shift_mean, before_variance + later * shift_sd**2
    size = np.where(later, recovery_mean, transient[0])
    size_sd = np.where(later, recovery_sd, transient[1])
    share = left - ~later  # the margin now already holds the transient under way
    lean = share + decay * age * left

    # The density is that of a margin of 0, times the mean of (margin - age * slope) / age given
    # that.
    mean = level + share * size + drift * age
    variance = level_variance + (share * size_sd) ** 2 + diffusion**2 * age
    together = level_variance + share * lean * size_sd**2
    factor = level + lean * size - together * mean / variance
    room = np.sqrt(np.maximum(before_variance * (1 - before_variance / variance), 1e-300))
    z = ((before - before_variance * mean / variance) / room).clip(-40, 40)
    edge = before_variance * (1 - together / variance) / room
    factor = factor * special.ndtr(z) + edge * _bell(z)
    found = factor / age * _bell((mean / np.sqrt(variance)).clip(-40, 40)) / np.sqrt(variance)
    return np.where(times > 0, np.maximum(found, 0), 0)


def distribution(
    row: Array, margin: float, transient: tuple[float, float], rests: Array, times: Array
) -> Array:
    """The integral of `density`, whose pole after each rest is mild in the root of the age."""
    edges = np.concatenate([[0], rests[rests < times[-1]], times[-1:]])
    grid = edges[:-1, None] + np.diff(edges)[:, None] * np.linspace(0, 1, _NODES) ** 2
    grid = np.union1d(grid, times)
    start = edges[np.searchsorted(edges, grid[:-1], side="right") - 1]
    middles = start + ((np.sqrt(grid[:-1] - start) + np.sqrt(grid[1:] - start)) / 2) ** 2
    mass = density(row, margin, transient, rests, middles) * np.diff(grid)
    return np.asarray(np.append(0, np.cumsum(mass))[np.searchsorted(grid, times)])
