"""How one fleet departs from the learnt prior: a Gaussian process over its cells' errors.

    error = the fleet's + the batch's + slope * (what was expected) + process(traits) + the cell's

An error is in the log of the time to one further loss. The sizes of the parts are on a fixed list
and the overall scale is conjugate, so the posterior is enumerated. With no peers it is the prior.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lapack

from stanbat.core.links import Array

PRIOR_DF = 4  # cells' worth of belief in the scale
_ENTRIES, _KEPT = 400, 32  # on the list, and drawn from it by their evidence
_OWN, _APART = 0.55, 0.5  # the scale, from the prior's doubt and from how unlike the cells look
_SLOPE_SD, _BATCH = 0.3, 0.35  # typical sizes; a batch's variance is beside the fleet's


@dataclass(frozen=True)
class Prediction:
    """Arrays are by target. `left_out` has each peer's error given the others, in its sds."""

    mean: Array
    sd: Array
    shared: Array  # the share of the variance that is not the cell's own
    peers: float = 0  # how many whole ones they are worth
    left_out: Array = field(default_factory=lambda: np.empty(0))


class Process:
    """`groups` are arrays `[episode, number]`, and `batches` labels. The `known` come first."""

    def __init__(self, groups: Sequence[Array], batches: Array | None, known: int) -> None:
        self._groups = [g for g in groups if g.shape[1]] or [np.zeros((len(groups[0]), 1))]
        self._batches, self._known = batches, known
        rng = np.random.default_rng(0)  # the list is part of the model, so follows no user's seed
        linear, curved = rng.dirichlet(np.full(len(self._groups), 0.5), (2, _ENTRIES))
        length, share = rng.lognormal(0.7, 0.7, _ENTRIES), rng.uniform(size=_ENTRIES)
        odds = rng.permutation(np.logspace(-2, 1, _ENTRIES))
        self._noise = odds / (1 + odds)
        self._linear = linear * (share / (1 + odds))[:, None]
        self._height = (1 - share) / (1 + odds) * np.maximum(length, 1) ** 2
        self._curved = 3 * curved / length[:, None] ** 2
        sizes = rng.lognormal([-0.7, 0, 0], [1.2, 1, 1], (_ENTRIES, 3))
        self._sizes = sizes * [1, _BATCH * (batches is not None), _SLOPE_SD**2]
        self._among = self._kernel(np.arange(_ENTRIES), np.arange(known))[0]
        self._across: dict[int, tuple[Array, Array]] = {}

    def _kernel(self, entries: Array, rows: Array) -> tuple[Array, Array]:
        """Linear plus Matérn 3/2: `[entry, row, peer]`, and the variances `[entry, row]`."""
        known = self._known
        products = np.array([g[rows] @ g[:known].T / g.shape[1] for g in self._groups])
        squares = np.array([(g**2).mean(axis=1) for g in self._groups])
        apart = np.maximum(squares[:, rows, None] + squares[:, None, :known] - 2 * products, 0)
        far = np.sqrt(np.tensordot(self._curved[entries], apart, 1))
        height, linear = self._height[entries, None], self._linear[entries]
        covariance = height[..., None] * (1 + far) * np.exp(-far)
        covariance += np.tensordot(linear, products, 1)
        return covariance, linear @ squares[:, rows] + height

    def _of_targets(self, entries: Array) -> list[tuple[Array, Array]]:
        """Each entry's kernel, which the other depths are likely to want too."""
        if new := [e for e in entries if e not in self._across]:
            targets = np.arange(self._known, len(self._groups[0]))
            parts = zip(*self._kernel(np.array(new), targets), strict=True)
            self._across |= zip(new, parts, strict=True)
        return [self._across[e] for e in entries]

    def predict(
        self, expected: Array, sd: Array, error: Array, doubt: Array, shared: float
    ) -> Prediction:
        """`expected` and `sd` are the prior's, by episode, and `shared` is its share of variance.

        `error` and `doubt` are by peer. The doubt is 0 for a loss that was seen, the sd of its own
        forecast for one that was not, and inf where that says nothing.
        """
        known, used = self._known, np.flatnonzero(np.isfinite(doubt))
        if not (count := len(used)):
            return Prediction(0 * sd[known:], sd[known:], np.full(len(sd) - known, shared))
        error, doubt = error[used], doubt[used]
        worth = 1 / (1 + (doubt / sd[used]) ** 2 / (1 - shared))
        typical = np.exp(np.average(np.log(sd[used]), weights=worth))
        prior = PRIOR_DF * (_OWN * (1 - shared) * typical**2 + _APART * expected.var())
        # The parts whose size is known are set against a first guess at the scale. Forecasts that
        # agree do not show that cells will, so what is unseen of a peer counts as usual scatter.
        scatter = worth @ (error - np.average(error, weights=worth)) ** 2
        scatter += worth @ (1 - worth) * prior / PRIOR_DF
        guess = (prior + scatter) / (PRIOR_DF + max(worth.sum() - 1, 0))
        common, tilt = sd * np.sqrt(shared), expected - np.average(expected[used], weights=worth)
        alike = True if self._batches is None else self._batches[:, None] == self._batches[used]
        fleet = np.outer(common, common[used])
        parts = np.array([fleet, fleet * alike, np.outer(tilt, tilt[used])]) / guess
        own_parts = np.array([common, common, tilt])[:, known:] ** 2 / guess

        every = np.tensordot(self._sizes, parts[:, used], 1)
        every += self._among if count == known else self._among[:, used[:, None], used]
        every += np.outer(doubt, doubt) / guess * (shared + (1 - shared) * np.eye(count))
        every.reshape(_ENTRIES, -1)[:, :: count + 1] += self._noise[:, None]
        roots = [lapack.dpotrf(c.T, lower=1, overwrite_a=1, clean=1)[0] for c in every]
        white = np.array([lapack.dtrtrs(root, error, lower=1)[0] for root in roots])
        scale = (prior + (white**2).sum(axis=1) + (1 - worth).sum() * guess) / (PRIOR_DF + count)
        logs = np.log([root.diagonal() for root in roots]).sum(axis=1)
        logs += (PRIOR_DF + count) / 2 * np.log(scale)
        below = np.exp(logs.min() - logs).cumsum()
        picks = np.searchsorted(below, (np.arange(_KEPT) + 0.5) / _KEPT * below[-1])
        entries, times = np.unique(picks, return_counts=True)

        means, variances, together, left_out = [], [], [], []
        for e, (across, alone) in zip(entries, self._of_targets(entries), strict=True):
            unroot, noise = lapack.dtrtri(roots[e], lower=1)[0], self._noise[e]
            across = (
                across[:, used] + np.tensordot(self._sizes[e], parts[:, known:], 1)
            ) @ unroot.T
            left = np.maximum(alone + self._sizes[e] @ own_parts - (across**2).sum(axis=1), 0)
            means.append(across @ white[e])
            variances.append(scale[e] * (left + noise))
            together.append(left / (left + noise))
            left_out.append(white[e] @ unroot / np.sqrt((unroot**2).sum(axis=0) * scale[e]))
        weights = times / _KEPT
        mean = weights @ means
        # A mean of sds: the variance of the mixture would be that of its few widest entries.
        spread = weights @ np.sqrt(variances + (means - mean) ** 2)
        seen = (weights @ left_out)[worth > 0.8]
        return Prediction(mean, spread, weights @ together, float(worth.sum()), seen)
