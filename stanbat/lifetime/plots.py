"""The picture of a forecast."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stanbat.core.thinning import evenly
from stanbat.lifetime.lives import Lives
from stanbat.report.style import BLUE, GREY, INK, ORANGE, handed_over, panels, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_MOST_NAMED, _MOST_DRAWN = 30, 200


def right_edge(lives: Lives) -> float:
    """A last cycle for the axis, which one very long tail does not stretch."""
    summary = lives.summary()
    seen = summary["last_cycle"].where(summary["status"] != "reached", summary["eol_high"]).max()
    medians = summary["eol_median"][np.isfinite(summary["eol_median"])]
    latest = np.quantile(summary["eol_high"], 1 - 1 / _MOST_DRAWN, method="inverted_cdf")
    return float(1.05 * min(latest, 2.5 * max([seen, *medians]), lives.horizon))


def mark_life(ax: Any, life: pd.Series, edge: float) -> None:
    """On a plot of capacity, a row of a forecast's summary: its threshold, and its end of life."""
    level = life["threshold"]
    ax.axhline(level, color=INK, lw=0.8, ls="--", label="threshold")
    ax.hlines(level, min(life["eol_low"], edge), min(life["eol_high"], edge), INK, lw=3)
    ax.plot(life["eol_median"], level, "o", color=INK, mec="white", ms=7, label="end of life")


def _intervals(ax: Any, lives: Lives, edge: float) -> None:
    wide = lives.summary().sort_values("eol_median", kind="stable")
    count = len(wide)
    wide = wide.iloc[evenly(count, _MOST_DRAWN)]
    narrow = lives.summary(0.5).loc[wide.index]
    rows = np.arange(len(wide))
    named = len(wide) <= _MOST_NAMED
    size = 1.0 if named else 0.45
    running = (wide["status"] != "reached").to_numpy()
    for chosen, colour, label in ((running, ORANGE, "forecast"), (~running, BLUE, "reached")):
        if chosen.any():
            for summary, width in ((wide, 1.5), (narrow, 5)):
                ends = summary.loc[chosen, ["eol_low", "eol_high"]].clip(upper=2 * edge)
                ax.hlines(rows[chosen], ends["eol_low"], ends["eol_high"], colour, lw=width * size)
            medians = wide["eol_median"][chosen]
            ax.plot(
                medians,
                rows[chosen],
                "o",
                color=colour,
                mec="white",
                mew=size,
                ms=8 * size,
                label=label,
            )
    if running.any():
        ax.plot(
            wide["last_cycle"][running],
            rows[running],
            "|",
            color=INK,
            ms=9 * size,
            label="last reading",
        )
    ax.set_yticks(rows if named else [], [plain(name, 24) for name in wide.index] if named else [])
    ax.set(xlim=(0, edge), ylim=(len(wide) - 0.4, -0.6), xlabel=f"End of life ({lives.units.age})")
    ax.set_ylabel("" if named else f"{count:,} cells, by life")
    ax.set_title("Median, with 50% and 90% intervals", fontsize=10, loc="left")


def plot_lives(lives: Lives) -> Figure:
    count = lives.draws.sizes["cell"]
    figure, (left, right) = panels(2, size=(4.8, float(np.clip(1.6 + 0.2 * count, 3.2, 5.6))))
    edge = right_edge(lives)
    _intervals(left, lives, edge)
    survival = lives.survival(np.linspace(0, edge, 500))
    running = survival.loc[:, (lives.summary()["status"] != "reached").to_numpy()]
    running = running.iloc[:, :: running.shape[1] // _MOST_DRAWN + 1]
    if running.shape[1]:
        lines = right.plot(running.index, running.to_numpy(), color=GREY, lw=0.9, alpha=0.7)
        lines[0].set_label("a running cell")
    if count > 1 or running.empty:
        right.plot(survival.index, survival.mean(axis=1), color=INK, lw=2, label="all cells")
    right.set(xlim=(0, edge), ylim=(-0.02, 1.02), xlabel=lives.units.age_axis)
    right.set_title("Chance of being above the threshold", fontsize=10, loc="left")
    figure.legend(loc="outside lower center", ncols=5, frameon=False, fontsize=9)
    return handed_over(figure)
