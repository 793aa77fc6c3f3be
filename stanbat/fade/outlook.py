"""A running cell's capacity ahead, made to end where a forecast that used peers says it does."""

from __future__ import annotations

import numpy as np

from stanbat.core.links import Array
from stanbat.fade.paths import CellPaths

_GRID = 300
_REACH = 3  # times a late end of life, as far as the curve's own paths are followed


def paths_to(
    paths: CellPaths,
    cycles: Array,
    lives: Array,
    *,
    last: float,
    limit: float,
    rng: np.random.Generator,
) -> Array:
    """Capacity `[draw, cycle]`. Past `last`, each path's clock is run faster or slower.

    The path that crosses `limit` soonest takes the shortest of the `lives`, and so on.
    """
    shares = (np.arange(paths.count) + 0.5) / paths.count
    wanted = np.quantile(lives - last, shares, method="inverted_cdf")
    finite = wanted[np.isfinite(wanted)]
    if not len(finite) or cycles.max() <= last:
        return paths.capacity(cycles, rng)
    share = np.linspace(0, 1, _GRID) ** 2
    ahead = _REACH * max(np.quantile(finite, 0.9), cycles.max() - last) * share
    drawn = paths.capacity(np.concatenate([cycles, last + ahead]), rng)
    result, future = drawn[:, : len(cycles)], np.nan_to_num(drawn[:, len(cycles) :]).clip(0, 1e9)
    # A path that never gets there is given the knee that the forecast allows for.
    future -= np.where(future.min(axis=1) > limit, future[:, -1] - limit, 0)[:, None] * share**2
    after = np.maximum((future <= limit * (1 + 1e-9)).argmax(axis=1), 1)
    above, below = (future[np.arange(len(after)), at] for at in (after - 1, after))
    past = ((limit - below) / np.maximum(above - below, 1e-12)).clip(0, 0.999)
    crossing = ahead[after] - past * (ahead[after] - ahead[after - 1])
    pace = crossing / np.minimum(wanted, 100 * ahead[-1])[crossing.argsort().argsort()]
    later = cycles > last
    for row, path, speed in zip(result, future, pace, strict=True):
        clock = (cycles[later] - last) * speed
        slope = min((path[-1] - path[-20]) / (ahead[-1] - ahead[-20]), 0)
        row[later] = np.interp(clock, ahead, path) + slope * np.maximum(clock - ahead[-1], 0)
    return result
