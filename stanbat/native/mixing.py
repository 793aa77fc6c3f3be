"""A fast twin of ArviZ's R-hat and effective sample sizes."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from stanbat.core.diagnostics import MAX_RHAT, MIN_ESS, MIXING, blocks, by_arviz, labels_of
from stanbat.core.links import Array
from stanbat.core.sampling import usable_cores
from stanbat.native import _kernels

_ENOUGH = 2000  # draws a chain
_FEWEST = 10  # draws a chain
_STILL = 1e3  # an R-hat that is mostly rounding error
_MARGIN = 1e-3  # more than this check and ArviZ's can differ by


def _compiled(block: Array, threads: int) -> Array:
    """Bulk ESS, tail ESS and R-hat, a row for each quantity; NaN for a constant."""
    chains, draws, quantities = block.shape
    count = chains * (draws - draws % 2)
    ranks = 1 + np.arange(2 * count - 1) / 2
    scores = special.ndtri((ranks - 3 / 8) / (count + 1 / 4))
    values = np.ascontiguousarray(block, float)
    return _kernels.mixing(values, scores, min(threads, quantities), lambda steps: None)


def as_arviz(block: Array, threads: int) -> Array:
    """`by_arviz` to rounding. ArviZ itself takes the rare cases that the kernel does not."""
    chains, draws, _ = block.shape
    if chains < 2 or draws < _FEWEST or not np.isfinite(block).all():
        return by_arviz(block)
    rows = _compiled(block, threads)
    if draws % 2:  # the middle draw is in neither half, but ArviZ counts it towards a quantile
        tails = [block <= limit for limit in np.quantile(block, [0.05, 0.95], axis=(0, 1))]
        sizes = [_compiled(tail, threads)[:, 0] for tail in tails]
        least = np.nan_to_num(sizes, nan=chains * (draws - 1)).min(axis=0)
        rows[:, 1] = np.where(np.isnan(rows[:, 0]), np.nan, least)
    # The kernel gives up on a memory of thousands of draws, and on chains that stand still.
    hard = ~((rows > 0).all(axis=1) & (rows[:, 2] < _STILL)) & (np.ptp(block, axis=(0, 1)) != 0)
    if hard.any():
        rows[hard] = by_arviz(block[..., hard])
    return rows


def table(posterior: xr.Dataset, threads: int | None = None) -> pd.DataFrame:
    """What `diagnostics.mixing` gives, without the import or the work of ArviZ."""
    rows = [as_arviz(block, threads or usable_cores()) for block in blocks(posterior)]
    return pd.DataFrame(np.concatenate(rows), labels_of(posterior), MIXING)


def clearly_mixed(ess: float, r_hat: float) -> bool:
    """Whether ArviZ is sure to pass what was measured so here."""
    return ess * (1 - 50 * _MARGIN) > MIN_ESS and r_hat + _MARGIN < MAX_RHAT


def worst(posterior: xr.Dataset, cores: int) -> tuple[float, float]:
    """The least ESS and the greatest R-hat. A quantity that never moved has failed.

    A long run is judged on evenly spaced draws, if those alone pass with much to spare.
    """
    if (every := posterior.sizes["draw"] // _ENOUGH) > 1:
        ess, r_hat = worst(posterior.isel(draw=slice(None, None, every)), cores)
        if ess > 3 * MIN_ESS and r_hat < (1 + MAX_RHAT) / 2:
            return ess, r_hat
    rows = np.concatenate([_compiled(block, cores) for block in blocks(posterior)])
    if np.isnan(rows).any():
        return 0.0, np.inf
    return float(rows[:, :2].min()), float(rows[:, 2].max())
