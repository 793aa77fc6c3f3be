"""A series of spectra: each parameter along it, in a picture and on a page."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stanbat.circuit.analyses.series import quantities, time_name
from stanbat.circuit.specification.elements import EXPONENT
from stanbat.circuit.specification.topology import Topology
from stanbat.circuit.views.report import candidates_section
from stanbat.core.errors import ConvergenceWarning, DataWarning, FailureWarning
from stanbat.core.sections import MOST_ROWS
from stanbat.report.page import Banner, Picture, Section, Table, render_page
from stanbat.report.style import BLUE, RED, panels, plain
from stanbat.report.text import counted, some

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED, _MOST_TICKS = 12, 12
_UNLIKE = 300  # the ratio of time constants that is more than heat or age usually makes
_WIDE = 8  # the ratio of a quantity's ends from which its axis is logarithmic


def _names(table: pd.DataFrame, by: list[str]) -> list[str]:
    return [
        " / ".join(f"{v:g}" if isinstance(v, float) else str(v) for v in row)
        for row in table[by].itertuples(index=False)
    ]


def _unlike_lines(table: pd.DataFrame, apart: list[str], topology: Topology) -> list[str]:
    """Names are matched along a line, and not from one line to another."""
    if not (apart and topology.arcs and table["converged"].any()):
        return []
    times = [time_name(arc) for arc in topology.arcs]
    usual, said = table[table["converged"]].groupby(apart)[times].median().reset_index(), []
    for arc, name in zip(topology.arcs, times, strict=True):
        ends = usual.loc[[usual[name].idxmin(), usual[name].idxmax()]]
        (fast, slow), (one, other) = ends[name], _names(ends, apart)
        if slow > _UNLIKE * fast:
            said.append(
                f"{arc} may not be one process in all lines: its time constant is {fast:.2g} s in "
                f"{one}, and {slow:.2g} s in {other}. Compare it only along a line."
            )
    return said


def doubts(
    table: pd.DataFrame, by: list[str], topology: Topology, failures: Mapping[Any, str]
) -> dict[str, type[Warning]]:
    """Each with its kind of warning."""
    said: dict[str, type[Warning]] = {
        f"{name} could not be fitted: {why}": FailureWarning for name, why in failures.items()
    }
    unsteady = (
        "An arc jumps in {}, and may stand for another process from there: {}. Try fewer arcs."
    )
    faults = [
        (
            table["kramers_kronig"] == "fails",
            "The Kramers-Kronig check fails for {}: {}.",
            DataWarning,
        ),
        (
            ~table["converged"],
            "No convergence for {}: {}. See each diagnose().",
            ConvergenceWarning,
        ),
        (table["remark"].str.contains("jumped"), unsteady, DataWarning),
    ]
    for rows, text, kind in faults:
        if rows.any():
            said[
                text.format(f"{rows.sum():,} of {len(table):,}", some(_names(table[rows], by)))
            ] = kind
    return said | dict.fromkeys(_unlike_lines(table, by[:-1], topology), DataWarning)


def gist(table: pd.DataFrame, by: list[str], topology: Topology) -> pd.DataFrame:
    """The medians, as text."""
    shown = table[topology.names].map("{:.4g}".format)
    shown["Rms error"] = table["rms_error"].map("{:.2%}".format)
    return shown.set_index(pd.Index(_names(table, by), name=" / ".join(by)))


def plot_series(table: pd.DataFrame, by: list[str], topology: Topology) -> Figure:
    from matplotlib import colormaps

    names, (*apart, axis) = quantities(topology), by
    figure, axes = panels(len(names), size=(3.3, 2.2), sharex=True)
    numeric = table[axis].dtype.kind in "fiuM"
    places, ticks = (table[axis], []) if numeric else pd.factorize(table[axis])
    table = table.assign(place=places)
    lines = [own for _, own in table.groupby(apart, sort=False)] if apart else [table]
    colours = colormaps["viridis"](np.linspace(0, 0.88, len(lines))) if apart else [BLUE]
    doubtful = table[~table["converged"] | (table["kramers_kronig"] == "fails")]
    for ax, name in zip(axes, names, strict=True):
        for line, colour in zip(lines, colours, strict=True):
            label = plain(_names(line, apart)[0]) if apart and len(lines) <= _MOST_NAMED else None
            low, high = (line[name + end].where(line["converged"]) for end in ("_low", "_high"))
            ax.vlines(line["place"], low, high, color=colour, alpha=0.35, lw=1.5)
            ax.plot(line["place"], line[name], ".-", color=colour, lw=0.8, ms=4, label=label)
        label = "not converged, or fails Kramers-Kronig" if len(doubtful) else None
        ax.plot(doubtful["place"], doubtful[name], "x", color=RED, ms=5, label=label)
        wide = ax.dataLim.ymax > _WIDE * ax.dataLim.ymin
        ax.set_yscale("log" if wide and topology.measures.get(name) != EXPONENT else "linear")
        ax.set_title(name, fontsize=10)
        ax.yaxis.get_offset_text().set_fontsize(8)
    for ax in axes[-3:]:
        ax.set_xlabel(plain(axis))
        ax.tick_params(labelbottom=True)
        if not numeric:
            at = np.arange(0, len(ticks), 1 + len(ticks) // _MOST_TICKS)
            ax.set_xticks(
                at, [plain(tick, 16) for tick in ticks[at]], rotation=60, ha="right", fontsize=7
            )
    if (entries := axes[0].get_legend_handles_labels())[0]:
        title = plain(" / ".join(apart)) if len(lines) <= _MOST_NAMED else ""
        figure.legend(
            *entries, title=title, loc="outside upper center", ncols=5, frameon=False, fontsize=9
        )
    return figure


def series_page(
    table: pd.DataFrame,
    by: list[str],
    topology: Topology,
    failures: Mapping[Any, str],
    candidates: pd.DataFrame,
    unit: str,
) -> str:
    headline = f"{topology} was fitted to {counted(len(table), 'sweep')}."
    said = list(doubts(table, by, topology, failures))
    caption = (
        f"Medians and 90% intervals. Resistances are in {unit}, and an arc's time constant in s."
    )
    sections = [
        Section("", [Banner("caution" if said else "good", headline, said)]),
        Section("Parameters", [Picture(plot_series(table, by, topology), caption)]),
        *candidates_section(candidates, spectrum=True),
        Section("Medians", [Table(gist(table, by, topology).head(MOST_ROWS))]),
    ]
    return render_page("A series of spectra", f"by {', '.join(by)}", sections)
