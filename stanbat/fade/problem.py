"""The Gibbs side of a fade model: its data for the kernel, and where its chains start."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import xarray as xr

from stanbat.core.errors import DataError
from stanbat.core.priors import Normal, Scalar
from stanbat.fade import draws
from stanbat.fade.bytecode import Bytecode
from stanbat.fade.covariates import Design
from stanbat.fade.pilot.state import Pilot
from stanbat.fade.points import Points
from stanbat.fade.structure import Structure
from stanbat.native import _kernels, convert
from stanbat.native.gibbs import Draws, Problem

_NOISE_PARTS = ("noise_sd", "wander_sd", "noise_spread", "noise_df", "noise_skew")
_OVERHEAD = 30  # the fixed cost of a cell, in points

Start = Callable[[np.random.Generator, float], Draws]


def observations(structure: Structure, points: Points) -> _kernels.Observations:
    used, residual = points.used, structure.residual
    with np.errstate(all="ignore"):
        curve = Bytecode(structure, points.cycle[used].astype(float), points.capacity[used])
    if not np.isfinite(curve.columns).all():
        raise DataError("The curve is not finite at these cycles. Check the Fixed priors' units.")
    return _kernels.FadeObservations(
        [0, *np.cumsum(used.sum(axis=1)).tolist()],
        np.array(curve.columns),
        points.noise_share[used],
        points.step[used],
        curve.code,
        curve.constants,
        curve.results,
        structure.size,
        [convert.scalar(residual[name]) if name in residual else None for name in _NOISE_PARTS],
        structure.floor,
        points.spare,
    )


def _from_priors(structure: Structure, cells: int) -> Start:
    """For a linear curve, whose first sweep draws the cells exactly."""
    covariance = structure.covariance
    mean, sd = np.array([v.typical.on_line() for v in structure.varying]).T
    factors = np.ones(cells if "noise_spread" in structure.residual else 0)

    def start(rng: np.random.Generator, spread: float) -> Draws:
        typical = mean + spread * sd / 100 * rng.standard_normal(len(mean))
        jitter = rng.standard_normal(len(covariance.prior_mean)) / covariance.prior_precision**0.5
        shares = 0.5 + spread * rng.uniform(-0.25, 0.25, len(structure.residual))
        noise = [s.quantile(u) for s, u in zip(structure.residual.values(), shares, strict=True)]
        coordinates = covariance.prior_mean + spread / 2 * jitter
        return Draws(
            typical,
            *covariance.split(coordinates),
            np.tile(typical, (cells, 1)),
            np.append(noise, factors),
        )

    return start


def _from_pilot(pilot: Pilot) -> Start:
    """For a nonlinear curve or covariates, where a chain from far away may be slow to arrive."""
    structure, design = pilot.structure, pilot.design
    covariances = pilot.typical_covariance, np.linalg.inv(pilot.coordinate_precision)
    roots = [*map(np.linalg.cholesky, covariances), pilot.cell_root]
    noise = list(pilot.residual.values())
    if "noise_spread" in pilot.residual:
        noise += np.exp(pilot.log_factor).tolist()

    def start(rng: np.random.Generator, spread: float) -> Draws:
        typical, coordinates, theta = (
            centre + spread * (root @ rng.standard_normal((*centre.shape, 1)))[..., 0]
            for centre, root in zip(
                (pilot.typical, pilot.coordinates, pilot.theta), roots, strict=True
            )
        )
        trend = np.vstack([typical, pilot.effects / pilot.effect_sds[design.pools]])
        scales = pilot.effect_lines[:, [not s.fixed for s in structure.effect_sds] or slice(None)]
        scales = scales.ravel() + spread * 0.3 * rng.standard_normal(scales.size)
        return Draws(trend, *pilot.covariance.split(coordinates), theta, np.array(noise), scales)

    return start


def check_priors(structure: Structure) -> None:
    """Refuses one that the kernel cannot take. Call it before any slow preparation."""
    for scalar in structure.scalars + structure.effect_sds:
        convert.scalar(scalar)


def build(structure: Structure, points: Points, design: Design, pilot: Pilot | None) -> Problem:
    cells, linear = len(points.cells), structure.linear
    simple = linear and list(structure.residual) == ["noise_sd"]

    def posterior(output: Draws, chains: int) -> xr.Dataset:
        return draws.to_dataset(
            structure, draws.from_gibbs(structure, design, output), points.cells, chains, design
        )

    return Problem(
        design=np.column_stack([np.ones(cells), design.matrix]),
        trend=[v.typical for v in structure.varying]
        + [Scalar("effect", Normal(0, 1))] * (structure.size * len(design.pools)),
        pools=[-1, *design.pools.tolist()],
        scales=structure.effect_sds * len(design.covariates),
        covariance=structure.covariance,
        data=observations(structure, points),
        start=_from_priors(structure, cells) if pilot is None else _from_pilot(pilot),
        posterior=posterior,
        paper_scheme="walk_nonlinear" if linear else "walk_all",
        # A few cells make for a posterior with corners, and for cheap sweeps.
        thin=(1 if simple else 5) * (4 if cells < 12 else 1),
        work=(0 if simple else int(points.used.sum())) + _OVERHEAD * (cells + 1),
    )
