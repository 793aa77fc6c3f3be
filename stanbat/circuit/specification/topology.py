"""A circuit string, as impedance.py writes it, and the impedance of what it describes."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stanbat.core.errors import OptionError
from stanbat.core.links import Array

PARALLEL, LONE, WARBURG = range(3)
_ELEMENT = re.compile(r"(CPE|R|C|W|L)(_?\d+)")
_IN_PARALLEL, _ALONE = [{"R", "CPE"}, {"R", "C"}], [{"R"}, {"L"}, {"CPE"}, {"C"}, {"W"}]
_FORMS = (
    "Join these with '-': one R, one L, p(R,CPE), p(R,C), CPE, C and W, each with a number, as in "
    "'R0-p(R1,CPE1)-CPE2'."
)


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

    @property
    def names(self) -> list[str]:
        return [slot for slot in self.slots if isinstance(slot, str)]

    def parts(self, values: Mapping[str, Array]) -> tuple[Array, Array, Array]:
        """Its conductance, Q and alpha. A Warburg's impedance is W (1 - j) / sqrt(omega)."""
        r, q, alpha = (values[s] if isinstance(s, str) else np.array(s) for s in self.slots)
        return (self.kind == PARALLEL) / r, np.sqrt(0.5) / q if self.kind == WARBURG else q, alpha

    def impedance(self, values: Mapping[str, Array], frequency: Array) -> Array:
        conductance, q, alpha = self.parts(values)
        return np.asarray(1 / (conductance + q * (2j * np.pi * frequency) ** alpha))

    def rank(self, values: Mapping[str, Array]) -> Array:
        """The log of its time constant or, with no resistor, its exponent."""
        conductance, q, alpha = self.parts(values)
        return np.log(q / conductance) / alpha if self.kind == PARALLEL else alpha + 0 * q

    def __str__(self) -> str:
        return f"p({self.resistor},{self.element})" if self.resistor else self.element


@dataclass(frozen=True)
class Topology:
    resistor: str | None
    inductor: str | None
    branches: tuple[Branch, ...]

    def impedance(self, values: Mapping[str, Array], frequency: Array) -> Array:
        """In ohm, with the values broadcast against the frequencies (Hz)."""
        s = 2j * np.pi * frequency
        total = 0 * s + (values[self.resistor] if self.resistor else 0)
        for branch in self.branches:
            total = total + branch.impedance(values, frequency)
        return np.asarray(total + s * values[self.inductor] if self.inductor else total)


def parse(circuit: str) -> Topology:
    if not isinstance(circuit, str):
        raise OptionError(f"The circuit must be text; got {circuit!r}. {_FORMS}")
    series: dict[str, str] = {}
    branches, seen = list[Branch](), list[str]()
    for part in re.split(r"-(?![^(]*\))", "".join(circuit.split())):
        parallel = re.fullmatch(r"p\((.*)\)", part)
        found = list(map(_ELEMENT.fullmatch, parallel[1].split(",") if parallel else [part]))
        names = {match[1]: match[0] for match in found if match}
        if len(names) != len(found) or set(names) not in (_IN_PARALLEL if parallel else _ALONE):
            raise OptionError(f"Cannot use {part!r} in the circuit {circuit!r}. {_FORMS}")
        seen += names.values()
        if parallel or not {"R", "L"} & set(names):
            resistor = names.pop("R", None)
            branches.append(Branch(names.popitem()[1], resistor))
        elif set(names) & set(series):
            raise OptionError(
                f"No data can tell {part} from {series[part[0]]}, which is in series with it. "
                "Keep one."
            )
        else:
            series |= names
    if repeated := sorted({name for name in seen if seen.count(name) > 1}):
        raise OptionError(
            f"The circuit has {', '.join(repeated)} twice. Give each element its own number."
        )
    if not branches:
        raise OptionError(f"The circuit {circuit!r} has no capacitive branch. {_FORMS}")
    return Topology(series.get("R"), series.get("L"), tuple(branches))
