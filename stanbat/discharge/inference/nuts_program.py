"""The discharge model for NUTS: its Stan source, its data, and what it integrates out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from stanbat.core.covariance import correlation_factor
from stanbat.core.links import Array
from stanbat.core.sampling import Sampling
from stanbat.core.seeds import stream
from stanbat.discharge.data.records import Curves
from stanbat.discharge.specification.parameters import Specification, Unknowns
from stanbat.discharge.specification.spline import DURATION, KNOT, LINEAR, NAMES
from stanbat.native import gibbs
from stanbat.stan.nuts import Program
from stanbat.stan.render import covariance_data, hyper_context, prior_data, render

_PILOT = gibbs.Job(chains=2, seed=0, warmup=500, draws=500, thin=4)
_REACH = 8  # posterior sds below a knot, to which a curve's late samples reach


def stan_code(spec: Specification) -> str:
    context = hyper_context(spec.covariance, [spec.noise, *spec.trend])
    context |= {"scalars": spec.scalars, "nonlinear": spec.nonlinear, "terms": spec.degree + 1}
    return render("discharge/model.stan.jinja", m=context)


def _padded(curves: Curves, chosen: Array, values: Array) -> Array:
    """`[curve, sample]`. Padding is zero, and a sample at time zero lies past no knot."""
    curve = curves.curve[chosen]
    place = np.arange(len(curve)) - np.searchsorted(curve, curve)
    table = np.zeros((len(curves), place.max(initial=0) + 1))
    table[curve, place] = values[chosen]
    return table


def _stan_data(spec: Specification, curves: Curves, split: Array) -> dict[str, Any]:
    time, voltage = curves.time, curves.voltage
    powers = time[:, None] ** np.arange(7)
    data: dict[str, Any] = {
        "J": len(curves),
        "design": spec.design(curves.cycles),
        "time_sums": np.add.reduceat(powers, curves.first[:-1]),
        "voltage_sums": np.add.reduceat(voltage[:, None] * powers[:, :4], curves.first[:-1]),
        "voltage_squares": np.add.reduceat(voltage**2, curves.first[:-1]),
        "split": split,
        "end_voltage": spec.scales.end_voltage,
        "noise_floor": spec.floor,
        **covariance_data(spec.covariance),
    }
    late = time > split[curves.curve]
    for name, chosen in (("late", late), ("early", ~late)):
        data[f"{name}_time"] = _padded(curves, chosen, time)
        data[f"{name}_voltage"] = _padded(curves, chosen, voltage)
        data[f"n_{name}"] = data[f"{name}_time"].shape[1]
    for scalar in spec.scalars:
        data |= prior_data(scalar)
    return data


def _hyper(spec: Specification, draws: gibbs.Draws) -> Array:
    """Gibbs draws as the program's `hyper`."""
    spreads = spec.covariance.spreads
    sds = [s.link.to_line(sd) for s, sd in zip(spreads, draws.sds.T, strict=True) if not s.fixed]
    noise = [] if spec.noise.fixed else [spec.noise.link.to_line(draws.noise)]
    trend = draws.trend.reshape(len(draws.trend), -1)[:, [not s.fixed for s in spec.trend]]
    return np.column_stack([*sds, draws.partial, *noise, trend])


def _with_coefficients(
    problem: gibbs.Problem, output: Mapping[str, Array], rng: np.random.Generator
) -> Unknowns:
    """Each curve's four coefficients are Normal given the rest of a draw."""
    flat = {name: array.reshape(-1, *array.shape[2:]) for name, array in output.items()}
    theta = np.zeros((len(flat["tau"]), len(problem.design), len(NAMES)))
    theta[..., LINEAR:] = flat["timing"]
    for i, root in enumerate(flat["population_root"]):
        unroot, mean = np.linalg.inv(root), problem.design @ flat["trend"][i]
        precision = unroot.T @ unroot
        gram = problem.data.gram(theta[i], flat["noise_sd"][i : i + 1])
        total = gram[:, :LINEAR, :LINEAR] + precision[:LINEAR, :LINEAR]
        pull = gram[:, LINEAR, :LINEAR] + (mean - theta[i]) @ precision[:, :LINEAR]
        shaken = pull[..., None] + np.linalg.cholesky(total) @ rng.standard_normal((*pull.shape, 1))
        theta[i, :, :LINEAR] = np.linalg.solve(total, shaken)[..., 0]
    root = flat["population_root"] / flat["tau"][..., None]
    return Unknowns(flat["trend"], flat["tau"], root, flat["noise_sd"], theta)


def _root(draws: Array) -> Array:
    spread = np.atleast_2d(np.cov(draws, rowvar=False))
    return np.linalg.cholesky(spread + np.diag(1e-6 * np.diag(spread) + 1e-18))


def _timing_coordinates(problem: gibbs.Problem, pilot: gibbs.Draws) -> dict[str, Array]:
    """A Gaussian for each timing's likelihood: its posterior, less what the population adds."""
    timing, sds = pilot.theta[..., LINEAR:], pilot.sds[:, LINEAR:, None]
    rows = sds * correlation_factor(np.tanh(pilot.partial), len(NAMES))[:, LINEAR:]
    root = np.linalg.cholesky((rows @ rows.swapaxes(1, 2)).mean(axis=0))
    unroot = np.linalg.inv(root)
    own = unroot @ np.array([_root(draws) for draws in timing.swapaxes(0, 1)])
    variances, axes = np.linalg.eigh(own @ own.swapaxes(1, 2))
    half = unroot.T @ axes * np.sqrt(np.maximum(1 / variances - 1, 0))[:, None]
    away = timing.mean(axis=0) - problem.design @ pilot.trend.mean(axis=0)[:, LINEAR:]
    return {
        "pilot_timing": timing.mean(axis=0),
        "pilot_pull": away @ unroot.T @ unroot,
        "pilot_information": (half @ half.swapaxes(1, 2))[:, [0, 1, 1], [0, 0, 1]],
    }


def build(
    spec: Specification, curves: Curves, problem: gibbs.Problem, sampling: Sampling
) -> Program:
    """A short Gibbs run gives NUTS its coordinates. The posterior does not depend on them."""
    short = replace(_PILOT, cores=sampling.cores)
    pilot, _ = gibbs.run(problem, short, "Preparing", sampling.progress)
    hyper, timing = _hyper(spec, pilot), pilot.theta[..., LINEAR:]
    values = spec.values(pilot.theta)
    knots = values[..., DURATION] * values[..., KNOT]
    split = knots.mean(axis=0) - _REACH * knots.std(axis=0)
    data = _stan_data(spec, curves, split) | _timing_coordinates(problem, pilot)
    data |= {"pilot_hyper": hyper.mean(axis=0), "pilot_hyper_root": _root(hyper)}

    def start(rng: np.random.Generator, size: float) -> dict[str, Array]:
        shapes = {"raw_hyper": hyper.shape[1:], "raw_timing": timing.shape[1:]}
        return {name: size * rng.standard_normal(shape) for name, shape in shapes.items()}

    def posterior(output: Mapping[str, Array]) -> xr.Dataset:
        unknowns = _with_coefficients(problem, output, stream(sampling.seed, "coefficients"))
        return spec.to_dataset(unknowns, curves.cycles, len(output["tau"]))

    return Program(
        code=stan_code(spec),
        data=data,
        start=start,
        refined=None,
        keep=["trend", "tau", "population_root", "noise_sd", "timing"],
        posterior=posterior,
        work=data["late_time"].size // 4 + 20 * len(curves),
        target_accept=0.95 if len(curves) < 40 else 0.85,
    )
