"""The discharge model for the Gibbs sampler: its data, its starts, and the layout of its draws."""

from __future__ import annotations

import numpy as np
import xarray as xr

from stanbat.core.covariance import correlation_factor
from stanbat.core.links import Array
from stanbat.core.priors import Scalar
from stanbat.discharge.data.records import Curves
from stanbat.discharge.inference.starting_values import observations
from stanbat.discharge.specification.parameters import Specification, Unknowns
from stanbat.discharge.specification.spline import LINEAR, NAMES
from stanbat.native.gibbs import Draws, Problem

_WORK = 40  # of a curve in a sweep, in a fade model's points


def _inside(scalar: Scalar, value: Array | float) -> Array:
    return np.clip(value, *scalar.quantile([1e-6, 1 - 1e-6]))


def build(spec: Specification, curves: Curves, guess: Array) -> Problem:
    """`guess` is each curve's own least-squares estimate of its parameters."""
    design, covariance = spec.design(curves.cycles), spec.covariance
    theta = guess.copy()
    for k, link in enumerate(spec.links, LINEAR):
        margin = 1e-3 * (link.upper - link.lower) if link.kind == "logit" else 0
        theta[:, k] = link.to_line(guess[:, k].clip(link.lower + margin, link.upper - margin))
    trend = np.linalg.lstsq(design, theta)[0]
    scatter = np.sqrt(((theta - design @ trend) ** 2).mean(axis=0))

    def start(rng: np.random.Generator, spread: float) -> Draws:
        def jitter(*shape: int) -> Array:
            return spread * rng.standard_normal(shape)

        wanted = zip(covariance.spreads, scatter * np.exp(jitter(len(NAMES)) / 2), strict=True)
        return Draws(
            trend + scatter * jitter(*trend.shape) / np.sqrt(len(curves)),
            np.array([_inside(scalar, sd) for scalar, sd in wanted]),
            jitter(len(covariance.beta_shape)) / 4,
            theta + scatter * jitter(*theta.shape) / 10,
            _inside(spec.noise, spec.scales.noise * np.exp(jitter(1) / 10)),
        )

    def posterior(output: Draws, chains: int) -> xr.Dataset:
        root = correlation_factor(np.tanh(output.partial), len(NAMES))
        unknowns = Unknowns(output.trend, output.sds, root, output.noise[:, 0], output.theta)
        return spec.to_dataset(unknowns, curves.cycles, chains)

    end = spec.scales.end_voltage
    data = observations(curves, end, spec.links, spec.noise, spec.floor)
    return Problem(
        design=design,
        trend=spec.trend,
        covariance=covariance,
        data=data,
        start=start,
        posterior=posterior,
        paper_scheme="walk_nonlinear",
        thin=4,
        work=_WORK * (len(curves) + 1),
    )
