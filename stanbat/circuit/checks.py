"""Whether the residuals bear the circuit out, and whether its branches can be told apart."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np

from stanbat.circuit.ocv import slope_impedance
from stanbat.circuit.structure import Structure, Values
from stanbat.core.links import Array

if TYPE_CHECKING:
    from stanbat.circuit.fit import CircuitFit

_PATTERN = 0.3  # correlation between neighbouring surprises
_KURTOSIS = 10
_SHARED = (
    0.2  # the spread of a sum over that of its parts, below which they stand in for each other
)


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


def overlap(structure: Structure, values: Values) -> list[str]:
    """On the two parts, if any, whose impedances wander in the draws while their sum stays put."""
    at, columns = structure.scales.frequencies(30), {n: v[:, None] for n, v in values.items()}
    parts = {str(b): b.impedance(columns, at) for b in structure.topology.branches}
    if "ocv_slope" in structure.free:
        parts["ocv_slope"] = slope_impedance(columns["ocv_slope"], at)
    whole = np.abs(structure.topology.impedance(columns, at)).mean(axis=0)

    def spread(impedance: Array) -> float:
        return float(np.sqrt((impedance / whole).var(axis=0).mean()))

    ratios = {
        (one, other): spread(parts[one] + parts[other]) / least
        for one, other in itertools.combinations(parts, 2)
        if (least := min(spread(parts[one]), spread(parts[other]))) > 1e-9
    }
    if min(ratios.values(), default=1) >= _SHARED:
        return []
    one, other = min(ratios, key=ratios.__getitem__)
    return [
        f"The data show only the sum of {one} and {other}, and the chains are slow to move between "
        "the ways of sharing it. Drop one of the two, or give it narrower priors."
    ]
