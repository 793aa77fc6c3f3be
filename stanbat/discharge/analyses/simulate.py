"""Made-up discharge curves."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd

from stanbat.core.errors import OptionError, check_between, check_count, unknown
from stanbat.core.priors import Fixed, Scalar
from stanbat.core.seeds import resolve_seed, stream
from stanbat.discharge.specification import spline
from stanbat.discharge.specification.parameters import Scales, Specification, label_of
from stanbat.lifetime.arguments import cycles_to_simulate


def simulate_curves(
    specification_for: Callable[[Scales], Specification],
    cycles: int | Iterable[float],
    samples: int,
    cutoff: float,
    current: float,
    params: Mapping[str, float] | None,
    seed: int | None,
) -> pd.DataFrame:
    if not isinstance(params := params or {}, Mapping):
        raise OptionError(f"params must be a dict, such as {{'duration': 3000}}; got {params!r}.")
    at, samples = np.unique(cycles_to_simulate(cycles)), check_count("samples", samples, 2)
    cutoff = check_between("cutoff", cutoff, 0, Scales().voltage)
    spec = specification_for(Scales(at[0], max(at[-1], at[0] + 1), end_voltage=cutoff))
    scalars = {scalar.name: scalar for scalar in spec.scalars}
    for name, value in params.items():
        if name not in scalars:
            raise unknown("name in params", name, scalars)
        scalars[name] = Scalar(name, Fixed(value), scalars[name].link)
    truth = {name: float(scalar.quantile(0.5)) for name, scalar in scalars.items()}

    rng = stream(resolve_seed(seed), "simulate")
    trend = np.reshape([s.link.to_line(truth[s.name]) for s in spec.trend], (-1, len(spline.NAMES)))
    sds = np.array([truth[spread.name] for spread in spec.covariance.spreads])
    values = spec.values(spec.design(at) @ trend + sds * rng.standard_normal((len(at), len(sds))))
    ends = spline.time_to(values, cutoff)
    if not (np.isfinite(ends) & (ends > 0)).all():
        raise OptionError(f"Some curves do not fall through {cutoff:g} V. Check cutoff and params.")
    time = ends[:, None] * np.linspace(0, 1, samples)
    voltage = spline.voltage(values[:, None], time) + rng.normal(0, truth["noise_sd"], time.shape)
    table = pd.DataFrame(
        {"cycle": at.repeat(samples), "time": time.ravel(), "voltage": voltage.ravel()}
    )
    table["current"] = -check_between("current", current, 0, math.inf)
    typical = {label_of(name): v for name, v in truth.items()}
    own = dict(zip(spline.NAMES, values.T.tolist(), strict=False))
    table.attrs = {"simulated": True, "truth": typical | own}
    return table
