"""The report on a fade fit, with or without a forecast."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from stanbat.core.sections import diagnostics_section, model_section, opening, program_sections
from stanbat.fade import describe, plots
from stanbat.fade.readings import EMPTY, OUTLIER
from stanbat.lifetime import display
from stanbat.lifetime.forecast import Forecast
from stanbat.report.page import (
    Block,
    Bullets,
    Folded,
    Picture,
    Section,
    Table,
    Text,
    render_page,
)
from stanbat.report.text import counted

if TYPE_CHECKING:
    from stanbat.fade.fit import FadeFit

_MOST_LISTED = 2000


def _curves(fit: FadeFit, forecast: Forecast | None) -> Section:
    count = len(fit._cells)
    caption = "Each cell's readings, with the fitted capacity."
    blocks: list[Block] = []
    if count > plots.MOST_PANELS:
        blocks.append(Picture(plots.plot_fleet(fit, forecast), f"All {count} cells, smoothed."))
        caption = f"{plots.MOST_PANELS} of the {count} cells, from across the fleet."
    caption += " A dip or a spike that is off the scale is drawn at the edge."
    return Section("Fade curves", [*blocks, Picture(plots.plot_curves(fit, forecast), caption)])


def _checks(fit: FadeFit) -> Section:
    figure, inside = plots.predictive_check(fit)
    caption = (
        "A surprise is how far a point lies from what the model predicts for it. The data should "
        "match the model on the left, and show no trend on the right."
    )
    text = Text(
        f"{inside:.0%} of the fitted points lie within the model's 90% interval for them. This "
        "checks the fit to the cycles seen, not the accuracy of forecasts far ahead."
    )
    return Section("Predictive checks", [text, Picture(figure, caption)])


def _data(fit: FadeFit) -> Section:
    blocks: list[Block] = [Bullets(fit.notes or ["Every row was fitted as it stands."])]
    aside = fit.data[pd.Series(fit._readings.reason).isin([EMPTY, OUTLIER])].set_index("cell")
    if len(aside):
        shown = aside.head(_MOST_LISTED).map(
            lambda v: v if isinstance(v, str) else "" if pd.isna(v) else f"{v:.6g}"
        )
        first = f"the first {_MOST_LISTED:,} of " if len(aside) > _MOST_LISTED else ""
        blocks.append(
            Folded(f"Empty rows, dips and spikes ({first}{len(aside):,})", [Table(shown)])
        )
    return Section("Data", blocks)


def fade_page(fit: FadeFit, forecast: Forecast | None) -> str:
    top = opening(fit, None if forecast is None else display.as_blocks(forecast))
    structure = fit._structure
    sections = [top, _curves(fit, forecast)]
    if forecast is not None:
        caption = "When each cell reaches, or reached, end of life."
        sections.append(Section("Life distributions", [Picture(forecast.plot(), caption)]))
    sections += [
        diagnostics_section(fit),
        _checks(fit),
        _data(fit),
        model_section(fit, describe.as_text(structure), fit.priors, structure.scalars),
        *program_sections(fit),
    ]
    facts = [
        fit._record["source"],
        counted(len(fit._cells), "cell"),
        counted(len(fit._readings.cell), "reading"),
        type(fit.model).__name__,
    ]
    title = "Capacity fade fit" if forecast is None else "Battery life forecast"
    return render_page(title, " · ".join(fact for fact in facts if fact), sections)
