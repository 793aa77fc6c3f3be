"""The report on a fade fit, with or without a forecast."""

from __future__ import annotations

import numpy as np
import pandas as pd

from stanbat.core.sections import (
    diagnostics_section,
    listed,
    model_section,
    program_sections,
)
from stanbat.fade.analyses.anomalies import find_anomalies
from stanbat.fade.analyses.futures import borrowed
from stanbat.fade.data.readings import BEYOND, USED, Readings
from stanbat.fade.result import FadeResult, RecordsResult
from stanbat.fade.views import equations, plots
from stanbat.fade.views.signals import signals_section
from stanbat.lifetime import display
from stanbat.lifetime.lives import Lives
from stanbat.lifetime.plots import plot_lives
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

_MOST_OPEN = 40  # rows
_LEAST_SCREENED = 8  # cells; with fewer, hardly anything stands out


def _curves(result: RecordsResult, lives: Lives | None) -> Section:
    count = len(result.cells)
    caption = "Each cell's readings, with the fitted capacity."
    blocks: list[Block] = []
    if count > plots.MOST_PANELS:
        shown = "All" if count <= plots.MOST_LINES else f"{plots.MOST_LINES} of the"
        blocks.append(
            Picture(plots.plot_fleet(result, lives), f"{shown} {count:,} cells, smoothed.")
        )
        caption = f"{plots.MOST_PANELS} of the {count:,} cells, from across the fleet."
    caption += " A reading that is set aside and off the scale is drawn at the edge."
    return Section("Fade curves", [*blocks, Picture(plots.plot_curves(result, lives), caption)])


def _conditions(result: FadeResult) -> list[Section]:
    if not result.design.terms:
        return []
    rows = []
    for varying in result.specification.varying:
        scale = varying.typical.link.kind.replace("identity", "")
        ends = np.quantile(result.draws[f"{varying.name}_effect"], [0.5, 0.05, 0.95], axis=0).T
        rows += [
            (term, f"{scale} {varying.name}", f"{median:+.3g}", f"{low:+.3g} to {high:+.3g}")
            for term, (median, low, high) in zip(result.design.terms, ends, strict=True)
            if low * high > 0
        ]
    table = pd.DataFrame(rows, columns=["Term", "Moves", "By", "90% interval"]).set_index("Term")
    text = Text(
        "The effects whose 90% interval leaves out zero: for one unit of a number, or for a level "
        "beside the average level. An Arrhenius term's effect on a logarithm is an energy, in eV."
    )
    blocks: list[Block] = [text, Table(table.head(_MOST_OPEN), text_columns=2)]
    return [Section("Test conditions", blocks if rows else [Text("No effect is clear.")])]


def _odd_cells(result: RecordsResult) -> list[Section]:
    if len(result.cells) < _LEAST_SCREENED:
        return []
    odd = find_anomalies(result).query("flagged")
    text = Text(
        f"{counted(len(odd), 'cell')} of {len(result.cells):,} would be this unlike the others "
        "less than 1% of the time. A sound lot has about 1 in 100, and more if its test conditions "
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


def _checks(result: FadeResult) -> Section:
    figure, inside = plots.predictive_check(result)
    caption = (
        "A surprise is how far a point lies from what the model predicts for it. The data should "
        "match the model on the left, and show no trend on the right."
    )
    text = Text(
        f"{inside:.0%} of the fitted points lie within the model's 90% interval for them. This "
        "checks the fit to the readings, not the accuracy of forecasts far ahead."
    )
    return Section("Predictive checks", [text, Picture(figure, caption)])


def data_section(readings: Readings, notes: list[str]) -> Section:
    blocks: list[Block] = [Bullets(notes or ["Every row was fitted as it stands."])]
    aside, units = readings.table()[~np.isin(readings.reason, [USED, BEYOND])], readings.units
    aside = aside if units.in_cycles else aside.rename(columns={"cycle": units.age})
    return Section("Data", blocks + listed("Rows set aside", aside.set_index("cell")))


def _basis(result: RecordsResult, lives: Lives | None) -> list[Section]:
    if not result.model.peers:
        return []
    prior = result.outlook.fleet.prior
    blocks: list[Block] = [
        Text(
            f"How cells go on to fade was learnt from {prior.cells:,} cells in "
            f"{counted(len(prior.fleets), 'fleet')}. Each record updates that, and so do its "
            "peers: the cells of this fleet that have gone further."
        )
    ]
    if lives is not None and "peers" in lives.cells:
        peers = lives.cells["peers"].dropna()
        shares = pd.Series(borrowed(result, peers.to_numpy()), peers.index).map("{:.0%}".format)
        table = pd.DataFrame({"Peers": peers.map("{:.1f}".format), "Rests on other fleets": shares})
        blocks += listed("By running cell", table.rename_axis("Cell"))
    credits = pd.DataFrame({"Credit": prior.fleets}).rename_axis("Fleet")
    return [
        Section(
            "What the forecast rests on", [*blocks, Folded("The other fleets", [Table(credits, 2)])]
        )
    ]


def _method(result: RecordsResult) -> list[Section]:
    age = "" if result.units.in_cycles else f"\ncycle is the age, in {result.units.age}"
    if not isinstance(result, FadeResult):
        model = model_section(result, equations.LEARNT, result.priors, [])
        return [diagnostics_section(result), data_section(result.data, result.notes), model]
    spec = result.specification
    formulas = equations.as_text(spec, result.model.peers) + age
    return [
        *_conditions(result),
        diagnostics_section(result),
        _checks(result),
        data_section(result.data, result.notes),
        model_section(result, formulas, result.priors, spec.scalars),
        *program_sections(result),
    ]


def fade_page(result: RecordsResult, lives: Lives | None) -> str:
    top = display.top(result, lives)
    tested = lives is not None and (lives.cells["status"] != "untested").all()
    sections = [top, _curves(result, lives if tested else None)]
    if lives is not None:
        caption = "When each cell reaches, or reached, end of life."
        sections.append(Section("Life distributions", [Picture(plot_lives(lives), caption)]))
    sections += [*_basis(result, lives), *signals_section(result, lives)]
    sections += [*_odd_cells(result), *_method(result)]
    facts = [
        result.record["source"],
        counted(len(result.cells), "cell"),
        counted(len(result.data.cell), "reading"),
        type(result.model).__name__,
    ]
    title = "Capacity fade fit" if lives is None else "Battery life forecast"
    return render_page(title, " · ".join(fact for fact in facts if fact), sections)
