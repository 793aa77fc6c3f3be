"""Draws of a fade model's unknowns under the names that users see, from a sampler or the prior."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from stanbat.core.covariance import correlation_factor, correlations, pair_names
from stanbat.core.links import Array
from stanbat.core.thinning import evenly
from stanbat.fade.covariates import Design
from stanbat.fade.population import Population
from stanbat.fade.structure import Structure
from stanbat.native.gibbs import Draws

# Arrays by name, with the draws on the first axis and any cells or pairs on the second.
Values = dict[str, Array]
_AT_ONCE = 500  # draws


def stan_variables(structure: Structure) -> list[str]:
    own = ["log_factor"] if "noise_spread" in structure.residual else []
    spreads = [v.spread for v in structure.varying]
    known = all(scalar.fixed for scalar in (*spreads, *structure.residual.values()))
    hyper = [] if known and structure.concentration is None else ["hyper"]
    effects = ["effect", "effect_sd"] if structure.effect_sds else []
    return [*hyper, *effects, "mu", "tau", "population_root", "theta", *structure.residual, *own]


def _population(structure: Structure, mu: Array, tau: Array, root: Array) -> Values:
    """`root` is the Cholesky factor of the correlation matrix."""
    values = {}
    for k, v in enumerate(structure.varying):
        values[f"{v.name}_typical"] = v.typical.link.from_line(mu[:, k])
        values[v.spread.name] = tau[:, k]
    if structure.concentration is not None:
        values["correlation"] = correlations(root)
    return values


def _effects(structure: Structure, design: Design, sampled: Array, sds: Array) -> Values:
    """From `sampled[draw, coefficient, parameter]` and `sds[draw, covariate, parameter]`."""
    effects, values = design.basis @ sampled, Values()
    for k, v in enumerate(structure.varying):
        values |= {f"{v.name}_effect": effects[..., k], f"{v.name}_effect_sd": sds[..., k]}
    return values


def own_values(structure: Structure, theta: Array) -> Values:
    return {
        v.name: v.typical.link.from_line(theta[..., k]) for k, v in enumerate(structure.varying)
    }


def from_stan(structure: Structure, design: Design, output: Mapping[str, Array]) -> Values:
    flat = {name: array.reshape(-1, *array.shape[2:]) for name, array in output.items()}
    root = flat["population_root"] / flat["tau"][..., None]
    values = _population(structure, flat["mu"], flat["tau"], root)
    values |= {name: flat[name] for name in structure.residual}
    values |= own_values(structure, flat["theta"])
    if design.terms:
        values |= _effects(structure, design, flat["effect"], flat["effect_sd"])
    if "log_factor" in flat:
        values["noise_factor"] = np.exp(flat["log_factor"])
    return values


def from_gibbs(structure: Structure, design: Design, output: Draws) -> Values:
    root, parts = (
        correlation_factor(np.tanh(output.partial), structure.size),
        len(structure.residual),
    )
    values = _population(structure, output.trend[:, 0], output.sds, root)
    values |= dict(zip(structure.residual, output.noise[:, :parts].T, strict=True))
    for k, v in enumerate(structure.varying):
        values[v.name] = output.theta[..., k]
        for start in range(0, len(root), _AT_ONCE):  # in place: these may fill most of the memory
            part = values[v.name][start : start + _AT_ONCE]
            part[:] = v.typical.link.from_line(part)
    if design.terms:
        lines = iter(output.scales.T)
        columns = [
            s.quantile(np.full(len(root), 0.5)) if s.fixed else s.link.from_line(next(lines))
            for s in structure.effect_sds * len(design.covariates)
        ]
        sds = np.column_stack(columns).reshape(len(root), -1, structure.size)
        values |= _effects(structure, design, output.trend[:, 1:] * sds[:, design.pools], sds)
    if "noise_spread" in structure.residual:
        values["noise_factor"] = output.noise[:, parts:]
    return values


def population_from_prior(
    structure: Structure, count: int, rng: np.random.Generator, design: Design | None = None
) -> Values:
    mu = [v.typical.link.to_line(v.typical.draw(rng, count)) for v in structure.varying]
    values = _population(structure, np.column_stack(mu), *structure.covariance.draw(rng, count))
    values |= {name: scalar.draw(rng, count) for name, scalar in structure.residual.items()}
    if design is not None and design.terms:
        columns = [s.draw(rng, count) for s in structure.effect_sds * len(design.covariates)]
        sds = np.column_stack(columns).reshape(count, -1, structure.size)
        values |= _effects(structure, design, rng.normal(0, sds[:, design.pools]), sds)
    return values


def new_cells(
    structure: Structure,
    values: Values,
    count: int,
    rng: np.random.Generator,
    given: tuple[Array, Array] | None = None,
) -> Values:
    """`values`, with its cells replaced by `count` new ones from each draw's population.

    `given` is their mean `[draw, cell, parameter]` and the covariance's root, if not the usual.
    """
    if given is None:
        population = Population.of(structure, values)
        given = population.typical[:, None], population.root
    mu, root = given
    z = rng.standard_normal((len(mu), count, structure.size))
    fresh = values | own_values(structure, mu + z @ root.mT)
    if "noise_spread" in values:
        spread = values["noise_spread"][:, None]
        fresh["noise_factor"] = np.exp(spread * rng.standard_normal((len(mu), count)))
    return fresh


def of_cell(structure: Structure, values: Values, cell: int) -> dict[str, Any]:
    """One cell's curve and noise parameters, each as a column that broadcasts against cycles."""
    own = [
        name for name in (*(v.name for v in structure.varying), "noise_factor") if name in values
    ]
    return {
        **structure.fixed,
        **{name: values[name][:, None] for name in structure.residual},
        **{name: values[name][:, cell, None] for name in own},
    }


