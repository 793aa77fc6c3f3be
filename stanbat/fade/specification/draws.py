"""Draws of a fade model's unknowns under the names that users see, from a sampler or the prior."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from stanbat.core.covariance import correlations, pair_names
from stanbat.core.links import Array
from stanbat.core.thinning import evenly
from stanbat.fade.specification.covariates import Design
from stanbat.fade.specification.hierarchy import Specification
from stanbat.fade.specification.population import Population

# Arrays by name, with the draws on the first axis and any cells or pairs on the second.
Values = dict[str, Array]


def population_values(spec: Specification, mu: Array, tau: Array, root: Array) -> Values:
    """`root` is the Cholesky factor of the correlation matrix."""
    values = {}
    for k, v in enumerate(spec.varying):
        values[f"{v.name}_typical"] = v.typical.link.from_line(mu[:, k])
        values[v.spread.name] = tau[:, k]
    if spec.concentration is not None:
        values["correlation"] = correlations(root)
    return values


def effect_values(spec: Specification, design: Design, sampled: Array, sds: Array) -> Values:
    """From `sampled[draw, coefficient, parameter]` and `sds[draw, covariate, parameter]`."""
    effects, values = design.basis @ sampled, Values()
    for k, v in enumerate(spec.varying):
        values |= {f"{v.name}_effect": effects[..., k], f"{v.name}_effect_sd": sds[..., k]}
    return values


def own_values(spec: Specification, theta: Array) -> Values:
    return {v.name: v.typical.link.from_line(theta[..., k]) for k, v in enumerate(spec.varying)}


def population_from_prior(
    spec: Specification, count: int, rng: np.random.Generator, design: Design | None = None
) -> Values:
    mu = [v.typical.link.to_line(v.typical.draw(rng, count)) for v in spec.varying]
    values = population_values(spec, np.column_stack(mu), *spec.covariance.draw(rng, count))
    values |= {name: scalar.draw(rng, count) for name, scalar in spec.residual.items()}
    if design is not None and design.terms:
        columns = [s.draw(rng, count) for s in spec.effect_sds * len(design.covariates)]
        sds = np.column_stack(columns).reshape(count, -1, spec.size)
        values |= effect_values(spec, design, rng.normal(0, sds[:, design.pools]), sds)
    return values


def new_cells(
    spec: Specification,
    values: Values,
    count: int,
    rng: np.random.Generator,
    given: tuple[Array, Array] | None = None,
) -> Values:
    """`values`, with its cells replaced by `count` new ones from each draw's population.

    `given` is their mean `[draw, cell, parameter]` and the covariance's root, if not the usual.
    """
    if given is None:
        population = Population.of(spec, values)
        given = population.typical[:, None], population.root
    mu, root = given
    z = rng.standard_normal((len(mu), count, spec.size))
    fresh = values | own_values(spec, mu + z @ root.mT)
    if "noise_spread" in values:
        spread = values["noise_spread"][:, None]
        fresh["noise_factor"] = np.exp(spread * rng.standard_normal((len(mu), count)))
    return fresh


def of_cell(spec: Specification, values: Values, cell: int) -> dict[str, Any]:
    """One cell's curve and noise parameters, each as a column that broadcasts against cycles."""
    own = [name for name in (*(v.name for v in spec.varying), "noise_factor") if name in values]
    return {
        **spec.fixed,
        **{name: values[name][:, None] for name in spec.residual},
        **{name: values[name][:, cell, None] for name in own},
    }


def _fixed(spec: Specification) -> dict[str, float]:
    scalars = spec.scalars + spec.effect_sds
    return {s.name: float(s.quantile(0.5)) for s in scalars if s.fixed}


def to_dataset(
    spec: Specification,
    values: Values,
    cells: list[str],
    chains: int,
    design: Design | None = None,
) -> xr.Dataset:
    """In ArviZ's layout, leaving out what is Fixed."""
    variables, fixed = {}, _fixed(spec)
    axes = {"correlation": "pair"}
    for scalar in spec.effect_sds:
        axes |= {scalar.name: "covariate", scalar.name.removesuffix("_sd"): "term"}
    for name, array in values.items():
        if name not in fixed:
            dims = ("chain", "draw", axes.get(name, "cell"))[: array.ndim + 1]
            variables[name] = (dims, array.reshape(chains, -1, *array.shape[1:]))
    dataset = xr.Dataset(variables)
    coords: dict[str, Any] = {dim: np.arange(dataset.sizes[dim]) for dim in ("chain", "draw")}
    coords["cell"] = np.array(cells, dtype=object)
    if "correlation" in values:
        coords["pair"] = pair_names([v.name for v in spec.varying])
    if design is not None and design.terms:
        coords["term"] = np.array(design.terms, dtype=object)
        coords["covariate"] = np.array([c.column for c in design.covariates], dtype=object)
    return dataset.assign_coords(coords)


def from_dataset(spec: Specification, dataset: xr.Dataset) -> Values:
    values = {
        str(name): v.values.reshape(-1, *v.shape[2:]) for name, v in dataset.data_vars.items()
    }
    count = dataset.sizes["chain"] * dataset.sizes["draw"]
    shapes = {s.name: (count, dataset.sizes["covariate"]) for s in spec.effect_sds}
    return values | {n: np.full(shapes.get(n, count), v) for n, v in _fixed(spec).items()}


def thinned(values: Values, count: int) -> Values:
    """At most `count` draws, evenly spaced."""
    kept = evenly(len(values["noise_sd"]), count)
    return {name: array[kept] for name, array in values.items()}
