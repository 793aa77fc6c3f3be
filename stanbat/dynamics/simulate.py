"""Equations that a user writes down, and noisy readings of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from stanbat.core.errors import OptionError, check_between
from stanbat.core.links import Array
from stanbat.dynamics.formulas import Tape, parse
from stanbat.dynamics.library import Terms

PREDATOR_AND_PREY = {
    "prey": {"prey": 0.55, "prey*predator": -0.028},
    "predator": {"predator": -0.84, "prey*predator": 0.026},
}


def check_equations(params: Any) -> dict[str, dict[str, float]]:
    sums = params.values() if isinstance(params, Mapping) else ()
    if not sums or not all(isinstance(one, Mapping) for one in sums):
        raise OptionError(
            "params must give coefficients by term, such as {'x': -0.5, 'x*y': 2}, and for "
            "dynamics one such dict for each state."
        )
    return {
        str(name): {
            str(term): check_between(f"The coefficient of {term}", value, -math.inf, math.inf)
            for term, value in one.items()
        }
        for name, one in params.items()
    }


def right_sides(terms: Terms, params: Any) -> Callable[[Array], Array]:
    """From `[variable, row]` to `[equation, row]`. A term not in the library is a formula."""
    sums = list(check_equations(params).values())
    used = list(dict.fromkeys(term for one in sums for term in one))
    others = [term for term in used if term not in terms.names]
    tape = Tape([parse(term, terms.variables) for term in others], terms.variables)
    places = [[*terms.names, *others].index(term) for term in used]
    matrix = np.array([[one.get(term, 0) for term in used] for one in sums])
    return lambda points: matrix @ np.vstack([terms(points), tape(points)])[places]


def with_noise(values: Array, noise: float, rng: np.random.Generator) -> Array:
    """`noise` is a share of each row's root mean square."""
    share = 0 if noise == 0 else check_between("noise", noise, 0, math.inf)
    rms = np.sqrt(np.nanmean(values**2, axis=1, keepdims=True))
    return np.asarray(values + share * rms * rng.standard_normal(values.shape))
