"""Whether the residuals bear the circuit out."""

from __future__ import annotations

import numpy as np

from stanbat.circuit.data.spectrum import Spectrum
from stanbat.circuit.inference import network, state_space
from stanbat.circuit.result import CircuitResult
from stanbat.core.links import Array

_PATTERN = 0.3  # correlation between neighbouring surprises
_KURTOSIS = 10


def residuals(result: CircuitResult) -> tuple[Array, Array]:
    """The voltage less the circuit's with no noise, and each sample's surprise in sds."""
    record, spec, form = result.time_series, result.specification, result.settings["discretization"]
    if spec.branch_noise:
        surprises = state_space.kernel(spec, record, form).surprises
        [predicted] = state_space.voltage(spec, record, result.best, form, None)
    else:
        surprises = network.on_record(spec, record).surprises
        [predicted] = network.voltage(spec, record, result.best)
    error, variance = surprises(spec.rows(result.best), 1, lambda steps: None)[0]
    return record.voltage - predicted, error / np.sqrt(variance)


def misfit(result: CircuitResult) -> list[str]:
    """Its size, and then a warning if it is not the noise that the model takes it for."""
    if not isinstance(spectrum := result.data, Spectrum):
        miss, surprise = residuals(result)
        rms = 1000 * np.sqrt(np.mean(miss**2))
        size = f"With no noise, the circuit misses the voltage by {rms:.3g} mV (rms)."
    else:
        error = np.array([result.relative_errors.real, result.relative_errors.imag])
        surprise = error[:, np.argsort(spectrum.frequency)].ravel()
        rms = np.sqrt(2 * np.mean(error**2))
        size = f"The circuit misses the impedance by {rms:.2%} of its modulus (rms)."
    correlation = surprise[1:] @ surprise[:-1] / (surprise @ surprise)
    patterned = abs(correlation) > max(_PATTERN, 4 / np.sqrt(len(surprise)))
    spiky = np.mean(surprise**4) / np.mean(surprise**2) ** 2 > _KURTOSIS
    warning = (
        "What is left is patterned or has outliers, which the model takes for plain noise. The "
        "circuit does not describe all of the data, so its intervals are too narrow."
    )
    return [size] + [warning] * bool(patterned or (spiky and not result.specification.student_t))
