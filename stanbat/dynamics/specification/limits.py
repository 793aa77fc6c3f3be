"""How well the probabilities must be known: what the sampler aims for and the diagnosis checks."""

from __future__ import annotations

import numpy as np

from stanbat.core.links import Array

MAX_GAP = 0.1  # between two chains' probabilities of a term
MAX_ERROR = 0.02  # Monte Carlo standard error of a probability
LIKELY = 0.5  # the probability above which a term's R-hat and ESS count
_BATCHES = 10  # in each chain


def inclusion_errors(included: Array) -> tuple[Array, Array]:
    """From `[chain, draw, ...]`: the widest gap between chains, and the error by batch means."""
    chains, draws = included.shape[:2]
    batches = min(_BATCHES, draws)
    used = included[:, : draws // batches * batches]
    means = used.reshape(chains * batches, draws // batches, *included.shape[2:]).mean(axis=1)
    gap = np.ptp(included.mean(axis=1), axis=0)
    return gap, means.std(axis=0, ddof=1) / np.sqrt(len(means))
