"""Made-up discharge curves."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd

from stanbat.core.errors import OptionError, check_between, check_count, unknown
from stanbat.core.priors import Fixed, Scalar
from stanbat.core.seeds import resolve_seed, stream
from stanbat.discharge import shape
from stanbat.discharge.structure import Scales, Structure
from stanbat.lifetime.arguments import cycles_to_simulate


def simulate_curves(
    structure_for: Callable[[Scales], Structure],
    cycles: int | Iterable[float],
    samples: int,
    cutoff: float,
    current: float,
    params: Mapping[str, float],
    seed: int | None,
) -> pd.DataFrame:
    if not isinstance(params, Mapping):
        raise OptionError(f"params must be a dict, such as {{'duration': 3000}}; got {params!r}.")
    at, samples = np.unique(cycles_to_simulate(cycles)), check_count("samples", samples, 2)
    cutoff = check_between("cutoff", cutoff, 0, Scales().voltage)
    structure = structure_for(Scales(at[0], max(at[-1], at[0] + 1), end_voltage=cutoff))
    truth = {scalar.name: float(scalar.quantile(0.5)) for scalar in structure.scalars}
    links = {scalar.name: scalar.link for scalar in structure.scalars}
    for name, value in params.items():
        if name not in truth:
            raise unknown("name in params", name, truth)
        truth[name] = float(Scalar(name, Fixed(value), links[name]).quantile(0.5))

    rng = stream(resolve_seed(seed), "simulate")
    trend = np.reshape(
        [s.link.to_line(truth[s.name]) for s in structure.trend], (-1, len(shape.NAMES))
    )
    sds = np.array([truth[spread.name] for spread in structure.covariance.spreads])
    values = structure.values(
        structure.design(at) @ trend + sds * rng.standard_normal((len(at), len(sds)))
    )
    ends = shape.time_to(values, cutoff)
    if not (np.isfinite(ends) & (ends > 0)).all():
        raise OptionError(f"Some curves do not fall through {cutoff:g} V. Check cutoff and params.")
    time = ends[:, None] * np.linspace(0, 1, samples)
    voltage = shape.voltage(values[:, None], time) + rng.normal(0, truth["noise_sd"], time.shape)
    table = pd.DataFrame(
        {"cycle": np.repeat(at, samples), "time": time.ravel(), "voltage": voltage.ravel()}
    )
    table["current"] = -check_between("current", current, 0, math.inf)
    typical = {f"{name}_typical" if name in shape.NAMES else name: v for name, v in truth.items()}
    own = dict(zip(shape.NAMES, values.T.tolist(), strict=False))
    table.attrs = {"simulated": True, "truth": typical | own}
    return table
