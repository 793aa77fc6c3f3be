"""The picture of a comparison of samplers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import ndimage

from stanbat.core import diagnostics
from stanbat.core.fit import Fit, result_of
from stanbat.core.links import Array
from stanbat.report.style import BLUE, GREY, INK, ORANGE, RED, panels, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = (BLUE, ORANGE, GREY, RED, INK)
_MOST_TRACED = 4000
# A title, a format, and the limit to mark.
_BARS = {
    "ess_bulk": ("Least ESS", "{:,.0f}", diagnostics.MIN_ESS),
    "ess_per_second": ("Least ESS per CPU second", "{:,.1f}", None),
    "r_hat": ("Worst R-hat", "{:.3f}", diagnostics.MAX_RHAT),
    "acceptance": ("Acceptance", "{:.0%}", None),
}


def _bars(ax: Any, values: pd.Series, colours: list[str]) -> None:
    title, style, limit = _BARS[str(values.name)]
    base = float(values.name == "r_hat")
    lengths = values.where(np.isfinite(values), base) - base
    bars = ax.barh(np.arange(len(values)), lengths, 0.6, left=base, color=colours)
    ax.bar_label(bars, [style.format(value) for value in values], padding=3, fontsize=9)
    if limit:
        ax.axvline(limit, color=INK, lw=0.8, ls="--")
    ax.set_xlim(base, base + 1.45 * max(lengths.max(), (limit or base) - base, 1e-9))
    ax.set(yticks=[], xticks=[], ylim=(len(values) - 0.5, -0.5))
    ax.set_title(title, fontsize=10, loc="left")


def _density(ax: Any, draws: Array, edges: Array, colour: str, label: str) -> None:
    share = np.histogram(draws, edges)[0] / len(draws)
    smooth = ndimage.gaussian_filter1d(share, 4)
    ax.plot((edges[1:] + edges[:-1]) / 2, smooth, color=colour, lw=1.6, label=label)


def plot_comparison(fits: Mapping[str, Fit], summary: pd.DataFrame, names: list[str]) -> Figure:
    figure, axes = panels(4 * (len(names) + 1), across=4, size=(2.5, 1.6))
    colours = [_COLOURS[i % len(_COLOURS)] for i in range(len(fits))]
    for ax, column in zip(axes, _BARS, strict=False):
        _bars(ax, summary[column], colours)
    axes[0].set_yticks(np.arange(len(fits)), [plain(label, 16) for label in fits])

    flat = [diagnostics.flatten(result_of(fit).posterior) for fit in fits.values()]
    grid = axes[0].get_gridspec()
    for row, name in enumerate(names, start=1):
        density, trace, *spare = axes[4 * row : 4 * row + 4]
        for ax in spare:
            ax.remove()
        trace.set_subplotspec(grid[row, 1:])
        series = [draws[..., labels.index(name)].ravel() for labels, draws in flat]
        ends = np.array([np.quantile(draws, [0.002, 0.998]) for draws in series])
        edges = np.histogram_bin_edges(ends, 120)
        for label, draws, colour in zip(fits, series, colours, strict=True):
            _density(density, draws, edges, colour, plain(label, 16))
            shown = draws[:: -(-len(draws) // _MOST_TRACED)]
            trace.plot(np.linspace(0, 1, len(shown)), shown, color=colour, lw=0.4, alpha=0.65)
        density.set_yticks([])
        density.locator_params(axis="x", nbins=3)
        density.set_title(plain(name, 30), fontsize=10, loc="left")
        trace.set(xticks=[], xlim=(0, 1))
    return figure
