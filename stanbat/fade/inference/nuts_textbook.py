"""The centred and non-centred Stan programs, which are written to be read and taken away.

They have the tuned program's posterior, and take only a start and a scale from the pilot.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from stanbat.core.links import Array
from stanbat.core.priors import LogNormal, Scalar, Uniform, arguments, stan_density
from stanbat.fade.inference import nuts_program
from stanbat.fade.inference.pilot.state import Pilot
from stanbat.fade.specification.curves import FIRST_CYCLE
from stanbat.fade.specification.formula import Expression, names
from stanbat.fade.specification.formula_text import Code, Shape, to_stan
from stanbat.fade.specification.hierarchy import Specification
from stanbat.stan.nuts import Program
from stanbat.stan.render import prior_data, render

_OVERHEAD = 100  # the fixed cost of a gradient, in points
_INSIDE = 0.001, 0.999  # the quantiles of its prior between which a number starts


def _alike(scalars: Sequence[Scalar]) -> bool:
    """Whether one vectorised statement can give them all their priors."""
    kinds = {(type(s.prior), s.link.kind, s.squared) for s in scalars}
    return len(kinds) == 1 and not scalars[0].fixed and scalars[0].link.kind != "logit"


def _bounds(scalar: Scalar) -> tuple[str, str]:
    ranged = isinstance(scalar.prior, Uniform)
    return (f"range_{scalar.name}[1]", f"range_{scalar.name}[2]") if ranged else ("0", "1")


def _constraint(scalar: Scalar) -> str:
    if scalar.link.kind == "logit":
        return "<lower={}, upper={}>".format(*_bounds(scalar))
    return "<lower=0>" if scalar.link.kind == "log" else ""


def _from_line(scalar: Scalar, line: str) -> str:
    if isinstance(scalar.prior, Uniform):
        low, high = _bounds(scalar)
        return f"{low} + ({high} - {low}) * inv_logit({line})"
    return {"log": f"exp({line})", "logit": f"inv_logit({line})"}.get(scalar.link.kind, line)


@dataclass
class _Source:
    """The lines that depend on the priors, with the data that they declare."""

    data: list[str] = field(default_factory=list)
    parameters: list[str] = field(default_factory=list)
    priors: list[str] = field(default_factory=list)
    values: dict[str, Any] = field(default_factory=dict)

    def give(self, kind: str, name: str, value: Any) -> str:
        self.data.append(f"{kind} {name};")
        self.values[name] = value
        return name

    def density(self, scalars: Sequence[Scalar], vector: str = "") -> str:
        """Of one number, or of those that make up `vector`. It declares their priors' arguments."""
        prior = scalars[0].prior
        if vector:
            table = [arguments(scalar.prior) for scalar in scalars]
            name = self.give(f"matrix[{len(table)}, {len(table[0])}]", f"{vector}_prior", table)
            self.data[-1] += f"  // the arguments for each entry of {vector}"
            return stan_density(prior, name, rows=True)
        for name, value in prior_data(scalars[0]).items():
            if not (name.startswith("prior_") and isinstance(prior, Uniform)):
                self.give(f"array[{len(value)}] real", name, value)
        return stan_density(prior, f"prior_{scalars[0].name}")

    def prior(self, scalar: Scalar, variable: str, density: str, many: bool = False) -> None:
        """For a variable whose declaration has its range, and so makes a uniform prior."""
        if not isinstance(scalar.prior, Uniform):
            subject = f"square({variable})" if scalar.squared else variable
            self.priors.append(f"{subject} ~ {density};")
        if scalar.squared:
            change = f"sum(log({variable}))" if many else f"log({variable})"
            self.priors.append(f"target += {change};  // the prior is that of its square")

    def mean(self, scalars: Sequence[Scalar], variable: str) -> None:
        """The prior is for the typical cell's value, of which `variable` may be a log or logit."""
        scalar, link = scalars[0], scalars[0].link.kind
        density = self.density(scalars, "mu" if variable == "mu" else "")
        if isinstance(scalar.prior, Uniform):
            self.priors.append(f"{variable} ~ logistic(0, 1);  // so {scalar.name} is uniform")
        elif isinstance(scalar.prior, LogNormal) and link == "log":
            self.priors.append(f"{variable} ~ {density.removeprefix('log')};")
        else:
            self.prior(scalar, _from_line(scalar, variable), density)
            if link != "identity":
                change = "{0}" if link == "log" else "log_inv_logit({0}) + log1m_inv_logit({0})"
                self.priors.append(f"target += {change.format(variable)};  // the Jacobian")

    def sd(self, scalar: Scalar, k: int, size: str = "") -> str:
        """An sd of the k-th parameter, or `size` of them. The result is its value."""
        if scalar.fixed:
            value = self.give("real", f"fixed_{scalar.name}", scalar.quantile(0.5))
            return f"rep_vector({value}, {size})" if size else value
        name = _sampled(scalar)
        value = f"unit[{k + 1}] * {name}" if scalar.link.kind == "log" else name
        kind = f"vector{_constraint(scalar)}[{size}]" if size else f"real{_constraint(scalar)}"
        self.parameters.append(f"{kind} {name};")
        self.prior(scalar, value, self.density([scalar]), bool(size))
        return value


