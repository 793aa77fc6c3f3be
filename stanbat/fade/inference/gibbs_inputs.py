"""The Gibbs side of a fade model: its data for the kernel, and where its chains start."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import xarray as xr

from stanbat.core.covariance import correlation_factor
from stanbat.core.errors import DataError
from stanbat.core.priors import Normal, Scalar
from stanbat.fade.data.points import Points
from stanbat.fade.inference.gibbs_bytecode import Bytecode
from stanbat.fade.inference.pilot.state import Pilot
from stanbat.fade.specification import draws
from stanbat.fade.specification.covariates import Design
from stanbat.fade.specification.hierarchy import Specification
from stanbat.native import _kernels, convert
from stanbat.native.gibbs import Draws, Problem

_NOISE_PARTS = ("noise_sd", "wander_sd", "noise_spread", "noise_df", "noise_skew")
_OVERHEAD = 30  # the fixed cost of a cell, in points
_AT_ONCE = 500  # draws

Start = Callable[[np.random.Generator, float], Draws]


def observations(spec: Specification, points: Points) -> _kernels.Observations:
    used, residual = points.used, spec.residual
    with np.errstate(all="ignore"):
        curve = Bytecode(spec, points.cycle[used].astype(float), points.capacity[used])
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
        spec.size,
        [convert.scalar(residual[name]) if name in residual else None for name in _NOISE_PARTS],
        spec.floor,
        points.spare,
    )


def _from_priors(spec: Specification, cells: int) -> Start:
    """For a linear curve, whose first sweep draws the cells exactly."""
    covariance = spec.covariance
    mean, sd = np.array([v.typical.on_line() for v in spec.varying]).T
    factors = np.ones(cells if "noise_spread" in spec.residual else 0)

    def start(rng: np.random.Generator, spread: float) -> Draws:
        typical = mean + spread * sd / 100 * rng.standard_normal(len(mean))
        jitter = rng.standard_normal(len(covariance.prior_mean)) / covariance.prior_precision**0.5
        shares = 0.5 + spread * rng.uniform(-0.25, 0.25, len(spec.residual))
        noise = [s.quantile(u) for s, u in zip(spec.residual.values(), shares, strict=True)]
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
    spec, design = pilot.spec, pilot.design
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
        scales = pilot.effect_lines[:, [not s.fixed for s in spec.effect_sds] or slice(None)]
        scales = scales.ravel() + spread * 0.3 * rng.standard_normal(scales.size)
        return Draws(trend, *pilot.covariance.split(coordinates), theta, np.array(noise), scales)

    return start


def check_priors(spec: Specification) -> None:
    """Refuses one that the kernel cannot take. Call it before any slow preparation."""
    for scalar in spec.scalars + spec.effect_sds:
        convert.scalar(scalar)


def _values(spec: Specification, design: Design, output: Draws) -> draws.Values:
    root, parts = (
        correlation_factor(np.tanh(output.partial), spec.size),
        len(spec.residual),
    )
    values = draws.population_values(spec, output.trend[:, 0], output.sds, root)
    values |= dict(zip(spec.residual, output.noise[:, :parts].T, strict=True))
    for k, v in enumerate(spec.varying):
        values[v.name] = output.theta[..., k]
        for start in range(0, len(root), _AT_ONCE):  # in place: these may fill most of the memory
            part = values[v.name][start : start + _AT_ONCE]
            part[:] = v.typical.link.from_line(part)
    if design.terms:
        lines = iter(output.scales.T)
        columns = [
            s.quantile(np.full(len(root), 0.5)) if s.fixed else s.link.from_line(next(lines))
            for s in spec.effect_sds * len(design.covariates)
        ]
        sds = np.column_stack(columns).reshape(len(root), -1, spec.size)
        values |= draws.effect_values(spec, design, output.trend[:, 1:] * sds[:, design.pools], sds)
    if "noise_spread" in spec.residual:
        values["noise_factor"] = output.noise[:, parts:]
    return values


def build(spec: Specification, points: Points, design: Design, pilot: Pilot | None) -> Problem:
    cells, linear = len(points.cells), spec.linear
    simple = linear and list(spec.residual) == ["noise_sd"]

    def posterior(output: Draws, chains: int) -> xr.Dataset:
        return draws.to_dataset(spec, _values(spec, design, output), points.cells, chains, design)

    return Problem(
        design=np.column_stack([np.ones(cells), design.matrix]),
        trend=[v.typical for v in spec.varying]
        + [Scalar("effect", Normal(0, 1))] * (spec.size * len(design.pools)),
        pools=[-1, *design.pools.tolist()],
        scales=spec.effect_sds * len(design.covariates),
        covariance=spec.covariance,
        data=observations(spec, points),
        start=_from_priors(spec, cells) if pilot is None else _from_pilot(pilot),
        posterior=posterior,
        paper_scheme="walk_nonlinear" if linear else "walk_all",
        # A few cells make for a posterior with corners, and for cheap sweeps.
        thin=(1 if simple else 5) * (4 if cells < 12 else 1),
        work=(0 if simple else int(points.used.sum())) + _OVERHEAD * (cells + 1),
    )
