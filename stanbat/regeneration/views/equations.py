"""The regeneration model's equations, as text and as LaTeX."""

from __future__ import annotations

from stanbat.regeneration.specification import Specification
from stanbat.report.latex import with_priors, word

PRIORS_HEADING = (
    "Priors. They shape draws and forecasts; ECM's estimates heed only Fixed ones. Defaults\n"
    "scale with the data, and are shown for a 1 Ah cell; model.priors(data) gives them for yours."
)


def as_text(spec: Specification) -> str:
    lines = ["capacity = first reading + drift * cycles + diffusion * Brownian motion"]
    if spec.regenerates:
        lines += [
            "  + for each rest so far: recovery * exp(-decay * cycles since it) + shift",
            "A recovery stops decaying when the next rest begins.",
            "recovery ~ Normal(recovery_mean, recovery_sd) across rests",
            "shift ~ Normal(shift_mean, shift_sd) across rests",
        ]
    if "drift_sd" in spec.scalars:
        lines.append("cell_drift ~ Normal(drift, drift_sd) across cells")
    return "\n".join(lines)


def as_latex(spec: Specification) -> str:
    rests = rf" + \sum_{{\tau_i \le t}} \big(r_i\,e^{{-{word('decay')}\,(t - \tau_i)}} + s_i\big)"
    lines = [
        rf"Q(t) &= Q(0) + {word('drift')}\,t + "
        rf"{word('diffusion')}\,B(t){rests * spec.regenerates}"
    ]
    for symbol, name in (("r_i", "recovery"), ("s_i", "shift"))[: 2 * spec.regenerates]:
        lines.append(
            rf"{symbol} &\sim \mathrm{{Normal}}({word(name + '_mean')}, {word(name + '_sd')})"
        )
    return with_priors(lines, spec.priors)
