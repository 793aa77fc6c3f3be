"""The report on a `StressFade` fit, with or without a forecast."""

from __future__ import annotations

import numpy as np
import pandas as pd

from stanbat.core.sections import diagnostics_section, model_section, program_sections
from stanbat.core.seeds import stream
from stanbat.fade.stress.analyses.effects import effects_on
from stanbat.fade.stress.analyses.life import StressLives
from stanbat.fade.stress.analyses.paths import Untested
from stanbat.fade.stress.result import StressResult
from stanbat.fade.stress.views import equations, plots
from stanbat.fade.views.report import data_section
from stanbat.lifetime import display, reliability
from stanbat.lifetime.lives import Lives
from stanbat.lifetime.plots import plot_lives
from stanbat.report.page import Block, Picture, Section, Table, Text, render_page
from stanbat.report.text import counted

_MOST_DUTIES = 6


def _service(result: StressResult, lives: StressLives) -> Section:
    shown, seed = lives.summary().head(_MOST_DUTIES), int(lives.draws.attrs["seed"])
    edges = np.minimum(np.minimum(1.1 * shown["eol_high"], 2 * shown["eol_median"]), lives.horizon)
    cells = {}
    for name, edge in edges.items():
        untested = Untested.under(result, lives.duties[name], edge, seed)
        cells[name] = untested, untested.cell(stream(seed, "shown")).loss
    limit = 1 - float((shown["threshold"] / shown["capacity"]).iloc[0])
    caption = "The loss of a new cell, and the median of each part of it."
    rows = {}
    for percent in (10, 50):
        ends = reliability.b_lives(lives, percent).map(
            lambda a: lives.units.number(a, lives.horizon)
        )
        rows[f"B{percent} life ({lives.units.age})"] = ends["median"]
        rows[f"90% interval of B{percent}"] = ends["low"] + " to " + ends["high"]
    return Section(
        "Life in service",
        [
            Picture(plots.plot_service(cells, limit, edges.to_numpy(), lives.units), caption),
            Text("The ages by which 10% and 50% of such cells have ended:"),
            Table(pd.DataFrame(rows).rename_axis("Cell")),
        ],
    )


def _conditions(result: StressResult) -> Section:
    count = result.trial.conditions
    caption = (
        "The band is the doubt about the law that all conditions share. A condition that keeps "
        "outside it departs from the law, and forecasts allow for an untested one doing so too."
    )
    if count > plots.MOST_PANELS:
        caption = f"{plots.MOST_PANELS} of the {count:,} conditions. {caption}"
    return Section("Loss by condition", [Picture(plots.plot_conditions(result), caption)])


def _effects(result: StressResult) -> Section:
    blocks, summary = list[Block](), result.summary()
    for at, part in enumerate(result.layout.parts):
        if not (effects := effects_on(result, at)):
            continue
        settings = zip(result.layout.stresses, effects[0].held, strict=True)
        held = ", ".join(f"{s.column} {s.shown(value)}" for s, value in settings if part.feels(s))
        caption = f"After {part.span:,.4g} {part.unit}, with 90% bands. Ticks mark what was tested."
        caption += f" The other stresses are held at: {held}." * (len(effects) > 1)
        blocks.append(Picture(plots.plot_effects(part, effects), caption))
    blocks += [
        Text(
            f"The {name.replace('_', ' ', 3)} is {row['median']:.2f} eV (90% interval "
            f"{row['low']:.2f} to {row['high']:.2f}), for the loss at a given age."
        )
        for name, row in summary.filter(like="_activation_energy", axis=0).iterrows()
    ]
    return Section("The effect of each stress", blocks)


def _parts(result: StressResult) -> Section:
    caption = "By the law, as medians. Settling is a loss or gain that is soon over."
    return Section("What the loss is made of", [Picture(plots.plot_parts(result), caption)])


def stress_page(result: StressResult, lives: Lives | None) -> str:
    sections = [display.top(result, lives)]
    if isinstance(lives, StressLives) and (lives.cells["status"] == "untested").all():
        sections.append(_service(result, lives))
    if lives is not None:
        caption = "When each cell reaches, or reached, end of life."
        sections.append(Section("Life distributions", [Picture(plot_lives(lives), caption)]))
    law = result.specification
    scalars = (law.named | law.spreads | law.scatters).values()
    sections += [
        *(_conditions(result), _effects(result), _parts(result)),
        *(diagnostics_section(result), data_section(result.data, result.notes)),
        model_section(result, equations.as_text(law), result.priors, scalars),
        *program_sections(result),
    ]
    facts = [
        result.record["source"],
        counted(len(result.cells), "cell"),
        counted(result.trial.conditions, "condition"),
        "StressFade",
    ]
    title = "Ageing under stress" if lives is None else "Battery life forecast"
    return render_page(title, " · ".join(fact for fact in facts if fact), sections)
