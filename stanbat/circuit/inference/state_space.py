"""The paper's model of a record, as the kernels run it: by its scheme or in continuous time."""

from __future__ import annotations

import numpy as np

from stanbat.circuit.data.record import Record
from stanbat.circuit.inference.continuous_time import modes_of
from stanbat.circuit.specification.parameters import Specification, Values, standard_noise
from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.core.sampling import usable_cores
from stanbat.native import _kernels

EXPLICIT, CONTINUOUS = "explicit", "continuous"
COARSE = 0.2  # of `leak`; from here on, the explicit scheme is off by a fifth or so
EQUAL = 0.01  # how far a step may be off the mean, for "auto" to take them as equal


def stepped(spec: Specification, record: Record) -> _kernels.SteppedRecord:
    kinds, voltage = [b.kind for b in spec.branches], record.voltage - record.rest
    return _kernels.SteppedRecord(kinds, record.current, record.charge, voltage, record.step)


def kernel(spec: Specification, record: Record, form: str) -> _kernels.Record:
    samples = stepped(spec, record)
    if form == EXPLICIT:
        return samples
    nodes, projection, kept, gained, steps, kind = modes_of(record)
    # A noise current averages out over a long step.
    noise_share = np.sqrt(record.step / np.maximum(steps, record.step))
    logs = np.log(nodes).view(float)
    return _kernels.ModalRecord(samples, logs, projection, kept, gained, noise_share, kind)


def voltage(
    spec: Specification, record: Record, values: Values, form: str, rng: np.random.Generator | None
) -> Array:
    """`[row, sample]` under the record's current, with the noise if there is an `rng`."""
    rows = spec.rows(values)
    seeds = None if rng is None else rng.integers(2**32, size=(len(rows), 4)).tolist()
    found = kernel(spec, record, form).respond(rows, seeds, usable_cores(), lambda _: None)
    found = found + record.rest
    if rng is not None:
        found += values["sigma_y"][:, None] * standard_noise(values, found.shape, rng)
    return np.asarray(found)


def leak(spec: Specification, record: Record, values: Values) -> Array:
    """`[branch, row]`: (step / 2)^alpha / (R Q). The explicit scheme is stable below 1."""
    parts = (branch.parts(values) for branch in spec.branches)
    return np.array([g * (record.step / 2) ** alpha / q for g, q, alpha in parts])


def instability(spec: Specification, record: Record, values: Values) -> DataError:
    branch = spec.branches[int(leak(spec, record, values).mean(axis=1).argmax())]
    return DataError(
        f"The explicit scheme is unstable for {branch}, whose time constant is under half the "
        f"step of {record.step:.3g} s. Use the exact likelihood with discretization='auto', "
        "sample faster, or drop that branch."
    )


def require_equal_steps(record: Record, by_particles: bool) -> None:
    if not record.equal():
        steps = np.diff(record.time)
        user = "The particle filter" if by_particles else "The explicit scheme"
        raise DataError(
            f"{user} needs equal steps, and these run from {steps.min():.3g} to "
            f"{steps.max():.3g} s. Use a part that has them, or method='mh' with "
            "discretization='auto', which takes any steps."
        )


def require_stable(spec: Specification, record: Record, values: Values, by_particles: bool) -> None:
    require_equal_steps(record, by_particles)
    if leak(spec, record, values).max() >= 1:
        raise instability(spec, record, values)


def form_for(spec: Specification, record: Record, values: Values, limit: float = 1) -> str:
    """For given values, "auto" is the explicit scheme up to this `limit` of `leak`."""
    if spec.discretization == EXPLICIT:
        require_stable(spec, record, values, by_particles=False)
    if spec.discretization != "auto":
        return spec.discretization
    suits = leak(spec, record, values).max() < limit and record.equal(EQUAL)
    return EXPLICIT if suits else CONTINUOUS
