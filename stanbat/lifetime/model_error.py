"""How far a curve can be wrong about what lies ahead, which its own posterior cannot know."""

from __future__ import annotations

import numpy as np

from stanbat.core.links import Array
from stanbat.core.seeds import stream

_SD, _BLIND_SD, _DF = 0.35, 0.15, 5  # of log remaining life; the second adds when blind
_SHARED = 0.6  # of that error's variance is common to the fleet
_KNEES = 0.4  # unforeseen ones, each time a cell's age grows by a factor of e
_KNEE_LENGTH = 0.3  # from a knee's start to end of life, as a share of the cell's age


def blindness(way: Array) -> float:
    """From 1, if no cell is halfway to the threshold, to 0 once many have reached it."""
    return float(1 / (1 + ((2 * way - 1).clip(0, 1) ** 2).sum()))


def with_model_error(left: Array, age: float, blind: float, seed: int, cell: str) -> Array:
    """Draws of remaining life, stretched or shrunk, and perhaps cut short by a knee."""
    fleet, own = stream(seed, "model error"), stream(seed, "model error", cell)
    count = len(left)
    error = np.sqrt(_SHARED) * fleet.standard_normal(count)
    error += np.sqrt(1 - _SHARED) * own.standard_normal(count)
    error *= np.sqrt(_DF / fleet.chisquare(_DF, count))
    wait = np.minimum(fleet.exponential(size=count) / (_KNEES * blind), 100)
    knee = age * ((1 + _KNEE_LENGTH) * np.exp(wait) - 1) if age > 0 else np.inf
    return np.asarray(np.minimum(left * np.exp((_SD + _BLIND_SD * blind) * error), knee))
