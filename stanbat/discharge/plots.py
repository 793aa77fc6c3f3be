"""Pictures of a discharge fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from stanbat.core.links import Array
from stanbat.discharge import shape
from stanbat.discharge.life import Load
from stanbat.lifetime.forecast import Forecast
from stanbat.lifetime.plots import mark_life, right_edge
from stanbat.report.style import BLUE, GREY, INK, ORANGE, handed_over, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from stanbat.discharge.fit import DischargeFit

_DRAWS = 400
_BAND = [0.05, 0.5, 0.95]


def _band(ax: Any, x: Array, draws: Array, colour: Any, label: str | None) -> None:
    low, median, high = np.quantile(draws, _BAND, axis=0, method="inverted_cdf")
    ax.fill_between(x, low, high, color=colour, alpha=0.22, lw=0)
    ax.plot(x, median, color=colour, lw=1.4, label=label)


def _along_the_trend(fit: DischargeFit, cycles: Array) -> Array:
    """New curves. A draw keeps its scatter from cycle to cycle, so that the bands are smooth."""
    unknowns = fit._thinned(_DRAWS)
    z = np.random.default_rng(0).standard_normal((len(unknowns.theta), 1, len(shape.NAMES)))
    return fit._structure.values(fit._structure.new_curves(unknowns, cycles, z))


def _voltages(ax: Any, fit: DischargeFit, cycles: Array) -> None:
    from matplotlib import colormaps

    curves, cutoff, scales = fit._curves, fit._structure.scales.end_voltage, fit._structure.scales
    ends = shape.time_to(fit._values_at(fit._thinned(_DRAWS), cycles, fit.seed), cutoff)
    time = np.linspace(
        0, min(1.04 * np.quantile(ends.clip(max=1e30), 0.99), 3 * scales.duration), 400
    )
    voltage = fit.predict(cycles, times=time, draws=_DRAWS).values
    for i, cycle in enumerate(cycles):
        seen = np.flatnonzero(curves.cycles == cycle)
        if len(seen):
            ax.plot(*curves.samples(seen[0]), ".", color=GREY, ms=2.5)
        colour = colormaps["Blues" if len(seen) else "Oranges"](0.45 + 0.55 * (i + 1) / len(cycles))
        _band(
            ax, time, voltage[:, i], colour, f"cycle {cycle:g}{'' if len(seen) else ', predicted'}"
        )
    ax.set(xlabel="Time under load (s)", ylabel="Voltage (V)")
    ax.set_ylim(cutoff - scales.span / 10, curves.voltage.max() + scales.span / 20)
    ax.set_title("Samples, and curves with 90% bands", fontsize=10, loc="left")
    if len(cycles) <= 10:
        ax.legend(frameon=False, fontsize=8, loc="lower left")


def _capacities(ax: Any, fit: DischargeFit, end: float, forecast: Forecast | None) -> None:
    cycles, current = fit._curves.cycles, fit._record["current"]
    load = Load(fit._structure.scales.end_voltage, current or 1.0)
    if forecast is not None:
        current = forecast.draws.attrs["current"]
        load = Load(forecast.draws.attrs["cutoff"], current)
    ax.plot(cycles, load.capacity(fit._fitted), ".", color=GREY, ms=4, label="a fitted curve")
    parts = [
        (cycles[0], cycles[-1], BLUE, "trend, with 90% band"),
        (cycles[-1], end, ORANGE, "forecast"),
    ]
    for first, last, colour, label in parts[: 1 + (end > cycles[-1])]:
        at = np.linspace(first, last, 40)
        _band(ax, at, load.capacity(_along_the_trend(fit, at)), colour, label)
    if forecast is not None:
        mark_life(ax, forecast.summary().iloc[0], end)
    ax.set(xlabel="Cycle", ylabel="Capacity (Ah)" if current else "Time under load (h)")
    ax.set_title(f"Down to {load.cutoff:g} V", fontsize=10, loc="left")
    ax.legend(frameon=False, fontsize=8)


def plot_fit(fit: DischargeFit, cycles: Array | None, forecast: Forecast | None) -> Figure:
    seen = fit._curves.cycles
    if cycles is None:
        ahead = np.ceil(seen[-1] + np.ptp(seen) / 3)
        cycles = np.unique([*seen[[0, len(seen) // 2, -1]], ahead])
    figure, (left, right) = panels(2, size=(5.0, 3.6))
    _voltages(left, fit, cycles)
    _capacities(
        right, fit, max(cycles.max(), 0 if forecast is None else right_edge(forecast)), forecast
    )
    return handed_over(figure)


def plot_trends(fit: DischargeFit) -> Figure:
    figure, axes = panels(len(shape.NAMES), size=(3.3, 2.2), sharex=True)
    cycles = fit._curves.cycles
    at = np.linspace(cycles[0], cycles[-1], 40)
    values = _along_the_trend(fit, at)
    for k, (ax, name) in enumerate(zip(axes, shape.NAMES, strict=True)):
        ax.plot(cycles, fit._fitted[:, k], ".", color=GREY, ms=3)
        _band(ax, at, values[..., k], BLUE, None)
        ax.set_title(
            name + {"duration": " (s)", "knot_share": ""}.get(name, " (V)"), fontsize=10, loc="left"
        )
    figure.supxlabel("Cycle", fontsize=10)
    return figure


def plot_residuals(fit: DischargeFit) -> tuple[Figure, Array]:
    """The figure, and each sample less its fitted curve."""
    curves = fit._curves
    residuals = curves.voltage - shape.voltage(fit._fitted[curves.curve], curves.time)
    figure, (ax,) = panels(1, size=(9.0, 2.8))
    share = curves.time / curves.durations[curves.curve]
    ax.plot(
        share, 1000 * residuals, ".", color=BLUE, ms=1.5, alpha=min(1.0, 0.1 + 2000 / len(share))
    )
    ax.axhline(0, color=INK, lw=0.8)
    ax.set(xlabel="Share of the discharge", ylabel="Sample less curve (mV)")
    return figure, residuals
