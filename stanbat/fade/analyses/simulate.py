"""Made-up fleets from a fade model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd

from stanbat.core.errors import OptionError, check_count, unknown
from stanbat.core.links import Array
from stanbat.core.priors import Fixed, Scalar, Uniform
from stanbat.core.seeds import resolve_seed, stream
from stanbat.fade.analyses.paths import CellPaths
from stanbat.fade.data.points import Points
from stanbat.fade.specification import draws
from stanbat.fade.specification.curves import Scales
from stanbat.fade.specification.hierarchy import Specification
from stanbat.lifetime.arguments import cycles_to_simulate


def readings_for(
    spec: Specification,
    population: draws.Values,
    cells: int,
    cycles: Array,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """New cells from one draw of the population, read at `cycles`."""
    values = draws.new_cells(spec, population, cells, rng)
    grid = Points.from_rows([""], [np.column_stack([cycles, 0 * cycles, np.ones(len(cycles))])])
    paths = (CellPaths(spec, draws.of_cell(spec, values, j), grid) for j in range(cells))
    table = pd.DataFrame(
        {
            "cell": np.repeat(
                [f"sim{j + 1:0{len(str(cells))}}" for j in range(cells)], len(cycles)
            ),
            "cycle": np.tile(cycles, cells),
            "capacity": np.concatenate([path.replicate(rng)[0] for path in paths]).clip(min=0),
        }
    )
    table.attrs = {"simulated": True, "truth": {name: v[0].tolist() for name, v in values.items()}}
    return table


def simulate_fleet(
    spec_for: Callable[..., Specification],
    cells: int,
    cycles: int | Iterable[float],
    params: Mapping[str, float],
    seed: int | None,
) -> pd.DataFrame:
    at = np.sort(cycles_to_simulate(cycles))
    span = max(float(at[-1]), 1.0)
    spec = spec_for(Scales(cycles=span, life=span))
    for own in spec.curve.parameters:  # a default prior's range does not limit what may be made up
        if isinstance(prior := spec.priors[own.name], Uniform) and prior == own.prior:
            whole = own.allowed.lower, own.allowed.upper
            outside = own.name in params and not prior.lower < params[own.name] < prior.upper
            if outside and np.isfinite(whole).all():
                spec = spec_for(spec.scales, spec.priors | {own.name: Uniform(*whole)})
    scalars = {f"{v.name}_typical": v.typical for v in spec.varying}
    scalars |= {v.spread.name: v.spread for v in spec.varying} | spec.residual
    for name in params:
        if name not in (valid := [scalar.name for scalar in scalars.values()]):
            raise unknown("name in params", name, valid)
    population = {}
    for key, scalar in scalars.items():
        if scalar.name in params:
            scalar = Scalar(scalar.name, Fixed(params[scalar.name]), scalar.link)
        population[key] = scalar.quantile([0.5])
    rng = stream(resolve_seed(seed), "simulate")
    table = readings_for(spec, population, check_count("cells", cells, 1), at, rng)
    if not np.isfinite(table["capacity"]).all():
        raise OptionError(
            "The curve is not finite at some of these cycles. Check params and cycles."
        )
    return table
