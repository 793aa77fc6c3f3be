"""Choosing some of many draws, to keep a result small."""

from __future__ import annotations

import numpy as np

from stanbat.core.errors import check_count
from stanbat.core.links import Array

_MOST_PREDICTED = 25_000_000  # values, which are 200 MB


def evenly(total: int, most: int) -> Array:
    """At most so many positions below `total`, evenly spaced from the first to the last."""
    return np.linspace(0, total - 1, min(most, total)).round().astype(int)


def draws_to_predict(draws: int | None, values_each: int, least: int = 50) -> int:
    """The user's count or, for None, up to 1,000 of as many as fit in 200 MB."""
    if draws is None:
        return int(np.clip(_MOST_PREDICTED // values_each, least, 1000))
    return check_count("draws", draws, 1)
