"""The paper's kind of circuit: a resistor, and a chain of branches that each have one state."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stanbat.circuit.specification.topology import Topology
from stanbat.core.errors import OptionError
from stanbat.core.links import Array

PARALLEL, LONE, WARBURG = range(3)
_SHAPES = ("(CPE,R)", "(C,R)", "CPE", "C", "W")


@dataclass(frozen=True)
class Branch:
    """A capacitive `element`, such as "CPE1", with or without a resistor across it."""

    element: str
    resistor: str | None = None

    @property
    def letters(self) -> str:
        return self.element.rstrip("_0123456789")

    @property
    def kind(self) -> int:
        return PARALLEL if self.resistor else WARBURG if self.letters == "W" else LONE

    @property
    def slots(self) -> tuple[str | float, str, str | float]:
        """Its resistance, its size and its exponent, each as a parameter's name or a constant."""
        if self.letters == "CPE":
            return self.resistor or 1.0, f"{self.element}_Q", f"{self.element}_alpha"
        return self.resistor or 1.0, self.element, 0.5 if self.letters == "W" else 1.0

    def parts(self, values: Mapping[str, Array]) -> tuple[Array, Array, Array]:
        """Its conductance, Q and alpha. A Warburg's impedance is W (1 - j) / sqrt(omega)."""
        r, q, alpha = (values[s] if isinstance(s, str) else np.array(s) for s in self.slots)
        return (self.kind == PARALLEL) / r, np.sqrt(0.5) / q if self.kind == WARBURG else q, alpha

    def __str__(self) -> str:
        return f"p({self.resistor},{self.element})" if self.resistor else self.element


def chain_of(topology: Topology) -> tuple[str | None, list[Branch]]:
    """Its series resistor, if any, and its branches."""
    resistor, branches = None, []
    for part in topology.parts:
        *across, element = (element.name for element in part.elements)
        if part.shape in _SHAPES:
            branches.append(Branch(element, *across))
        elif part.shape == "R" and resistor is None:
            resistor = element
        else:
            raise OptionError(
                f"The paper's model, with noise in its branches, cannot take {part}. It has one R "
                "in series with any of p(R,CPE), p(R,C), CPE, C and W. Use those, or do without "
                "what asks for it: branch_noise, sigma_x, particles, PMMH, Student t noise and "
                "the explicit scheme."
            )
    return resistor, branches
