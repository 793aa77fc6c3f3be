"""Episodes as groups of numbers, by which the cells of one fleet are compared."""

from __future__ import annotations

import numpy as np

from stanbat.core.links import Array
from stanbat.outlook.episodes import PARTS, Episodes

_SLOW = 0.013  # a loss of this much, in a whole record, is slow


def standardised(columns: Array, least_sd: float = 0) -> Array:
    """With far values drawn in, and constants dropped. An empty value counts as the mean."""
    columns = columns.reshape(len(columns), -1)
    there = np.isfinite(columns)
    count = np.maximum(there.sum(axis=0), 1)
    away = np.where(there, columns - np.where(there, columns, 0).sum(axis=0) / count, 0)
    sd = np.maximum(np.sqrt((away**2).sum(axis=0) / count), least_sd)
    moving = sd > 1e-7
    return np.asarray(1.5 * np.arcsinh(away[:, moving] / sd[moving] / 1.5))


def traits(episodes: Episodes) -> dict[str, Array]:
    """Arrays `[episode, number]`, by what they describe."""
    ends = episodes.ends
    pace = np.arcsinh(np.diff(ends) * PARTS / _SLOW)
    opening = np.diff(np.column_stack([0 * ends[:, 0], episodes.opening, ends[:, 1]]))
    recent, half = pace[:, -2:].mean(axis=1), PARTS // 2
    return {
        "first capacity": np.log(episodes.initial),
        "present capacity": episodes.level / np.median(episodes.initial),
        "opening": np.arcsinh(opening * PARTS / _SLOW),
        "earlier pace": pace[:, :half],
        "later pace": pace[:, half:],
        "recent pace": pace[:, -2:],
        "change of pace": np.column_stack(
            [
                recent - pace[:, -4:-2].mean(axis=1),
                pace[:, -4:].mean(axis=1) - pace[:, 1:4].mean(axis=1),
            ]
        ),
        "roughness": episodes.roughness,
    }