def _sampled(sd: Scalar) -> str:
    """The name of its parameter. One with no upper bound is sampled in `unit`s."""
    return f"{'scaled' if sd.link.kind == 'log' else 'bounded'}_{sd.name}"


def _curve(spec: Specification, source: _Source) -> dict[str, list[str]]:
    """A typed formula, which has no default spreads, gets prefixes so that no name can clash."""
    prefix = "curve_" * any(parameter.spread is None for parameter in spec.curve.parameters)
    variables = {"cycle": Code("cycle", Shape.POINT)}
    for name, value in {**spec.curve.constants, **spec.fixed}.items():
        variables[name] = Code(source.give("real", prefix + name, value), Shape.SCALAR)
    lines: dict[str, list[str]] = {"cell_values": [], "static_terms": [], "moving_terms": []}
    for k, v in enumerate(spec.varying):
        own = _from_line(v.typical, f"theta[:, {k + 1}]")
        lines["cell_values"].append(f"vector[J] {prefix}{v.name} = {own};")
        variables[v.name] = Code(f"{prefix}{v.name}[cell]", Shape.POINT)
    moving = {v.name for v in spec.varying}

    def declare(name: str, expression: Expression) -> Code:
        code, moves = to_stan(expression, variables), bool(moving & set(names(expression)))
        kind = "vector[N]" if code.shape else "real"
        lines["moving_terms" if moves else "static_terms"].append(f"{kind} {name} = {code.text};")
        return Code(name, code.shape)

    for name, definition in spec.curve.definitions.items():
        variables[name] = declare(prefix + name, definition)
        moving |= {name} if moving & set(names(definition)) else set()
    declare("expected", spec.curve.expression)
    return lines


def _written(spec: Specification, parameterization: str) -> tuple[str, dict[str, Any]]:
    """The program, and the values of its constants and priors."""
    source, covariance = _Source(), spec.covariance
    context: dict[str, Any] = {**_curve(spec, source), "tau": ""}
    typical, spreads = [v.typical for v in spec.varying], covariance.spreads
    if _alike(typical):
        source.mean(typical, "mu")
    else:
        for k, scalar in enumerate(typical):
            source.mean([scalar], f"mu[{k + 1}]")
    if covariance.wishart:
        source.give("real<lower=0>", "wishart_df", covariance.wishart[0])
        source.give(f"vector<lower=0>[{spec.size}]", "wishart_scale", covariance.wishart[1])
    elif _alike(spreads):
        source.parameters.append("vector<lower=0>[K] scaled_tau;")
        source.prior(spreads[0], "tau", source.density(spreads, "tau"), many=True)
        context["tau"] = "unit .* scaled_tau"
    else:
        context["tau"] = "[{}]'".format(
            f",\n{'':19}".join(source.sd(scalar, k) for k, scalar in enumerate(spreads))
        )
    if covariance.concentration and not covariance.wishart:
        source.give("real<lower=0>", "prior_correlation", covariance.concentration)
    context["effects"] = [source.sd(scalar, k, "G") for k, scalar in enumerate(spec.effect_sds)]
    for name, scalar in spec.residual.items():
        if scalar.fixed:
            source.give("real", name, scalar.quantile(0.5))
        else:
            source.parameters.append(f"real{_constraint(scalar)} {name};")
            source.prior(scalar, name, source.density([scalar]))
    context |= {
        "equations": nuts_program.equations(spec),
        "centered": parameterization == "centered",
        "size": spec.size,
        "full": covariance.concentration is not None,
        "wishart": covariance.wishart is not None,
        "noise": spec.noise,
        "correlated": "wander_sd" in spec.residual,
        "own_noise": "noise_spread" in spec.residual,
        **vars(source),
    }
    return render("fade/textbook.stan.jinja", m=context), source.values


def stan_code(spec: Specification, parameterization: str) -> str:
    return _written(spec, parameterization)[0]


