"""Pictures of a `StressFade` fit. Loss is in percent of the first capacity."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from stanbat.core.links import Array
from stanbat.core.thinning import evenly
from stanbat.fade.stress.analyses.effects import Effect, law_along, parts_by_condition
from stanbat.fade.stress.analyses.paths import Untested
from stanbat.fade.stress.result import StressResult
from stanbat.fade.stress.specification.law import CYCLING, KNEE, SETTLING, STORAGE, Part
from stanbat.lifetime.units import Units
from stanbat.report.style import BLUE, GREY, INK, ORANGE, RED, handed_over, panels, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS, MOST_BARS = 24, 40
_MOST_CELLS, _MOST_READINGS = 12, 150  # of a panel, and of a cell
_COLOURS = {STORAGE: BLUE, CYCLING: ORANGE, KNEE: RED, SETTLING: GREY}
_LOSS = "Loss (%)"
_YEAR = 365.25


def _title(name: str) -> str:
    return "\n".join(plain(line, 40) for line in textwrap.wrap(name, 38, max_lines=3))


def _band(ax: Any, x: Array, draws: Array, colour: str, label: str | None = None) -> None:
    """`draws[x, draw]` are shares."""
    low, median, high = 100 * np.quantile(draws, [0.05, 0.5, 0.95], axis=1)
    ax.fill_between(x, low, high, color=colour, alpha=0.2, lw=0)
    ax.plot(x, median, color=colour, lw=1.6, label=label)


def _shown(result: StressResult, most: int) -> Array:
    """Conditions from across the test, in the order of their stresses."""
    trial = result.trial
    first = np.unique(trial.condition, return_index=True)[1]
    order = np.lexsort([*trial.stress[-1, first].T[::-1], trial.pace[-1, first] > 0])
    return np.asarray(order[evenly(len(order), most)])


def plot_conditions(result: StressResult) -> Figure:
    trial, shown = result.trial, _shown(result, MOST_PANELS)
    figure, axes = panels(len(shown), across=3 if len(shown) < 10 else 4, size=(2.9, 2.2))
    for ax, condition in zip(axes, shown, strict=True):
        cells = np.flatnonzero(trial.condition == condition)
        for j in cells[evenly(len(cells), _MOST_CELLS)]:
            record = result.data.fitted[result.cells[j]]
            kept = evenly(len(record), _MOST_READINGS)
            loss = 100 * (1 - record.capacity[kept] / trial.initial[j])
            (dots,) = ax.plot(record.cycle[kept], loss, ".", color=INK, ms=3, zorder=3)
        low, high = ax.get_ylim()
        if trial.used[1, longest := cells[trial.age[-1, cells].argmax()]]:
            _band(ax, *law_along(result, int(longest)), BLUE)
        ax.set_ylim(min(low, 0), min(ax.get_ylim()[1], high + (high - low) + 1))
        ax.set_title(_title(result.conditions[condition]), fontsize=8, loc="left")
    figure.supxlabel(result.units.age_axis, fontsize=10)
    figure.supylabel(_LOSS, fontsize=10)
    handles = [dots, axes[-1].plot([], [], color=BLUE)[0]]
    labels = ["readings", "the law, with its 90% band"]
    figure.legend(handles, labels, loc="outside upper center", ncols=2, frameon=False, fontsize=9)
    return handed_over(figure)


def plot_effects(part: Part, effects: list[Effect]) -> Figure:
    figure, axes = panels(len(effects), size=(3.6, 2.7), sharey=True)
    for ax, (stress, values, loss, _, tested) in zip(axes, effects, strict=True):
        if stress.levels:
            low, median, high = 100 * np.quantile(loss, [0.05, 0.5, 0.95], axis=0)
            ax.errorbar(values, median, [median - low, high - median], fmt="o", color=BLUE)
            ax.set_xticks(values, [plain(stress.shown(v), 12) for v in values], rotation=30)
        else:
            _band(ax, values, loss.T, _COLOURS[part.name])
            ax.plot(tested, 0 * tested, "|", color=INK, ms=10, clip_on=False)
        ax.set_xlabel(plain(stress.column))
    axes[0].set_ylim(bottom=0)
    figure.supylabel(f"{part.name.title()} loss (%)", fontsize=10)
    return handed_over(figure)


def plot_parts(result: StressResult) -> Figure:
    shown, (parts, seen) = _shown(result, MOST_BARS), parts_by_condition(result)
    figure, (ax,) = panels(1, size=(10.5, 1.3 + 0.23 * len(shown)))
    rows, reached = np.arange(len(shown)), np.zeros(len(shown))
    for name, own in zip([*result.layout.names, SETTLING], 100 * parts[shown].T, strict=True):
        if name in (*result.layout.shown, SETTLING):
            ax.barh(rows, own, left=reached * (own > 0), color=_COLOURS[name], label=name)
        reached += own.clip(min=0)
    ax.plot(100 * seen[shown], rows, "o", color=INK, mec="white", label="measured")
    ax.set_yticks(rows, [plain(result.conditions[c], 90) for c in shown], fontsize=8)
    ax.set(ylim=(len(rows) - 0.4, -0.6), xlabel="Loss at the end of the test (%)")
    figure.legend(loc="outside upper center", ncols=5, frameon=False, fontsize=9)
    return handed_over(figure)


def plot_service(
    cells: Mapping[str, tuple[Untested, Array]], limit: float, edges: Array, units: Units
) -> Figure:
    """Each new cell's law and its draws of loss, up to its edge. A loss of `limit` ends it."""
    figure, axes = panels(len(cells), across=2, size=(7.5, 3.8) if len(cells) == 1 else (5, 3))
    for ax, edge, (name, (untested, loss)) in zip(axes, edges, cells.items(), strict=True):
        years = (units.days or 0) * edge > 3 * _YEAR
        scale, ageing = (units.days or 0) / _YEAR if years else 1, untested.ageing
        _band(ax, scale * ageing.ages, loss, INK, "a new cell, with its 90% band")
        for at, part in enumerate(untested.draws.law.layout.shown):
            median = 100 * np.median(ageing.parts[..., at], axis=1)
            ax.plot(scale * ageing.ages, median, color=_COLOURS[part], lw=1.2, label=part)
        ax.axhline(100 * limit, color=INK, lw=0.8, ls="--", label="end of life")
        ax.set(xlim=(0, scale * edge), ylim=(0, 140 * limit), ylabel=_LOSS)
        ax.set_xlabel("Age (years)" if years else units.age_axis)
        ax.set_title(plain(name) * (len(cells) > 1), fontsize=10, loc="left")
    handles = axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=5, frameon=False, fontsize=9)
    return handed_over(figure)
