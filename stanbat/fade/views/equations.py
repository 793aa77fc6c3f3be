"""A fade model's equations, as text and as LaTeX."""

from __future__ import annotations

from stanbat.fade.specification.formula_text import to_latex, to_text
from stanbat.fade.specification.hierarchy import Specification
from stanbat.report.latex import with_priors

PRIORS_HEADING = (
    "Priors. A parameter's own name stands for the typical cell. Defaults scale with the data,\n"
    "and are shown for a 1 Ah cell and 1,000 cycles; model.priors(data) gives them for yours."
)
_PEERS = "This curve describes the records. What lies beyond them is forecast as by LearntFade"
LEARNT = """loss = rate * place**power + knee + settling + walk + noise, for each cell
  place = age since the first reading, as a share of the record
  knee = 0.1 * expm1(sharpness * place / onset) / expm1(sharpness)
(power, onset, sharpness) ~ a grid of curves, with weights that were learnt across fleets
log time to a further loss = the curve's + shift + blur * Logistic + the fleet's departure
departure ~ Gaussian process on the record so far, over the cells that have gone further"""
_NOISE = {"normal": "Normal", "student_t": "StudentT", "skew_normal": "SkewNormal"}


def _linked(spec: Specification) -> list[tuple[str, str]]:
    kinds = (v.typical.link.kind.replace("identity", "") for v in spec.varying)
    return list(zip(kinds, (v.name for v in spec.varying), strict=True))


def as_text(spec: Specification, peers: bool) -> str:
    curve, residual = spec.curve, spec.residual
    factor = "noise_factor * " if "noise_spread" in residual else ""
    covariance = "diagonal" if spec.concentration is None else "full"
    linked = ", ".join(f"{kind} {name}".strip() for kind, name in _linked(spec))
    lines = [
        f"capacity = curve + {'walk + ' if 'wander_sd' in residual else ''}noise",
        f"curve = {to_text(curve.expression)}",
        *(f"  {name} = {to_text(part)}" for name, part in curve.definitions.items()),
        *(f"  {name} = {value:.6g}" for name, value in curve.constants.items()),
        f"({linked}) ~ Normal across cells, with a {covariance} covariance",
        f"noise ~ {_NOISE[spec.noise]}, with scale {factor}noise_sd",
    ]
    if "wander_sd" in residual:
        lines.append(f"walk is a random walk from 0, with scale {factor}wander_sd * sqrt(cycle)")
    if spec.effect_sds:
        lines.append("Covariates add to the mean of NAME, with effects ~ Normal(0, NAME_effect_sd)")
    if factor:
        lines.append("log noise_factor ~ Normal(0, noise_spread) across cells")
    return "\n".join(lines + [_PEERS] * peers)


def as_latex(spec: Specification) -> str:
    curve = spec.curve
    walk = r" + \mathrm{walk}" if "wander_sd" in spec.residual else ""
    moved = " + B x_j" if spec.effect_sds else ""
    linked = r",\ ".join(rf"\mathrm{{{kind}}}\,{to_latex(name)}" for kind, name in _linked(spec))
    lines = [
        rf"\mathrm{{capacity}} &= {to_latex(curve.expression)}{walk} + \mathrm{{noise}}",
        *(f"{to_latex(name)} &= {to_latex(part)}" for name, part in curve.definitions.items()),
        *(f"{to_latex(name)} &= {value:.6g}" for name, value in curve.constants.items()),
        rf"\theta_j &= ({linked}) \sim \mathrm{{Normal}}(\mu{moved}, \Sigma)",
        rf"\mathrm{{noise}} &\sim \mathrm{{{_NOISE[spec.noise]}}}",
    ]
    return with_priors(lines, spec.priors)
