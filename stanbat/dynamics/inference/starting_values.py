"""Where the chains start: far apart, so that a second mode shows, but not in a worthless one."""

from __future__ import annotations

import math

import numpy as np

from stanbat.core.links import Array
from stanbat.core.seeds import stream

_LARGEST = 100  # terms in a start
_SCOUTS = 14
_MARGIN = 15  # in log density


def scattered(terms: int, rows: int, seed: int, purpose: str) -> list[list[int]]:
    """All the terms, as in the paper; none; and then some."""
    most, rng = min(_LARGEST, rows - 1, terms), stream(seed, "start", purpose)
    shares = [1, 0, *rng.uniform(0.2, 0.9, _SCOUTS - 2)]
    return [rng.permutation(terms)[: round(share * most)].tolist() for share in shares]


def stepwise(columns: Array, target: Array, rows: int) -> list[list[int]]:
    """By forward selection, and by taking terms in the library's order. Each has the best BIC."""
    lengths, guesses = np.linalg.norm(columns, axis=1, keepdims=True), []
    for greedy in (True, False):
        left, miss, order = columns / np.maximum(lengths, 1e-300), target, list[int]()
        scores = [rows * math.log(miss @ miss + 1e-18 * rows)]
        for step in range(min(_LARGEST, rows // 2, len(columns))):
            squares = np.einsum("ij,ij->i", left, left) + 1e-24
            order.append(term := int(((left @ miss) ** 2 / squares).argmax()) if greedy else step)
            unit = left[term] / math.sqrt(squares[term])
            left, miss = left - np.outer(left @ unit, unit), miss - (miss @ unit) * unit
            scores.append(rows * math.log(miss @ miss + 1e-18 * rows) + len(order) * math.log(rows))
        guesses.append(list(dict.fromkeys(order[: np.argmin(scores)])))
    return guesses


def after_scouting(included: Array, density: Array, chains: int) -> list[list[int]]:
    """From short runs, as `included[run, draw, term]` with log densities: ends that lie far apart.

    A run is passed over if all the models of up to its size, were they as good as its best, would
    together weigh nothing beside the best that any run has found.
    """
    best, ends, terms = density.max(axis=1), included[:, -1], included.shape[2]
    log_count = np.minimum(terms * math.log(2), ends.sum(axis=1) * math.log(terms + 1))
    order = np.argsort(-best, kind="stable")
    ends = ends[order[(best + log_count + _MARGIN >= best.max())[order]]]
    apart, chosen = (ends[:, None] != ends).sum(axis=2), [0]
    while len(chosen) < chains:
        nearest = apart[chosen].min(axis=0)
        chosen.append(int(nearest.argmax()) if nearest.any() else chosen[-len(set(chosen))])
    return [np.flatnonzero(ends[run]).tolist() for run in chosen]
