"""A rough minimum of a function of one or two numbers, which is cheap to try at many at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from stanbat.core.links import Array

_STEPS = 3
_NUDGE, _SETTLED, _LONGEST = 1e-2, 0.1, 1.5
_LENGTHS = np.array([0.3, 1, 3])[:, None]


def minimise(cost: Callable[[Array], Array], at: Array) -> Array:
    """A few of Newton's steps, none uphill. `cost` takes rows, whose numbers are of order one."""
    size = len(at)
    unit = _NUDGE * np.eye(size)
    rows, columns = np.tril_indices(size, -1)
    stencil = np.vstack([np.zeros(size), unit, -unit, unit[rows] + unit[columns]])
    for _ in range(_STEPS):
        here, up, down, both = np.split(cost(at + stencil), [1, 1 + size, 1 + 2 * size])
        curvature = np.diag(up + down - 2 * here)
        curvature[rows, columns] = both - up[rows] - up[columns] + here
        if not np.isfinite(curvature).all():
            break
        bends, axes = np.linalg.eigh(curvature)
        step = axes @ (_NUDGE / 2 * (down - up) @ axes / np.maximum(np.abs(bends), 1e-12))
        tried = at + np.clip(_LENGTHS * step, -_LONGEST, _LONGEST)
        best = np.nanargmin(np.append(here, cost(tried)))
        before, at = at, np.vstack([at, tried])[best]
        if np.abs(at - before).max() < _SETTLED:
            break
    return at
