"""Pictures of a regeneration fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from stanbat.core.errors import OptionError
from stanbat.core.seeds import stream
from stanbat.core.thinning import evenly
from stanbat.lifetime.plots import mark_life
from stanbat.regeneration.life import RegenerationForecast
from stanbat.regeneration.records import OUTLIER
from stanbat.regeneration.structure import DIFFUSION, DRIFT
from stanbat.report.style import BLUE, GREY, INK, ORANGE, RED, panels, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from stanbat.regeneration.fit import RegenerationFit

MOST_PANELS = 12
_DRAWS = 500


def _grid(
    fit: RegenerationFit, positions: list[int], labels: tuple[str, str]
) -> tuple[Figure, list[Any]]:
    across = 3 if len(positions) > 4 else 2
    figure, axes = panels(
        len(positions), across=across, size=(9.6 / across, 2.9) if len(positions) > 1 else (8, 3.6)
    )
    for ax, j in zip(axes, positions, strict=True):
        ax.set_title(plain(fit._records.cells[j].name), fontsize=10, loc="left")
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


def _some_of(positions: list[int]) -> list[int]:
    return [positions[i] for i in evenly(len(positions), MOST_PANELS)]


def _ahead(ax: Any, forecast: RegenerationForecast, j: int) -> None:
    setting, life = forecast._setting, forecast.summary().iloc[j]
    cell, end = setting.cells[j], life["eol_high"]
    if life["status"] == "running":
        end = min(1.04 * end, 2.5 * life["eol_median"], forecast.horizon)
        times, rng = np.linspace(0, end - cell.cycle[-1], 200), stream(setting.seed, "plot")
        rows = setting.fit._rows(j, _DRAWS, setting.uncertainty)
        change = setting.plan.paths(cell, rows, times, rng)
        low, median, high = cell.capacity[-1] + np.quantile(change, [0.05, 0.5, 0.95], axis=0)
        ax.fill_between(cell.cycle[-1] + times, low, high, color=ORANGE, alpha=0.22, lw=0)
        ax.plot(
            cell.cycle[-1] + times, median, color=ORANGE, lw=1.4, label="forecast, with 90% band"
        )
    mark_life(ax, life, end)


def plot_phases(
    fit: RegenerationFit, forecast: RegenerationForecast | None, positions: list[int] | None
) -> Figure:
    records, positions = fit._records, positions or _some_of(fit._positions(None))
    figure, axes = _grid(fit, positions, ("Cycle", "Capacity"))
    for ax, j in zip(axes, positions, strict=True):
        cell = records.cells[j]
        ax.plot(
            cell.cycle,
            cell.capacity,
            ".",
            color=GREY,
            ms=2.5 if len(cell.cycle) > 100 else 4.5,
            label="reading",
        )
        # Each phase's expected path, from the reading before its rest.
        path = fit._regeneration(j) + fit._rows(j, 1, uncertainty=False)[0, DRIFT] * cell.cycle
        starts = np.flatnonzero(cell.rest)
        before = np.append(0, starts - 1)[np.cumsum(cell.rest)]
        path += (cell.capacity - path)[before]
        ax.plot(
            *(np.insert(v, starts, np.nan) for v in (cell.cycle, path)),
            color=BLUE,
            lw=1.2,
            label="expected path of a phase",
        )
        if len(starts):
            ax.plot(
                cell.cycle[starts],
                cell.capacity[starts],
                "v",
                color=INK,
                ms=3.5,
                label="after a rest",
            )
        lowest, highest = cell.capacity.min(), cell.capacity.max()
        if forecast is not None:
            _ahead(ax, forecast, j)
            lowest = min(lowest, forecast._setting.limits.capacity[j])
        margin = 0.12 * (highest - lowest) + 1e-3 * abs(highest)
        ax.set_ylim(lowest - 1.5 * margin, highest + margin)
        if len(odd := records.of(cell.name, OUTLIER)):
            shown = records.capacity[odd].clip(lowest - 1.3 * margin, highest + 0.8 * margin)
            ax.plot(
                records.cycle[odd], shown, "x", color=RED, ms=3.5, mew=0.9, label="dip or spike"
            )
    return _with_legend(figure)


def plot_convergence(fit: RegenerationFit) -> Figure:
    history = fit.history
    best = history["log_likelihood"].idxmax()[0]
    short = history["log_likelihood"].max() - history["log_likelihood"]
    history["log_likelihood"] = short.clip(lower=1e-6)
    figure, axes = panels(history.shape[1], across=4, size=(2.5, 2.0))
    for ax, name in zip(axes, history, strict=True):
        for start, values in history[name].groupby("start"):
            style = (
                {"color": BLUE, "lw": 1.6, "zorder": 3}
                if start == best
                else {"color": GREY, "lw": 0.8}
            )
            ax.plot(values.to_numpy(), **style)
        ax.set_yscale("log" if name in ("decay", "log_likelihood") else "linear")
        ax.set_title(
            "log-likelihood short of its best" if name == "log_likelihood" else name,
            fontsize=9,
            loc="left",
        )
    figure.supxlabel("Iteration", fontsize=10)
    return figure


def plot_remaining(forecast: RegenerationForecast, positions: list[int] | None) -> Figure:
    fit = forecast._setting.fit
    positions = positions or _some_of(fit._positions(None))
    names = [fit._records.cells[j].name for j in positions]
    rolling = forecast.rolling(cells=names)
    figure, axes = _grid(fit, positions, ("Cycle", "Cycles left"))
    for ax, name in zip(axes, names, strict=True):
        own = rolling[rolling.index.get_level_values("cell") == name].droplevel("cell")
        if own.empty:  # it began below the threshold
            continue
        shown = own.clip(upper=forecast.horizon)
        ax.fill_between(
            own.index, shown["rul_low"], shown["rul_high"], color=ORANGE, alpha=0.22, lw=0
        )
        ax.plot(
            own.index, shown["rul_median"], color=ORANGE, lw=1.4, label="forecast, with 90% band"
        )
        if own["rul_true"].notna().any():
            ax.plot(own.index, own["rul_true"], color=INK, lw=1, ls="--", label="what happened")
        ax.set_ylim(bottom=0)
    return _with_legend(figure)


def plot_density(forecast: RegenerationForecast, positions: list[int] | None) -> Figure:
    fit = forecast._setting.fit
    running = np.flatnonzero(forecast.summary()["status"] == "running").tolist()
    positions = _some_of(running) if positions is None else [j for j in positions if j in running]
    if not positions:
        raise OptionError("Those cells have reached the threshold. Try kind='remaining'.")
    figure, axes = _grid(fit, positions, ("Cycles left", "Chance for each cycle"))
    for ax, j in zip(axes, positions, strict=True):
        exact, paper = (
            forecast.distribution(method=method, cells=fit._records.cells[j].name)["density"][0]
            for method in ("exact", "paper")
        )
        ax.plot(exact["remaining"], exact, color=ORANGE, lw=1.6, label="exact")
        ax.plot(paper["remaining"], paper, color=GREY, ls="--", label="the paper's approximation")
        ax.set_ylim(0, 1.5 * float(exact.max()) + 1e-12)
    return _with_legend(figure)


def plot_surprises(fit: RegenerationFit) -> tuple[Figure, float]:
    """The figure, and the share of surprises that lie within the model's 90% interval."""
    cycles, surprises = [], []
    for j, cell in enumerate(fit._records.cells):
        sd = fit._rows(j, 1, uncertainty=False)[0, DIFFUSION] * np.sqrt(np.diff(cell.cycle))
        surprises.append((fit._misses(j) / sd)[~cell.rest[1:]])
        cycles.append(cell.cycle[1:][~cell.rest[1:]])
    z, shares = np.concatenate(surprises), np.linspace(0.005, 0.995, 199)
    figure, (left, right) = panels(2, size=(4.8, 2.9))
    left.axline((0, 0), slope=1, color=INK, lw=0.8)
    left.plot(special.ndtri(shares), np.quantile(z, shares), ".", color=BLUE, ms=4)
    left.set(xlabel="Quantile of a Normal", ylabel="Quantile of the surprises")
    right.plot(
        np.concatenate(cycles), z, ".", color=BLUE, ms=2.5, alpha=min(1.0, 0.1 + 1000 / len(z))
    )
    right.set(xlabel="Cycle", ylabel="Surprise, in sds")
    return figure, float((np.abs(z) < special.ndtri(0.95)).mean())
