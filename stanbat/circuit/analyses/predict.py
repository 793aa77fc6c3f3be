"""What a fitted circuit implies: its impedance, its voltage, and that of each branch."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
import xarray as xr

from stanbat.circuit.data.record import record_of
from stanbat.circuit.data.spectrum import Spectrum, check_frequencies, with_noise
from stanbat.circuit.inference import state_space
from stanbat.circuit.inference.particle_filter import Filter
from stanbat.circuit.inference.state_space import CONTINUOUS, EXPLICIT
from stanbat.circuit.result import CircuitResult
from stanbat.circuit.specification.ocv import slope_impedance
from stanbat.circuit.specification.parameters import as_columns
from stanbat.core.errors import OptionError, check_between
from stanbat.core.files import Columns
from stanbat.core.thinning import draws_to_predict
from stanbat.io.files.source import Source
from stanbat.io.readers.timeseries import read_input
from stanbat.native import convert


def impedance(
    result: CircuitResult, frequencies: float | Iterable[float] | None, draws: int
) -> xr.DataArray:
    spec, columns = result.specification, as_columns(result.thinned(draws))
    at = spec.scales.frequencies(100) if frequencies is None else check_frequencies(frequencies)
    found = spec.topology.impedance(columns, at) + slope_impedance(columns.get("ocv_slope", 0), at)
    coords = {"sample": np.arange(len(found)), "frequency": at}
    return xr.DataArray(found, coords, tuple(coords), "impedance")


def measurements(
    result: CircuitResult,
    data: Source | None,
    draws: int | None,
    ocv: float | None = None,
    rng: np.random.Generator | None = None,
    columns: Columns | None = None,
) -> xr.DataArray:
    """The voltage under the current in `data`, or else what was fitted. An `rng` adds noise."""
    spec, fitted = result.specification, result.data
    if data is None and isinstance(fitted, Spectrum):
        if ocv is not None:
            raise OptionError("ocv is for a voltage. Give a table with time and current too.")
        count = draws_to_predict(draws, len(fitted.frequency))
        exact = impedance(result, fitted.frequency, count)
        if rng is None:
            return exact
        return exact.copy(data=with_noise(exact.values, result.thinned(count), rng))
    if spec.scales.spectrum and (rng is not None or (ocv is None and spec.ocv == "auto")):
        raise OptionError(
            "A spectrum shows neither the open-circuit voltage nor its noise. Give ocv=, and "
            "no noise."
        )
    load = result.time_series if data is None else record_of(read_input(data, columns), spec.ocv)[0]
    values = result.thinned(draws_to_predict(draws, len(load.time)))
    # The explicit scheme is right only at the step that it was fitted at.
    explicit = result.settings.get("discretization") == EXPLICIT and load.equal()
    same = explicit and math.isclose(load.step, result.time_series.step, rel_tol=0.01)
    found = state_space.voltage(spec, load, values, EXPLICIT if same else CONTINUOUS, rng)
    if ocv is not None:
        start = load.rest[0] + values.get("ocv_offset", np.zeros(1))
        found += check_between("ocv", ocv, -math.inf, math.inf) - start[:, None]
    coords = {"sample": np.arange(len(found)), "time": load.time}
    return xr.DataArray(found, coords, tuple(coords), "voltage")


def states(result: CircuitResult, filter_: Filter, seed: int | None) -> xr.Dataset:
    record, spec = result.time_series, result.specification
    state_space.require_stable(spec, record, result.best, by_particles=True)
    [key] = convert.seeds(result.seed(seed), "states", 1)
    _, mean, sd, ess, _ = state_space.stepped(spec, record).trace(
        spec.rows(result.best), filter_.settings, key, None, lambda steps: None
    )
    coords = {"time": record.time, "branch": [str(b) for b in spec.topology.branches]}
    mean, sd = np.reshape([mean, sd], (2, len(record.time), -1))
    dims = tuple(coords)
    return xr.Dataset({"mean": (dims, mean), "sd": (dims, sd), "ess": ("time", ess)}, coords)
