"""Made-up cells that regenerate."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from stanbat.core.errors import OptionError, check_between, check_count
from stanbat.core.seeds import resolve_seed, stream
from stanbat.lifetime.arguments import cycles_to_simulate
from stanbat.regeneration.analyses import future_rests
from stanbat.regeneration.specification import DRIFT, NAMES, Specification, as_row


def simulate_cells(
    spec: Specification,
    cells: int,
    cycles: int | Iterable[float],
    rests: int | Iterable[float],
    initial: float,
    params: Mapping[str, float] | None,
    seed: int | None,
) -> pd.DataFrame:
    at, count = np.unique(cycles_to_simulate(cycles)), check_count("cells", cells, 1)
    if isinstance(rests, Iterable):
        planned = future_rests.planned(rests)
        if not np.isin(planned, at[1:]).all():
            raise OptionError("Each of rests must be one of the cycles, and not the first.")
    else:
        planned = at[:: check_count("rests", rests, 1)][1:]
    shared, spread = {} if params is None else params, None
    if "drift_sd" in spec.scalars and isinstance(shared, Mapping):
        shared = dict(shared)
        spread = shared.pop("drift_sd", float(spec.scalars["drift_sd"].quantile(0.5)))
    row = as_row(shared, dict(zip(NAMES, spec.medians, strict=True)))
    rng, rows = stream(resolve_seed(seed), "simulate"), np.tile(row, (count, 1))
    truth = dict(zip(NAMES, row.tolist(), strict=True))
    if "drift_sd" in spec.scalars:
        spread = check_between("drift_sd", spread, 0, math.inf)
        rows[:, DRIFT] += spread * rng.standard_normal(count)
        truth |= {"drift_sd": spread, "cell_drift": rows[:, DRIFT].tolist()}

    change, recovery, shift = future_rests.changes(
        rows, np.zeros(count), (planned - at[0])[None], at - at[0], rng
    )
    names = [f"sim{j + 1:0{len(str(count))}}" for j in range(count)]
    table = pd.DataFrame(
        {
            "cell": np.repeat(names, len(at)),
            "cycle": np.tile(at, count),
            "capacity": check_between("initial", initial, -math.inf, math.inf) + change.ravel(),
            "rest": np.tile(np.isin(at, planned), count),
        }
    )
    amounts = {"recovery": recovery.ravel().tolist(), "shift": shift.ravel().tolist()}
    table.attrs = {"simulated": True, "truth": truth | amounts}
    return table
