"""Any nested circuit as the kernels run it: on a spectrum, or on a record in continuous time."""

from __future__ import annotations

import numpy as np

from stanbat.circuit.data.record import Record
from stanbat.circuit.data.spectrum import Spectrum
from stanbat.circuit.inference.continuous_time import modes_of
from stanbat.circuit.specification.ocv import bend_shapes
from stanbat.circuit.specification.parameters import Specification, Values
from stanbat.circuit.specification.topology import Group, Topology
from stanbat.core.clock import keep_time
from stanbat.core.links import Array
from stanbat.core.sampling import usable_cores
from stanbat.native import _kernels

_INFINITE = 1e60  # a frequency at which only resistors are left


def _network(topology: Topology, nodes: Array) -> _kernels.Network:
    places = {name: at for at, name in enumerate(topology.names)}

    def steps(group: Group) -> list[tuple[str, int]]:
        program = []
        for part in group.parts:
            if isinstance(part, Group):
                program += [("(", 0), *steps(part), (")", 0)]
            else:
                program.append((part.shape, places[part.names[0]]))
        return program

    return _kernels.Network(steps(topology), np.abs(nodes), np.angle(nodes))


def _ocv_shapes(spec: Specification, charge: Array) -> Array:
    """`[parameter, sample]`, for as much of the open-circuit voltage as is estimated."""
    if "ocv_offset" not in spec.scalars:
        return np.empty((0, len(charge)))
    bends = bend_shapes(len(spec.bends), charge, spec.scales.least_charge, spec.scales.charge)
    return np.vstack([np.ones(len(charge)), charge, bends])


def _apart(steps: Array) -> Array:
    """For the residual, a repeated time is the shortest step later.

    Or else each row that a logger wrote twice would count as proof that a sample has no noise.
    """
    return np.asarray(np.maximum(steps, steps[steps > 0].min()))


def _driven(topology: Topology, record: Record, columns: Array) -> _kernels.DriveLikelihood:
    nodes, projection, kept, gained, steps, step_kind = modes_of(record)
    network = _network(topology, np.append(nodes, _INFINITE))
    unknown = record.voltage - record.rest
    return _kernels.DriveLikelihood(
        network,
        projection,
        kept,
        gained,
        _apart(steps),
        step_kind,
        record.current,
        unknown,
        columns,
    )


def on_record(spec: Specification, record: Record) -> _kernels.DriveLikelihood:
    return _driven(spec.topology, record, _ocv_shapes(spec, record.charge))


def likelihood(spec: Specification, data: Record | Spectrum) -> _kernels.NetworkLikelihood:
    """It takes `spec.rows`."""
    if isinstance(data, Record):
        return on_record(spec, data)
    network, z = _network(spec.topology, 2j * np.pi * data.frequency), data.impedance
    return _kernels.SpectrumLikelihood(network, z.real.copy(), z.imag.copy(), spec.student_t)


def response(topology: Topology, record: Record, values: Values) -> Array:
    """`[row, sample]`: the voltage across these parts alone, under the record's current."""
    rows = np.column_stack([values[name] for name in topology.names])
    kernel = _driven(topology, record, np.empty((0, len(record.time))))
    return kernel.respond(np.pad(rows, [(0, 0), (0, 4)]), usable_cores(), keep_time)


def estimated_ocv(spec: Specification, charge: Array, values: Values) -> Array | float:
    """`[row, sample]`, at these charges since the fitted record began; 0 if it is known."""
    if not (names := [name for name in spec.scalars if name.startswith("ocv_")]):
        return 0.0
    return np.asarray(np.column_stack([values[n] for n in names]) @ _ocv_shapes(spec, charge))


def voltage(spec: Specification, record: Record, values: Values, start: float = 0) -> Array:
    """`[row, sample]`, with no noise. `start` is the charge since the fitted record began."""
    found = response(spec.topology.without_leads(), record, values)
    found += record.rest + estimated_ocv(spec, start + record.charge, values)
    return found


def noise(record: Record, values: Values, rng: np.random.Generator) -> Array:
    """`[row, sample]`: the correlated residual, and the noise of each sample."""
    steps = np.append(np.inf, _apart(np.diff(record.time)))[:, None]
    kept = np.exp(-steps / values["residual_time"])
    found = values["residual_sd"] * np.sqrt(1 - kept**2) * rng.standard_normal(kept.shape)
    for k in range(1, len(found)):
        found[k] += kept[k] * found[k - 1]
    jumps = np.diff(record.current, prepend=record.current[0])[:, None]
    own = np.hypot(values["sigma_y"], values["sigma_jump"] * jumps)
    return np.asarray(found + own * rng.standard_normal(kept.shape)).T
