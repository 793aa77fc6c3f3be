"""The probabilities of terms, and of whole models."""

from __future__ import annotations

import numpy as np
import pandas as pd

from stanbat.core.links import Array
from stanbat.dynamics.result import SparseResult


def inclusion(result: SparseResult) -> pd.DataFrame:
    terms = pd.Index(result.term_names, name="term")
    return pd.DataFrame(result.inclusion.copy(), terms, pd.Index(result.equations, name="equation"))


def visits(coefficients: Array, top: int) -> list[Array]:
    """From `[sample, term]`, the samples of each of the most frequent models."""
    packed = np.ascontiguousarray(np.packbits(coefficients != 0, axis=1))
    _, which, counts = np.unique(
        packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True, return_counts=True
    )
    return [np.flatnonzero(which == i) for i in np.argsort(-counts, kind="stable")[:top]]


def most_probable(result: SparseResult, top: int) -> pd.DataFrame:
    rows = {}
    for equation, draws in zip(result.equations, np.moveaxis(result.draws, 2, 0), strict=True):
        for rank, samples in enumerate(visits(draws, top), 1):
            terms = tuple(result.term_names[t] for t in np.flatnonzero(draws[samples[0]]))
            rows[equation, rank] = terms, len(samples) / len(draws)
    index = pd.MultiIndex.from_tuples(rows, names=["equation", "rank"])
    return pd.DataFrame(list(rows.values()), index, ["terms", "probability"])
