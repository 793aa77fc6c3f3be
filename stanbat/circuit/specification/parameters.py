"""A circuit's unknowns, with their priors."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from stanbat.circuit.specification import elements
from stanbat.circuit.specification.branches import Branch, chain_of
from stanbat.circuit.specification.ocv import Ocv
from stanbat.circuit.specification.topology import Element, Part, Topology
from stanbat.core.errors import OptionError, check_between, unknown
from stanbat.core.links import POSITIVE, REAL, SHARE, Array, Link
from stanbat.core.prior_book import PriorBook
from stanbat.core.priors import Fixed, Gamma, HalfNormal, Normal, Prior, Scalar, Uniform, around

Values = dict[str, Array]  # of each unknown, a row for each draw
# What each kind of data has of its own. A prior for the other kind's is ignored, so one model fits
# both.
_OF_RECORDS, _OF_SPECTRA = ("sigma_x", "sigma_y", "sigma_jump", "residual_", "ocv_"), ("sigma_z",)
_MAY_BE_0 = ("sigma_x", "sigma_jump", "residual_sd")
RELAXATION = 600.0  # s; diffusion in a cell goes on for minutes
# Of a record's length. A residual that could last longer would soak up the slow voltage.
_BRIEF = 0.01
_BEND, _MOST_BENDS = 0.08, 8  # the open-circuit voltage gets a bend for each so many volts
_KERNEL_ROW = ("ocv_offset", "ocv_slope", "sigma_x", "sigma_y", "noise_df")  # after the resistor


@dataclass(frozen=True)
class Scales:
    """The size of a data set, which default priors follow. The defaults stand in without data."""

    spectrum: bool = False
    resistance: float = 0.02  # a typical one
    fastest: float = 0.01  # the time scales that the data span, in s
    slowest: float = 10.0
    noise: float = 0.001  # V, from one sample to the next
    voltage: float = 3.7  # at rest, at the start
    swing: float = 0.1  # of the voltage
    charge: float = 0.1  # the range passed, in Ah
    inductance: float = 1e-7
    spread: float = 1.5  # of the log of a resistance
    drift: float = 0.0  # of the open-circuit voltage over the range of charge
    least_charge: float = 0.0  # since the start

    def frequencies(self, count: int) -> Array:
        """In Hz, across the time scales."""
        return np.geomspace(1 / self.slowest, 1 / self.fastest, count) / (2 * np.pi)


def as_columns(values: Values) -> Values:
    """To broadcast against frequencies."""
    return {name: value[:, None] for name, value in values.items()}


def standard_noise(values: Values, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Normal or Student t, of scale 1. The last two axes are the row of values and the point."""
    if "noise_df" in values:
        return rng.standard_t(values["noise_df"][:, None], shape)
    return rng.standard_normal(shape)


