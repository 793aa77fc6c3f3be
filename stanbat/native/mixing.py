"""A fast twin of ArviZ's diagnostics, for a sampler's check on itself and for very large fits."""

from __future__ import annotations

import numpy as np
import xarray as xr
from scipy import special

from stanbat.core.diagnostics import MAX_RHAT, MIN_ESS, blocks
from stanbat.core.links import Array
from stanbat.native import _kernels

_ENOUGH = 2000  # draws a chain
_MARGIN = 1e-3  # more than this check and ArviZ's can differ by


def measure(posterior: xr.Dataset, threads: int) -> Array:
    """Bulk ESS, tail ESS and R-hat, a row for each quantity; NaN for a constant."""
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    count = chains * (draws - draws % 2)
    ranks = 1 + np.arange(2 * count - 1) / 2
    scores = special.ndtri((ranks - 3 / 8) / (count + 1 / 4))
    arrays = map(np.ascontiguousarray, blocks(posterior))
    return np.concatenate(
        [_kernels.mixing(a, scores, min(threads, a.shape[2]), lambda steps: None) for a in arrays]
    )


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
    table = measure(posterior, cores)
    if np.isnan(table).any():
        return 0.0, np.inf
    return float(table[:, :2].min()), float(table[:, 2].max())
