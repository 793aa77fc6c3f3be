"""Many untested cells for each draw, so that their spread stays apart from the doubt they share."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from stanbat.core.links import Array
from stanbat.core.seeds import stream
from stanbat.core.thinning import evenly
from stanbat.fade.stress.analyses.paths import Untested
from stanbat.fade.stress.result import StressResult

_DRAWS, _CELLS, _FEW = 500, 200, 40
_PRIOR_SHARE, _PRIOR_PAIRS = 0.5, 10
_ALIGNED = 0.1  # of an age: two cells' points this close are one check-up
_FAR = 1.5  # in log size, past the threshold: by then every cell has ended


def shared_share(result: StressResult) -> float:
    """How much of the random walk is the law's own error, which the cells of a condition share.

    It is the correlation between the surprises of such cells at the same check-up.
    """
    trial, draws = result.trial, result.draws.only(evenly(len(result.draws), _FEW))
    departures = trial.departures(draws, trial.conditions, stream(result.seed(), "shared"))
    surprise, variance, _ = trial.filtered(draws, departures)
    score, ages = (surprise / np.sqrt(variance)).mean(axis=1), trial.age[1:]
    together, alone = _PRIOR_SHARE * _PRIOR_PAIRS, float(_PRIOR_PAIRS)
    for condition in range(trial.conditions):
        cells = np.flatnonzero(trial.condition == condition)
        first, second = cells[:-1], cells[1:]
        paired = trial.used[1:, first] & trial.used[1:, second]
        paired &= np.abs(ages[:, first] - ages[:, second]) <= _ALIGNED * ages[:, first]
        a, b = score[:, first][paired], score[:, second][paired]
        together, alone = together + a @ b, alone + (a @ a + b @ b) / 2
    return float(np.clip(together / alone, 0, 0.9))


def kind_of(
    untested: Untested, shared: float, limits: Callable[[Array], Array], seed: int
) -> Array:
    """Lives `[draw, cell]`. `limits` gives the loss that ends a cell, from a Normal score."""
    rows, rng = evenly(len(untested.draws), _DRAWS), stream(seed, "kind")
    scores = special.ndtri((np.arange(_CELLS) + 0.5) / _CELLS)
    most = (limits(scores).max() + untested.draws.law.layout.offset) * np.exp(_FAR)
    some = untested.only(rows, int((untested.size[:, rows].min(axis=1) < most).sum()) + 1)
    common = some.walk(shared, rng)
    walks = [some.walk(1 - shared, rng) for _ in range(_FEW)]
    others = rng.permuted(np.tile(scores, (2, len(rows), 1)), axis=2)
    return np.column_stack(
        [
            some.paths(pace, others[0, :, j], common + (-1) ** j * walks[j // 2 % _FEW]).life(
                limits(others[1, :, j])
            )
            for j, pace in enumerate(scores)
        ]
    )
