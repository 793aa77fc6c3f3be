"""Jinja templates to Stan source."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from stanbat.core.covariance import Covariance
from stanbat.core.priors import Fixed, Scalar, Uniform, arguments, stan_density

_HERE = Path(__file__).parent


@cache
def _environment() -> jinja2.Environment:
    # A wheel holds the templates inside the package, and a checkout at its top level.
    packaged = _HERE / "stan_templates"
    folder = packaged if packaged.is_dir() else _HERE.parents[1] / "templates"
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(folder),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["arity"] = lambda prior: len(arguments(prior))
    environment.tests["uniform"] = lambda prior: isinstance(prior, Uniform)
    environment.filters["density"] = stan_density
    return environment


def render(template: str, **context: Any) -> str:
    source = _environment().get_template(template).render(**context)
    return re.sub(r"\n{2,}(?= *})|\n(\n)\n+", lambda match: "\n" + (match[1] or ""), source)


def prior_data(scalar: Scalar) -> dict[str, Any]:
    """The data that `prior_data` in shared/scalars.stan.jinja declares."""
    if isinstance(scalar.prior, Fixed):
        return {f"fixed_{scalar.name}": scalar.prior.value}
    data = {f"prior_{scalar.name}": arguments(scalar.prior)}
    if isinstance(scalar.prior, Uniform):
        data[f"range_{scalar.name}"] = [scalar.link.lower, scalar.link.upper]
    return data


def hyper_context(covariance: Covariance, residual: Iterable[Scalar]) -> dict[str, Any]:
    """For shared/covariance.stan.jinja: `hyper` holds the free sds, correlations, then noise."""
    count = 0

    def placed(scalar: Scalar) -> tuple[Scalar, str]:
        nonlocal count
        count += not scalar.fixed
        return scalar, f"hyper[{count}]"

    spreads = [placed(spread) for spread in covariance.spreads]
    shapes = covariance.beta_shape
    partial_range = f"{count + 1}:{count + len(shapes)}"
    count += len(shapes)
    return {
        "full": covariance.concentration is not None,
        "wishart": covariance.wishart is not None,
        "spreads": spreads,
        "residual": [placed(scalar) for scalar in residual],
        "n_hyper": count,
        "n_partial": len(shapes),
        "partial_range": partial_range,
        "lkj_offsets": [f"{shape - (covariance.concentration or 0):.1f}" for shape in shapes],
    }


def covariance_data(covariance: Covariance) -> dict[str, Any]:
    """The data that `prior_data` in shared/covariance.stan.jinja declares."""
    data: dict[str, Any] = {}
    if covariance.concentration is not None:
        data["prior_correlation"] = covariance.concentration
    if covariance.wishart is not None:
        data["wishart_df"], data["wishart_scale"] = covariance.wishart
    return data
