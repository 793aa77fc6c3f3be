"""A circuit string, as impedance.py writes it, and the impedance of what it describes."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stanbat.circuit.specification import elements
from stanbat.circuit.specification.elements import INDUCTORS, KINDS, Kind
from stanbat.core.errors import OptionError
from stanbat.core.links import Array

AUTO = "auto"
MOST_PARAMETERS, MOST_DEPTH = 40, 12
_ELEMENT = re.compile(rf"({'|'.join(KINDS)})(_?[0-9]+)+")
_FORMS = (
    f"Give each element ({', '.join(KINDS)}) a number, and join them in series with '-' or in "
    f"parallel with p( , ), as in 'R0-p(R1-W1,C1)'. Or use {AUTO!r}."
)


class Rank(NamedTuple):
    """What orders alike parts: log(product of `above` / product of `below`) / `exponent`."""

    above: tuple[str, ...]
    below: tuple[str, ...] = ()
    exponent: tuple[str, ...] = ()  # at most one
    meaning: str = "time constant"

    def of(self, values: Mapping[str, Array]) -> Array:
        logs = sum(np.log(values[n]) for n in self.above) - sum(
            np.log(values[n]) for n in self.below
        )
        return np.asarray(logs / (values[self.exponent[0]] if self.exponent else 1))


class Part:
    """An element, or a group of parts."""

    @property
    def elements(self) -> list[Element]:
        raise NotImplementedError

    @property
    def shape(self) -> str:
        """The same for parts that differ only in their numbers, or in the order of writing."""
        raise NotImplementedError

    def impedance(self, values: Mapping[str, Array], frequency: Array) -> Array:
        """In ohm, with the values broadcast against the frequencies (Hz)."""
        raise NotImplementedError

    @cached_property
    def measures(self) -> dict[str, int]:
        """What each parameter measures, by name."""
        return {e.name + p.suffix: p.measure for e in self.elements for p in e.kind.parameters}

    @property
    def names(self) -> list[str]:
        return list(self.measures)

    @property
    def letters_used(self) -> set[str]:
        return {element.letters for element in self.elements}

    @cached_property
    def rank(self) -> Rank:
        """That of its own elements, if they have a time constant, before any that are deeper."""
        own = [p for p in self.parts if isinstance(p, Element)] if isinstance(self, Group) else []
        for pool in (own, self.elements):
            first = {m: n for e in pool[::-1] for n, m in reversed(e.measures.items())}
            r, q, size, time = (first.get(m) for m in _TIMING)
            if r and q:
                [owner] = [e for e in pool if q in e.measures]
                exponent = [n for n, m in owner.measures.items() if m == elements.EXPONENT]
                return Rank((r, q), exponent=tuple(exponent))
            if time:
                return Rank((time,))
            if r and size:
                return Rank((size,), (r,))
        if exponent_name := first.get(elements.EXPONENT):
            return Rank((exponent_name,), meaning="exponent")
        return Rank((self.names[0],), meaning="size")


_TIMING = elements.RESISTANCE, elements.CAPACITY, elements.INDUCTANCE, elements.TIME


@dataclass(frozen=True)
class Element(Part):
    name: str

    @cached_property
    def letters(self) -> str:
        return self.name.rstrip("_0123456789")

    @property
    def kind(self) -> Kind:
        return KINDS[self.letters]

    @property
    def elements(self) -> list[Element]:
        return [self]

    @property
    def shape(self) -> str:
        return self.letters

    def impedance(self, values: Mapping[str, Array], frequency: Array) -> Array:
        return self.kind.impedance(2j * np.pi * frequency, *(values[n] for n in self.names))

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Group(Part):
    """A group in series holds no other in series, and likewise in parallel."""

    parts: tuple[Part, ...]
    parallel: bool = False

    @cached_property
    def elements(self) -> list[Element]:
        """In an order that alike groups share: any resistor first."""
        ordered = sorted(self.parts, key=lambda part: (part.shape != "R", part.shape))
        return [element for part in ordered for element in part.elements]

    @cached_property
    def shape(self) -> str:
        return f"({','.join(sorted(part.shape for part in self.parts))})"

    def groups(self) -> Iterator[Group]:
        """The innermost first, and itself last."""
        for part in self.parts:
            if isinstance(part, Group):
                yield from part.groups()
        yield self

    def impedance(self, values: Mapping[str, Array], frequency: Array) -> Array:
        each = (part.impedance(values, frequency) for part in self.parts)
        return np.asarray(1 / sum(1 / z for z in each) if self.parallel else sum(each))

    def __str__(self) -> str:
        written = map(str, self.parts)
        return f"p({','.join(written)})" if self.parallel else "-".join(written)


class Topology(Group):
    """A whole circuit, as parts in series. It has none if it is yet to be chosen."""

    @cached_property
    def elements(self) -> list[Element]:
        ordered = sorted(self.parts, key=lambda part: (part.shape != "L", part.shape != "R"))
        return [element for part in ordered for element in part.elements]

    @cached_property
    def arcs(self) -> list[Part]:
        """The parts that are a resistance with a time constant."""
        return [
            part
            for part in self.without_leads().parts
            if part.rank.meaning == "time constant" and part.shape not in elements.WARBURGS
        ]

    def without_leads(self) -> Topology:
        """Without the inductors, and what they short. Those have no voltage at a held current."""

        def shorted(part: Part) -> bool:
            own = part.parts if isinstance(part, Group) else [part]
            return part.letters_used <= {"R", *INDUCTORS} and any(p.shape in INDUCTORS for p in own)

        return Topology(tuple(part for part in self.parts if not shorted(part)))


def _pieces(text: str, mark: str) -> list[str]:
    """`text` cut at each `mark` that is outside every bracket."""
    depths = np.cumsum([(c == "(") - (c == ")") for c in text])
    cuts = [-1, *(at for at, c in enumerate(text) if c == mark and depths[at] == 0), len(text)]
    return [text[cuts[i] + 1 : cuts[i + 1]] for i in range(len(cuts) - 1)]


def _in_series(text: str, circuit: str) -> list[Part]:
    parts: list[Part] = []
    for piece in _pieces(text, "-"):
        inside = re.fullmatch(r"p\((.*)\)", piece)
        if _ELEMENT.fullmatch(piece):
            parts.append(Element(piece))
        elif inside and len(arms := _pieces(inside[1], ",")) > 1:
            across: list[Part] = []
            for first, *rest in (_in_series(arm, circuit) for arm in arms):
                lone = first.parts if isinstance(first, Group) else [first]
                across += [Group((first, *rest))] if rest else lone
            parts.append(Group(tuple(across), parallel=True))
        else:
            what = f"Cannot use {piece!r}" if piece else "An element is missing"
            raise OptionError(f"{what} in the circuit {circuit!r}. {_FORMS}")
    return parts


def parse(circuit: str) -> Topology:
    if not isinstance(circuit, str):
        raise OptionError(f"The circuit must be text; got {circuit!r}. {_FORMS}")
    if (text := "".join(circuit.split())) == AUTO:
        return Topology(())
    depths = np.cumsum([0, *((c == "(") - (c == ")") for c in text)])
    if depths[-1] or depths.min() < 0:
        raise OptionError(f"The brackets of the circuit {circuit!r} do not match. {_FORMS}")
    if depths.max() > MOST_DEPTH:
        raise OptionError(
            f"The circuit is nested {depths.max()} deep, and the limit is {MOST_DEPTH}. For a long "
            "ladder, use a transmission line: Wo, Ws, TLMQ or T."
        )
    topology = Topology(tuple(_in_series(text, circuit)))
    if (count := sum(len(e.kind.parameters) for e in topology.elements)) > MOST_PARAMETERS:
        raise OptionError(
            f"The circuit has {count} parameters, and the limit is {MOST_PARAMETERS}. Use fewer "
            "elements: a spectrum seldom determines more than 15."
        )
    seen = [element.name for element in topology.elements]
    if repeated := sorted({name for name in seen if seen.count(name) > 1}):
        raise OptionError(
            f"The circuit has {', '.join(repeated)} twice. Give each element its own number."
        )
    return topology
