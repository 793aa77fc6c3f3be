"""Pictures of a circuit fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage

from stanbat.circuit.analyses import predict
from stanbat.circuit.analyses.identifiability import in_decades, on_scale, prior_draws, table
from stanbat.circuit.analyses.residuals import residuals
from stanbat.circuit.data.spectrum import Spectrum
from stanbat.circuit.result import CircuitResult
from stanbat.core.links import Array
from stanbat.report.style import BLUE, GREY, INK, ORANGE, RED, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_BAND = [0.05, 0.5, 0.95]
_DRAWS = 200
_MOST_PAIRED = 9
_PREFIXES = {-1: "m", 0: "", 1: "k", 2: "M"}


def plot_voltage(result: CircuitResult) -> Figure:
    """Against the sample's number if steps differ much: a cycler logs most where most happens."""
    record, (miss, surprise) = result.time_series, residuals(result)
    figure, (top, middle, bottom) = panels(
        3, across=1, size=(9.6, 2.0), sharex=True, height_ratios=[2, 1, 1]
    )
    uneven = np.divide(*np.quantile(np.diff(record.time)[np.diff(record.time) > 0], [0.9, 0.1])) > 3
    x = np.arange(len(miss)) if uneven else record.time - record.time[0]
    size = 2.5 if len(x) < 5000 else 0.7
    drawn = predict.measurements(result, None, max(_DRAWS // (1 + len(x) // 20_000), 10))
    low, median, high = np.quantile(drawn.values, _BAND, axis=0)
    top.plot(x, record.voltage, ".", color=GREY, ms=size, label="measured")
    top.fill_between(x, low, high, color=BLUE, alpha=0.25, lw=0)
    label = "the circuit with no noise, and its 90% band"
    top.plot(x, median, color=BLUE, lw=size / 3, label=label)
    top.set_ylabel("Voltage (V)")
    figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize=9)
    for ax, values in ((middle, 1000 * miss), (bottom, surprise)):
        ax.plot(x, values, ".", color=BLUE, ms=size)
        ax.axhline(0, color=INK, lw=0.8)
    middle.set_ylabel("Residual (mV)")
    bottom.set_ylabel("Surprise (sds)")
    if uneven:
        ticks = np.linspace(0, len(x) - 1, 11).astype(int)
        bottom.set_xticks(ticks, [f"{t:.4g}" for t in record.time[ticks] - record.time[0]])
    bottom.set_xlabel("Time (s), with the samples evenly spaced" if uneven else "Time (s)")
    return figure


def _bode(impedance: Array) -> tuple[Array, Array]:
    return np.abs(impedance), np.angle(impedance, deg=True)


def _frame(nyquist: Any, impedance: Array) -> None:
    """Equal scales. A long inductive tail is cut, or the arcs would be a speck."""
    above = impedance[impedance.imag <= 0]
    size = max(np.ptp(above.real), -above.imag.min()) if len(above) > 2 else np.inf
    if impedance.imag.max() <= size:
        nyquist.set_aspect("equal", adjustable="datalim")
        return
    shown = impedance[impedance.imag < size / 2]
    reach = 0.55 * max(np.ptp(shown.real), np.ptp(shown.imag))
    x, y = ((part.min() + part.max()) / 2 for part in (shown.real, -shown.imag))
    nyquist.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach), aspect="equal")
    nyquist.set_title("The inductive tail is cut", fontsize=9, color=GREY)


