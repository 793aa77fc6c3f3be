"""The report's section on signals."""

from __future__ import annotations

import numpy as np
import pandas as pd

from stanbat.core.thinning import evenly
from stanbat.fade.analyses.signals import signal_notes, signal_weights
from stanbat.fade.result import RecordsResult
from stanbat.io.cycler.voltage_curves import Curves
from stanbat.lifetime.lives import Lives
from stanbat.lifetime.signals.plots import plot_curves, plot_series
from stanbat.lifetime.signals.record import SHAPE, SIZE, Signals
from stanbat.report.page import Block, Picture, Section, Table, Text

_MOST_ROWS, _MOST_SERIES, _MOST_CELLS = 12, 6, 3
_COLUMNS = {SIZE: "dq_sd", SHAPE: "dq_skew"}


def _weights(table: pd.DataFrame) -> list[Block]:
    text = Text(
        "The cells that have gone further were taken as they stood at the running cells' age. The "
        "chance is that a signal told their futures apart better than capacity alone; signals "
        "that say the same thing share it. A correlation below zero means a shorter life."
    )
    shown = {
        "Most telling in": table["trait"],
        "Chance that it matters": table["chance"].map("{:.0%}".format),
        "Correlation with life left": table["correlation"].map("{:+.2f}".format),
    }
    return [text, Table(pd.DataFrame(shown).rename_axis("Signal").head(_MOST_ROWS), 2)]


def _some_curves(signals: Signals, lives: Lives | None) -> dict[str, Curves]:
    """From the shortest life to the longest."""
    every = signals.curves if lives is None else lives.summary().sort_values("eol_median").index
    names = [name for name in every if len(signals.curves.get(name, ())) > 1]
    return {names[i]: signals.curves[names[i]] for i in evenly(len(names), _MOST_CELLS)}


def signals_section(result: RecordsResult, lives: Lives | None) -> list[Section]:
    if (signals := result.data.signals) is None:
        return []
    blocks: list[Block] = []
    names, running = signals.names, np.zeros(len(result.cells), dtype=bool)
    if lives is not None:
        running = np.isin(result.cells, lives.cells.index[lives.cells["status"] == "running"])
    if result.model.peers and running.any():
        blocks += map(Text, signal_notes(result, running)[:1])
        if len(table := signal_weights(result, running)):
            blocks += _weights(table)
            names = [_COLUMNS.get(name, name) for name in table.index] + names
    names = [name for name in dict.fromkeys(names) if signals.values[name].notna().any()]
    if names := names[:_MOST_SERIES]:
        own = {cell for cell, runs in zip(result.cells, running, strict=True) if runs}
        caption = "A line for each cell." + " Those still running are blue." * bool(own)
        blocks.append(Picture(plot_series(signals, names, own, result.units), caption))
    if curves := _some_curves(signals, lives):
        caption = (
            "Above, how the charge given by each voltage, Q(V), has changed with age. Below, its "
            "slope, whose peaks shrink and move as the electrodes age."
        )
        blocks.append(Picture(plot_curves(curves, result.units), caption))
    return [Section("Signals", blocks)] if blocks else []
