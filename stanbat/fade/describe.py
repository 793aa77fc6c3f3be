"""A fade model's equations, as text and as LaTeX."""

from __future__ import annotations

from stanbat.fade.notation import to_latex, to_text
from stanbat.fade.structure import Structure
from stanbat.report.latex import with_priors

PRIORS_HEADING = (
    "Priors. A parameter's own name stands for the typical cell. Defaults scale with the data,\n"
    "and are shown for a 1 Ah cell and 1,000 cycles; model.priors(data) gives them for yours."
)
PEERS = (
    "\nlog remaining life ~ Gaussian process on the record so far, over the cells that were once as"
    "\n  old. With few of those it is the curve's, with an error that grows with the distance"
)
_NOISE = {"normal": "Normal", "student_t": "StudentT", "skew_normal": "SkewNormal"}


def _linked(structure: Structure) -> list[tuple[str, str]]:
    kinds = (v.typical.link.kind.replace("identity", "") for v in structure.varying)
    return list(zip(kinds, (v.name for v in structure.varying), strict=True))


def as_text(structure: Structure) -> str:
    curve, residual = structure.curve, structure.residual
    factor = "noise_factor * " if "noise_spread" in residual else ""
    covariance = "diagonal" if structure.concentration is None else "full"
    linked = ", ".join(f"{kind} {name}".strip() for kind, name in _linked(structure))
    lines = [
        f"capacity = curve + {'walk + ' if 'wander_sd' in residual else ''}noise",
        f"curve = {to_text(curve.expression)}",
        *(f"  {name} = {to_text(part)}" for name, part in curve.definitions.items()),
        *(f"  {name} = {value:.6g}" for name, value in curve.constants.items()),
        f"({linked}) ~ Normal across cells, with a {covariance} covariance",
        f"noise ~ {_NOISE[structure.noise]}, with scale {factor}noise_sd",
    ]
    if "wander_sd" in residual:
        lines.append(f"walk is a random walk from 0, with scale {factor}wander_sd * sqrt(cycle)")
    if structure.effect_sds:
        lines.append("Covariates add to the mean of NAME, with effects ~ Normal(0, NAME_effect_sd)")
    if factor:
        lines.append("log noise_factor ~ Normal(0, noise_spread) across cells")
    return "\n".join(lines)


def as_latex(structure: Structure) -> str:
    curve = structure.curve
    walk = r" + \mathrm{walk}" if "wander_sd" in structure.residual else ""
    moved = " + B x_j" if structure.effect_sds else ""
    linked = r",\ ".join(
        rf"\mathrm{{{kind}}}\,{to_latex(name)}" for kind, name in _linked(structure)
    )
    lines = [
        rf"\mathrm{{capacity}} &= {to_latex(curve.expression)}{walk} + \mathrm{{noise}}",
        *(f"{to_latex(name)} &= {to_latex(part)}" for name, part in curve.definitions.items()),
        *(f"{to_latex(name)} &= {value:.6g}" for name, value in curve.constants.items()),
        rf"\theta_j &= ({linked}) \sim \mathrm{{Normal}}(\mu{moved}, \Sigma)",
        rf"\mathrm{{noise}} &\sim \mathrm{{{_NOISE[structure.noise]}}}",
    ]
    return with_priors(lines, structure.priors)
