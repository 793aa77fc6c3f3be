"""A fade fit's data as ArviZ groups, and back."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.core.links import Array
from stanbat.fade.data.points import Points
from stanbat.fade.data.readings import Readings
from stanbat.lifetime.signals.record import Signals
from stanbat.lifetime.units import Units


def data_groups(readings: Readings, points: Points) -> dict[str, xr.Dataset]:
    used = points.used
    codes, names = pd.factorize(readings.cell)
    coords = {
        "point": np.arange(used.sum()),
        "point_cell": ("point", np.array(points.cells, dtype=object)[np.nonzero(used)[0]]),
        "point_cycle": ("point", points.cycle[used]),
    }
    constant = {
        "readings_in_point": ("point", points.count[used]),
        "reading_cell": ("reading", codes),
        "reading_cycle": ("reading", readings.cycle),
        "reading_capacity": ("reading", readings.capacity),
        "reading_set_aside": ("reading", readings.reason),
    }
    if not np.isnan(readings.rate).all():
        constant["reading_rate"] = ("reading", readings.rate)
    return {
        "observed_data": xr.Dataset({"capacity": ("point", points.capacity[used])}, coords),
        "constant_data": xr.Dataset(constant, {**coords, "cell_name": np.asarray(names, object)}),
        **({"signals": readings.signals.to_group()} if readings.signals else {}),
    }


def readings_of(idata: xr.DataTree, units: Units) -> Readings:
    data = idata["constant_data"].to_dataset()
    return Readings(
        data["cell_name"].values.astype(object)[data["reading_cell"].values],
        data["reading_cycle"].values,
        data["reading_capacity"].values,
        data["reading_set_aside"].values,
        np.asarray(data.get("reading_rate", np.full(data.sizes["reading"], np.nan))),
        units,
        signals=Signals.of_group(idata["signals"].to_dataset()) if "signals" in idata else None,
    )


def points_of(idata: xr.DataTree) -> list[Points]:
    """Each cell's own points."""
    observed = idata["observed_data"].to_dataset()
    counts = idata["constant_data"].to_dataset()["readings_in_point"].values
    rows = np.column_stack([observed["point_cycle"].values, observed["capacity"].values, counts])
    cell = observed["point_cell"].values
    starts = np.flatnonzero(np.append(True, cell[1:] != cell[:-1]))
    parts = np.split(rows, starts[1:])
    return [Points.from_rows([str(cell[i])], [part]) for i, part in zip(starts, parts, strict=True)]


def by_point(idata: xr.DataTree, cells: list[Array], chains: int) -> xr.Dataset:
    """A group that has a draw for every point, from each cell's `[draw, point]`."""
    values = np.concatenate(cells, axis=1)
    values = values.reshape(chains, -1, values.shape[1])
    coords = {"chain": np.arange(chains), "draw": np.arange(values.shape[1])}
    points = idata["observed_data"].to_dataset().coords
    return xr.Dataset({"capacity": (("chain", "draw", "point"), values)}, {**coords, **points})
