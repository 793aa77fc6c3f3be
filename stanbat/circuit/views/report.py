"""The report on a circuit fit, and its gist for a terminal or a notebook."""

from __future__ import annotations

import pandas as pd

from stanbat.circuit.analyses import identifiability
from stanbat.circuit.analyses.residuals import misfit
from stanbat.circuit.inference.metropolis.starting_values import DRIFTS
from stanbat.circuit.result import CircuitResult
from stanbat.circuit.views import equations, plots
from stanbat.core.sections import diagnostics_section, model_section, opening, program_sections
from stanbat.report.page import Banner, Block, Bullets, Picture, Section, Table, Text, render_page
from stanbat.report.text import counted


def _span(low: float, high: float) -> str:
    """With as many more digits as tell its ends apart."""
    digits = next((n for n in range(4, 9) if f"{low:.{n}g}" != f"{high:.{n}g}"), 4)
    return f"{low:.{digits}g} to {high:.{digits}g}"


def _shown(found: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "Verdict": found["verdict"],
        "Median": found["median"].map("{:.4g}".format),
        "90% interval": list(map(_span, found["low"], found["high"])),
        "sd / prior sd": found["sd_ratio"].map("{:.2f}".format),
    }
    return pd.DataFrame(columns).rename_axis("Parameter")


def findings(result: CircuitResult) -> tuple[list[str], pd.DataFrame]:
    """What the data determine and how well the circuit fits, in sentences and as a table."""
    found = identifiability.table(result)
    return identifiability.sentences(result.specification, found) + misfit(result), _shown(found)


def circuit_page(result: CircuitResult) -> str:
    spec, found = result.specification, identifiability.table(result)
    headline, *details = identifiability.sentences(spec, found)
    size, *warning = misfit(result)
    warning += [note for note in result.notes if note.startswith(DRIFTS)]
    verdict: list[Block] = [Banner("good" if result.diagnosis().ok else "bad", headline, details)]
    if warning:
        verdict.append(Banner("caution", "Bear in mind", warning))
    verdict.append(Table(_shown(found), text_columns=2))
    pictures: list[Block] = [Text(size)]
    if not spec.scales.spectrum:
        caption = (
            "A residual includes the noise that the branches remember. A surprise is a sample "
            "less what those before it predict, and should show no pattern."
        )
        pictures.append(Picture(plots.plot_voltage(result), caption))
    caption = "The impedance, over the time scales of the data."
    pictures.append(Picture(plots.plot_impedance(result), caption))
    caption = (
        "Each chain's density, with the prior in red; joint draws below; correlations above. "
        "Under a prior that spans decades, the scale is logarithmic."
    )
    sections = [
        opening(result, verdict),
        Section("Fit", pictures),
        Section("Posterior beside prior", [Picture(plots.plot_pairs(result), caption)]),
        diagnostics_section(result),
        Section("Data", [Bullets(result.notes or ["Every row was fitted as it stands."])]),
        model_section(result, equations.as_text(spec), result.priors, spec.scalars.values()),
        *program_sections(result),
    ]
    facts = [result.record["source"], counted(len(result.table()), "row"), result.model.circuit]
    return render_page("Equivalent circuit", " · ".join(fact for fact in facts if fact), sections)
