"""The report on a fade fit, with or without a forecast."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stanbat.core.sections import (
    diagnostics_section,
    listed,
    model_section,
    opening,
    program_sections,
)
from stanbat.fade import plots
from stanbat.fade.readings import EMPTY, FLAGGED, OUTLIER
from stanbat.lifetime import display
from stanbat.lifetime.forecast import Forecast
from stanbat.report.page import (
    Block,
    Bullets,
    Picture,
    Section,
    Table,
    Text,
    render_page,
)
from stanbat.report.text import counted

if TYPE_CHECKING:
    from stanbat.fade.fit import FadeFit

_MOST_OPEN = 40  # rows
_LEAST_SCREENED = 8  # cells; with fewer, hardly anything stands out


def _curves(fit: FadeFit, forecast: Forecast | None) -> Section:
    count = len(fit._cells)
    caption = "Each cell's readings, with the fitted capacity."
    blocks: list[Block] = []
    if count > plots.MOST_PANELS:
        shown = "All" if count <= plots.MOST_LINES else f"{plots.MOST_LINES} of the"
        blocks.append(
            Picture(plots.plot_fleet(fit, forecast), f"{shown} {count:,} cells, smoothed.")
        )
        caption = f"{plots.MOST_PANELS} of the {count:,} cells, from across the fleet."
    caption += " A dip or a spike that is off the scale is drawn at the edge."
    return Section("Fade curves", [*blocks, Picture(plots.plot_curves(fit, forecast), caption)])


def _conditions(fit: FadeFit) -> list[Section]:
    if not fit._design.terms:
        return []
    rows = []
    for varying in fit._structure.varying:
        scale = varying.typical.link.kind.replace("identity", "")
        ends = np.quantile(fit._values[f"{varying.name}_effect"], [0.5, 0.05, 0.95], axis=0).T
        rows += [
            (term, f"{scale} {varying.name}", f"{median:+.3g}", f"{low:+.3g} to {high:+.3g}")
            for term, (median, low, high) in zip(fit._design.terms, ends, strict=True)
            if low * high > 0
        ]
    table = pd.DataFrame(rows, columns=["Term", "Moves", "By", "90% interval"]).set_index("Term")
    text = Text(
        "The effects whose 90% interval leaves out zero: for one unit of a number, or for a level "
        "beside the average level. An Arrhenius term's effect on a logarithm is an energy, in eV."
    )
    blocks: list[Block] = [text, Table(table.head(_MOST_OPEN), text_columns=2)]
    return [Section("Test conditions", blocks if rows else [Text("No effect is clear.")])]


def _odd_cells(fit: FadeFit) -> list[Section]:
    if len(fit._cells) < _LEAST_SCREENED:
        return []
    odd = fit.anomalies().query("flagged")
    text = Text(
        f"{counted(len(odd), 'cell')} of {len(fit._cells):,} would be this unlike the others less "
        "than 1% of the time. A sound lot has about 1 in 100, and more if its test conditions "
        "differ."
    )
    table = pd.DataFrame(
        {
            "Differs most in": odd["feature"],
            "By, in sds": odd["sds_off"].map("{:+.1f}".format),
            "Chance": odd["p_value"].map("{:.1g}".format),
        }
    ).rename_axis("Cell")
    shown: list[Block] = [text, Table(table.head(_MOST_OPEN), 2)]
    return [Section("Odd cells", shown if len(odd) else [Text("No cell stands out.")])]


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
    aside = fit._readings.table()[np.isin(fit._readings.reason, [EMPTY, OUTLIER, FLAGGED])]
    blocks += listed("Rows set aside", aside.set_index("cell"))
    return Section("Data", blocks)


def fade_page(fit: FadeFit, forecast: Forecast | None) -> str:
    top = opening(fit, None if forecast is None else display.as_blocks(forecast))
    structure = fit._structure
    tested = forecast is not None and (forecast._cells["status"] != "untested").all()
    sections = [top, _curves(fit, forecast if tested else None)]
    if forecast is not None:
        caption = "When each cell reaches, or reached, end of life."
        sections.append(Section("Life distributions", [Picture(forecast.plot(), caption)]))
    sections += [
        *_conditions(fit),
        *_odd_cells(fit),
        diagnostics_section(fit),
        _checks(fit),
        _data(fit),
        model_section(fit, fit.model._equations(structure), fit.priors, structure.scalars),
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
