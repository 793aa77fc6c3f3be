"""The result of a backtest."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from stanbat.core.errors import WARNING, warnings_among
from stanbat.core.files import PathLike, check_destination, write_text
from stanbat.lifetime.units import Units
from stanbat.report.page import (
    Banner,
    Block,
    Bullets,
    Folded,
    Picture,
    Section,
    Table,
    render_page,
)
from stanbat.report.text import as_html, as_text, counted, formatted
from stanbat.workflow.backtest.baselines import NAMES as BASELINES
from stanbat.workflow.backtest.plots import plot_backtest
from stanbat.workflow.backtest.scores import summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNCONVERGED = "did not converge in"
_SHOWN = {
    "crps": ("CRPS, %", ",.1f"),
    "error": ("Error, %", ",.1f"),
    "bias": ("Bias, %", "+,.1f"),
    "coverage": ("Coverage", ".0%"),
    "width": ("Width, %", ",.0f"),
    "alpha_lambda": ("Alpha-lambda", ".0%"),
    "prognostic_horizon": ("Horizon", ",.0f"),
    "forecasts": ("Forecasts", ",.0f"),
}
_OF_CAPACITY = {
    "capacity_crps": ("CRPS, points", ",.2f"),
    "capacity_error": ("Error, points", ",.2f"),
    "capacity_coverage": ("Coverage", ".0%"),
}


class Backtest:
    """`scores` has a row for each forecast, and `failures` says why any is missing."""

    def __init__(
        self,
        scores: pd.DataFrame,
        *,
        failures: list[str],
        notes: list[str],
        reading: list[str],
        title: str,
        level: float,
        alpha: float,
        seed: int,
        units: Units | None = None,
    ) -> None:
        self.scores, self.failures, self.notes, self.seed = scores, failures, notes, seed
        self._reading, self._title, self._level, self._alpha = reading, title, level, alpha
        self._units = units or Units()

    def summary(self, by_origin: bool = False) -> pd.DataFrame:
        """A row for each model, the best first; or for each model and origin.

        `crps`, the median's mean absolute `error` and its `bias`, and the interval's `width` are
        percentages of true life. `coverage` is the share of lives in the interval. `alpha_lambda`
        is the share of forecasts within `alpha` of the true remaining life. `prognostic_horizon`
        is how long before its end a cell's forecasts come within `alpha` of its life and stay
        there, in the unit of age. For fade models, the `capacity_` columns score the bands of
        future capacity, in points of each cell's reference capacity.
        """
        return summarise(self.scores, self._alpha, by_origin)

    @property
    def _order(self) -> list[str]:
        return sorted(self.summary().index, key=lambda name: name in BASELINES)

    def _verdict(self) -> list[str]:
        summary, best = self.summary(), self._order[0]
        row, cells = summary.loc[best], counted(self.scores["cell"].nunique(), "held-out cell")
        lines = [f"{best} has a CRPS of {row['crps']:.1f}% of life, on {cells}."]
        if pd.notna(row["coverage"]):
            lines.append(f"Its {self._level:.0%} interval held {row['coverage']:.0%} of the lives.")
        if pd.notna(row.get("capacity_error")):
            lines.append(
                f"Its capacities were off by {row['capacity_error']:.1f} points on average, and "
                f"their band held {row['capacity_coverage']:.0%}."
            )
        # On the forecasts that both made, since a baseline may have had too few cells for some.
        crps = self.scores.pivot_table("crps", ["cell", "origin"], "model")
        rivals = [name for name in self._order if name in BASELINES and name != best]
        if rivals and (both := crps[[best, rivals[0]]].dropna().mean()).iloc[1] > 0:
            change = both.iloc[0] / both.iloc[1] - 1
            word = "better" if change < 0 else "worse"
            lines.append(f"It is {abs(change):.0%} {word} than the best baseline, {rivals[0]}.")
        return lines

    def _table(self, by_origin: bool = False) -> pd.DataFrame:
        summary, units = self.summary(by_origin), self._units
        if by_origin:
            summary.index = [f"{model}, at {units.at(origin)}" for model, origin in summary.index]
        few = not units.in_cycles and self.scores["life"].median() < 100
        horizon = f"Horizon, {units.age}", ",.2f" if few else ",.0f"
        return formatted(summary, _SHOWN | {"prognostic_horizon": horizon}).rename_axis("Model")

    def _remarks(self) -> list[str]:
        return warnings_among(self._reading) + self.failures + self.notes

    def plot(self) -> Figure:
        """Calibration, the score by origin, and forecast against true life."""
        return plot_backtest(self.scores, self._order, self._units)

    def report(self, path: PathLike) -> Path:
        """Write one offline HTML page."""
        check_destination(path)
        return write_text(path, render_page("Backtest", self._title, report_sections(self)))

    def __repr__(self) -> str:
        return as_text(self._verdict(), self._table(), self._remarks())

    def _repr_html_(self) -> str:
        return as_html(self._verdict(), self._table(), self._remarks())


def report_sections(backtest: Backtest) -> list[Section]:
    headline, *details = backtest._verdict()
    beaten = backtest.summary().index[0] in BASELINES
    top: list[Block] = [Banner("caution" if beaten else "good", headline, details)]
    if doubts := [note for note in backtest.notes if UNCONVERGED in note]:
        top.append(Banner("caution", "Some scores are rough.", doubts))
    if guesses := [note.removeprefix(WARNING) for note in warnings_among(backtest._reading)]:
        top.insert(0, Banner("caution", "Check how the data were read.", guesses))
    if backtest.failures:
        top.append(Banner("bad", "Some fits failed, and are not scored.", backtest.failures))
    meanings = [
        "CRPS is the mean error, made fair to a forecast that gives a range. Error and bias "
        "are the median's. These and the interval's width are percentages of true life.",
        f"Coverage is the share of lives within the {backtest._level:.0%} interval.",
        f"Alpha-lambda is the share of forecasts within {backtest._alpha:.0%} of the life left.",
        f"Horizon is how many {backtest._units.age} before its end a cell's forecasts come within "
        f"{backtest._alpha:.0%} of its life and stay there.",
    ]
    top += [Table(backtest._table()), Folded("By origin", [Table(backtest._table(True))])]
    if "capacity_crps" in (summary := backtest.summary()):
        bands = formatted(summary.dropna(subset="capacity_crps"), _OF_CAPACITY).rename_axis("Model")
        top.append(Folded("Capacity", [Table(bands)]))
        meanings.append(
            "Capacity is scored where each cell had gone a quarter, a half, three quarters and all "
            "of the way from the origin to its end. A point is 1% of its reference capacity."
        )
    caption = "A forecast that is off the scale is drawn at the edge, and such a score not at all."
    return [
        Section("", top),
        Section("Forecasts against the truth", [Picture(backtest.plot(), caption)]),
        Section(
            "How it was scored", [Bullets([*backtest.notes, *meanings, f"Seed {backtest.seed}."])]
        ),
        *([Section("Data", [Bullets(backtest._reading)])] if backtest._reading else []),
    ]