def plot_impedance(result: CircuitResult, measured: Spectrum | None = None) -> Figure:
    """Beside `measured` or, by default, any spectrum that was fitted."""
    fitted = result.data if isinstance(result.data, Spectrum) else None
    measured = measured or fitted
    frequency = seen = result.specification.scales.frequencies(100)
    if measured:
        frequency = np.geomspace(measured.frequency.min(), measured.frequency.max(), 120)
    drawn = predict.impedance(result, frequency, _DRAWS).values
    thousands = int(np.clip(np.log10(np.median(drawn.real, axis=0).max() / 2) // 3, -1, 2))
    drawn, unit = drawn / 1000**thousands, _PREFIXES[thousands] + result.unit
    figure, (nyquist, *bode) = panels(3, size=(3.4, 3.2))
    some = drawn[::4].T
    nyquist.plot(some.real, -some.imag, color=BLUE, lw=0.8, alpha=0.12)
    nyquist.set(xlabel=f"Real part ({unit})", ylabel=f"Minus imaginary part ({unit})")
    _frame(nyquist, measured.impedance / 1000**thousands if measured else np.median(drawn, axis=0))
    for ax, part, label in zip(bode, _bode(drawn), (f"Modulus ({unit})", "Phase (°)"), strict=True):
        low, median, high = np.quantile(part, _BAND, axis=0)
        ax.fill_between(frequency, low, high, color=BLUE, alpha=0.25, lw=0)
        ax.semilogx(frequency, median, color=BLUE, lw=1.3, label="circuit, with 90% band")
        ax.set(xlabel="Frequency (Hz)", ylabel=label, xlim=frequency[[0, -1]])
    if np.ptp(np.log10(np.abs(drawn).mean(axis=0))) > 1.5:
        bode[0].set_yscale("log")
    if measured:
        points = measured.impedance / 1000**thousands
        nyquist.plot(points.real, -points.imag, ".", color=INK, ms=4)
        for ax, part in zip(bode, _bode(points), strict=True):
            ax.plot(measured.frequency, part, ".", color=INK, ms=4, label="measured")
            if not fitted:
                label = "the record's time scales"
                ax.axvspan(seen[0], seen[-1], color=GREY, alpha=0.15, lw=0, label=label)
    entries = bode[-1].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure


def plot_residuals(result: CircuitResult) -> Figure:
    """What the Kramers-Kronig check leaves of a spectrum is the least that any circuit can."""
    check, left = result.consistency, result.relative_errors
    frequency, order = check.frequency, np.argsort(check.frequency)
    figure, axes = panels(2, size=(4.8, 2.6), sharey=True)
    titles = "The Kramers-Kronig check", "The circuit"
    for ax, title, residual in zip(axes, titles, (100 * check.residual, 100 * left), strict=True):
        ax.axhline(0, color=INK, lw=0.8)
        for part, colour, label in (
            (residual.real, BLUE, "real"),
            (residual.imag, ORANGE, "imaginary"),
        ):
            ax.plot(frequency[order], part[order], ".-", color=colour, lw=0.8, ms=4, label=label)
        for far in frequency[check.far]:
            ax.axvline(far, color=RED, alpha=0.3, lw=3)
        ax.set(xscale="log", xlabel="Frequency (Hz)")
        ax.set_title(title, fontsize=10)
    axes[0].set_ylabel("Residual (% of the modulus)")
    axes[0].legend(frameon=False, fontsize=9)
    return figure


def _marginal(ax: Any, chains: Array, prior: Array, edges: Array) -> None:
    middles = (edges[1:] + edges[:-1]) / 2
    for draws, colour, width in (*((own, BLUE, 0.9) for own in chains), (prior, RED, 1.3)):
        share = np.histogram(draws, edges)[0] / len(draws)
        ax.plot(middles, ndimage.gaussian_filter1d(share, 2), color=colour, lw=width)
    ax.set_ylim(bottom=0)


def plot_pairs(result: CircuitResult) -> Figure:
    """As the paper's Figure 5: densities with the prior in red, joint counts, correlations."""
    spec, prior = result.specification, prior_draws(result.specification)
    of_cell = (*spec.topology.names, "ocv_offset", "ocv_slope")
    names = [name for name in spec.free if name in of_cell] or spec.free
    if len(names) > _MOST_PAIRED:
        loosest = table(result).loc[names, "sd_ratio"].nlargest(_MOST_PAIRED)
        names = [name for name in names if name in loosest]
    drawn = [on_scale(spec, name, result.posterior[name].values) for name in names]
    edges = [np.histogram_bin_edges(np.quantile(draws, [0.001, 0.999]), 50) for draws in drawn]
    count = len(names)
    figure, axes = panels(count**2, across=count, size=(min(9.6 / count, 3),) * 2)
    for place, ax in enumerate(axes):
        row, column = divmod(place, count)
        ax.grid(False)
        ax.set(xticks=[], yticks=[])
        x, y = drawn[column].ravel(), drawn[row].ravel()
        if column > row:
            correlation = np.corrcoef(y, x)[0, 1]
            size = 8 + 6 * abs(correlation)
            ax.text(0.5, 0.5, f"{correlation:.2f}", ha="center", va="center", fontsize=size)
            ax.set_axis_off()
            continue
        if column == row:
            _marginal(ax, drawn[row], on_scale(spec, names[row], prior[names[row]]), edges[row])
            ax.set_title(names[row], fontsize=9)
        else:
            extent = (*edges[column][[0, -1]], *edges[row][[0, -1]])
            ax.hexbin(x, y, gridsize=16, extent=extent, cmap="Blues", mincnt=1, lw=0.2)
        ax.set_xlim(edges[column][[0, -1]])
        if row == count - 1:
            ticks = edges[column][[8, -9]]
            shown = 10**ticks if in_decades(spec, names[column]) else ticks
            digits = int(np.clip(1.5 + np.log10(np.abs(shown).max() / np.ptp(shown)), 2, 7))
            labels = [f"{float(f'{v:.{digits}g}'):g}" for v in shown]
            ax.set_xticks(ticks, labels, fontsize=7, rotation=45)
    return figure
