"""The report on a regeneration fit, with or without a forecast."""

from __future__ import annotations

from typing import TYPE_CHECKING

from stanbat.core.sections import (
    diagnostics_section,
    listed,
    model_section,
    opening,
    program_sections,
)
from stanbat.lifetime import display
from stanbat.regeneration import describe, plots
from stanbat.regeneration.life import RegenerationForecast
from stanbat.report.page import Block, Bullets, Picture, Section, Text, render_page
from stanbat.report.text import counted

if TYPE_CHECKING:
    from stanbat.regeneration.fit import RegenerationFit


def _ecm(fit: RegenerationFit) -> Section:
    diagnosis = fit.diagnose()
    figures = diagnosis.figures
    text = (
        f"The greatest log-likelihood is {figures['log_likelihood']:,.3f}, after "
        f"{counted(int(figures['iterations']), 'iteration')}. {figures['starts_at_maximum']:.0f} "
        f"of {counted(int(figures['starts']), 'start')} reached it. Forecasts use draws from the "
        "posterior, by importance resampling of a Laplace approximation "
        f"({figures['effective_draws']:,.0f} effective)."
    )
    caption = "ECM from each start. The best is in blue."
    return Section(
        "Convergence",
        [Text(text), Bullets(diagnosis.problems), Picture(plots.plot_convergence(fit), caption)],
    )


def _life(forecast: RegenerationForecast) -> Section:
    blocks: list[Block] = [
        Picture(forecast.plot(), "When each cell reaches, or reached, end of life.")
    ]
    caption = (
        "Remaining life as it looked from each cycle. The parameters come from the whole record, "
        "so this shows how the forecast responds to rests, and flatters its accuracy."
    )
    return Section(
        "Life distributions", [*blocks, Picture(plots.plot_remaining(forecast, None), caption)]
    )


def regeneration_page(fit: RegenerationFit, forecast: RegenerationForecast | None) -> str:
    structure, count = fit._structure, len(fit._records.cells)
    caption = (
        "Each phase's expected path is drawn from the reading before its rest."
        if count <= plots.MOST_PANELS
        else f"{plots.MOST_PANELS} of the {count} cells."
    )
    figure, inside = plots.plot_surprises(fit)
    checks: list[Block] = [
        Text(
            f"{inside:.0%} of the changes between rests lie within the model's 90% interval for "
            "them."
        ),
        Picture(
            figure,
            "A surprise is a change in capacity less what the model expects. The left should "
            "follow the line, and the right show no trend.",
        ),
    ]
    aside = fit.data.query("set_aside != ''").drop(columns="rest").set_index("cell")
    rests = listed("Rests", fit.rests.set_index("cell"))
    sections = [
        opening(fit, None if forecast is None else display.as_blocks(forecast)),
        Section("Phases", [Picture(plots.plot_phases(fit, forecast, None), caption)]),
        *([] if forecast is None else [_life(forecast)]),
        _ecm(fit) if fit._by_ecm else diagnostics_section(fit),
        Section("Predictive checks", checks),
        Section("Data", [Bullets(fit.notes), *rests, *listed("Rows set aside", aside)]),
        model_section(fit, describe.as_text(structure), fit.priors, structure.scalars.values()),
        *program_sections(fit),
    ]
    facts = [
        fit._record["source"],
        counted(count, "cell"),
        counted(len(fit.rests), "rest"),
        type(fit.model).__name__,
    ]
    title = "Regeneration fit" if forecast is None else "Battery life forecast"
    return render_page(title, " · ".join(fact for fact in facts if fact), sections)
