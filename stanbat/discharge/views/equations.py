"""The discharge model's equations, as text and as LaTeX."""

from __future__ import annotations

from stanbat.discharge.specification.parameters import Specification
from stanbat.discharge.specification.spline import NAMES
from stanbat.report.latex import with_priors, word

PRIORS_HEADING = (
    "Priors. A parameter's own name stands for its mean over the cycles. Defaults scale with the\n"
    "data, and are shown for an hour's discharge from 4 V; model.priors(data) gives them for yours."
)


def as_text(spec: Specification, departures: str) -> str:
    covariance = "diagonal" if spec.covariance.concentration is None else "full"
    linked = ", ".join(spec.linked.values())
    lines = [
        "voltage = start + slope * s + bend * arch + twist * arch * (s - 0.5) + plunge + noise",
        "  s = time / duration, with time from when the load comes on",
        "  arch = s * (s - 1)",
        "  plunge = (end - start - slope) * (max(s - knot_share, 0) / (1 - knot_share))**3",
        f"  end = {spec.scales.end_voltage:g}, the cut-off",
        f"({linked}) ~ Normal across curves, with a {covariance} covariance,",
        f"  around a polynomial of degree {spec.degree} in the cycle number",
        "noise ~ Normal, with scale noise_sd",
    ]
    if departures == "persistent":
        lines += [
            "To predict, each of the six is then fitted over the curves as",
            "  trend + a departure that dies away + what a wandering rate adds up to + scatter",
        ]
    return "\n".join(lines)


def as_latex(spec: Specification, departures: str) -> str:
    start, slope, bend, twist, duration, knot = map(word, NAMES)
    linked = r",\ ".join(word(name) for name in spec.linked.values())
    lines = [
        rf"{word('voltage')} &= {start} + {slope}\,s + {bend}\,s(s - 1) + {twist}\,s(s - 1)"
        rf"(s - \tfrac12) + {word('plunge')} + {word('noise')}",
        rf"{word('plunge')} &= ({word('end')} - {start} - {slope})"
        rf"\left(\frac{{s - {knot}}}{{1 - {knot}}}\right)_+^3",
        rf"s &= {word('time')} / {duration}",
        rf"\theta_j &= ({linked}) \sim \mathrm{{Normal}}\Big(\sum_{{p=0}}^{{{spec.degree}}}"
        r" \gamma_p P_p(j), \Sigma\Big)",
    ]
    if departures == "persistent":
        lines.append(
            r"\theta_j &= \sum_p \gamma_p P_p(j) + \int^j r + "
            rf"{word('passing')}_j + {word('scatter')} \quad {word('to predict')}"
        )
    return with_priors(lines, spec.priors)
