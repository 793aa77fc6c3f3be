"""A regeneration fit's draws as an ArviZ posterior."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from stanbat.core.links import Array
from stanbat.regeneration.data.records import Records
from stanbat.regeneration.inference.likelihood import Likelihood
from stanbat.regeneration.specification import Specification


def to_dataset(
    spec: Specification,
    records: Records,
    values: dict[str, Array],
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> xr.Dataset:
    """It adds each rest's recovery and shift, drawn exactly given the rest of a draw."""
    dims = ("chain", "draw")
    coords: dict[str, Any] = dict(zip(dims, map(np.arange, shape), strict=True))
    variables: dict[str, Any] = {name: (dims, values[name].reshape(shape)) for name in spec.free}
    groups: list[tuple[int | None, Any]] = [(None, records.cells)]
    if "cell_drift" in values:
        variables["cell_drift"] = ((*dims, "cell"), values["cell_drift"].reshape(*shape, -1))
        coords["cell"] = np.array([cell.name for cell in records.cells], dtype=object)
        groups = [(j, [cell]) for j, cell in enumerate(records.cells) if cell.rest.any()]
    if len(rests := records.rests):
        count = shape[0] * shape[1]
        drawn = [
            Likelihood(cells).draw_amounts(spec.rows(values, count, j), rng) for j, cells in groups
        ]
        for name, parts in zip(("recovery", "shift"), zip(*drawn, strict=True), strict=True):
            scatters = spec.scalars[f"{name}_sd"].quantile(0.5) > 0
            if scatters or f"{name}_mean" in spec.free:
                variables[name] = ((*dims, "rest"), np.hstack(parts).reshape(*shape, -1))
        labels = zip(rests["cell"], rests["cycle"], strict=True)
        coords["rest"] = np.array([f"{cell}:{cycle:.12g}" for cell, cycle in labels], dtype=object)
    return xr.Dataset(variables, coords)
