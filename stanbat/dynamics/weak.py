"""The weak form: both sides of an equation integrated under windows, so that noise averages out.

Over one step, a state changes by the integral of its terms. A row is a sum of those equations under
a raised cosine, which is exact however the steps are weighted. Windows overlap by half.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from stanbat.core.links import Array
from stanbat.dynamics.trajectories import Stretches
from stanbat.dynamics.weighting import WeakRows

_KEPT = 0.85  # of a derivative's mean square, which a window must not average away
_ROWS_A_TERM, _LEAST_ROWS, _WINDOWS_A_STRETCH = 3, 25, 10
_STENCILS = (6, 4, 2)
_WILDEST = 3.0  # the most by which a stencil may magnify noise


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


def weak_form(data: Stretches, states: Array, noise: Array, window: int) -> WeakRows:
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
