"""How far the data moved each parameter's prior."""

from __future__ import annotations

import numpy as np
import pandas as pd

from stanbat.circuit.result import CircuitResult
from stanbat.circuit.specification.ambiguity import ambiguities
from stanbat.circuit.specification.parameters import RELAXATION, Specification, Values
from stanbat.core.links import Array
from stanbat.core.priors import HalfCauchy, HalfNormal, InverseGamma, LogNormal

DETERMINED, PARTLY, NOT = "determined", "partly determined", "not determined"
_NARROW, _UNMOVED = 1 / 3, 0.85  # posterior sd over prior sd
_DRAWS = 40_000


def prior_draws(spec: Specification) -> Values:
    return spec.from_prior(_DRAWS, np.random.default_rng(0))


def in_decades(spec: Specification, name: str) -> bool:
    """A prior on an order of magnitude is judged in decades. Beside a vague one's plain sd, any
    upper bound would pass for a measurement."""
    prior = spec.scalars[name].prior
    return isinstance(prior, LogNormal | HalfNormal | HalfCauchy | InverseGamma)


def on_scale(spec: Specification, name: str, values: Array) -> Array:
    return np.log10(np.clip(values, 1e-300, 1e300)) if in_decades(spec, name) else values


def _slope_is_a_bound(spec: Specification) -> bool:
    """Any relaxation that outlasts the record adds to the slope, whether or not it has a branch."""
    return "ocv_slope" in spec.free and spec.scales.slowest < RELAXATION


def _verdict(ratio: float, shift: float, bound: bool) -> str:
    if ratio < _NARROW and not bound:
        return DETERMINED
    return PARTLY if ratio < _UNMOVED or abs(shift) > 1 else NOT


def table(result: CircuitResult) -> pd.DataFrame:
    spec, posterior = result.specification, result.draws
    prior, rows = prior_draws(spec), {}
    for name in spec.free:
        before, after = (on_scale(spec, name, draws[name]) for draws in (prior, posterior))
        ratio, shift = after.std() / before.std(), (after.mean() - before.mean()) / before.std()
        low, median, high = np.quantile(posterior[name], [0.05, 0.5, 0.95])
        rows[name] = {
            "median": median,
            "low": low,
            "high": high,
            "sd_ratio": ratio,
            "shift": shift,
            "verdict": _verdict(ratio, shift, name == "ocv_slope" and _slope_is_a_bound(spec)),
        }
    return pd.DataFrame.from_dict(rows, "index").rename_axis("parameter")


def sentences(result: CircuitResult, found: pd.DataFrame) -> list[str]:
    """The headline first."""
    spec = result.specification
    more = (
        "a wider range of frequencies"
        if spec.scales.spectrum
        else "a longer or a faster record, a larger current"
    )
    wording = {
        DETERMINED: "The data determine {}.",
        PARTLY: "They only partly determine {}, so the priors still matter.",
        NOT: "They say next to nothing of {}: what you see is the prior. Use "
        f"{more}, or a simpler circuit.",
    }
    names = {verdict: ", ".join(found.index[found["verdict"] == verdict]) for verdict in wording}
    names[DETERMINED] = names[DETERMINED] or "no parameter well"
    said = [text.format(names[verdict]) for verdict, text in wording.items() if names[verdict]]
    if result.converged:  # or else the diagnosis has these
        said += ambiguities(spec, result.thinned(400))
    if _slope_is_a_bound(spec):
        said.append(
            f"In a record of {spec.scales.slowest:.3g} s, slow relaxation passes for a change "
            "in the open-circuit voltage, so take ocv_slope as an upper bound. If you know it, "
            "hold it with sb.Fixed or give ocv= a table."
        )
    return said
