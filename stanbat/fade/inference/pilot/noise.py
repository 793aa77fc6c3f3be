"""The pilot's step for the noise, which allows for the doubt about each curve."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from stanbat.core.links import Array
from stanbat.fade.inference.pilot.newton import minimise
from stanbat.fade.inference.pilot.state import Pilot

_PILOT_DF = 4.0


def noise_cost(pilot: Pilot, residual: Mapping[str, Any], columns: Array) -> Array:
    """Minus the log-likelihood of departures whose squares add up over the first axis."""
    trial, (count, squares) = pilot.filter_for(residual), pilot.points.spare
    cost = pilot.weight * (trial.surprises(columns) ** 2).sum(axis=0) / 2
    cost += pilot.points.used * np.log(trial.sd)
    noise = pilot.variances(residual)[0][..., 0]
    return np.asarray((cost.sum(axis=-1) + (squares / noise + count * np.log(noise)) / 2).sum(-1))


def fit_noise(pilot: Pilot) -> None:
    used, scalars = pilot.points.used, pilot.spec.residual
    slopes = pilot.slopes(pilot.theta, pilot.spec.size)
    spread = np.einsum("kjm,jkl->ljm", slopes, pilot.cell_root)
    columns = np.nan_to_num(np.concatenate([pilot.misfit(pilot.theta)[None], spread]))
    free = [scalars[n] for n in ("noise_sd", "wander_sd") if n in scalars and not scalars[n].fixed]
    mean, sd = np.array([s.on_line() for s in free]).reshape(-1, 2).T

    def values(lines: Array) -> dict[str, Array]:
        return {s.name: s.link.from_line(lines[..., k]) for k, s in enumerate(free)}

    def cost(lines: Array) -> Array:
        trials = {**pilot.residual, **values(lines[:, None, None])}
        prior = (((lines - mean) / sd) ** 2).sum(axis=1) / 2
        return np.asarray(noise_cost(pilot, trials, columns[:, None]) + prior)

    if free:
        best = minimise(cost, np.array([s.link.to_line(pilot.residual[s.name]) for s in free]))
        pilot.residual = pilot.residual | {k: float(v) for k, v in values(best).items()}
    squares = pilot.filter_for(pilot.residual).surprises(columns) ** 2
    if pilot.spec.noise == "student_t":
        pilot.weight = used * (_PILOT_DF + 1) / (_PILOT_DF + squares.sum(axis=0))
    if "noise_spread" in scalars:
        _fit_factors(pilot, (pilot.weight * squares).sum(axis=-1))
    pilot.filter = pilot.filter_for(pilot.residual)


def _fit_factors(pilot: Pilot, squares: Array) -> None:
    """`squares[0]` is each cell's misfit; the other rows add up to the freedom it has used."""
    freedom = np.maximum(pilot.points.freedom - squares[1:].sum(axis=0), 0.1)
    misfit = squares[0] + pilot.points.spare[1] / pilot.variances(pilot.residual)[0][:, 0]
    pilot.log_factor_precision = 2 * freedom
    ratio = np.maximum(misfit / freedom, 1e-4)
    pilot.log_factor_estimate = pilot.log_factor + np.log(ratio) / 2
    scalar = pilot.spec.residual["noise_spread"]
    estimate = pilot.log_factor_estimate
    if not scalar.fixed:
        mean, sd = scalar.on_line()
        grid = np.linspace(-4, 4, 161)
        spreads = scalar.link.from_line(mean + sd * grid)
        total = spreads[:, None] ** 2 + 1 / pilot.log_factor_precision
        best = ((estimate**2 / total + np.log(total)).sum(axis=1) + grid**2).argmin()
        pilot.residual["noise_spread"] = float(spreads[best])
    pilot.log_factor = estimate / pilot.factor_shrinkage
    if not any(s.fixed for s in pilot.spec.residual.values()):
        _recentre_factors(pilot)


def _recentre_factors(pilot: Pilot) -> None:
    """Hand the factors' common part to the fleet's noise, which EM alone does slowly."""
    shift = float(pilot.log_factor.mean()) * (1 - 1 / (len(pilot.log_factor) + 1))
    moved = {n: v * np.exp(shift) for n, v in pilot.residual.items() if n.endswith("_sd")}
    links = [(pilot.spec.residual[n].link, v) for n, v in moved.items()]
    if all(link.lower < value < link.upper for link, value in links):
        pilot.residual.update(moved)
        pilot.log_factor = pilot.log_factor - shift
        pilot.log_factor_estimate = pilot.log_factor_estimate - shift