def _fixed(structure: Structure) -> dict[str, float]:
    scalars = structure.scalars + structure.effect_sds
    return {s.name: float(s.quantile(0.5)) for s in scalars if s.fixed}


def to_dataset(
    structure: Structure,
    values: Values,
    cells: list[str],
    chains: int,
    design: Design | None = None,
) -> xr.Dataset:
    """In ArviZ's layout, leaving out what is Fixed."""
    variables, fixed = {}, _fixed(structure)
    axes = {"correlation": "pair"}
    for scalar in structure.effect_sds:
        axes |= {scalar.name: "covariate", scalar.name.removesuffix("_sd"): "term"}
    for name, array in values.items():
        if name not in fixed:
            dims = ("chain", "draw", axes.get(name, "cell"))[: array.ndim + 1]
            variables[name] = (dims, array.reshape(chains, -1, *array.shape[1:]))
    dataset = xr.Dataset(variables)
    coords: dict[str, Any] = {dim: np.arange(dataset.sizes[dim]) for dim in ("chain", "draw")}
    coords["cell"] = np.array(cells, dtype=object)
    if "correlation" in values:
        coords["pair"] = pair_names([v.name for v in structure.varying])
    if design is not None and design.terms:
        coords["term"] = np.array(design.terms, dtype=object)
        coords["covariate"] = np.array([c.column for c in design.covariates], dtype=object)
    return dataset.assign_coords(coords)


def from_dataset(structure: Structure, dataset: xr.Dataset) -> Values:
    values = {
        str(name): v.values.reshape(-1, *v.shape[2:]) for name, v in dataset.data_vars.items()
    }
    count = dataset.sizes["chain"] * dataset.sizes["draw"]
    shapes = {s.name: (count, dataset.sizes["covariate"]) for s in structure.effect_sds}
    return values | {n: np.full(shapes.get(n, count), v) for n, v in _fixed(structure).items()}


def thinned(values: Values, count: int) -> Values:
    """At most `count` draws, evenly spaced."""
    kept = evenly(len(values["noise_sd"]), count)
    return {name: array[kept] for name, array in values.items()}
