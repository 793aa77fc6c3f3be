"""A regression's rows, boiled down to a root of their Gram matrix.

The root comes from a QR factorisation, a block of rows at a time. It has the digits that forming
the Gram matrix itself would lose, and the whole library is never in memory.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack

from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.core.progress import progress_bar
from stanbat.dynamics.specification.library import Terms
from stanbat.dynamics.specification.priors import Scales
from stanbat.report.text import some

BLOCK = 4096  # rows
_SHOWN, _RUN = 4000, 50  # rows that are kept to show the fit, and how many in a row
_LONG = 1e9  # multiplications, from which there is a progress bar
_LARGEST = 1e150


@dataclass(frozen=True)
class Rows:
    """`points(part)` is `[variable, point]`, and `targets` is `[equation, row]`.

    A row's terms are those at one point or, with sparse `weights[row, point]`, a sum over several.
    """

    points: Callable[[slice], Array]
    targets: Array
    weights: Any = None

    def blocks(self, terms: Terms) -> Iterator[tuple[slice, Array]]:
        """Some rows, and their terms as `[term, row]`."""
        count, size = self.targets.shape[1], BLOCK
        if self.weights is not None:
            size = max(1, size * count // self.weights.shape[1])
        for first in range(0, count, size):
            part = slice(first, min(first + size, count))
            if self.weights is None:
                yield part, _checked(terms, self.points(part))
                continue
            weights = self.weights[part]
            low, high = weights.indices.min(), weights.indices.max() + 1
            spans = (slice(at, min(at + 2 * BLOCK, high)) for at in range(low, high, 2 * BLOCK))
            sums = (weights[:, span] @ _checked(terms, self.points(span)).T for span in spans)
            yield part, np.transpose(sum(sums))

    def designs(self, terms: Terms, progress: bool, notes: list[str]) -> list[Design]:
        points = (self.targets if self.weights is None else self.weights).shape[1]
        long = points * (len(terms.names) + 20) ** 2 > _LONG
        return compress(self.blocks(terms), self.targets, progress and long)


def _checked(terms: Terms, points: Array) -> Array:
    values = terms(points)
    if not -_LARGEST < values.min() <= values.max() < _LARGEST:
        term, row = np.argwhere(~(np.abs(values) < _LARGEST))[0]
        where = some([f"{v} = {x:g}" for v, x in zip(terms.variables, points[:, row], strict=True)])
        raise DataError(
            f"The term {terms.names[term]!r} is {values[term, row]:g} at {where}. Leave out that "
            "term or such rows, or change the units."
        )
    return values


def _lengths(rows: Array) -> Array:
    return np.asarray(np.hypot.reduce(rows, axis=-1, initial=0))


@dataclass(frozen=True)
class Design:
    """One equation. `terms[term]` and `target` have the inner products of the full columns.

    `shown` are some runs of rows, with their terms and target as they were.
    """

    rows: int
    terms: Array
    target: Array
    shown: Array
    shown_terms: Array
    shown_target: Array

    @property
    def scales(self) -> Scales:
        root = np.sqrt(self.rows)
        return Scales(self.rows, _lengths(self.terms) / root, float(_lengths(self.target) / root))


def triangle(matrix: Array) -> Array:
    """The R of its QR factorisation. The matrix may be overwritten."""
    factored = lapack.dgeqrt(min(32, *matrix.shape), matrix, overwrite_a=True)[0]
    return np.asarray(np.triu(factored[: matrix.shape[1]]))


def compress(blocks: Iterable[tuple[slice, Array]], targets: Array, progress: bool) -> list[Design]:
    """From some rows at a time with their terms, and `targets[equation, row]`."""
    count = targets.shape[1]
    shown = np.flatnonzero(np.arange(count) // _RUN % -(-count // _SHOWN) == 0)
    root, samples = np.empty((1, 0)), []
    with progress_bar("Reading", count, progress) as advance:
        for part, values in blocks:
            size, height = len(values), root.shape[1]
            within = shown[(shown >= part.start) & (shown < part.stop)]
            samples.append(values[:, within - part.start])
            stack = np.empty((size + len(targets), height + values.shape[1]))
            stack[:, :height] = root
            stack[:size, height:], stack[size:, height:] = values, targets[:, part]
            root = triangle(stack.T).T
            advance(values.shape[1])
    sample = np.hstack(samples)
    return [
        Design(count, root[:size], short, shown, sample, target[shown])
        for short, target in zip(root[size:], targets, strict=True)
    ]


def redundancy_notes(design: Design, names: Sequence[str]) -> list[str]:
    """On terms that the data cannot tell from nothing, or from each other."""
    lengths, notes = _lengths(design.terms), []
    if zero := [name for name, length in zip(names, lengths, strict=True) if not length]:
        notes.append(f"Left out terms that are 0 on every row: {some(zero)}.")
    units = design.terms / np.where(lengths > 0, lengths, 1)[:, None]
    first, second = np.nonzero(np.triu(np.abs(units @ units.T) > 1 - 1e-12, 1))
    groups: dict[int, list[str]] = {}
    later = set(second)
    for i, j in zip(first.tolist(), second.tolist(), strict=True):
        if i not in later:
            groups.setdefault(i, [names[i]]).append(names[j])
    if groups:
        listed = some([f"({some(group)})" for group in groups.values()])
        notes.append(
            f"These terms are multiples of each other on every row: {listed}. The data cannot "
            "choose among them, so they share their probability."
        )
    return notes
