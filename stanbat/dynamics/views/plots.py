"""The pictures of a sparse fit: the two kinds in the paper, and the fit itself."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import xarray as xr

from stanbat.core.links import Array
from stanbat.dynamics.data.readings import spaced
from stanbat.dynamics.result import DynamicsResult, SparseResult
from stanbat.report.style import BLUE, GREY, INK, ORANGE, RED, panels, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TERMS, _MOST_DOTS, _PATHS, _READINGS = 36, 150, 40, 1500
_BAR = "#c9dbf0"
DRAWS = 300  # of trajectories, for their band
# A column of panels: predicted states, the readings to show beside them, and a title or None.
Prediction: TypeAlias = tuple[xr.DataArray, Mapping[str, Array], Any]


def likeliest(shares: Array) -> Array:
    """From `[term, equation]`, as many terms as a picture has room for, in their own order."""
    return np.sort(np.argsort(-shares.max(axis=1), kind="stable")[:_MOST_TERMS])


def _label(result: SparseResult, equation: str) -> str:
    left = [plain(name, 24) for name in result.left_side(equation)]
    return f"d({left[0]})/d({left[1]})" if left[1:] else left[0]


def _legend(figure: Figure, axes: Sequence[Any]) -> None:
    found = {h.get_label(): h for ax in axes for h in ax.get_legend_handles_labels()[0]}
    legend = figure.legend(
        found.values(), found, loc="outside lower center", ncols=6, frameon=False, fontsize=9
    )
    for handle in legend.legend_handles:
        if handle:
            handle.set_alpha(1)


def plot_inclusion(result: SparseResult) -> Figure:
    """Bars for the probabilities and, on a log axis, the sizes of the coefficients."""
    shares, truth = result.inclusion, result.record["truth"]
    longest = min(max(map(len, result.term_names)), 30)
    slanted = longest * min(len(shares), _MOST_TERMS) > 90
    height = 2.7 + 0.05 * longest * slanted
    figure, axes = panels(len(result.equations), across=1, size=(10, height))
    thinned, twins = result.thinned(_MOST_DOTS)[0], []
    jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(thinned))
    for i, (ax, equation) in enumerate(zip(axes, result.equations, strict=True)):
        shown = likeliest(shares[:, i : i + 1])
        places = np.arange(len(shown))
        ax.bar(places, shares[shown, i], color=_BAR, label="probability")
        ax.set(ylim=(0, 1.03), xlim=(-0.6, len(shown) - 0.4), ylabel="Probability")
        names = [plain(result.term_names[t], 30) for t in shown]
        ax.set_xticks(places, names, **({"rotation": 40, "ha": "right"} if slanted else {}))
        ax.grid(False, axis="x")
        cut = f", the {len(shown)} likeliest terms of {len(shares):,}" * (len(shown) < len(shares))
        ax.set_title(_label(result, equation) + cut, loc="left", fontsize=11)
        twins.append(sizes := ax.twinx())
        sizes.spines["top"].set_visible(False)
        sizes.set(yscale="log", ylabel="Size of coefficient")
        sizes.tick_params(labelsize=9)
        draws = thinned[:, shown, i]
        for sign, colour, label in ((1, BLUE, "positive draws"), (-1, ORANGE, "negative draws")):
            row, place = np.nonzero(sign * draws > 0)
            x, y = place + jitter[row], sign * draws[row, place]
            sizes.plot(x, y, ".", ms=3, color=colour, alpha=0.4, label=label)
        for at in np.flatnonzero(draws.any(axis=0)):
            every = result.draws[:, shown[at], i]
            middle = np.median(np.abs(every[every != 0]))
            sizes.plot([at - 0.35, at + 0.35], [middle] * 2, color=INK, lw=1, label="median")
        if truth:
            true = np.abs(truth)[shown, i]
            sizes.plot(places[true > 0], true[true > 0], "D", ms=5, color=INK, label="truth")
        low, high = sizes.get_ylim()
        sizes.set_ylim(low / 3, high * 3)
    _legend(figure, [*axes, *twins])
    return figure


def plot_fit(result: SparseResult) -> Figure:
    """For each equation, the target against the fitted, and the residuals in order."""
    observed, fitted = result.target_and_fitted
    figure, axes = panels(2 * len(result.equations), across=2, size=(5, 2.4))
    for i, equation in enumerate(result.equations):
        target, mean = observed.values[:, i], fitted.values[:, i]
        against, along = axes[2 * i : 2 * i + 2]
        style = {"color": BLUE, "ms": 6 if len(mean) < 100 else 3, "alpha": 0.6}
        against.plot(mean, target, ".", **style)
        against.plot(*[[target.min(), target.max()]] * 2, color=GREY, lw=1)
        against.set(xlabel="Fitted", ylabel="Observed")
        against.locator_params(axis="x", nbins=5)
        against.set_title(_label(result, equation), loc="left", fontsize=11)
        along.plot(observed["point"], target - mean, ".", **style)
        along.axhline(0, color=GREY, lw=1)
        along.set(xlabel="Row of the regression", ylabel="Residual")
    return figure


def plot_trajectories(result: DynamicsResult, shown: Sequence[Prediction]) -> Figure:
    roles, across = result.roles, len(shown)
    figure, axes = panels(across * len(roles.states), across=across, size=(10 / across, 2.6))
    for column, (paths, known, label) in enumerate(shown):
        time, seen = paths["time"].values, known[roles.time]
        rows = spaced(np.flatnonzero((seen >= time[0]) & (seen <= time[-1])), _READINGS)
        for ax, state in zip(axes[column::across], roles.states, strict=True):
            draws = paths.sel(state=state).values
            band = np.ma.masked_invalid(np.full((3, len(time)), np.nan))
            alive = np.isfinite(draws).mean(axis=0) >= 0.5
            band[:, alive] = np.nanquantile(draws[:, alive], [0.05, 0.5, 0.95], axis=0)
            ax.fill_between(time, band[0], band[2], color=_BAR, lw=0, label="90% of draws")
            ax.plot(time, band[1], color=BLUE, lw=1.2, label="median")
            if state in known:
                style = {"ms": 7 if len(rows) < 100 else 2, "color": INK, "zorder": 3}
                ax.plot(seen[rows], known[state][rows], ".", label="readings", **style)
            low, high = ax.get_ylim()
            least, most = result.specification.terms.ranges[roles.states.index(state)]
            if alive[-1]:  # wild draws must not flatten the rest
                least, most = min(least, band[1].min()), max(most, band[1].max())
            ax.plot(time, spaced(draws, _PATHS).T, color=BLUE, lw=0.4, alpha=0.25, label="draws")
            ax.set_ylim(max(low, 2 * least - most), min(high, 2 * most - least))
            if len(rows) and time[-1] > seen[-1]:
                ax.axvline(seen[-1], color=GREY, ls="--", lw=1, label="last reading")
            ax.set(xlabel=plain(roles.time), ylabel=plain(state))
        if label is not None:
            axes[column].set_title(plain(label), loc="left", fontsize=10)
        if lost := paths.attrs["blown_up"] + paths.attrs["too_stiff"]:
            title = f"{lost} of {len(paths)} draws lost"
            box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
            axes[column].annotate(
                title, (0.99, 0.9), xycoords="axes fraction", ha="right", color=RED, bbox=box
            )
    _legend(figure, axes)
    return figure
