"""The report on a circuit fit, and its gist for a terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stanbat.circuit import describe, identifiability, plots
from stanbat.circuit.starts import DRIFTS
from stanbat.core.sections import diagnostics_section, model_section, opening, program_sections
from stanbat.report import text
from stanbat.report.page import Banner, Block, Bullets, Picture, Section, Table, Text, render_page
from stanbat.report.text import counted

if TYPE_CHECKING:
    from stanbat.circuit.fit import CircuitFit

_PATTERN = 0.3  # correlation between neighbouring surprises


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


def _misfit(fit: CircuitFit) -> list[str]:
    """Its size, and then a warning if it is not the noise that the model takes it for."""
    if (spectrum := fit._spectrum) is None:
        miss, surprise = plots.residuals(fit)
        size = (
            "With no noise, the circuit misses the voltage by "
            f"{1000 * np.sqrt(np.mean(miss**2)):.3g} mV (rms)."
        )
    else:
        error = spectrum.surprises(fit._structure, fit._best)[0, 0].reshape(2, -1) / np.abs(
            spectrum.impedance
        )
        surprise = error[:, np.argsort(spectrum.frequency)].ravel()
        size = (
            f"The circuit misses the impedance by {np.sqrt(2 * np.mean(error**2)):.2%} of its "
            "modulus (rms)."
        )
    correlation = surprise[1:] @ surprise[:-1] / (surprise @ surprise)
    excess = np.mean(surprise**4) / np.mean(surprise**2) ** 2
    odd = abs(correlation) > max(_PATTERN, 4 / np.sqrt(len(surprise))) or (
        excess > 10 and "noise_df" not in fit._values
    )
    warning = (
        "What is left is patterned or has outliers, which the model takes for plain noise. The "
        "circuit does not describe all of the data, so its intervals are too narrow."
    )
    return [size, warning] if odd else [size]


def findings(fit: CircuitFit) -> tuple[list[str], pd.DataFrame]:
    """What the data determine and how well the circuit fits, in sentences and as a table."""
    found = fit.identifiability()
    return identifiability.sentences(found) + _misfit(fit), _shown(found)


def as_text(fit: CircuitFit) -> str:
    return text.as_text(*findings(fit), [repr(fit)])


def circuit_page(fit: CircuitFit) -> str:
    structure, found = fit._structure, fit.identifiability()
    (headline, *details), (size, *warning) = identifiability.sentences(found), _misfit(fit)
    warning += [note for note in fit.notes if note.startswith(DRIFTS)]
    verdict: list[Block] = [Banner("good" if fit.diagnose().ok else "bad", headline, details)]
    verdict += [Banner("caution", "Bear in mind", warning)] * bool(warning) + [
        Table(_shown(found), text_columns=2)
    ]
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
        "Under a LogNormal prior, the scale is logarithmic."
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
