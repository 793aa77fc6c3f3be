"""Pictures of a discharge fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from stanbat.core.links import Array
from stanbat.discharge.analyses.departures import courses
from stanbat.discharge.analyses.predict import Load, values_at
from stanbat.discharge.result import DischargeResult
from stanbat.discharge.specification import spline
from stanbat.lifetime.lives import Lives
from stanbat.lifetime.plots import mark_life, right_edge
from stanbat.report.style import BLUE, GREY, INK, ORANGE, handed_over, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWS = 400


def _band(ax: Any, x: Array, draws: Array, colour: Any, label: str | None) -> None:
    low, median, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=0, method="inverted_cdf")
    ax.fill_between(x, low, high, color=colour, alpha=0.22, lw=0)
    ax.plot(x, median, color=colour, lw=1.4, label=label)


def _along_the_course(result: DischargeResult, cycles: Array) -> Array:
    """New curves. A draw keeps its scatter from cycle to cycle, so that the bands are smooth."""
    drawn = courses(result, _DRAWS, result.seed())
    z = np.random.default_rng(0).standard_normal((len(drawn.trend), 1, len(spline.NAMES)))
    return result.specification.values(drawn.curves(cycles, z))


def _voltages(ax: Any, result: DischargeResult, cycles: Array) -> None:
    from matplotlib import colormaps

    curves, scales = result.data.curves, result.specification.scales
    values = values_at(result, _DRAWS, cycles, result.seed())
    ends = spline.time_to(values, scales.end_voltage).clip(max=1e30)
    time = np.linspace(0, min(1.04 * np.quantile(ends, 0.99), 3 * scales.duration), 400)
    voltage = spline.voltage(values[:, :, None], time).clip(min=0)
    for i, cycle in enumerate(cycles):
        seen = np.flatnonzero(curves.cycles == cycle)
        if len(seen):
            ax.plot(*curves.samples(seen[0]), ".", color=GREY, ms=2.5)
        colour = colormaps["Blues" if len(seen) else "Oranges"](0.45 + 0.55 * (i + 1) / len(cycles))
        label = f"cycle {cycle:g}{'' if len(seen) else ', predicted'}"
        _band(ax, time, voltage[:, i], colour, label)
    ax.set(xlabel="Time under load (s)", ylabel="Voltage (V)")
    ax.set_ylim(scales.end_voltage - scales.span / 10, curves.voltage.max() + scales.span / 20)
    ax.set_title("Samples, and curves with 90% bands", fontsize=10, loc="left")
    if len(cycles) <= 10:
        ax.legend(frameon=False, fontsize=8, loc="lower left")


def _capacities(ax: Any, result: DischargeResult, end: float, lives: Lives | None) -> None:
    cycles, current = result.data.curves.cycles, result.data.current
    load = Load(result.specification.scales.end_voltage, current or 1.0)
    if lives is not None:
        current = lives.draws.attrs["current"]
        load = Load(lives.draws.attrs["cutoff"], current)
    ax.plot(cycles, load.capacity(result.fitted), ".", color=GREY, ms=4, label="a fitted curve")
    parts = [
        (cycles[0], cycles[-1], BLUE, "fit, with 90% band"),
        (cycles[-1], end, ORANGE, "forecast"),
    ]
    for first, last, colour, label in parts[: 1 + (end > cycles[-1])]:
        at = np.linspace(first, last, 120)
        _band(ax, at, load.capacity(_along_the_course(result, at)), colour, label)
    if lives is not None:
        mark_life(ax, lives.summary().iloc[0], end)
    ax.set(xlabel="Cycle", ylabel="Capacity (Ah)" if current else "Time under load (h)")
    ax.set_title(f"Down to {load.cutoff:g} V", fontsize=10, loc="left")
    ax.legend(frameon=False, fontsize=8)


def plot_fit(result: DischargeResult, cycles: Array | None, lives: Lives | None) -> Figure:
    seen = result.data.curves.cycles
    if cycles is None:
        ahead = np.ceil(seen[-1] + np.ptp(seen) / 3)
        cycles = np.unique([*seen[[0, len(seen) // 2, -1]], ahead])
    figure, (left, right) = panels(2, size=(5.0, 3.6))
    _voltages(left, result, cycles)
    end = max(cycles.max(), 0 if lives is None else right_edge(lives))
    _capacities(right, result, end, lives)
    return handed_over(figure)


def plot_trends(result: DischargeResult) -> Figure:
    figure, axes = panels(len(spline.NAMES), size=(3.3, 2.2), sharex=True)
    cycles = result.data.curves.cycles
    at = np.linspace(cycles[0], cycles[-1], 120)
    values = _along_the_course(result, at)
    for k, (ax, name) in enumerate(zip(axes, spline.NAMES, strict=True)):
        ax.plot(cycles, result.fitted[:, k], ".", color=GREY, ms=3)
        _band(ax, at, values[..., k], BLUE, None)
        unit = {"duration": " (s)", "knot_share": ""}.get(name, " (V)")
        ax.set_title(name + unit, fontsize=10, loc="left")
    figure.supxlabel("Cycle", fontsize=10)
    return figure


def plot_residuals(result: DischargeResult) -> tuple[Figure, Array]:
    """The figure, and each sample less its fitted curve."""
    curves = result.data.curves
    residuals = curves.voltage - spline.voltage(result.fitted[curves.curve], curves.time)
    figure, (ax,) = panels(1, size=(9.0, 2.8))
    share = curves.time / curves.durations[curves.curve]
    alpha = min(1.0, 0.1 + 2000 / len(share))
    ax.plot(share, 1000 * residuals, ".", color=BLUE, ms=1.5, alpha=alpha)
    ax.axhline(0, color=INK, lw=0.8)
    ax.set(xlabel="Share of the discharge", ylabel="Sample less curve (mV)")
    return figure, residuals
