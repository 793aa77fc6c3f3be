"""Which signals say something about the peers' futures that their capacities did not.

    error = a line in what was expected + ridge(capacity's traits) + ridge(a few signals') + noise

Each set of signals has its evidence in closed form, for every size on two short lists. Sets are
grown one signal at a time from the best so far, and the posterior is over those that were tried.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from stanbat.core.links import Array

LEAST_PEERS = 4
_BACKGROUND = np.array([0.05, 0.5, 5])  # the variance of a group of traits, over the noise's
_SIZES = np.array([0.5, 5, 50])  # and that of a signal's
_MOST, _BEAM = 3, 3  # signals in a set, and sets of each length that are grown
_PEERS_EACH = 10  # for each signal in a set: among fewer, some set of noise will fit
_VAGUE = 1e3  # that of the constant, and of the slope on what was expected
_LEAST_MISFIT = 0.005  # the noise's prior: two peers' worth, of an sd of 5%


def _scaled(groups: Sequence[Array]) -> Array:
    return np.hstack([g / np.sqrt(g.shape[1]) for g in groups])


def evidence(
    background: Sequence[Array], signals: Array, expected: Array, error: Array, weight: Array
) -> tuple[float, Array]:
    """The log of the odds that some signal matters; and if so, the chance that each one does.

    All are by peer: `background` has groups of traits, and `signals` is `[peer, signal, trait]`.
    """
    (peers, count, width), root = signals.shape, np.sqrt(weight)[:, None]
    traits, free = root * _scaled(background), root * np.column_stack([np.ones(peers), expected])
    free[:, 1] -= free[:, 0] * np.average(expected, weights=weight)
    always = np.eye(peers) + _VAGUE * free @ free.T
    lower = np.linalg.cholesky(always + _BACKGROUND[:, None, None] * (traits @ traits.T))
    error = error - np.average(error, weights=weight)
    columns = root * np.column_stack([signals.reshape(peers, -1) / np.sqrt(width), error])
    white = np.linalg.solve(lower, columns)
    products, logs = white.mT @ white, -np.log(lower.diagonal(axis1=1, axis2=2)).sum(axis=1)
    misfit, power = products[:, -1, -1] + _LEAST_MISFIT, (weight.sum() + 1) / 2
    none = special.logsumexp(logs - power * np.log(misfit))

    members, scores, best = [], [], np.zeros((1, 0), dtype=int)
    most = min(_MOST, count, max(int(weight.sum() / _PEERS_EACH), 1))
    for length in range(1, most + 1):
        grown = {(*sorted([*s, k]),) for s in best.tolist() for k in range(count) if k not in s}
        sets = np.array(sorted(grown))
        at = (sets[..., None] * width + np.arange(width)).reshape(len(sets), -1)
        spread, axes = np.linalg.eigh(products[:, at[..., None], at[:, None]])
        along = (products[:, at, -1][..., None, :] @ axes)[..., 0, :]
        shrunk = 1 + _SIZES[:, None, None, None] * spread  # [size, background, set, axis]
        left = misfit[:, None] - _SIZES[:, None, None] * (along**2 / shrunk).sum(axis=-1)
        each = logs[:, None] - np.log(shrunk).sum(axis=-1) / 2 - power * np.log(left)
        score = special.logsumexp(each, axis=(0, 1), b=1 / len(_SIZES)) - none
        scores.append(score - np.log(special.comb(count, length) * most))
        members.append((sets[..., None] == np.arange(count)).any(axis=1))
        best = sets[np.argsort(-score, kind="stable")[:_BEAM]]
    every = np.concatenate(scores)
    return float(special.logsumexp(every)), special.softmax(every) @ np.concatenate(members)
