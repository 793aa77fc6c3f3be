"""The Gibbs side of the discharge model."""

from __future__ import annotations

import numpy as np
import xarray as xr

from stanbat.core.covariance import correlation_factor
from stanbat.core.links import Array
from stanbat.core.priors import Scalar
from stanbat.discharge.records import Curves
from stanbat.discharge.rough import observations
from stanbat.discharge.shape import LINEAR, NAMES
from stanbat.discharge.structure import Structure, Unknowns
from stanbat.native.gibbs import Draws, Problem

_WORK = 40  # of a curve in a sweep, in a fade model's points


def _inside(scalar: Scalar, value: Array | float) -> Array:
    return np.clip(value, *scalar.quantile([1e-6, 1 - 1e-6]))


def build(structure: Structure, curves: Curves, rough: Array) -> Problem:
    """`rough` is each curve's own estimate of its parameters."""
    design, covariance = structure.design(curves.cycles), structure.covariance
    theta = rough.copy()
    for k, link in enumerate(structure.links, LINEAR):
        margin = 1e-3 * (link.upper - link.lower) if link.kind == "logit" else 0
        theta[:, k] = link.to_line(rough[:, k].clip(link.lower + margin, link.upper - margin))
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
            _inside(structure.noise, structure.scales.noise * np.exp(jitter(1) / 10)),
        )

    def posterior(output: Draws, chains: int) -> xr.Dataset:
        root = correlation_factor(np.tanh(output.partial), len(NAMES))
        unknowns = Unknowns(output.trend, output.sds, root, output.noise[:, 0], output.theta)
        return structure.to_dataset(unknowns, curves.cycles, chains)

    end = structure.scales.end_voltage
    data = observations(curves, end, structure.links, structure.noise, structure.floor)
    return Problem(
        design=design,
        trend=structure.trend,
        covariance=covariance,
        data=data,
        start=start,
        posterior=posterior,
        paper_scheme="walk_nonlinear",
        thin=4,
        work=_WORK * (len(curves) + 1),
    )
