"""The picture of the chains: each one's density, and its draws in order."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stanbat.core import diagnostics
from stanbat.core.links import Array
from stanbat.core.result import Result
from stanbat.report.style import INK, panels, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BINS = 400


def _density(draws: Array) -> tuple[Array, Array]:
    """A Gaussian kernel with Silverman's width, reflected at the least and greatest draws."""
    low, high = draws.min(), draws.max()
    places = (draws - low) / (high - low) * _BINS
    sd = places.std()
    spread = min(sd, np.ptp(np.quantile(places, [0.25, 0.75])) / 1.34) or sd
    width = max(0.9 * spread * len(draws) ** -0.2, 1)
    kernel = np.exp(-((np.arange(-_BINS, _BINS + 1) / width) ** 2) / 2)
    counts = np.pad(np.histogram(places, _BINS, (0, _BINS))[0], _BINS, "symmetric")
    heights = np.convolve(counts, kernel / kernel.sum(), "valid") * _BINS / len(draws)
    return np.linspace(low, high, _BINS), heights / (high - low)


def plot_slowest(result: Result, count: int) -> Figure:
    """Of the quantities with the least bulk ESS. Divergent draws are marked along the foot."""
    slowest = np.argsort(result.mixing["ess_bulk"].to_numpy(), kind="stable")[:count]
    found, start = dict[int, Array](), 0
    for block in diagnostics.blocks(result.posterior):
        end = start + block.shape[2]
        found |= {i: block[..., i - start].copy() for i in slowest if start <= i < end}
        start = end
    stats = result.idata["sample_stats"].to_dataset()
    diverged = np.nonzero(stats["diverging"].values if "diverging" in stats else [[]])

    figure, axes = panels(2 * len(slowest), across=2, size=(4.8, 1.6))
    for i, left, right in zip(slowest, axes[::2], axes[1::2], strict=True):
        for chain, draws in enumerate(found[i]):
            colour, finite = f"C{chain % 10}", draws[np.isfinite(draws)]
            if np.unique(finite).size > 1:
                left.plot(*_density(finite), color=colour, lw=1.3)
            else:
                left.axvline(draws[0], color=colour, lw=1.3)
            right.plot(draws, color=colour, lw=0.6, alpha=0.7)
        for ax, at in ((left, found[i][diverged]), (right, diverged[1])):
            if len(at):
                foot = np.full(len(at), 0.04)
                ax.plot(at, foot, "|", color=INK, transform=ax.get_xaxis_transform())
        left.set_title(plain(result.mixing.index[i], 60), fontsize=10, loc="left", y=1)
        left.set(yticks=[], ylim=(0, None))
        left.spines["left"].set_visible(False)
        left.locator_params("x", nbins=6)
    axes[-1].set_xlabel("Draw")
    return figure
