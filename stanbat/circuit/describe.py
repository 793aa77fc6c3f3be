"""The circuit model's equations, as text and as LaTeX."""

from __future__ import annotations

from stanbat.circuit.structure import Structure
from stanbat.report.latex import with_priors, word

PRIORS_HEADING = (
    "Priors, for a record of current and voltage. Defaults scale with the data, and are shown for\n"
    "a cell of 20 milliohm; model.priors(data) gives them for yours."
)


def _terms(structure: Structure) -> list[str]:
    topology = structure.topology
    terms = [f"{topology.inductor} * s"] if topology.inductor else []
    terms += [topology.resistor] if topology.resistor else []
    for branch in topology.branches:
        _, size, alpha = branch.slots
        admittance = f"{size} * s" + (f"**{alpha}" if isinstance(alpha, str) else "")
        leak = f"1 / {branch.resistor} + " if branch.resistor else ""
        terms.append(
            f"{size} * sqrt(2 / s)" if branch.letters == "W" else f"1 / ({leak}{admittance})"
        )
    return terms


def as_text(structure: Structure) -> str:
    law = "StudentT" if "noise_df" in structure.scalars else "Normal"
    lines = [f"Z(s) = {' + '.join(_terms(structure))}"]
    if structure.scales.spectrum:
        lines.append(f"Each part of Z(j omega) has {law} noise, with scale sigma_z * |Z|.")
    else:
        ocv = "ocv_offset + ocv_slope * charge" if "ocv_offset" in structure.scalars else "ocv"
        lines += [
            f"voltage = {ocv} + Z applied to the current, from rest + noise",
            (
                f"noise ~ {law}, with scale sigma_y. Each branch takes Normal(0, sigma_x) at each "
                "step."
            ),
        ]
    for group in structure.orders:
        branches = [structure.topology.branches[b] for b in group]
        lines.append(
            f"In order of {'time constant' if branches[0].resistor else 'exponent'}: "
            f"{', '.join(map(str, branches))}."
        )
    return "\n".join(lines)


def as_latex(structure: Structure) -> str:
    topology = structure.topology
    terms = [word(topology.inductor) + r"\,s"] if topology.inductor else []
    terms += [word(topology.resistor)] if topology.resistor else []
    for branch in topology.branches:
        _, size, alpha = branch.slots
        admittance = rf"{word(size)}\,s" + (f"^{{{word(alpha)}}}" if isinstance(alpha, str) else "")
        leak = f"1/{word(branch.resistor)} + " if branch.resistor else ""
        terms.append(
            rf"{word(size)}\sqrt{{2/s}}"
            if branch.letters == "W"
            else rf"\frac{{1}}{{{leak}{admittance}}}"
        )
    return with_priors([f"Z(s) &= {' + '.join(terms)}"], structure.priors)
