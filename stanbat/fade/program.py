"""The Stan side of a fade model: its source and its data."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from stanbat.core.links import Array
from stanbat.fade import draws
from stanbat.fade.covariates import Design
from stanbat.fade.curves import FIRST_CYCLE
from stanbat.fade.expression import Call, Expression, names
from stanbat.fade.frame import Frame
from stanbat.fade.notation import Code, Shape, to_stan, to_text
from stanbat.fade.pilot.state import Pilot
from stanbat.fade.points import Points
from stanbat.fade.structure import Structure
from stanbat.stan.nuts import Program
from stanbat.stan.render import covariance_data, hyper_context, prior_data, render

_MOST_DENSE = 60  # cell parameters for which warm-up can learn a dense metric
_OVERHEAD = 300  # the fixed cost of a gradient, in points
_TYPES = {Shape.SCALAR: "real", Shape.CELL: "vector[J]", Shape.POINT: "matrix[J, M]"}


def _constants(structure: Structure) -> dict[str, float]:
    return {**structure.curve.constants, **structure.fixed}


def _terms(structure: Structure) -> tuple[list[str], list[str]]:
    """Declarations that build the curve: those that need only data, and the others.

    Every name from a formula gets a prefix, so none can clash with Stan's or the template's.
    """
    variables = {name: Code(f"fixed_{name}", Shape.SCALAR) for name in _constants(structure)}
    variables |= {v.name: Code(f"cell_{v.name}", Shape.CELL) for v in structure.varying}
    variables |= {name: Code(name, Shape.POINT) for name in ("cycle", "capacity")}
    moving = {v.name for v in structure.varying}
    lines: tuple[list[str], list[str]] = ([], [])

    def declare(variable: str, expression: Expression, least: Shape) -> Code:
        code = to_stan(expression, variables).widened(least)
        lines[bool(moving & set(names(expression)))].append(
            f"{_TYPES[code.shape]} {variable} = {code.text};"
        )
        return Code(variable, code.shape)

    for name, definition in structure.curve.definitions.items():
        variables[name] = declare(f"term_{name}", definition, Shape.SCALAR)
        if moving & set(names(definition)):
            moving.add(name)
    for v in structure.varying[: structure.n_linear]:
        declare(f"basis_{v.name}", structure.terms[v.name], Shape.POINT)
    offset = structure.terms.get(None)
    declare(
        "response", "capacity" if offset is None else Call("-", ("capacity", offset)), Shape.POINT
    )
    return lines


def stan_code(structure: Structure, parameterization: str) -> str:
    numbered = [(k + 1, v.typical) for k, v in enumerate(structure.varying)]
    static_terms, moving_terms = _terms(structure)
    correlated = "wander_sd" in structure.residual
    curve, plain = structure.curve, structure.plain_noise
    pooled = parameterization == "auto" and structure.n_linear > 0
    context = {
        "equations": [
            f"capacity = {to_text(curve.expression)}",
            *(f"{name} = {to_text(part)}" for name, part in curve.definitions.items()),
        ],
        "parameterization": parameterization,
        "noise": structure.noise,
        "correlated": correlated,
        "own_noise": "noise_spread" in structure.residual,
        "condensable": structure.condensable,
        "sufficient": plain and not moving_terms,
        "common_scale": plain and pooled and bool(moving_terms),
        "static_response": any(" response = " in line for line in static_terms),
        "size": structure.size,
        "linear": numbered[: structure.n_linear],
        "nonlinear": numbered[structure.n_linear :],
        "constants": list(_constants(structure)),
        "scalars": structure.scalars + structure.effect_sds,
        "effect_sds": structure.effect_sds,
        **hyper_context(structure.covariance, structure.residual.values()),
        "static_terms": static_terms,
        "moving_terms": moving_terms,
    }
    return render("fade/model.stan.jinja", m=context)


def _stan_data(structure: Structure, points: Points, design: Design) -> dict[str, Any]:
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
        "noise_floor": structure.floor,
    }
    data |= covariance_data(structure.covariance)
    data |= {f"fixed_{name}": value for name, value in _constants(structure).items()}
    if design.terms:
        data |= {"P": len(design.pools), "G": len(design.covariates), "design": design.matrix}
        data["belongs"] = np.eye(len(design.covariates))[design.pools]
    for scalar in structure.scalars + structure.effect_sds:
        data |= prior_data(scalar)
    return data


def build(pilot: Pilot, parameterization: str) -> Program:
    structure, points, design = pilot.structure, pilot.points, pilot.design
    code, cells = stan_code(structure, parameterization), len(points.cells)

    def posterior(output: Mapping[str, Array]) -> xr.Dataset:
        values = draws.from_stan(structure, design, output)
        return draws.to_dataset(structure, values, points.cells, len(output["mu"]), design)

    def program(frame: Frame) -> Program:
        return Program(
            code=code,
            data=_stan_data(structure, points, design) | frame.data(),
            start=partial(frame.start, parameterization),
            refined=lambda output: program(frame.refined(output)),
            keep=draws.stan_variables(structure),
            posterior=posterior,
            work=points.cycle.size + _OVERHEAD,
            # A few cells say little about their population, whose posterior has sharp corners.
            target_accept=0.97 if cells < 10 else 0.93 if cells < 80 else 0.85,
            dense=parameterization != "auto" and cells * structure.size <= _MOST_DENSE,
            standardised=parameterization == "auto" and cells >= 10,
        )

    return program(Frame.of(pilot))
