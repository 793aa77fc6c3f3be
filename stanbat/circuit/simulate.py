"""Made-up records and spectra."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from stanbat.circuit import time_domain, voltage
from stanbat.circuit.excitation import prbs
from stanbat.circuit.ocv import Ocv
from stanbat.circuit.record import COARSE, Record, record_of
from stanbat.circuit.spectrum import check_frequencies, with_noise
from stanbat.circuit.structure import Structure, Values
from stanbat.core.errors import OptionError, check_between
from stanbat.io.readers.timeseries import read_input


def load_of(
    current: pd.DataFrame | Iterable[float] | None, step: float, ocv: Ocv, rng: np.random.Generator
) -> Record:
    """The current that the user asked for, as a record with no voltage yet."""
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
    return record_of(read_input(current, None), ocv)[0]


def record(
    structure: Structure,
    values: Values,
    load: Record,
    discretization: str,
    rng: np.random.Generator,
) -> pd.DataFrame:
    form = time_domain.form_for(load, structure.topology, values, discretization, COARSE)
    volts = voltage.respond(structure, load, values, form, rng)[0]
    return pd.DataFrame({"time": load.time, "current": load.current, "voltage": volts})


def spectrum(
    structure: Structure, values: Values, frequencies: Iterable[float], rng: np.random.Generator
) -> pd.DataFrame:
    at = check_frequencies(frequencies)
    [found] = with_noise(structure.topology.impedance(values, at)[None], values, rng)
    return pd.DataFrame({"frequency": at, "z_real": found.real, "z_imag": found.imag})
