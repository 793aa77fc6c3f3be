"""A current that excites many time scales at once."""

from __future__ import annotations

import math

import numpy as np

from stanbat.core.errors import check_between, check_count
from stanbat.core.links import Array
from stanbat.core.seeds import resolve_seed, stream


def prbs(samples: int, *, amplitude: float = 1.0, hold: int = 1, seed: int | None = None) -> Array:
    """A pseudo-random sequence of plus and minus `amplitude`, each held for `hold` samples.

    It is the start of the shortest maximum-length sequence that need not repeat. `seed` picks its
    phase.
    """
    from scipy import signal

    values = math.ceil(check_count("samples", samples, 1, 10**9) / check_count("hold", hold, 1))
    bits = max(values.bit_length(), 2)
    state = stream(resolve_seed(seed), "prbs").integers(1, 2**bits) >> np.arange(bits) & 1
    sequence = signal.max_len_seq(bits, state, values)[0]
    size = check_between("amplitude", amplitude, 0, math.inf)
    return np.where(np.repeat(sequence, hold)[:samples], size, -size)
