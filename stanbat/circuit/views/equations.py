"""The circuit model's equations, as text and as LaTeX."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from stanbat.circuit.specification.parameters import Specification
from stanbat.circuit.specification.topology import Topology
from stanbat.report.latex import with_priors, word

PRIORS_HEADING = (
    "Priors, for a record of current and voltage. Defaults scale with the data, and are shown for\n"
    "a cell of 20 milliohm; model.priors(data) gives them for yours."
)


class _Notation(NamedTuple):
    name: Callable[[str], str]
    times_s: str
    power: str
    warburg: str
    inverse: str
    conductance: str


_TEXT = _Notation(str, "%s * s", "**%s", "%s * sqrt(2 / s)", "1 / (%s)", "1 / %s + ")
_LATEX = _Notation(word, r"%s\,s", "^{%s}", r"%s\sqrt{2/s}", r"\frac{1}{%s}", "1/%s + ")


def _impedance(topology: Topology, write: _Notation) -> str:
    terms = [write.times_s % write.name(topology.inductor)] if topology.inductor else []
    terms += [write.name(topology.resistor)] if topology.resistor else []
    for branch in topology.branches:
        size, alpha = write.name(branch.slots[1]), branch.slots[2]
        total = write.conductance % write.name(branch.resistor) if branch.resistor else ""
        total += write.times_s % size
        total += write.power % write.name(alpha) if isinstance(alpha, str) else ""
        terms.append(write.warburg % size if branch.letters == "W" else write.inverse % total)
    return " + ".join(terms)


def as_text(spec: Specification) -> str:
    law = "StudentT" if spec.student_t else "Normal"
    lines = [f"Z(s) = {_impedance(spec.topology, _TEXT)}"]
    if spec.scales.spectrum:
        lines.append(f"Each part of Z(j omega) has {law} noise, with scale sigma_z * |Z|.")
    else:
        ocv = "ocv_offset + ocv_slope * charge" if "ocv_offset" in spec.scalars else "ocv"
        lines.append(f"voltage = {ocv} + Z applied to the current, from rest + noise")
        lines.append(
            f"noise ~ {law}, with scale sigma_y. Each branch takes Normal(0, sigma_x) at each step."
        )
    for group in spec.orders:
        branches = [spec.topology.branches[b] for b in group]
        rank = "time constant" if branches[0].resistor else "exponent"
        lines.append(f"In order of {rank}: {', '.join(map(str, branches))}.")
    return "\n".join(lines)


def as_latex(spec: Specification) -> str:
    return with_priors([f"Z(s) &= {_impedance(spec.topology, _LATEX)}"], spec.priors)
