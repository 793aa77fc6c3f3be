"""The report on a regeneration fit, with or without a forecast."""

from __future__ import annotations

from stanbat.core.sections import (
    diagnostics_section,
    listed,
    model_section,
    program_sections,
)
from stanbat.lifetime import display
from stanbat.lifetime.plots import plot_lives
from stanbat.lifetime.units import Units
from stanbat.regeneration.analyses.life import RegenerationLives
from stanbat.regeneration.result import RegenerationResult
from stanbat.regeneration.views import equations, plots
from stanbat.report.page import Bullets, Picture, Section, Text, render_page
from stanbat.report.text import counted


def _ecm(result: RegenerationResult) -> Section:
    diagnosis = result.diagnosis()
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
        [Text(text), Bullets(diagnosis.problems), Picture(plots.plot_convergence(result), caption)],
    )


def _checks(result: RegenerationResult) -> Section:
    figure, inside = plots.plot_surprises(result)
    text = (
        f"{inside:.0%} of the changes between rests lie within the model's 90% interval for them."
    )
    caption = (
        "A surprise is a change in capacity less what the model expects. The left should "
        "follow the line, and the right show no trend."
    )
    return Section("Predictive checks", [Text(text), Picture(figure, caption)])


def _life(lives: RegenerationLives) -> Section:
    ends = Picture(plot_lives(lives), "When each cell reaches, or reached, end of life.")
    caption = (
        "Remaining life as it looked from each reading. The parameters come from the whole record, "
        "so this shows how the forecast responds to rests, and flatters its accuracy."
    )
    return Section(
        "Life distributions", [ends, Picture(plots.plot_remaining(lives, None), caption)]
    )


def regeneration_page(result: RegenerationResult, lives: RegenerationLives | None) -> str:
    spec, count = result.specification, len(result.data.cells)
    caption = (
        "Each phase's expected path is drawn from the reading before its rest."
        if count <= plots.MOST_PANELS
        else f"{plots.MOST_PANELS} of the {count} cells."
    )
    aside = result.data.table().query("set_aside != ''").drop(columns="rest").set_index("cell")
    units = Units.of(result.record)
    age = {} if units.in_cycles else {"cycle": units.age}
    rests = listed("Rests", result.rests.set_index("cell").rename(columns=age))
    aside, formula = aside.rename(columns=age), units.reworded(equations.as_text(spec))
    sections = [
        display.top(result, lives),
        Section("Phases", [Picture(plots.plot_phases(result, lives, None), caption)]),
        *([] if lives is None else [_life(lives)]),
        _ecm(result) if result.by_ecm else diagnostics_section(result),
        _checks(result),
        Section("Data", [Bullets(result.notes), *rests, *listed("Rows set aside", aside)]),
        model_section(result, formula, result.priors, spec.scalars.values()),
        *program_sections(result),
    ]
    sizes = counted(count, "cell"), counted(len(result.data.rests), "rest")
    facts = [result.record["source"], *sizes, type(result.model).__name__]
    title = "Regeneration fit" if lives is None else "Battery life forecast"
    return render_page(title, " · ".join(fact for fact in facts if fact), sections)
