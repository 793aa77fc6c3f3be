"""Random nested circuits, and impedance.py to check them by."""

import itertools

import numpy as np
import pytest

from stanbat.circuit.specification.elements import KINDS
from stanbat.circuit.specification.topology import parse

FREQUENCIES = np.geomspace(1e-3, 1e5, 33)
EXPONENTS = ("alpha", "gamma")


def random_circuit(rng, letters=tuple(KINDS), depth=4):
    """Its string, and its parameters in the order of writing, as impedance.py takes them."""
    numbers, params = itertools.count(), {}

    def element():
        name = f"{rng.choice(letters)}{next(numbers)}"
        kind = parse(name).parts[0].kind
        usual = kind.usual(10 ** rng.uniform(-2, 0), 10 ** rng.uniform(-3, 1))
        for own, value in zip(parse(name).names, usual, strict=True):
            exponent = own.endswith(EXPONENTS)
            params[own] = rng.uniform(0.35, 1) if exponent else value * np.exp(rng.normal())
        return name

    def chain(left, most):
        def part():
            if not left or len(params) > 16 or rng.uniform() < 0.45:
                return element()
            return f"p({chain(left - 1, 2)},{chain(left - 1, 2)})"

        return "-".join(part() for _ in range(rng.integers(1, most + 1)))

    circuit = chain(depth, 3)
    return (circuit, params) if len(params) <= 40 else random_circuit(rng, letters, depth)


def by_impedance_py(circuit, params, frequencies):
    fitting = pytest.importorskip("impedance.models.circuits.fitting")
    with np.errstate(all="ignore"):
        real, imaginary = fitting.wrapCircuit(circuit, {})(frequencies, *params.values()).reshape(
            2, -1
        )
    return real + 1j * imaginary
