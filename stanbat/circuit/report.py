"""The report on a circuit fit, and its gist for a terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from stanbat.circuit import checks, describe, identifiability, plots
from stanbat.circuit.starts import DRIFTS
from stanbat.core.sections import diagnostics_section, model_section, opening, program_sections
from stanbat.report import text
from stanbat.report.page import Banner, Block, Bullets, Picture, Section, Table, Text, render_page
from stanbat.report.text import counted

if TYPE_CHECKING:
    from stanbat.circuit.fit import CircuitFit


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


def findings(fit: CircuitFit) -> tuple[list[str], pd.DataFrame]:
    """What the data determine and how well the circuit fits, in sentences and as a table."""
    found = fit.identifiability()
    return identifiability.sentences(fit._structure, found) + checks.misfit(fit), _shown(found)


def as_text(fit: CircuitFit) -> str:
    return text.as_text(*findings(fit), [repr(fit)])


def circuit_page(fit: CircuitFit) -> str:
    structure, found = fit._structure, fit.identifiability()
    headline, *details = identifiability.sentences(structure, found)
    size, *warning = checks.misfit(fit)
    warning += [note for note in fit.notes if note.startswith(DRIFTS)]
    verdict: list[Block] = [Banner("good" if fit.diagnose().ok else "bad", headline, details)]
    if warning:
        verdict.append(Banner("caution", "Bear in mind", warning))
    verdict.append(Table(_shown(found), text_columns=2))
    pictures: list[Block] = [Text(size)]
    if fit._spectrum is None:
        caption = (
            "A residual includes the noise that the branches remember. A surprise is a sample "
            "less what those before it predict, and should show no pattern."
        )
        pictures.append(Picture(plots.plot_voltage(fit), caption))
    pictures.append(
        Picture(
            plots.plot_impedance(fit, fit._spectrum),
            "The impedance, over the time scales of the data.",
        )
    )
    caption = (
        "Each chain's density, with the prior in red; joint draws below; correlations above. "
        "Under a prior that spans decades, the scale is logarithmic."
    )
    sections = [
        opening(fit, verdict),
        Section("Fit", pictures),
        Section("Posterior beside prior", [Picture(plots.plot_pairs(fit), caption)]),
        diagnostics_section(fit),
        Section("Data", [Bullets(fit.notes or ["Every row was fitted as it stands."])]),
        model_section(fit, describe.as_text(structure), fit.priors, structure.scalars.values()),
        *program_sections(fit),
    ]
    facts = [fit._record["source"], counted(len(fit.data), "row"), fit.model.circuit]
    return render_page("Equivalent circuit", " · ".join(fact for fact in facts if fact), sections)