@dataclass(eq=False)
class Specification:
    """`scalars` are the unknowns by name. `orders` are sets of parts that could swap places."""

    topology: Topology
    scales: Scales
    ocv: Ocv
    student_t: bool
    discretization: str
    branch_noise: bool  # the paper's model of a record
    chosen: Mapping[str, Prior]  # in place of the default priors

    def __post_init__(self) -> None:
        foreign = _OF_RECORDS if self.scales.spectrum else _OF_SPECTRA
        self.chosen = {n: prior for n, prior in self.chosen.items() if not n.startswith(foreign)}
        self._book, self.scalars = PriorBook(self.chosen, ()), dict[str, Scalar]()
        self.priors, self.meanings = self._book.priors, self._book.meanings
        self._add_elements()
        self._add_ocv_and_noise()
        self._book.close()
        self.fixed = {name: p.value for name, p in self.priors.items() if isinstance(p, Fixed)}
        self.free = [name for name in self.scalars if name not in self.fixed]

        self.orders: list[list[Part]] = []
        for group in self.topology.groups():
            alike: dict[object, list[Part]] = {}
            for part in group.parts:
                if (
                    set(part.rank.above + part.rank.below + part.rank.exponent) & set(self.free)
                    and len(part.names) > 1
                ):
                    kind = part.shape, *(self.priors[name] for name in part.names)
                    alike.setdefault(kind, []).append(part)
            self.orders += [parts for parts in alike.values() if len(parts) > 1]

    def _add(self, name: str, meaning: str, default: Prior, allowed: Link = POSITIVE) -> None:
        given = self.chosen.get(name)
        if (allowed, given) == (SHARE, Fixed(1)) or (name in _MAY_BE_0 and given == Fixed(0)):
            allowed = REAL  # a capacitor, or no noise of this kind
        self.scalars[name] = self._book.scalar(name, meaning, default, allowed)

    def _size_and_time(self, element: Element) -> tuple[float, float]:
        """Where it is expected. Alone in series, an element is a lead or the slow tail."""
        scales, alone = self.scales, element in self.topology.parts
        middle = math.sqrt(scales.fastest * scales.slowest)
        if alone and element.letters in elements.INDUCTORS:
            return scales.inductance / scales.fastest, scales.fastest
        slow = element.letters in elements.WARBURGS or (alone and element.letters in ("C", "CPE"))
        size = scales.resistance / (1 if alone and element.letters == "R" else 2)
        return size, math.sqrt(middle * scales.slowest) if slow else middle

    def _add_elements(self) -> None:
        """Parts of one kind get one prior, which spans the data's time scales."""
        scales = self.scales
        wide = max(scales.spread, math.log(scales.slowest / scales.fastest) / 3)
        for element in self.topology.elements:
            alone = element in self.topology.parts
            widths = {
                elements.RESISTANCE: scales.spread,
                elements.INDUCTANCE: 1.5 if alone else wide,
            }
            usual = element.kind.usual(*self._size_and_time(element))
            for (suffix, meaning, measure), value in zip(
                element.kind.parameters, usual, strict=True
            ):
                name = element.name + suffix
                if measure == elements.EXPONENT:
                    self._add(name, meaning, Uniform(0.3, 1), SHARE)
                else:
                    series = "series " * (alone and element.letters in ("R", "L"))
                    self._add(
                        name, series + meaning, around(float(value), widths.get(measure, wide))
                    )

    def _add_ocv_and_noise(self) -> None:
        scales, noise = self.scales, self.scales.noise
        if scales.spectrum:
            self._add("sigma_z", "noise of each part, as a share of |Z|", around(0.01, 1.5))
        else:
            if self.ocv == "auto":
                offset = Normal(scales.voltage, 2 * scales.swing)
                slope = HalfNormal(scales.swing / scales.charge)
                self._add("ocv_offset", "open-circuit voltage at the start, V", offset, REAL)
                self._add("ocv_slope", "its mean slope in charge, V/Ah", slope, REAL)
            for k, name in enumerate(self.bends, 1):
                bend = Normal(0, 0.2 * scales.drift / k)
                self._add(name, f"its sine of {k} half waves over the charge, V", bend, REAL)
            if self.branch_noise:
                self._add("sigma_x", "noise of a branch over one step, V", around(noise / 5, 1.5))
            self._add("sigma_y", "noise of one voltage sample, V", around(noise, 1.5))
            if not self.branch_noise:
                jump, slow = scales.resistance / 50, math.sqrt(noise * scales.swing / 100)
                # One that lasted under a step could not be told from the noise of a sample.
                lasting = Uniform(scales.fastest, max(5 * scales.fastest, _BRIEF * scales.slowest))
                self._add("sigma_jump", "more, for each ampere of change, ohm", around(jump, 1.5))
                self._add("residual_sd", "size of the correlated residual, V", around(slow, 1.5))
                self._add("residual_time", "how long it lasts, s", lasting)
        if self.student_t:
            self._add("noise_df", "degrees of freedom", Gamma(2, 0.1))

    @cached_property
    def bends(self) -> list[str]:
        """In a short record, relaxation would pass for a bend."""
        wanted = self.ocv == "auto" and not self.branch_noise and self.scales.slowest >= RELAXATION
        count = min(int(self.scales.drift / _BEND), _MOST_BENDS) if wanted else 0
        return [f"ocv_bend_{k + 1}" for k in range(count)]

    def with_fixed(self, free: Values) -> Values:
        """Every unknown, from those that are free."""
        count = len(free[self.free[0]])
        return {n: free[n] if n in free else np.full(count, self.fixed[n]) for n in self.scalars}

    def values(self, lines: Array) -> Values:
        """Every unknown, from `[row, free]` on the links."""
        columns = zip(self.free, lines.T, strict=True)
        with np.errstate(over="ignore"):
            return self.with_fixed({n: self.scalars[n].link.from_line(x) for n, x in columns})

    def lines(self, values: Values) -> Array:
        return np.column_stack([self.scalars[n].link.to_line(values[n]) for n in self.free])

    def log_prior(self, lines: Array) -> Array:
        columns = zip(self.free, lines.T, strict=True)
        return np.asarray(sum(self.scalars[n].log_density_on_line(x) for n, x in columns))

    def in_order(self, values: Values) -> Values:
        """With each set of alike parts relabelled by rank."""
        ordered = dict(values)
        for parts in self.orders:
            order = np.argsort([part.rank.of(ordered) for part in parts], axis=0, kind="stable")
            for names in zip(*(part.names for part in parts), strict=True):
                ranked = np.take_along_axis(np.array([ordered[n] for n in names]), order, 0)
                ordered |= zip(names, ranked, strict=True)
        return ordered

    def posterior(self, lines: Array) -> xr.Dataset:
        """From `[chain, draw, free]`, with alike parts in order."""
        chains, draws, _ = lines.shape
        values = self.in_order(self.values(lines.reshape(chains * draws, -1)))
        variables = {n: (("chain", "draw"), values[n].reshape(chains, draws)) for n in self.free}
        return xr.Dataset(variables, {"chain": np.arange(chains), "draw": np.arange(draws)})

    @property
    def ordered_pairs(self) -> list[tuple[Part, Part]]:
        return [pair for parts in self.orders for pair in itertools.pairwise(parts)]

    def from_prior(self, count: int, rng: np.random.Generator) -> Values:
        return self.in_order({name: s.draw(rng, count) for name, s in self.scalars.items()})

    def given(self, params: Mapping[str, float], defaults: Mapping[str, float]) -> Values:
        """The user's values, checked. One that is not Fixed and has no default must be given."""
        if not isinstance(params, Mapping):
            raise OptionError(
                f"params must be a dict with the names {', '.join(self.scalars)}; got {params!r}."
            )
        for name in params:
            if name not in self.scalars:
                raise unknown("name in params", name, self.scalars)
        values = {**defaults, **self.fixed, **params}
        if missing := [name for name in self.scalars if name not in values]:
            raise OptionError(f"params has no value for {', '.join(missing)}. Add them.")
        for name in self.scalars:
            exponent = self.topology.measures.get(name) == elements.EXPONENT
            if not ((exponent and values[name] == 1) or (name in _MAY_BE_0 and values[name] == 0)):
                least = -math.inf if "ocv" in name else 0
                check_between(name, values[name], least, 1 if exponent else math.inf)
        return {name: np.array([float(values[name])]) for name in self.scalars}

    @cached_property
    def branches(self) -> list[Branch]:
        """Of the paper's model."""
        return chain_of(self.topology)[1]

    @cached_property
    def slots(self) -> list[str | float]:
        """A kernel's row, as names and constants."""
        if self.scales.spectrum or not self.branch_noise:
            return list(self.scalars)
        names = (chain_of(self.topology)[0] or "", *_KERNEL_ROW)
        shared: list[str | float] = [name if name in self.scalars else 0.0 for name in names]
        return shared + [slot for branch in self.branches for slot in branch.slots]

    def rows(self, values: Values) -> Array:
        count = len(next(iter(values.values())))
        return np.column_stack(
            [values[s] if isinstance(s, str) else np.full(count, s) for s in self.slots]
        )
