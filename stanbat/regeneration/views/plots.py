"""Pictures of a regeneration fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from stanbat.core.errors import OptionError
from stanbat.core.links import Array
from stanbat.core.seeds import stream
from stanbat.core.thinning import evenly
from stanbat.lifetime.plots import mark_life
from stanbat.lifetime.units import Units
from stanbat.regeneration.analyses.life import RegenerationLives, distribution_of, rolling_life
from stanbat.regeneration.analyses.predict import expected_path, residuals
from stanbat.regeneration.data.records import OUTLIER, Cell
from stanbat.regeneration.result import RegenerationResult
from stanbat.regeneration.specification import DIFFUSION
from stanbat.report.style import BLUE, GREY, INK, ORANGE, RED, panels, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 12
_DRAWS, _ORIGINS = 500, 60
_BEST = {"color": BLUE, "lw": 1.6, "zorder": 3}  # of the starts of ECM


def _grid(
    result: RegenerationResult, positions: list[int], labels: tuple[str, str]
) -> tuple[Figure, list[Any]]:
    across = 3 if len(positions) > 4 else 2
    figure, axes = panels(
        len(positions), across=across, size=(9.6 / across, 2.9) if len(positions) > 1 else (8, 3.6)
    )
    for ax, j in zip(axes, positions, strict=True):
        ax.set_title(plain(result.data.cells[j].name), fontsize=10, loc="left")
        ax.set_xlabel(labels[0], fontsize=9)
    figure.supylabel(labels[1], fontsize=10)
    return figure, axes


def _with_legend(figure: Figure) -> Figure:
    entries = {
        label: handle
        for ax in figure.axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=4, frameon=False, fontsize=9
    )
    return figure


def _left(units: Units) -> str:
    return "Cycles left" if units.in_cycles else f"Life left ({units.age})"


def _some_of(positions: list[int]) -> list[int]:
    return [positions[i] for i in evenly(len(positions), MOST_PANELS)]


def _forecast_band(ax: Any, cycles: Array, low: Array, median: Array, high: Array) -> None:
    ax.fill_between(cycles, low, high, color=ORANGE, alpha=0.22, lw=0)
    ax.plot(cycles, median, color=ORANGE, lw=1.4, label="forecast, with 90% band")


def _ahead(ax: Any, lives: RegenerationLives, j: int) -> None:
    assumed, life = lives.assumed, lives.summary().iloc[j]
    cell, end = assumed.cells[j], life["eol_high"]
    if life["status"] == "running":
        end = min(1.04 * end, 2.5 * life["eol_median"], lives.horizon)
        times, rng = np.linspace(0, end - cell.cycle[-1], 200), stream(assumed.seed, "plot")
        change = assumed.plan.paths(cell, assumed.rows(j, _DRAWS), times, rng)
        band = cell.capacity[-1] + np.quantile(change, [0.05, 0.5, 0.95], axis=0)
        _forecast_band(ax, cell.cycle[-1] + times, *band)
    mark_life(ax, life, end)


def _phases(ax: Any, cell: Cell, expected: Array) -> None:
    """The readings, and each phase's expected path from the reading before its rest."""
    size, starts = 2.5 if len(cell.cycle) > 100 else 4.5, np.flatnonzero(cell.rest)
    ax.plot(cell.cycle, cell.capacity, ".", color=GREY, ms=size, label="reading")
    before = np.append(0, starts - 1)[np.cumsum(cell.rest)]
    path = expected + (cell.capacity - expected)[before]
    broken = (np.insert(values, starts, np.nan) for values in (cell.cycle, path))
    ax.plot(*broken, color=BLUE, lw=1.2, label="expected path of a phase")
    if len(starts):
        ax.plot(
            cell.cycle[starts], cell.capacity[starts], "v", color=INK, ms=3.5, label="after a rest"
        )


def plot_phases(
    result: RegenerationResult, lives: RegenerationLives | None, positions: list[int] | None
) -> Figure:
    records, positions = result.data, positions or _some_of(result.data.positions())
    units = Units.of(result.record)
    figure, axes = _grid(result, positions, (units.age_axis, units.capacity_axis))
    for ax, j in zip(axes, positions, strict=True):
        cell = records.cells[j]
        _phases(ax, cell, expected_path(result, j))
        lowest, highest = cell.capacity.min(), cell.capacity.max()
        if lives is not None:
            _ahead(ax, lives, j)
            lowest = min(lowest, lives.assumed.limits.capacity[j])
        margin = 0.12 * (highest - lowest) + 1e-3 * abs(highest)
        ax.set_ylim(lowest - 1.5 * margin, highest + margin)
        if len(odd := records.of(cell.name, OUTLIER)):
            shown = records.capacity[odd].clip(lowest - 1.3 * margin, highest + 0.8 * margin)
            ax.plot(
                records.cycle[odd], shown, "x", color=RED, ms=3.5, mew=0.9, label="dip or spike"
            )
    return _with_legend(figure)


