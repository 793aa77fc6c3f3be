"""The regeneration model for NUTS: its Stan source, data and coordinates."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from stanbat.core.links import Array
from stanbat.core.seeds import stream
from stanbat.regeneration.data.records import Records
from stanbat.regeneration.inference.laplace import draw_parameters
from stanbat.regeneration.inference.likelihood import Likelihood
from stanbat.regeneration.inference.posterior import to_dataset
from stanbat.regeneration.specification import NAMES, Specification
from stanbat.stan.nuts import Program
from stanbat.stan.render import prior_data, render

_PILOT_DRAWS = 2000


def stan_code(spec: Specification) -> str:
    places = {name: f"line[{i + 1}]" for i, name in enumerate(spec.free)}
    context = {
        "scalars": [(scalar, places.get(name)) for name, scalar in spec.scalars.items()],
        "n_free": len(places),
        "rests": spec.scales.rests,
        "by_cell": "drift_sd" in spec.scalars,
    }
    return render("regeneration/model.stan.jinja", m=context)


def _stan_data(spec: Specification, records: Records, likelihood: Likelihood) -> dict[str, Any]:
    step, change, age = likelihood.step, likelihood.change, likelihood.age
    count = len(records.cells)
    cell = np.repeat(np.arange(count), [len(own.cycle) - 1 for own in records.cells])
    data: dict[str, Any] = {
        "J": count,
        "increments": len(step),
        "cycles": np.bincount(cell, step, count),
        "change": np.bincount(cell, change, count),
        "squares": float((change**2 / step).sum()),
        "diffusion_floor": 0.0 if spec.scalars["diffusion"].fixed else spec.floor,
    }
    if spec.scales.rests:
        first, within = age == 0, age >= 0
        data |= {
            "P": int(first.sum()),
            "N": int(within.sum()),
            "phase_cell": cell[first] + 1,
            "first": np.flatnonzero(first[within]) + 1,
            "last": np.append(np.flatnonzero(first[within])[1:], within.sum()),
            "step": step[within],
            "rate": (change / step)[within],
            "age": age[within],
        }
    for scalar in spec.scalars.values():
        data |= prior_data(scalar)
    return data


def build(
    spec: Specification, records: Records, likelihood: Likelihood, near: Array, seed: int
) -> Program:
    """The approximation that ECM draws from gives NUTS its coordinates, and nothing more."""
    code, data = stan_code(spec), _stan_data(spec, records, likelihood)
    scalars = [spec.scalars[name] for name in spec.free]
    by_cell = "drift_sd" in spec.scalars
    rng = np.random.default_rng(0)
    rows, _ = draw_parameters(spec, likelihood, near, _PILOT_DRAWS, rng)
    pilot = [
        rows[:, NAMES.index(s.name)] if s.name in NAMES else s.draw(rng, len(rows)) for s in scalars
    ]

    def start(rng: np.random.Generator, spread: float) -> dict[str, Array]:
        sizes = {"raw": len(scalars)} | ({"raw_drift": data["J"]} if by_cell else {})
        return {name: spread * rng.standard_normal(size) for name, size in sizes.items()}

    def posterior(output: Mapping[str, Array]) -> xr.Dataset:
        values = {name: array.reshape(-1, *array.shape[2:]) for name, array in output.items()}
        chains, length = output["lp__"].shape
        return to_dataset(spec, records, values, (chains, length), stream(seed, "amounts"))

    def program(columns: list[Array]) -> Program:
        lines = np.column_stack(
            [s.link.to_line(c.ravel()) for s, c in zip(scalars, columns, strict=True)]
        )
        spread = np.atleast_2d(np.cov(lines, rowvar=False))
        root = np.linalg.cholesky(spread + np.diag(0.01 * np.diag(spread) + 1e-30))
        return Program(
            code=code,
            data=data | {"pilot_line": lines.mean(axis=0), "pilot_root": root},
            start=start,
            refined=lambda output: program([output[name] for name in spec.free]),
            keep=spec.free + ["cell_drift"] * by_cell,
            posterior=posterior,
            work=data.get("N", 0) // 4 + 100,
            target_accept=0.95,
        )

    return program(pilot)
