"""How far the data moved each parameter's prior."""

from __future__ import annotations

import numpy as np
import pandas as pd

from stanbat.circuit.structure import Structure, Values
from stanbat.core.links import Array
from stanbat.core.priors import LogNormal

DETERMINED, PARTLY, NOT = "determined", "partly determined", "not determined"
_NARROW, _UNMOVED = 1 / 3, 0.85  # posterior sd over prior sd
_DRAWS = 40_000


def prior_draws(structure: Structure) -> Values:
    return structure.from_prior(_DRAWS, np.random.default_rng(0))


def in_decades(structure: Structure, name: str) -> bool:
    """A prior that spans decades is judged in them."""
    return isinstance(structure.scalars[name].prior, LogNormal)


def on_scale(structure: Structure, name: str, values: Array) -> Array:
    return np.log10(values) if in_decades(structure, name) else values


def table(structure: Structure, posterior: Values) -> pd.DataFrame:
    prior, rows = prior_draws(structure), {}
    for name in structure.free:
        before, after = (on_scale(structure, name, draws[name]) for draws in (prior, posterior))
        ratio, shift = after.std() / before.std(), (after.mean() - before.mean()) / before.std()
        low, median, high = np.quantile(posterior[name], [0.05, 0.5, 0.95])
        rows[name] = {
            "median": median,
            "low": low,
            "high": high,
            "sd_ratio": ratio,
            "shift": shift,
            "verdict": DETERMINED
            if ratio < _NARROW
            else PARTLY
            if ratio < _UNMOVED or abs(shift) > 1
            else NOT,
        }
    return pd.DataFrame.from_dict(rows, "index").rename_axis("parameter")


def sentences(found: pd.DataFrame) -> list[str]:
    """The headline first."""
    wording = {
        DETERMINED: "The data determine {}.",
        PARTLY: "They only partly determine {}, so the priors still matter.",
        NOT: "They say next to nothing of {}: what you see is the prior. Use a longer or a "
        "faster record, a larger current, or a simpler circuit.",
    }
    names = {verdict: ", ".join(found.index[found["verdict"] == verdict]) for verdict in wording}
    names[DETERMINED] = names[DETERMINED] or "no parameter well"
    return [text.format(names[verdict]) for verdict, text in wording.items() if names[verdict]]
