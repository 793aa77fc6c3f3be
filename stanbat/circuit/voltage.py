"""A circuit's voltage under a given current."""

from __future__ import annotations

import numpy as np

from stanbat.circuit.record import Record
from stanbat.circuit.structure import Structure, Values, standard_noise
from stanbat.core.links import Array
from stanbat.core.sampling import usable_cores


def respond(
    structure: Structure,
    record: Record,
    values: Values,
    form: str,
    rng: np.random.Generator | None,
) -> Array:
    """`[row, sample]`, with the noise if there is an `rng`."""
    rows = structure.rows(values)
    kernel = record.kernel(structure.topology, form)
    seeds = None if rng is None else rng.integers(2**32, size=(len(rows), 4)).tolist()
    voltage = kernel.respond(rows, seeds, usable_cores(), lambda steps: None) + record.rest
    if rng is not None:
        voltage += values["sigma_y"][:, None] * standard_noise(values, voltage.shape, rng)
    return np.asarray(voltage)
