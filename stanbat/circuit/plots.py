"""Pictures of a circuit fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage

from stanbat.circuit import checks, identifiability
from stanbat.circuit.spectrum import Spectrum
from stanbat.core.links import Array
from stanbat.report.style import BLUE, GREY, INK, RED, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from stanbat.circuit.fit import CircuitFit

_BAND = [0.05, 0.5, 0.95]
_DRAWS = 200


def plot_voltage(fit: CircuitFit) -> Figure:
    """Against the sample's number if steps differ much: a cycler logs most where most happens."""
    record, (miss, surprise) = fit._samples, checks.residuals(fit)
    figure, (top, middle, bottom) = panels(
        3, across=1, size=(9.6, 2.0), sharex=True, height_ratios=[2, 1, 1]
    )
    uneven = np.divide(*np.quantile(np.diff(record.time)[np.diff(record.time) > 0], [0.9, 0.1])) > 3
    x = np.arange(len(miss)) if uneven else record.time - record.time[0]
    size = 2.5 if len(x) < 5000 else 0.7
    drawn = fit.predict(draws=max(_DRAWS // (1 + len(x) // 20_000), 10))
    low, median, high = np.quantile(drawn.values, _BAND, axis=0)
    top.plot(x, record.voltage, ".", color=GREY, ms=size, label="measured")
    top.fill_between(x, low, high, color=BLUE, alpha=0.25, lw=0)
    top.plot(
        x, median, color=BLUE, lw=size / 3, label="the circuit with no noise, and its 90% band"
    )
    top.set_ylabel("Voltage (V)")
    figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize=9)
    for ax, values, label in (
        (middle, 1000 * miss, "Residual (mV)"),
        (bottom, surprise, "Surprise (sds)"),
    ):
        ax.plot(x, values, ".", color=BLUE, ms=size)
        ax.axhline(0, color=INK, lw=0.8)
        ax.set_ylabel(label)
    if uneven:
        ticks = np.linspace(0, len(x) - 1, 11).astype(int)
        bottom.set_xticks(ticks, [f"{t:.4g}" for t in record.time[ticks] - record.time[0]])
    bottom.set_xlabel("Time (s), with the samples evenly spaced" if uneven else "Time (s)")
    return figure


def _milliohms(impedance: Array) -> Array:
    return np.asarray(1000 * np.abs(impedance))


def _degrees(impedance: Array) -> Array:
    return np.angle(impedance, deg=True)


def plot_impedance(fit: CircuitFit, measured: Spectrum | None) -> Figure:
    seen = fit._structure.scales.frequencies(100)
    frequency = (
        seen
        if measured is None
        else np.geomspace(measured.frequency.min(), measured.frequency.max(), 120)
    )
    drawn = fit.impedance(frequency, draws=_DRAWS).values
    figure, (nyquist, modulus, phase) = panels(3, size=(3.4, 3.2))
    nyquist.plot(
        1000 * drawn[::4].real.T, -1000 * drawn[::4].imag.T, color=BLUE, lw=0.8, alpha=0.12
    )
    nyquist.set(xlabel="Real part (mΩ)", ylabel="Minus imaginary part (mΩ)")
    nyquist.set_aspect("equal", adjustable="datalim")
    parts = (
        (modulus, _milliohms, "Modulus (mΩ)"),
        (phase, _degrees, "Phase (°)"),
    )
    for ax, part, label in parts:
        low, median, high = np.quantile(part(drawn), _BAND, axis=0)
        ax.fill_between(frequency, low, high, color=BLUE, alpha=0.25, lw=0)
        ax.semilogx(frequency, median, color=BLUE, lw=1.3, label="circuit, with 90% band")
        ax.set(xlabel="Frequency (Hz)", ylabel=label, xlim=frequency[[0, -1]])
        if measured is not None:
            ax.plot(
                measured.frequency, part(measured.impedance), ".", color=INK, ms=4, label="measured"
            )
        if measured is not None and fit._spectrum is None:
            ax.axvspan(
                seen[0], seen[-1], color=GREY, alpha=0.15, lw=0, label="the record's time scales"
            )
    if measured is not None:
        nyquist.plot(
            1000 * measured.impedance.real, -1000 * measured.impedance.imag, ".", color=INK, ms=4
        )
    figure.legend(
        *phase.get_legend_handles_labels(),
        loc="outside lower center",
        ncols=3,
        frameon=False,
        fontsize=9,
    )
    return figure


def _marginal(ax: Any, chains: Array, prior: Array, edges: Array) -> None:
    middles = (edges[1:] + edges[:-1]) / 2
    for draws, colour, width in (*((own, BLUE, 0.9) for own in chains), (prior, RED, 1.3)):
        share = np.histogram(draws, edges)[0] / len(draws)
        ax.plot(middles, ndimage.gaussian_filter1d(share, 2), color=colour, lw=width)
    ax.set_ylim(bottom=0)


def plot_pairs(fit: CircuitFit) -> Figure:
    """As the paper's Figure 5: densities with the prior in red, joint counts, correlations."""
    structure, prior = fit._structure, identifiability.prior_draws(fit._structure)
    names = [
        name for name in structure.free if not name.startswith(("sigma", "noise"))
    ] or structure.free
    drawn = [
        identifiability.on_scale(structure, name, fit._posterior[name].values) for name in names
    ]
    edges = [np.histogram_bin_edges(np.quantile(draws, [0.001, 0.999]), 50) for draws in drawn]
    count = len(names)
    figure, axes = panels(count**2, across=count, size=(min(9.6 / count, 3),) * 2)
    for place, ax in enumerate(axes):
        row, column = divmod(place, count)
        ax.grid(False)
        ax.set(xticks=[], yticks=[])
        if column > row:
            correlation = np.corrcoef(drawn[row].ravel(), drawn[column].ravel())[0, 1]
            ax.text(
                0.5,
                0.5,
                f"{correlation:.2f}",
                ha="center",
                va="center",
                fontsize=8 + 6 * abs(correlation),
            )
            ax.set_axis_off()
            continue
        if column == row:
            _marginal(
                ax,
                drawn[row],
                identifiability.on_scale(structure, names[row], prior[names[row]]),
                edges[row],
            )
            ax.set_title(names[row], fontsize=9)
        else:
            extent = (*edges[column][[0, -1]], *edges[row][[0, -1]])
            ax.hexbin(
                drawn[column].ravel(),
                drawn[row].ravel(),
                gridsize=16,
                extent=extent,
                cmap="Blues",
                mincnt=1,
                lw=0.2,
            )
        ax.set_xlim(edges[column][[0, -1]])
        if row == count - 1:
            ticks = edges[column][[8, -9]]
            shown = 10**ticks if identifiability.in_decades(structure, names[column]) else ticks
            digits = int(np.clip(1.5 + np.log10(np.abs(shown).max() / np.ptp(shown)), 2, 7))
            ax.set_xticks(
                ticks, [f"{float(f'{v:.{digits}g}'):g}" for v in shown], fontsize=7, rotation=45
            )
    return figure
