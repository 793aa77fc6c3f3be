"""The report on a discharge fit, with or without a forecast."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stanbat.core.sections import diagnostics_section, model_section, opening, program_sections
from stanbat.discharge import describe, plots
from stanbat.discharge.life import persistence_notes
from stanbat.lifetime import display
from stanbat.lifetime.forecast import Forecast
from stanbat.report.page import Bullets, Picture, Section, Text, render_page
from stanbat.report.text import counted

if TYPE_CHECKING:
    from stanbat.discharge.fit import DischargeFit


def _checks(fit: DischargeFit) -> Section:
    figure, residuals = plots.plot_residuals(fit)
    size = f"The curves miss their samples by {1000 * np.sqrt(np.mean(residuals**2)):.1f} mV (rms)."
    pattern = "A pattern here is shape that a cubic with one knot cannot follow."
    trends = "Each curve's parameters, and the trend with the band that should hold 90% of them."
    return Section(
        "Predictive checks",
        [
            Text(" ".join([size, *persistence_notes(fit)])),
            Picture(figure, pattern),
            Picture(plots.plot_trends(fit), trends),
        ],
    )


def discharge_page(fit: DischargeFit, forecast: Forecast | None) -> str:
    structure = fit._structure
    caption = "Some of the curves, one not yet measured, and the capacity that each curve gives."
    sections = [
        opening(fit, None if forecast is None else display.as_blocks(forecast)),
        Section("Discharge curves", [Picture(plots.plot_fit(fit, None, forecast), caption)]),
    ]
    if forecast is not None:
        caption = "When the cell reaches, or reached, end of life."
        sections.append(Section("Life distribution", [Picture(forecast.plot(), caption)]))
    sections += [
        diagnostics_section(fit),
        _checks(fit),
        Section("Data", [Bullets(fit.notes)]),
        model_section(fit, describe.as_text(structure), fit.priors, structure.scalars),
        *program_sections(fit),
    ]
    facts = [fit._record["source"], counted(len(fit._curves), "curve"), type(fit.model).__name__]
    title = "Discharge curve fit" if forecast is None else "Battery life forecast"
    return render_page(title, " · ".join(fact for fact in facts if fact), sections)
