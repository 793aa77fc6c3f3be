"""The report on a discharge fit, with or without a forecast."""

from __future__ import annotations

import numpy as np

from stanbat.core.sections import diagnostics_section, model_section, program_sections
from stanbat.discharge.analyses.life import persistence_notes
from stanbat.discharge.result import DischargeResult
from stanbat.discharge.views import equations, plots
from stanbat.lifetime import display
from stanbat.lifetime.lives import Lives
from stanbat.lifetime.plots import plot_lives
from stanbat.report.page import Bullets, Picture, Section, Text, render_page
from stanbat.report.text import counted


def _checks(result: DischargeResult) -> Section:
    figure, residuals = plots.plot_residuals(result)
    size = f"The curves miss their samples by {1000 * np.sqrt(np.mean(residuals**2)):.1f} mV (rms)."
    pattern = "A pattern here is shape that a cubic with one knot cannot follow."
    trends = "Each curve's parameters, and their course with the band that should hold 90% of them."
    text = Text(" ".join([size, *persistence_notes(result)]))
    pictures = Picture(figure, pattern), Picture(plots.plot_trends(result), trends)
    return Section("Predictive checks", [text, *pictures])


def discharge_page(result: DischargeResult, lives: Lives | None) -> str:
    spec, curves = result.specification, result.data.curves
    caption = "Some of the curves, one not yet measured, and the capacity that each curve gives."
    sections = [
        display.top(result, lives),
        Section("Discharge curves", [Picture(plots.plot_fit(result, None, lives), caption)]),
    ]
    if lives is not None:
        caption = "When the cell reaches, or reached, end of life."
        sections.append(Section("Life distribution", [Picture(plot_lives(lives), caption)]))
    sections += [
        diagnostics_section(result),
        _checks(result),
        Section("Data", [Bullets(result.notes)]),
        model_section(
            result, equations.as_text(spec, result.model.departures), result.priors, spec.scalars
        ),
        *program_sections(result),
    ]
    facts = [result.record["source"], counted(len(curves), "curve"), type(result.model).__name__]
    title = "Discharge curve fit" if lives is None else "Battery life forecast"
    return render_page(title, " · ".join(fact for fact in facts if fact), sections)
