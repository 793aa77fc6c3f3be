"""The circuit model's equations, as text and as LaTeX."""

from __future__ import annotations

from stanbat.circuit.specification.parameters import Specification
from stanbat.circuit.specification.topology import Element, Group, Part
from stanbat.report.latex import with_priors, word

PRIORS_HEADING = (
    "Priors, for a record of current and voltage. Defaults scale with the data, and are shown for\n"
    "a cell of 20 milliohm; model.priors(data) gives them for yours."
)
_UNCHOSEN = "that of the usual circuit which the data support best"


def _impedance(part: Part, latex: bool) -> str:
    if isinstance(part, Element):
        form = part.kind.latex if latex else part.kind.text
        return form.format(*map(word if latex else str, part.names))
    assert isinstance(part, Group)

    def inverse(term: str) -> str:
        if not latex:
            return f"1 / ({term})" if " " in term else f"1 / {term}"
        return rf"\frac{{1}}{{{term}}}"

    def admittance(own: Part) -> str:
        term, (start, end) = _impedance(own, latex), inverse(" ").rsplit(" ", 1)
        return (
            term.removeprefix(start).removesuffix(end)
            if own.shape in ("C", "CPE")
            else inverse(term)
        )

    if part.parallel:
        return inverse(" + ".join(map(admittance, part.parts)))
    return " + ".join(_impedance(own, latex) for own in part.parts)


def _of_record(spec: Specification, law: str) -> list[str]:
    ocv = "ocv_offset + ocv_slope * charge" if "ocv_offset" in spec.scalars else "ocv"
    first = f"voltage = {ocv}{' + bends' * bool(spec.bends)} + Z applied to the current, from rest"
    if spec.branch_noise:
        return [
            f"{first} + noise",
            f"noise ~ {law}, with scale sigma_y. Each branch takes Normal(0, sigma_x) a step.",
        ]
    return [
        f"{first} + residual + noise",
        "residual ~ Normal(0, residual_sd), with correlation exp(-lag / residual_time)",
        "noise ~ Normal(0, hypot(sigma_y, sigma_jump * the change in current))",
    ]


def as_text(spec: Specification) -> str:
    law = "StudentT" if spec.student_t else "Normal"
    lines = [f"Z(s) = {_impedance(spec.topology, False) or _UNCHOSEN}"]
    if spec.scales.spectrum:
        lines.append(f"Each part of Z(j omega) has {law} noise, with scale sigma_z * |Z|.")
    else:
        lines += _of_record(spec, law)
    for parts in spec.orders:
        lines.append(f"In order of {parts[0].rank.meaning}: {', '.join(map(str, parts))}.")
    return "\n".join(lines)


def as_latex(spec: Specification) -> str:
    impedance = _impedance(spec.topology, True) or word(_UNCHOSEN)
    return with_priors([f"Z(s) &= {impedance}"], spec.priors)
