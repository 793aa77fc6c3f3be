"""A made-up ageing test."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from stanbat.core.errors import OptionError, check_between, check_count, unknown
from stanbat.core.links import Array
from stanbat.core.seeds import resolve_seed, stream
from stanbat.fade.specification.covariates import parse_name
from stanbat.fade.stress.data.trial import Trial
from stanbat.fade.stress.specification.draws import Draws
from stanbat.fade.stress.specification.law import Law
from stanbat.fade.stress.specification.stresses import scale_of

CHECKUPS = 12
_TEMPERATURES: dict[str, list[Any]] = {
    "°C": [25, 40, 55],
    "K": [298.15, 313.15, 328.15],
    "°F": [77, 104, 131],
}
_MOST_CONDITIONS = 27


def usual_conditions(stresses: Iterable[str], cycling: Iterable[str]) -> pd.DataFrame:
    """Three levels of each stress. With `cycling`, some cells are stored and the rest cycled."""

    def grid(names: Iterable[str]) -> pd.DataFrame:
        levels: dict[str, list[Any]] = {}
        for kind, column in map(parse_name, names):
            hot = _TEMPERATURES[scale_of(column, np.zeros(1))]
            levels[column] = {"arrhenius": hot, "category": [*"ABC"]}.get(kind, [0.2, 0.5, 0.8])
        rows = pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))
        return rows.sample(min(len(rows), _MOST_CONDITIONS), random_state=0).sort_index()

    if not cycling:
        return grid(stresses)
    cycled = grid([*stresses, *cycling]).assign(efc_per_day=2.0)
    return pd.concat([grid(stresses).assign(efc_per_day=0.0), cycled], ignore_index=True)


def blank_test(conditions: pd.DataFrame, cells: int, days: int | Iterable[float]) -> pd.DataFrame:
    """Its rows, with a plain fade that stands in for the capacities and sets the priors' scale."""
    if not isinstance(conditions, pd.DataFrame) or not len(conditions):
        raise OptionError("conditions must be a DataFrame, with a row for each condition.")
    if not isinstance(days, Iterable):
        days = np.linspace(0, check_between("cycles", days, 0, np.inf), CHECKUPS + 1)
    ages = pd.DataFrame({"days": np.unique(np.array(list(days), float))})
    copies = range(check_count("cells", cells, 1))
    names = [f"C{c + 1:02}-{k + 1}" for c in range(len(conditions)) for k in copies]
    rows = conditions.iloc[np.repeat(range(len(conditions)), len(copies))].assign(cell=names)
    rows = rows.merge(ages, "cross")
    if "efc_per_day" in rows:
        rows["efc"] = rows.pop("efc_per_day") * rows["days"]
    rows["capacity"] = 1 - 0.1 * (rows["days"] / rows["days"].max()) ** 0.6
    first = ["cell", "days", "capacity"]
    return rows[first + [title for title in rows if title not in first]]


def chosen_draw(law: Law, params: Mapping[str, float], rng: np.random.Generator) -> Draws:
    """Named values are at their priors' medians, and effects are drawn, unless they are given."""
    scalars = law.named | law.spreads | law.scatters
    for name in params:
        if name not in (valid := [*scalars, *(c.name for c in law.coefficients if c.group)]):
            raise unknown("parameter", name, valid)
    values = {name: float(scalar.quantile(0.5)) for name, scalar in scalars.items()}
    for name in params.keys() & scalars.keys():
        least = scalars[name].link.lower - 1e-300 * name.endswith("_sd")
        values[name] = check_between(name, params[name], least, np.inf)
    scores = rng.standard_normal(len(law.coefficients))
    coefficients = [
        params.get(c.name, values[c.group] * z)
        if c.group
        else c.link.to_line(values[c.name]) * c.per
        for c, z in zip(law.coefficients, scores, strict=True)
    ]
    sds = {name: np.array([values[name]]) for name in law.spreads | law.scatters}
    return Draws(law, np.array([coefficients], float), sds)


def simulated_loss(draw: Draws, trial: Trial, rng: np.random.Generator) -> Array:
    """`[point, cell]`, as the likelihood has it."""
    scatter, cells, sds = draw.scatter, len(trial.condition), draw.departure_sds.T
    departures = sds * rng.standard_normal((len(sds), trial.conditions))
    course, _ = trial.weighed(draw, departures[None]).course(draw)
    steps = np.sqrt(scatter.walked(course.growth, course.folds))
    pace, settling = rng.standard_normal((2, cells))
    excess = (course.slopes * departures[:, None, None, trial.condition]).sum(axis=0)
    excess += course.leverage * scatter.cell_sd * pace
    excess[1:] += (steps * rng.standard_normal(steps.shape)).cumsum(axis=0)
    excess[1:] += scatter.cell_settling_sd * settling
    size = course.size * np.exp(excess)
    size[1:] += scatter.noise_sd * rng.standard_normal(steps.shape)
    return np.asarray(size[:, 0] - draw.law.layout.offset)


def simulate_test(
    rows: pd.DataFrame, law: Law, trial: Trial, params: Mapping[str, float], seed: int | None
) -> pd.DataFrame:
    """`rows` are from `blank_test`, and `trial` has every one of them."""
    rng = stream(resolve_seed(seed), "simulate")
    draw = chosen_draw(law, params, rng)
    table = rows.assign(capacity=1 - simulated_loss(draw, trial, rng).T.ravel())
    truth = draw.to_dataset(1).isel(chain=0, draw=0)
    named = {str(name): float(v) for name, v in truth.items() if not v.ndim}
    effects = dict(zip(truth["term"].values, truth["effect"].values.tolist(), strict=True))
    table = table[(table["capacity"] > 0).groupby(table["cell"]).cummin()].reset_index(drop=True)
    table.attrs = {"truth": named | effects, "simulated": True}
    return table
