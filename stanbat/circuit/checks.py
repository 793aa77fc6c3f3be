"""Whether the residuals bear the circuit out, and whether its branches can be told apart."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stanbat.core.links import Array

if TYPE_CHECKING:
    from stanbat.circuit.fit import CircuitFit

_PATTERN = 0.3  # correlation between neighbouring surprises
_KURTOSIS = 10


def residuals(fit: CircuitFit) -> tuple[Array, Array]:
    """The voltage less the circuit's with no noise, and each sample's surprise in sds."""
    record, structure = fit._samples, fit._structure
    kernel = record.kernel(structure.topology, fit.settings["discretization"])
    rows = structure.rows(fit._best)
    error, variance = kernel.surprises(rows, 1, lambda steps: None)[0]
    predicted = record.rest + kernel.respond(rows, None, 1, lambda steps: None)[0]
    return record.voltage - predicted, error / np.sqrt(variance)


def misfit(fit: CircuitFit) -> list[str]:
    """Its size, and then a warning if it is not the noise that the model takes it for."""
    if (spectrum := fit._spectrum) is None:
        miss, surprise = residuals(fit)
        size = (
            "With no noise, the circuit misses the voltage by "
            f"{1000 * np.sqrt(np.mean(miss**2)):.3g} mV (rms)."
        )
    else:
        parts = spectrum.surprises(fit._structure, fit._best)[0, 0].reshape(2, -1)
        error = parts / np.abs(spectrum.impedance)
        surprise = error[:, np.argsort(spectrum.frequency)].ravel()
        size = (
            f"The circuit misses the impedance by {np.sqrt(2 * np.mean(error**2)):.2%} of its "
            "modulus (rms)."
        )
    correlation = surprise[1:] @ surprise[:-1] / (surprise @ surprise)
    patterned = abs(correlation) > max(_PATTERN, 4 / np.sqrt(len(surprise)))
    spiky = np.mean(surprise**4) / np.mean(surprise**2) ** 2 > _KURTOSIS
    warning = (
        "What is left is patterned or has outliers, which the model takes for plain noise. The "
        "circuit does not describe all of the data, so its intervals are too narrow."
    )
    return [size, warning] if patterned or (spiky and "noise_df" not in fit._values) else [size]
