"""Pictures of signals: the discharge curves of a few cells, and any signal against age."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from stanbat.core.links import Array
from stanbat.core.thinning import evenly
from stanbat.io.cycler.voltage_curves import EARLY, Curves, kinds_of_current
from stanbat.lifetime.signals.record import Signals
from stanbat.lifetime.units import Units
from stanbat.report.style import BLUE, GREY, INK, panels, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CURVES, _CELLS, _POINTS = 8, 150, 200  # drawn, at most
_FEW = 8  # cells, whose lines may be bold
_SMOOTHING = np.array([1, 3, 4, 3, 1]) / 12


def _shown(curves: Curves) -> Curves:
    """At the usual current, from the one at about `EARLY` times the last age."""
    kinds = kinds_of_current(curves.current)
    rows = np.flatnonzero(kinds == np.bincount(kinds).argmax())
    age = curves.age[rows]
    wanted = np.linspace(EARLY * age[-1], age[-1], _CURVES)
    return curves.only(rows[np.unique(np.abs(age - wanted[:, None]).argmin(axis=1))])


def incremental_capacity(curves: Curves) -> Array:
    """`[curve, voltage]`: minus dQ/dV in Ah/V, smoothed over five steps."""
    slopes = np.gradient(curves.charge, curves.step, axis=1)
    return np.array([np.convolve(slope, _SMOOTHING, "same") for slope in slopes])


def plot_curves(cells: Mapping[str, Curves], units: Units) -> Figure:
    """A column for each cell: the change in Q(V), and dQ/dV."""
    from matplotlib import cm, colors

    shown = {name: _shown(curves) for name, curves in cells.items()}
    figure, axes = panels(
        2 * len(shown), across=len(shown), size=(3.3, 2.5), sharex=True, sharey="row"
    )
    ages = np.concatenate([curves.age for curves in shown.values()])
    scale = cm.ScalarMappable(colors.Normalize(ages.min(), ages.max()), "viridis_r")
    for above, below, (name, own) in zip(axes, axes[len(shown) :], shown.items(), strict=False):
        for age, charge, slope in zip(own.age, own.charge, incremental_capacity(own), strict=True):
            above.plot(own.voltage, charge - own.charge[0], color=scale.to_rgba(age), lw=1.2)
            below.plot(own.voltage, slope, color=scale.to_rgba(age), lw=1.0)
        above.axhline(0, color=INK, lw=0.6)
        above.set_title(f"{plain(name, 20)}, since {units.at(own.age[0])}", fontsize=10, loc="left")
        below.set_xlabel("Voltage (V)")
    axes[0].set_ylabel("Change in Q(V) (Ah)")
    axes[len(shown)].set_ylabel("-dQ/dV (Ah/V)")
    figure.colorbar(scale, ax=axes, label=units.age_axis, aspect=35, pad=0.02)
    return figure


def plot_series(signals: Signals, names: Sequence[str], running: set[str], units: Units) -> Figure:
    """A panel for each signal, with a line for each cell."""
    figure, axes = panels(len(names), size=(3.3, 2.5))
    cells = signals.keys["cell"].unique()
    cells = list(cells[evenly(len(cells), _CELLS)])
    line: dict[str, Any] = {"lw": 0.6, "alpha": 0.7} if len(cells) > _FEW else {"lw": 1.4}
    for ax, name in zip(axes, names, strict=True):
        series, every = signals.series_of(signals.values[[name]].to_numpy(float)), []
        ends = np.full(len(cells), signals.keys["cycle"].max())
        for cell, start, stop in zip(cells, *series.until(signals.codes(cells), ends), strict=True):
            if stop > start:
                at, own = start + evenly(stop - start, _POINTS), cell in running
                every.append(series.value[at, 0])
                style = {"color": BLUE if own else GREY, "zorder": 2 + own, **line}
                ax.plot(series.age[at], every[-1], "-" if len(at) > 1 else ".", **style)
        low, high = np.quantile(np.concatenate(every or [np.zeros(1)]), [0.005, 0.995])
        if high > low:
            ax.set_ylim(low - (high - low) / 5, high + (high - low) / 5)
        ax.set_title(plain(name), fontsize=10, loc="left")
        ax.set_xlabel(units.age_axis)
    return figure