def _near(scalar: Scalar, value: Any, spread: float, rng: np.random.Generator) -> Array:
    line = scalar.link.to_line(np.clip(value, *scalar.quantile(_INSIDE)))
    return scalar.link.from_line(line + 0.2 * spread * rng.standard_normal(line.shape))


def _start(pilot: Pilot, centered: bool, rng: np.random.Generator, spread: float) -> dict[str, Any]:
    """Near the pilot, with each cell moved by `spread` of its own sds."""
    spec, unit = pilot.spec, pilot.covariance.sds(pilot.coordinates)
    z = spread * rng.standard_normal((len(pilot.theta) + 1, spec.size, 1))
    mu = pilot.typical + np.linalg.cholesky(pilot.typical_covariance) @ z[-1, :, 0]
    theta = pilot.theta + (pilot.cell_root @ z[:-1])[..., 0]
    start: dict[str, Any] = {"mu": mu}

    def start_sd(scalar: Scalar, k: int, value: Any) -> Array:
        value = _near(scalar, value, spread, rng) if not scalar.fixed else value
        if not scalar.fixed:
            start[_sampled(scalar)] = value / unit[k] if scalar.link.kind == "log" else value
        return np.asarray(value)

    correlation = pilot.covariance.factor(pilot.coordinates) / unit[:, None]
    if spec.covariance.wishart or _alike(spec.covariance.spreads):
        tau = unit * np.exp(0.2 * spread * rng.standard_normal(spec.size))
        root = (tau / unit)[:, None] * correlation
        wishart = spec.covariance.wishart
        start |= {"scaled_Sigma": root @ root.T} if wishart else {"scaled_tau": tau / unit}
    else:
        tau = np.array([start_sd(s, k, unit[k]) for k, s in enumerate(spec.covariance.spreads)])
    if spec.concentration is not None and not spec.covariance.wishart:
        start["L_Omega"] = correlation
    if spec.effect_sds:
        sds = [start_sd(s, k, pilot.effect_sds[:, k]) for k, s in enumerate(spec.effect_sds)]
        start["z_effect"] = pilot.effects / np.column_stack(sds)[pilot.design.pools]
    noise = {
        name: scalar.quantile(0.5)
        if scalar.fixed
        else _near(scalar, pilot.residual[name], spread, rng)
        for name, scalar in spec.residual.items()
    }
    start |= {name: noise[name] for name, scalar in spec.residual.items() if not scalar.fixed}
    if centered:
        return (
            start
            | {"theta": theta}
            | ({"log_factor": pilot.log_factor} if "noise_spread" in noise else {})
        )
    away = theta - mu - (pilot.centres - pilot.typical)
    start["z"] = np.linalg.solve(tau[:, None] * correlation, away.T).T
    if "noise_spread" in noise:
        start["z_factor"] = pilot.log_factor / noise["noise_spread"]
    return start


def build(pilot: Pilot, parameterization: str) -> Program:
    spec, points, design = pilot.spec, pilot.points, pilot.design
    code, data = _written(spec, parameterization)
    used, cells = points.used, len(points.cells)
    data |= {
        "J": cells,
        "N": int(used.sum()),
        "cell": np.nonzero(used)[0] + 1,
        "cycle": np.maximum(points.cycle, FIRST_CYCLE)[used],
        "capacity": points.capacity[used],
        "noise_share": points.noise_share[used],
        "noise_floor": spec.floor,
        "centre": pilot.typical,
        "unit": pilot.covariance.sds(pilot.coordinates),
    }
    keep = ["mu", "tau", "theta", *(name for name, s in spec.residual.items() if not s.fixed)]
    keep += ["L_Sigma"] * (spec.concentration is not None)
    keep += ["log_factor"] * ("noise_spread" in spec.residual)
    if spec.effect_sds:
        data |= {"P": len(design.pools), "G": len(design.covariates), "design": design.matrix}
        data["covariate"] = design.pools + 1
        keep += ["effect", "effect_sd"]

    def posterior(output: Mapping[str, Array]) -> xr.Dataset:
        tau = output["tau"]
        known = {name: np.full(tau.shape[:2], data.get(name)) for name in spec.residual}
        root = output.get("L_Sigma", tau[..., None] * np.eye(spec.size))
        return nuts_program.posterior(pilot, {**known, **output, "population_root": root})

    return Program(
        code=code,
        data=data,
        start=partial(_start, pilot, parameterization == "centered"),
        refined=None,
        keep=keep,
        posterior=posterior,
        work=data["N"] + _OVERHEAD,
        target_accept=nuts_program.target_accept(cells),
    )
