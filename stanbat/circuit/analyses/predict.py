"""What a fitted circuit implies: its impedance, its voltage, and that of each branch."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
import xarray as xr

from stanbat.circuit.data.record import Record, record_of
from stanbat.circuit.data.spectrum import Spectrum, check_frequencies, with_noise
from stanbat.circuit.inference import network, state_space
from stanbat.circuit.inference.particle_filter import Filter
from stanbat.circuit.inference.state_space import CONTINUOUS, EXPLICIT
from stanbat.circuit.result import CircuitResult
from stanbat.circuit.specification.elements import INDUCTORS
from stanbat.circuit.specification.ocv import slope_impedance
from stanbat.circuit.specification.parameters import Values, as_columns
from stanbat.circuit.specification.topology import Topology
from stanbat.core.errors import ExtrapolationWarning, OptionError, check_between, warn
from stanbat.core.files import Columns
from stanbat.core.thinning import draws_to_predict
from stanbat.io.files.source import Source
from stanbat.io.readers.timeseries import read_input
from stanbat.native import convert

_BEYOND = 0.1  # of the range of charge that was fitted, or of a table's
_STATE_DRAWS = 200
_SETTLED = 0.2  # of a step: the time constant of an inductor that has died away by the next


def impedance(
    result: CircuitResult, frequencies: float | Iterable[float] | None, draws: int
) -> xr.DataArray:
    spec, columns = result.specification, as_columns(result.thinned(draws))
    at = spec.scales.frequencies(100) if frequencies is None else check_frequencies(frequencies)
    found = spec.topology.impedance(columns, at) + slope_impedance(columns.get("ocv_slope", 0), at)
    coords = {"sample": np.arange(len(found)), "frequency": at}
    return xr.DataArray(found, coords, tuple(coords), "impedance")


def _check_drivable(whole: Topology, values: Values, load: Record) -> None:
    topology = whole.without_leads()
    for part in whole.parts:
        timed = part not in topology.parts and part.rank.meaning == "time constant"
        if timed and (time := np.exp(np.median(part.rank.of(values)))) > _SETTLED * load.step:
            raise OptionError(
                f"The voltage cannot be predicted with {part}, an inductive loop that lasts "
                f"{time:.2g} s. Use longer steps, or a circuit without it."
            )
    if inductors := [element.name for element in topology.elements if element.letters in INDUCTORS]:
        raise OptionError(
            f"The voltage cannot be predicted with {', '.join(inductors)} inside a branch. Fit a "
            "circuit whose inductors are in series with the rest."
        )
    if not topology.parts:
        raise OptionError(
            "The circuit is only an inductor, and has no voltage under a held current."
        )


def _start(result: CircuitResult, load: Record) -> float:
    """Where a bent open-circuit voltage is taken up: by the counters, if both records have one."""
    spec = result.specification
    if not spec.bends:
        return 0.0
    origin, least, span = result.time_series.counter, spec.scales.least_charge, spec.scales.charge
    start = 0.0 if origin is None or load.counter is None else load.counter - origin
    beyond = max(least - start - load.charge.min(), start + load.charge.max() - least - span)
    if beyond > _BEYOND * span:
        warn(
            f"The charge goes {beyond:.3g} Ah beyond the {span:.3g} Ah that were fitted. There the "
            "open-circuit voltage only keeps its mean slope, and the intervals are too narrow. "
            "Give ocv= a table, or fit a record that covers the range.",
            ExtrapolationWarning,
        )
    return start


def _check_charge(result: CircuitResult, load: Record) -> None:
    """A table gives the open-circuit voltage at any charge, but not the circuit."""
    ocv, fitted = result.specification.ocv, result.data
    if not (isinstance(ocv, tuple) and isinstance(fitted, Record)):
        return
    known, asked = ((record.counter or 0) + record.charge for record in (fitted, load))
    beyond = max(known.min() - asked.min(), asked.max() - known.max())
    if beyond > _BEYOND * np.ptp(ocv[0]):
        warn(
            f"The charge goes {beyond:.3g} Ah beyond what was fitted. A cell's resistance changes "
            "with its charge and the circuit's does not, so the intervals are too narrow there.",
            ExtrapolationWarning,
        )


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
    if spec.branch_noise and not spec.scales.spectrum:
        # The explicit scheme is right only at the step that it was fitted at.
        explicit = result.settings["discretization"] == EXPLICIT and load.equal()
        same = explicit and math.isclose(load.step, result.time_series.step, rel_tol=0.01)
        found, start = (
            state_space.voltage(spec, load, values, EXPLICIT if same else CONTINUOUS, rng),
            0.0,
        )
    else:
        _check_drivable(spec.topology, values, load)
        _check_charge(result, load)
        start = _start(result, load)
        found = network.voltage(spec, load, values, start)
        if rng is not None:
            found += network.noise(load, values, rng)
    if ocv is not None:
        given = check_between("ocv", ocv, -math.inf, math.inf)
        found += given - load.rest[0] - network.estimated_ocv(spec, np.array([start]), values)
    coords = {"sample": np.arange(len(found)), "time": load.time}
    return xr.DataArray(found, coords, tuple(coords), "voltage")


def states(result: CircuitResult, filter_: Filter, seed: int | None) -> xr.Dataset:
    record, spec = result.time_series, result.specification
    parts = [part for part in spec.topology.parts if part.shape != "R"]
    if spec.branch_noise:
        state_space.require_stable(spec, record, result.best, by_particles=True)
        [key] = convert.seeds(result.seed(seed), "states", 1)
        _, *moments, ess, _ = state_space.stepped(spec, record).trace(
            spec.rows(result.best), filter_.settings, key, None, lambda steps: None
        )
        (mean, sd), names = np.reshape(moments, (2, len(record.time), -1)), map(str, spec.branches)
    else:
        values = result.thinned(_STATE_DRAWS)
        drawn = (network.response(Topology((part,)), record, values) for part in parts)
        mean, sd = np.stack([(own.mean(axis=0), own.std(axis=0)) for own in drawn], axis=-1)
        ess, names = [float(len(values["sigma_y"]))] * len(record.time), map(str, parts)
    coords = {"time": record.time, "branch": list(names)}
    dims = tuple(coords)
    return xr.Dataset({"mean": (dims, mean), "sd": (dims, sd), "ess": ("time", ess)}, coords)
