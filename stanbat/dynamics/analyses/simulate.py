"""Equations that a user writes down, and noisy readings of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from stanbat.core.errors import OptionError, check_between, check_count
from stanbat.core.links import Array
from stanbat.core.model import Model
from stanbat.core.seeds import resolve_seed, stream
from stanbat.dynamics.analyses import integration
from stanbat.dynamics.data import inputs
from stanbat.dynamics.data.readings import open_table
from stanbat.dynamics.data.trajectories import ColumnRoles
from stanbat.dynamics.specification.formulas import Tape, parse
from stanbat.dynamics.specification.library import Terms
from stanbat.io.files.source import Source

_PREDATOR_AND_PREY = {
    "prey": {"prey": 0.55, "prey*predator": -0.028},
    "predator": {"predator": -0.84, "prey*predator": 0.026},
}


def _check_equations(params: Any) -> dict[str, dict[str, float]]:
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


def _right_sides(terms: Terms, params: Any) -> Callable[..., Array]:
    """From `[variable, row]` to `[equation, row]`. A term not in the library is a formula."""
    sums = list(_check_equations(params).values())
    used = list(dict.fromkeys(term for one in sums for term in one))
    others = [term for term in used if term not in terms.names]
    tape = Tape([parse(term, terms.variables) for term in others], terms.variables)
    places = [[*terms.names, *others].index(term) for term in used]
    matrix = np.array([[one.get(term, 0) for term in used] for one in sums])
    return lambda points, *_: matrix @ np.vstack([terms(points), tape(points)])[places]


def _with_noise(values: Array, noise: float, rng: np.random.Generator) -> Array:
    """`noise` is a share of each row's root mean square, found in units that cannot overflow."""
    share = 0 if noise == 0 else check_between("noise", noise, 0, math.inf)
    unit = np.ldexp(0.5, np.frexp(np.nanmax(np.abs(values), axis=1, keepdims=True))[1])
    rms = unit * np.sqrt(np.nanmean((values / unit) ** 2, axis=1, keepdims=True))
    return np.asarray(values + share * rms * rng.standard_normal(values.shape))


def trajectory(
    model: Model, times: Any, params: Any, initial: Any, controls: Any, noise: float, seed: Any
) -> pd.DataFrame:
    at = np.linspace(0, 30, 301) if times is None else integration.check_times(times)
    truth = _check_equations(_PREDATOR_AND_PREY if params is None else params)
    try:
        given = {n: np.broadcast_to(v, at.shape) + 0.0 for n, v in (controls or {}).items()}
    except (TypeError, ValueError, AttributeError):
        raise OptionError(
            "controls must be a dict, with a number or a value for each time."
        ) from None
    if clash := (truth.keys() & given.keys()) | ({"time"} & {*truth, *given}):
        raise OptionError(
            f"{min(clash)!r} names two of the time, a state and a control. Rename one."
        )
    timed = [name for name in model.controls or () if name == "time"]
    roles = ColumnRoles("time", None, list(truth), [*given, *timed], [])
    start = dict.fromkeys(truth, 10.0) | integration.check_values("initial", initial, roles.states)
    problem = integration.initial_value_problem(roles, {"time": at, **given}, at, start, None)
    sample = np.r_[problem.initial, [values[0] for _, values in problem.controls]][:, None]
    ranges = [[-1.0, 1.0]] * len(sample)
    sides = _right_sides(Terms(model.library, model.degree, roles.variables, ranges, sample), truth)
    sizes = np.maximum(1, np.abs(problem.initial))
    path = integration.integrate(problem, sides, sizes, 1, 1e-9)[0][0].T
    if np.isnan(path).any():
        raise OptionError(
            f"These equations blow up, or are too stiff, before time "
            f"{at[np.isnan(path[0]).argmax()]:g}. Change params or initial, or end sooner."
        )
    noisy = _with_noise(path, noise, stream(resolve_seed(seed), "simulate"))
    table = pd.DataFrame({"time": at, **dict(zip(truth, noisy, strict=True)), **given})
    table.attrs = {"simulated": True, "truth": truth}
    return table


def regression(
    model: Model, data: Source | int, params: Any, noise: float, seed: int | None
) -> pd.DataFrame:
    rng = stream(resolve_seed(seed), "simulate")
    if isinstance(data, int | np.integer):
        made = rng.standard_normal((check_count("The number of rows", data, 1), 5))
        data = pd.DataFrame(made, columns=[f"x{i}" for i in range(1, 6)])
    table = open_table(data)[0].assign(**{model.target: 0.0})
    found = inputs.of_table(model, table, None)
    terms, readings = found.terms, found.readings
    if params is None:
        params = dict(zip(terms.names, (1.0, -2.0), strict=False))
    truth = {model.target: params}
    values = _right_sides(terms, truth)(readings.stack(terms.variables, slice(None)))
    table = pd.DataFrame(readings.columns)
    table[model.target] = _with_noise(values, noise, rng)[0]
    table.attrs = {"simulated": True, "truth": {model.target: dict(params)}}
    return table
