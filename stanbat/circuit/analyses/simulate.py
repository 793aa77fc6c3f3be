"""Made-up records and spectra, and a current that excites many time scales at once."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from stanbat.circuit.data.record import record_of
from stanbat.circuit.data.spectrum import check_frequencies, with_noise
from stanbat.circuit.data.tables import check_in_time
from stanbat.circuit.inference import network, state_space
from stanbat.circuit.specification.parameters import Specification, Values
from stanbat.core.errors import OptionError, check_between, check_count
from stanbat.core.links import Array
from stanbat.core.seeds import resolve_seed, stream
from stanbat.io.readers.timeseries import read_input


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


def record(
    spec: Specification,
    values: Values,
    current: pd.DataFrame | Iterable[float] | None,
    step: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    if current is None:
        current = prbs(1000, hold=4, seed=int(rng.integers(2**31)))
    if not isinstance(current, Iterable):
        raise OptionError(
            f"current must be amperes at each step, such as [0] * 10 + [-1] * 90; got {current!r}."
        )
    if not isinstance(current, pd.DataFrame):
        amperes = list(current)
        time = check_between("step", step, 0, math.inf) * np.arange(len(amperes))
        current = pd.DataFrame({"time": time, "current": amperes})
    load = record_of(read_input(current, None), spec.ocv)[0]
    check_in_time(spec.topology)
    if spec.branch_noise:
        form = state_space.form_for(spec, load, values, state_space.COARSE)
        [volts] = state_space.voltage(spec, load, values, form, rng)
    else:
        [volts] = network.voltage(spec, load, values) + network.noise(load, values, rng)
    return pd.DataFrame({"time": load.time, "current": load.current, "voltage": volts})


def spectrum(
    spec: Specification, values: Values, frequencies: Iterable[float], rng: np.random.Generator
) -> pd.DataFrame:
    at = check_frequencies(frequencies)
    [found] = with_noise(spec.topology.impedance(values, at)[None], values, rng)
    return pd.DataFrame({"frequency": at, "z_real": found.real, "z_imag": found.imag})
