"""Second derivatives of a function that takes many points at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from stanbat.core.links import Array


def curvature(function: Callable[[Array], Array], at: Array, nudge: Array) -> Array:
    """Minus the Hessian, by central differences."""
    moves, size = np.diag(nudge), len(at)
    corners = [at + a * moves[:, None] + b * moves for a, b in ((1, -1), (-1, 1), (1, 1), (-1, -1))]
    values = function(np.reshape(corners, (-1, size))).reshape(4, size, size)
    return np.asarray(
        (values[0] + values[1] - values[2] - values[3]) / (4 * np.outer(nudge, nudge))
    )
