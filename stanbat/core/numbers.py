"""A user's number, or several, as an array."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from stanbat.core.links import Array


def finite_numbers(given: Any) -> Array | None:
    """Flat and not empty; None for anything else, so that the caller can say what it needs."""
    many = isinstance(given, Iterable) and getattr(given, "ndim", 1) > 0
    try:
        array = np.array(list(given) if many else [given], dtype=float)
    except (TypeError, ValueError, OverflowError):
        return None
    usable = array.ndim == 1 and array.size and np.isfinite(array).all()
    return array if usable and not isinstance(given, str | bytes) else None
