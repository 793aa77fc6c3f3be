"""The law's equations, as text and as LaTeX."""

from __future__ import annotations

from stanbat.fade.stress.specification.law import KNEE, Law
from stanbat.report.latex import with_priors, word

PRIORS_HEADING = (
    "Priors. Defaults scale with the data, and are shown for a test with both parts that lost 10%\n"
    "in a year; model.priors(data) gives them for yours."
)


def as_text(law: Law) -> str:
    layout = law.layout
    lines = [f"loss = {' + '.join(layout.shown)} + settling, as a share of the first capacity"]
    for part in layout.parts:
        felt = [s.column for s in layout.stresses if part.feels(s)]
        lines += [
            f"{part.name} = rate * ({part.unit} / {part.span:,.4g})**exponent",
            f"  log rate and log exponent follow {', '.join(felt) or 'no stress'}",
        ]
    if KNEE in layout.shown:
        lines.append(
            f"knee = 0.1 * ({layout.parts[-1].unit} / onset)**knee_sharpness, where onset is about "
            f"when {layout.parts[-1].name} reaches knee_loss"
        )
    return "\n".join(
        [
            *lines,
            f"settling = {layout.offset:.2g} * expm1(settling) * (1 - exp(-age / settling_age))",
            "Each follows a line in each stress (in 1/T for Arrhenius), bends and joint effects",
            "effect ~ Normal(0, the sd of its group), which the data learn",
            "A condition departs from the law in rate, exponent, knee and settling",
            "A cell departs from its condition in pace and settling, and by a random walk",
        ]
    )


def as_latex(law: Law) -> str:
    terms = " + ".join(map(word, [*law.layout.names, "settling"]))
    lines = [
        rf"\mathrm{{loss}} &= {terms}",
        r"\mathrm{storage} &= k_s(x)\, \mathrm{time}^{z_s(x)}",
        r"\mathrm{cycling} &= k_c(x)\, \mathrm{throughput}^{z_c(x)}",
        r"\log k,\ \log z &= \text{lines, bends and joint effects in } x + \text{a departure}",
        rf"x &= ({', '.join(word(s.column) for s in law.layout.stresses)})",
    ]
    return with_priors(lines, law.priors)
