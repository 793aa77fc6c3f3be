"""The picture of a backtest."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stanbat.lifetime.units import Units
from stanbat.report.style import BLUE, GREY, INK, ORANGE, RED, handed_over, panels, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = (BLUE, ORANGE, "#2f8f5b", RED, "#7b4fa3", GREY, "#8c6d31", "#17a2b8")
_MOST_SCATTERED = 4


def _calibration(ax: Any, rows: pd.DataFrame, style: dict[str, Any]) -> None:
    levels, ranks = np.linspace(0, 0.98, 50), rows["rank"].dropna().to_numpy()
    if len(ranks):
        held = (np.abs(2 * ranks - 1)[:, None] <= levels).mean(axis=0)
        ax.plot(100 * levels, 100 * held, **style)


def _against_truth(ax: Any, rows: pd.DataFrame, colour: str, limits: tuple[float, float]) -> None:
    ends = rows[["median", "low", "high"]].clip(*limits)
    ax.vlines(rows["life"], ends["low"], ends["high"], colour, lw=0.7, alpha=0.3)
    ax.plot(rows["life"], ends["median"], ".", color=colour, ms=4, clip_on=False)
    ax.plot(limits, limits, color=INK, lw=0.8, ls="--")
    ax.set(xlim=limits, ylim=limits, ylabel="Forecast, with interval")


def plot_backtest(scores: pd.DataFrame, order: list[str], units: Units) -> Figure:
    """`order` has the models to show, the most important first."""
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    shown = order[: _MOST_SCATTERED if len(order) > 5 else 2]
    figure, (calibration, by_origin, *scatters) = panels(2 + len(shown), across=2, size=(4.8, 3.3))
    lives = scores["life"]
    limits = (
        max(lives.min() - 0.3 * np.ptp(lives), 0) * 0.9,
        1.1 * lives.max() + 0.2 * np.ptp(lives),
    )
    for i, name in enumerate(order):
        rows = scores[scores["model"] == name]
        style = {"color": _COLOURS[i % len(_COLOURS)], "lw": 1.3 if i else 2.2}
        _calibration(calibration, rows, style)
        means = rows.groupby("origin")["crps"].mean()
        by_origin.plot(means.index, means.clip(lower=1e-3), "o-", label=plain(name), **style)
        if name in shown:
            _against_truth(scatters[i], rows, str(style["color"]), limits)
            scatters[i].set_xlabel(f"True life, {units.age}")
            scatters[i].set_title(plain(name), fontsize=10, loc="left")
    calibration.plot([0, 100], [0, 100], color=INK, lw=0.8, ls="--")
    calibration.set(xlabel="Interval, %", ylabel="Lives within it, %")
    calibration.set_title("Calibration: below the diagonal is too sure", fontsize=10, loc="left")
    by_origin.set(xlabel=f"Origin, {units.age}", ylabel="CRPS, % of life", yscale="log")
    low, high = by_origin.get_ylim()
    worst = scores[scores["model"].isin(shown)].groupby(["model", "origin"])["crps"].mean().max()
    least = scores.groupby(["model", "origin"])["crps"].mean().min()
    low, high = by_origin.set_ylim(max(low, 0.7 * least), min(high, 4 * max(worst, 1e-3)))
    by_origin.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    by_origin.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    by_origin.yaxis.set_minor_formatter(NullFormatter())
    by_origin.set_title("Score: lower is better", fontsize=10, loc="left")
    figure.legend(loc="outside upper center", ncols=5, frameon=False, fontsize=9)
    return handed_over(figure)
