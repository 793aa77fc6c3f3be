"""A regeneration fit's draws as an ArviZ posterior, and back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from stanbat.core.links import Array
from stanbat.regeneration.likelihood import Likelihood
from stanbat.regeneration.records import Records
from stanbat.regeneration.structure import DRIFT, NAMES, Structure


def rows_of(
    structure: Structure, values: Mapping[Any, Array], count: int, cell: int | None = None
) -> Array:
    """`values` has the draws on its first axis. With a `cell`, the drift is that cell's own."""
    rows = np.tile(structure.medians(), (count, 1))
    for k, name in enumerate(NAMES):
        if name in values:
            rows[:, k] = values[name]
    if cell is not None and "cell_drift" in values:
        rows[:, DRIFT] = values["cell_drift"][:, cell]
    return rows


def to_dataset(
    structure: Structure,
    records: Records,
    values: dict[str, Array],
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> xr.Dataset:
    """It adds each rest's recovery and shift, drawn exactly given the rest of a draw."""
    dims = ("chain", "draw")
    coords: dict[str, Any] = dict(zip(dims, map(np.arange, shape), strict=True))
    variables: dict[str, Any] = {
        name: (dims, values[name].reshape(shape)) for name in structure.free
    }
    groups: list[tuple[int | None, Any]] = [(None, records.cells)]
    if "cell_drift" in values:
        variables["cell_drift"] = ((*dims, "cell"), values["cell_drift"].reshape(*shape, -1))
        coords["cell"] = np.array([cell.name for cell in records.cells], dtype=object)
        groups = [(j, [cell]) for j, cell in enumerate(records.cells) if cell.rest.any()]
    if len(rests := records.rests):
        count = shape[0] * shape[1]
        drawn = [
            Likelihood(cells).draw_amounts(rows_of(structure, values, count, j), rng)
            for j, cells in groups
        ]
        for name, parts in zip(("recovery", "shift"), zip(*drawn, strict=True), strict=True):
            scatters = structure.scalars[f"{name}_sd"].quantile(0.5) > 0
            if scatters or f"{name}_mean" in structure.free:
                variables[name] = ((*dims, "rest"), np.hstack(parts).reshape(*shape, -1))
        labels = zip(rests["cell"], rests["cycle"], strict=True)
        coords["rest"] = np.array([f"{cell}:{cycle:.12g}" for cell, cycle in labels], dtype=object)
    return xr.Dataset(variables, coords)


def values_of(posterior: xr.Dataset) -> dict[str, Array]:
    return {
        str(name): v.values.reshape(-1, *v.shape[2:]) for name, v in posterior.data_vars.items()
    }
