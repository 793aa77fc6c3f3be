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
from stanbat.report.text import counted, formatted

_RUNNERS_UP = 3


def _span(low: float, high: float) -> str:
    """With as many more digits as tell its ends apart."""
    digits = next((n for n in range(4, 9) if f"{low:.{n}g}" != f"{high:.{n}g}"), 4)
    return f"{low:.{digits}g} to {high:.{digits}g}"


def _shown(result: CircuitResult, found: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "Verdict": found["verdict"],
        "Median": found["median"].map("{:.4g}".format),
        "90% interval": list(map(_span, found["low"], found["high"])),
        "Best draw": [f"{result.best[name][0]:.4g}" for name in found.index],
        "sd / prior sd": found["sd_ratio"].map("{:.2f}".format),
    }
    return pd.DataFrame(columns).rename_axis("Parameter")


def _choice(result: CircuitResult) -> list[str]:
    """Which circuit "auto" took, and the next best."""
    if (found := result.candidates).empty:
        return []
    chosen = found["outcome"] == "chosen"
    lead = found.loc[chosen, "log_evidence"].item()
    others = [
        f"{row.circuit} ({row.log_evidence - lead:+.1f}{', ' * bool(row.outcome)}{row.outcome})"
        for row in found[~chosen].head(_RUNNERS_UP).itertuples()
    ]
    said = f"{result.model.circuit} was chosen from {counted(len(found), 'circuit')}."
    return [f"{said} Runners-up, with their log evidence beside it: {'; '.join(others)}."]


def _consistency(result: CircuitResult) -> list[str]:
    return result.consistency.sentences() if result.specification.scales.spectrum else []


def findings(result: CircuitResult) -> tuple[list[str], pd.DataFrame]:
    """What the data determine and how well the circuit fits, in sentences and as a table."""
    found = identifiability.table(result)
    said = _consistency(result) + _choice(result) + identifiability.sentences(result, found)
    return said + misfit(result), _shown(result, found)


def candidates_section(found: pd.DataFrame, spectrum: bool) -> list[Section]:
    if found.empty:
        return []
    error = ("Rms error", ".2%") if spectrum else ("Rms error, V", ".3g")
    styles = {
        "outcome": ("Outcome", ""),
        "parameters": ("Parameters", "d"),
        "log_evidence": ("Log evidence", ".1f"),
        "rms_error": error,
    }
    table = formatted(found.set_index("circuit"), styles).rename_axis("Circuit")
    text = (
        "They are in order of log evidence less 2 for each parameter. The evidence takes what a "
        "circuit misses for plain noise, so a large lead says that it fits better, and not that "
        "its parts are real."
    )
    return [Section("Circuits tried", [Text(text), Table(table, text_columns=2)])]


def circuit_page(result: CircuitResult) -> str:
    spec, found = result.specification, identifiability.table(result)
    headline, *details = identifiability.sentences(result, found)
    size, *warning = misfit(result)
    warning += [note for note in result.notes if note.startswith(DRIFTS)]
    verdict: list[Block] = []
    if spec.scales.spectrum:
        check, (first, *far) = result.consistency, _consistency(result)
        fine = check.clean and check.verdict == "passes"
        verdict.append(Banner("good" if fine else "caution", first, far))
    verdict.append(
        Banner("good" if result.diagnosis().ok else "bad", headline, details + _choice(result))
    )
    if warning:
        verdict.append(Banner("caution", "Bear in mind", warning))
    verdict.append(Table(_shown(result, found), text_columns=2))
    pictures: list[Block] = [Text(size)]
    if not spec.scales.spectrum:
        caption = (
            "A residual is the voltage less the circuit's. A surprise is a sample "
            "less what those before it predict, and should show no pattern."
        )
        pictures.append(Picture(plots.plot_voltage(result), caption))
    caption = "The impedance, over the time scales of the data."
    pictures.append(Picture(plots.plot_impedance(result), caption))
    if spec.scales.spectrum:
        caption = "No circuit can leave less than the check does. Red marks the points far off it."
        pictures.append(Picture(plots.plot_residuals(result), caption))
    caption = (
        "Each chain's density, with the prior in red; joint draws below; correlations above. "
        "Under a prior that spans decades, the scale is logarithmic. Of many parameters, these "
        "are the least determined."
    )
    sections = [
        opening(result, verdict),
        Section("Fit", pictures),
        *candidates_section(result.candidates, spec.scales.spectrum),
        Section("Posterior beside prior", [Picture(plots.plot_pairs(result), caption)]),
        diagnostics_section(result),
        Section("Data", [Bullets(result.notes or ["Every row was fitted as it stands."])]),
        model_section(result, equations.as_text(spec), result.priors, spec.scalars.values()),
        *program_sections(result),
    ]
    facts = [result.record["source"], counted(len(result.table()), "row"), result.model.circuit]
    return render_page("Equivalent circuit", " · ".join(fact for fact in facts if fact), sections)
