"""How unlikely each cell's signals are, beside those of the cells that have got as far."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from stanbat.core.links import Array
from stanbat.lifetime.signals.record import Signals
from stanbat.lifetime.signals.traits import signal_traits

_AGES = np.array([0.1, 0.25, 0.5])  # of the median record, before the knees spread the cells
_YOUNGEST = 0.1  # the age that all but this share of the cells have reached is used too
_LEAST_CELLS = 8
_MOST_DF = 6  # signals have heavier tails than capacity
_LEAST_SPREAD = 1e-3  # of a signal's size: cells that differ by less are alike


def _scores(values: Array, terms: Array, size: float) -> Array:
    """Robust sds off the fleet, with the covariates' effects taken out. NaN stays so.

    The spread takes in nine cells in ten, so those of a second test condition are not all odd.
    """
    known, scores = np.isfinite(values), np.full(len(values), np.nan)
    design = np.column_stack([np.ones(known.sum()), terms[known]])
    if known.sum() < max(_LEAST_CELLS, 4 * design.shape[1]):
        return scores
    away = values[known]
    if terms.shape[1]:
        away = away - design @ np.linalg.lstsq(design, away)[0]
    away = away - np.median(away)
    most = np.quantile(np.abs(away), 0.9, method="lower") / 1.645
    scores[known] = away / max(1.4826 * np.median(np.abs(away)), most, _LEAST_SPREAD * size, 1e-300)
    return scores


def odd_signals(
    signals: Signals, cells: Sequence[str], ages: Array, terms: Array
) -> list[pd.DataFrame]:
    """Tables of `p_value`, `feature` and `sds_off`, by position, for the cells that can be judged.

    Each is judged at the latest of a few ages that it has reached. `terms` are `[cell, covariate]`.
    """
    nearly_all = np.quantile(ages, _YOUNGEST, method="lower")
    parts, marks = [], np.union1d(_AGES * np.median(ages), [nearly_all])
    reached = np.searchsorted(marks, ages, "right")
    for count in np.unique(reached[reached > 0]):
        rows = np.flatnonzero(reached >= count)
        traits = signal_traits(
            signals, [cells[j] for j in rows.tolist()], np.full(len(rows), marks[count - 1])
        )
        names, columns = [], []
        for name, group in traits.items():
            size = float(np.median(np.nan_to_num(np.abs(group[:, 0]))))
            columns += [_scores(values, terms[rows], size) for values in group.T]
            names += [name] * group.shape[1]
        scores = np.column_stack(columns)
        tried, worst = np.isfinite(scores).sum(axis=1), np.nan_to_num(np.abs(scores)).argmax(axis=1)
        off = scores[np.arange(len(rows)), worst]
        chance = 2 * tried * special.stdtr(min(len(rows) // 2, _MOST_DF), -np.abs(off))
        table = pd.DataFrame(
            {"p_value": chance, "feature": np.array(names)[worst], "sds_off": off}, rows
        )
        parts.append(table[(reached[rows] == count) & (tried > 0)])
    return [part for part in parts if len(part)]
