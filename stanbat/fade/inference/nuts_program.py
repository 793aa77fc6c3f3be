"""The tuned Stan program of a fade model: its source and its data."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from stanbat.core.links import Array
from stanbat.fade.data.points import Points
from stanbat.fade.inference.nuts_coordinates import Coordinates
from stanbat.fade.inference.pilot.state import Pilot
from stanbat.fade.specification import draws
from stanbat.fade.specification.covariates import Design
from stanbat.fade.specification.curves import FIRST_CYCLE
from stanbat.fade.specification.formula import Call, Expression, names
from stanbat.fade.specification.formula_text import Code, Shape, to_stan, to_text
from stanbat.fade.specification.hierarchy import Specification
from stanbat.stan.nuts import Program
from stanbat.stan.render import covariance_data, hyper_context, prior_data, render

_OVERHEAD = 300  # the fixed cost of a gradient, in points
_TYPES = {Shape.SCALAR: "real", Shape.CELL: "vector[J]", Shape.POINT: "matrix[J, M]"}


def _constants(spec: Specification) -> dict[str, float]:
    return {**spec.curve.constants, **spec.fixed}


def _terms(spec: Specification) -> tuple[list[str], list[str]]:
    """Declarations that build the curve: those that need only data, and the others.

    Every name from a formula gets a prefix, so none can clash with Stan's or the template's.
    """
    variables = {name: Code(f"fixed_{name}", Shape.SCALAR) for name in _constants(spec)}
    variables |= {v.name: Code(f"cell_{v.name}", Shape.CELL) for v in spec.varying}
    variables |= {name: Code(name, Shape.POINT) for name in ("cycle", "capacity")}
    moving = {v.name for v in spec.varying}
    lines: tuple[list[str], list[str]] = ([], [])

    def declare(variable: str, expression: Expression, least: Shape) -> Code:
        code = to_stan(expression, variables).widened(least)
        lines[bool(moving & set(names(expression)))].append(
            f"{_TYPES[code.shape]} {variable} = {code.text};"
        )
        return Code(variable, code.shape)

    for name, definition in spec.curve.definitions.items():
        variables[name] = declare(f"term_{name}", definition, Shape.SCALAR)
        if moving & set(names(definition)):
            moving.add(name)
    for v in spec.varying[: spec.n_linear]:
        declare(f"basis_{v.name}", spec.terms[v.name], Shape.POINT)
    offset = spec.terms.get(None)
    declare(
        "response", "capacity" if offset is None else Call("-", ("capacity", offset)), Shape.POINT
    )
    return lines


def equations(spec: Specification) -> list[str]:
    parts = {"capacity": spec.curve.expression, **spec.curve.definitions}
    return [f"{name} = {to_text(part)}" for name, part in parts.items()]


def stan_code(spec: Specification) -> str:
    numbered = [(k + 1, v.typical) for k, v in enumerate(spec.varying)]
    static_terms, moving_terms = _terms(spec)
    correlated = "wander_sd" in spec.residual
    plain = spec.plain_noise
    context = {
        "equations": equations(spec),
        "noise": spec.noise,
        "correlated": correlated,
        "own_noise": "noise_spread" in spec.residual,
        "condensable": spec.condensable,
        "sufficient": plain and not moving_terms,
        "common_scale": plain and spec.n_linear > 0 and bool(moving_terms),
        "static_response": any(" response = " in line for line in static_terms),
        "size": spec.size,
        "linear": numbered[: spec.n_linear],
        "nonlinear": numbered[spec.n_linear :],
        "constants": list(_constants(spec)),
        "scalars": spec.scalars + spec.effect_sds,
        "effect_sds": spec.effect_sds,
        **hyper_context(spec.covariance, spec.residual.values()),
        "static_terms": static_terms,
        "moving_terms": moving_terms,
    }
    return render("fade/model.stan.jinja", m=context)


def _stan_data(spec: Specification, points: Points, design: Design) -> dict[str, Any]:
    data: dict[str, Any] = {
        "J": points.cycle.shape[0],
        "M": points.cycle.shape[1],
        "cycle": np.maximum(points.cycle, FIRST_CYCLE),
        "capacity": points.capacity,
        "used": points.used.astype(float),
        "noise_share": points.noise_share,
        "gap": points.step,
        "spare_count": points.spare[0],
        "spare_squares": points.spare[1],
        "noise_floor": spec.floor,
    }
    data |= covariance_data(spec.covariance)
    data |= {f"fixed_{name}": value for name, value in _constants(spec).items()}
    if design.terms:
        data |= {"P": len(design.pools), "G": len(design.covariates), "design": design.matrix}
        data["belongs"] = np.eye(len(design.covariates))[design.pools]
    for scalar in spec.scalars + spec.effect_sds:
        data |= prior_data(scalar)
    return data


def _kept(spec: Specification) -> list[str]:
    own = ["log_factor"] if "noise_spread" in spec.residual else []
    spreads = [v.spread for v in spec.varying]
    known = all(scalar.fixed for scalar in (*spreads, *spec.residual.values()))
    hyper = [] if known and spec.concentration is None else ["hyper"]
    effects = ["effect", "effect_sd"] if spec.effect_sds else []
    return [*hyper, *effects, "mu", "tau", "population_root", "theta", *spec.residual, *own]


def _values(spec: Specification, design: Design, output: Mapping[str, Array]) -> draws.Values:
    flat = {name: array.reshape(-1, *array.shape[2:]) for name, array in output.items()}
    root = flat["population_root"] / flat["tau"][..., None]
    values = draws.population_values(spec, flat["mu"], flat["tau"], root)
    values |= {name: flat[name] for name in spec.residual}
    values |= draws.own_values(spec, flat["theta"])
    if design.terms:
        values |= draws.effect_values(spec, design, flat["effect"], flat["effect_sd"])
    if "log_factor" in flat:
        values["noise_factor"] = np.exp(flat["log_factor"])
    return values


def posterior(pilot: Pilot, output: Mapping[str, Array]) -> xr.Dataset:
    values = _values(pilot.spec, pilot.design, output)
    return draws.to_dataset(pilot.spec, values, pilot.points.cells, len(output["mu"]), pilot.design)


def target_accept(cells: int) -> float:
    """A few cells say little about their population, whose posterior has sharp corners."""
    return 0.97 if cells < 10 else 0.93 if cells < 80 else 0.85


def build(pilot: Pilot) -> Program:
    spec, points, design = pilot.spec, pilot.points, pilot.design
    code, cells = stan_code(spec), len(points.cells)

    def program(frame: Coordinates) -> Program:
        return Program(
            code=code,
            data=_stan_data(spec, points, design) | frame.data(),
            start=frame.start,
            refined=lambda output: program(frame.refined(output)),
            keep=_kept(spec),
            posterior=partial(posterior, pilot),
            work=points.cycle.size + _OVERHEAD,
            target_accept=target_accept(cells),
            standardised=cells >= 10,
        )

    return program(Coordinates.of(pilot))