def plot_convergence(result: RegenerationResult) -> Figure:
    history = result.history
    best = history["log_likelihood"].idxmax()[0]
    short = history["log_likelihood"].max() - history["log_likelihood"]
    history["log_likelihood"] = short.clip(lower=1e-6)
    figure, axes = panels(history.shape[1], across=4, size=(2.5, 2.0))
    for ax, name in zip(axes, history, strict=True):
        for start, values in history[name].groupby("start"):
            style = _BEST if start == best else {"color": GREY, "lw": 0.8}
            ax.plot(values.to_numpy(), **style)
        ax.set_yscale("log" if name in ("decay", "log_likelihood") else "linear")
        title = "log-likelihood short of its best" if name == "log_likelihood" else name
        ax.set_title(title, fontsize=9, loc="left")
    figure.supxlabel("Iteration", fontsize=10)
    return figure


def plot_remaining(lives: RegenerationLives, positions: list[int] | None) -> Figure:
    result = lives.assumed.result
    positions = positions or _some_of(result.data.positions())
    names = [result.data.cells[j].name for j in positions]
    rolling = rolling_life(lives.assumed, _ORIGINS, 0.9, names)
    units = Units.of(result.record)
    figure, axes = _grid(result, positions, (units.age_axis, _left(units)))
    for ax, name in zip(axes, names, strict=True):
        own = rolling[rolling.index.get_level_values("cell") == name].droplevel("cell")
        if own.empty:  # it began below the threshold
            continue
        shown = own.clip(upper=lives.horizon)
        _forecast_band(ax, own.index, shown["rul_low"], shown["rul_median"], shown["rul_high"])
        if own["rul_true"].notna().any():
            ax.plot(own.index, own["rul_true"], color=INK, lw=1, ls="--", label="what happened")
        ax.set_ylim(bottom=0)
    return _with_legend(figure)


def plot_density(lives: RegenerationLives, positions: list[int] | None) -> Figure:
    result = lives.assumed.result
    running = np.flatnonzero(lives.summary()["status"] == "running").tolist()
    positions = _some_of(running) if positions is None else [j for j in positions if j in running]
    if not positions:
        raise OptionError("Those cells have reached the threshold. Try kind='remaining'.")
    units = Units.of(result.record)
    figure, axes = _grid(result, positions, (_left(units), f"Chance for each {units.one}"))
    for ax, j in zip(axes, positions, strict=True):
        exact, paper = (
            distribution_of(lives, None, method, result.data.cells[j].name)["density"][0]
            for method in ("exact", "paper")
        )
        ax.plot(exact["remaining"], exact, color=ORANGE, lw=1.6, label="exact")
        ax.plot(paper["remaining"], paper, color=GREY, ls="--", label="the paper's approximation")
        ax.set_ylim(0, 1.5 * float(exact.max()) + 1e-12)
    return _with_legend(figure)


def plot_surprises(result: RegenerationResult) -> tuple[Figure, float]:
    """The figure, and the share of surprises that lie within the model's 90% interval."""
    cycles, surprises = [], []
    for j, cell in enumerate(result.data.cells):
        sd = result.best_row(j)[DIFFUSION] * np.sqrt(np.diff(cell.cycle))
        surprises.append((residuals(result, j) / sd)[~cell.rest[1:]])
        cycles.append(cell.cycle[1:][~cell.rest[1:]])
    z, shares = np.concatenate(surprises), np.linspace(0.005, 0.995, 199)
    figure, (left, right) = panels(2, size=(4.8, 2.9))
    left.axline((0, 0), slope=1, color=INK, lw=0.8)
    left.plot(special.ndtri(shares), np.quantile(z, shares), ".", color=BLUE, ms=4)
    left.set(xlabel="Quantile of a Normal", ylabel="Quantile of the surprises")
    right.plot(
        np.concatenate(cycles), z, ".", color=BLUE, ms=2.5, alpha=min(1.0, 0.1 + 1000 / len(z))
    )
    right.set(xlabel=Units.of(result.record).age_axis, ylabel="Surprise, in sds")
    return figure, float((np.abs(z) < special.ndtri(0.95)).mean())
