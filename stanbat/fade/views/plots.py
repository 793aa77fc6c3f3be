"""Pictures of a fade fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from stanbat.core.links import Array
from stanbat.core.seeds import stream
from stanbat.core.thinning import evenly
from stanbat.fade.analyses.futures import Futures
from stanbat.fade.analyses.paths import paths_of
from stanbat.fade.analyses.predict import capacity_of
from stanbat.fade.data.readings import OTHER_SERIES
from stanbat.fade.result import FadeResult, RecordsResult
from stanbat.fade.specification.draws import thinned
from stanbat.lifetime.lives import Lives
from stanbat.lifetime.plots import mark_life
from stanbat.report.style import BLUE, GREY, INK, ORANGE, RED, handed_over, panels, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS, MOST_LINES = 12, 200
_DRAWS = 500


def _spread_over(items: list[int], count: int) -> list[int]:
    return [items[i] for i in evenly(len(items), count)]


def _representative(result: RecordsResult, lives: Lives | None) -> list[int]:
    """All the cells, or some from across the range of lives, with running ones preferred."""
    everyone = list(range(len(result.cells)))
    if len(everyone) <= MOST_PANELS or lives is None:
        return _spread_over(everyone, MOST_PANELS)
    summary = lives.summary().reset_index().sort_values("eol_median", kind="stable")
    running = list(summary.index[summary["status"] == "running"])
    reached = list(summary.index[summary["status"] != "running"])
    chosen = _spread_over(running, MOST_PANELS - min(len(reached), 3))
    return chosen + _spread_over(reached, MOST_PANELS - len(chosen))


def _capacity(
    result: RecordsResult, j: int, cycles: Array, lives: Lives | None, draws: int
) -> Array:
    seed = result.seed(None if lives is None else int(lives.draws.attrs["seed"]))
    rng = stream(seed, "plot", result.cells[j])
    return capacity_of(Futures(result, seed), j, cycles, draws, rng).clip(min=0)


def _panel(ax: Any, result: RecordsResult, j: int, life: Any | None, lives: Lives | None) -> None:
    name, horizon = result.cells[j], 0.0 if lives is None else lives.horizon
    whole, fitted = result.data.whole[name], result.data.fitted[name]
    clean, last = whole.clean, fitted.cycle[-1]
    running = life is not None and life["status"] == "running"
    end = (
        min(1.06 * life["eol_high"], 2.5 * life["eol_median"], horizon)
        if life is not None and running
        else last
    )
    top, bottom = clean.level.max(), clean.level.min()
    if life is not None:
        top, bottom = max(top, life["threshold"]), min(bottom, life["threshold"])
    margin = 0.12 * (top - bottom) + 3 * clean.scatter + 1e-3 * top
    limits = (bottom - 1.5 * margin, top + margin)

    odd = whole.outliers
    size = 2 if len(whole) > 100 else 4.5
    ax.plot(clean.cycle, clean.capacity, ".", color=GREY, ms=size, label="reading")
    data = result.data
    if len(other := np.flatnonzero((data.reason >= OTHER_SERIES) & (data.cell == name))):
        shown = data.capacity[other].clip(limits[0] + margin / 5, limits[1] - margin / 5)
        ax.plot(data.cycle[other], shown, "+", color=GREY, ms=3.5, mew=0.7, label="not followed")
    if odd.any():
        shown = whole.capacity[odd].clip(limits[0] + margin / 5, limits[1] - margin / 5)
        ax.plot(whole.cycle[odd], shown, "x", color=RED, ms=3.5, mew=0.9, label="dip or spike")
    cycles = np.union1d(np.linspace(fitted.cycle[0], last, 80), np.linspace(last, end, 60))
    draws = _capacity(result, j, cycles, lives, _DRAWS)
    low, median, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
    for part, colour, label in (
        (cycles <= last, BLUE, "fit"),
        (cycles >= last, ORANGE, "forecast"),
    ):
        if part.sum() > 1:
            ax.fill_between(cycles[part], low[part], high[part], color=colour, alpha=0.22, lw=0)
            ax.plot(
                cycles[part], median[part], color=colour, lw=1.4, label=f"{label}, with 90% band"
            )
    if life is not None:
        mark_life(ax, life, end)
    ax.set_ylim(limits)
    # With places and counts that are given, Matplotlib measures far less text.
    ax.set_title(plain(name), fontsize=10, loc="left", y=1)
    ax.locator_params(nbins=5)


def _shared_legend(figure: Figure) -> None:
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    across = 6 if figure.get_figwidth() > 8 else 3
    figure.legend(
        entries.values(),
        entries,
        loc="outside upper center",
        ncols=across,
        frameon=False,
        fontsize=9,
    )


def plot_curves(
    result: RecordsResult, lives: Lives | None, cells: list[int] | None = None
) -> Figure:
    cells = cells or _representative(result, lives)
    size = (7.0, 4.2) if len(cells) == 1 else (4.8, 2.9) if len(cells) in (2, 4) else (3.2, 2.3)
    figure, axes = panels(len(cells), across=2 if len(cells) == 4 else 3, size=size)
    summary = None if lives is None else lives.summary()
    for ax, j in zip(axes, cells, strict=True):
        life = None if summary is None else summary.iloc[j]
        _panel(ax, result, j, life, lives)
    figure.supxlabel(result.units.age_axis, fontsize=10)
    figure.supylabel(result.units.capacity_axis, fontsize=10)
    _shared_legend(figure)
    return handed_over(figure)


def plot_fleet(result: RecordsResult, lives: Lives | None) -> Figure:
    """Every cell on one pair of axes, or as many as can be told apart."""
    figure, (ax,) = panels(1, size=(9.6, 4.2))
    summary = None if lives is None else lives.summary()
    for j in _spread_over(list(range(len(result.cells))), MOST_LINES):
        history = result.data.whole[result.cells[j]]
        ax.plot(
            history.clean.cycle,
            history.clean.level,
            color=BLUE,
            lw=0.6,
            alpha=0.55,
            label="measured",
        )
        if summary is None:
            continue
        life = summary.iloc[j]
        if np.isfinite(life["eol_median"]):
            if life["status"] == "running":
                cycles = np.linspace(life["last_cycle"], life["eol_median"], 31)[1:]
                median = np.median(_capacity(result, j, cycles, lives, 200), axis=0)
                ax.plot(cycles, median, color=ORANGE, lw=0.7, alpha=0.8, label="median forecast")
            ax.plot(
                life["eol_median"],
                life["threshold"],
                ".",
                color=INK,
                ms=3.5,
                zorder=3,
                label="end of life",
            )
    ax.set(xlabel=result.units.age_axis, ylabel=result.units.capacity_axis)
    _shared_legend(figure)
    return figure


def predictive_check(result: FadeResult) -> tuple[Figure, float]:
    """Each point against the model's one-step prediction, and the share inside its 90% interval."""
    values, rng = thinned(result.draws, 200), stream(result.seed(), "check")
    seen, expected, place = [], [], []
    for j in _spread_over(list(range(len(result.cells))), MOST_LINES):
        points, paths = result.points[j], paths_of(result, j, values)
        seen.append(paths.surprises())
        expected.append(paths.draw_surprises(points.cycle.shape[1], rng))
        place.append(points.cycle[0] / max(points.cycle[0, -1], 1e-9))
    real, model = np.concatenate(seen, axis=1), np.concatenate(expected, axis=1)
    low, high = np.quantile(model, [0.05, 0.95])
    reach = 2.6 * max(-low, high)

    figure, (left, right) = panels(2, size=(4.8, 3.0))
    edges = np.linspace(-reach, reach, 42)
    left.hist(
        real.clip(-reach, reach).ravel(), edges, density=True, color=BLUE, alpha=0.55, label="data"
    )
    left.hist(
        model.clip(-reach, reach).ravel(),
        edges,
        density=True,
        color=INK,
        histtype="step",
        label="model",
    )
    left.set(xlabel="Surprise, in standard deviations", yticks=[])
    right.axhspan(low, high, color=GREY, alpha=0.2, lw=0, label="90% expected")
    size = 5 if real.shape[1] < 300 else 2
    right.plot(
        np.concatenate(place), np.median(real, axis=0).clip(-reach, reach), ".", color=BLUE, ms=size
    )
    right.set(
        xlabel="Share of the cell's record", ylabel="Surprise", ylim=(-1.05 * reach, 1.05 * reach)
    )
    _shared_legend(figure)
    return figure, float(((real >= low) & (real <= high)).mean())
