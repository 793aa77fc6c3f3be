"""A circuit's unknowns, with their priors."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from stanbat.circuit.specification.ocv import Ocv
from stanbat.circuit.specification.topology import PARALLEL, WARBURG, Topology
from stanbat.core.errors import OptionError, check_between, unknown
from stanbat.core.links import POSITIVE, REAL, SHARE, Array, Link
from stanbat.core.prior_book import PriorBook
from stanbat.core.priors import Fixed, Gamma, HalfNormal, Normal, Prior, Scalar, Uniform, around

Values = dict[str, Array]  # of each unknown, a row for each draw
# What each kind of data has of its own. A prior for the other kind's is ignored, so one model fits
# both.
_OF_RECORDS, _OF_SPECTRA = ("sigma_x", "sigma_y", "ocv_offset", "ocv_slope"), ("sigma_z",)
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
    """`scalars` are the unknowns by name. `orders` are sets of branches that are alike."""

    topology: Topology
    scales: Scales
    ocv: Ocv
    student_t: bool
    discretization: str
    chosen: Mapping[str, Prior]  # in place of the default priors

    def __post_init__(self) -> None:
        foreign = _OF_RECORDS if self.scales.spectrum else _OF_SPECTRA
        self.chosen = {name: prior for name, prior in self.chosen.items() if name not in foreign}
        self._book, self.scalars = PriorBook(self.chosen, ()), dict[str, Scalar]()
        self.priors, self.meanings = self._book.priors, self._book.meanings
        self._add_elements()
        self._add_ocv_and_noise()
        self._book.close()
        self.fixed = {name: p.value for name, p in self.priors.items() if isinstance(p, Fixed)}
        self.free = [name for name in self.scalars if name not in self.fixed]

        alike: dict[object, list[int]] = {}
        for b, branch in enumerate(self.topology.branches):
            if set(branch.names) & set(self.free) and len(branch.names) > 1:
                kind = branch.letters, *(self.priors[name] for name in branch.names)
                alike.setdefault(kind, []).append(b)
        self.orders = [group for group in alike.values() if len(group) > 1]

    def _add(self, name: str, meaning: str, default: Prior, allowed: Link = POSITIVE) -> None:
        given = self.chosen.get(name)
        if (allowed, given) == (SHARE, Fixed(1)) or (name, given) == ("sigma_x", Fixed(0)):
            allowed = REAL  # a capacitor, or branches with no noise
        self.scalars[name] = self._book.scalar(name, meaning, default, allowed)

    def _add_elements(self) -> None:
        """Branches of one kind get one prior, which spans the data's time scales."""
        scales, topology = self.scales, self.topology
        size, middle = scales.resistance, math.sqrt(scales.fastest * scales.slowest)
        width = max(1.5, math.log(scales.slowest / scales.fastest) / 3)
        if topology.inductor:
            self._add(topology.inductor, "series inductance, H", around(scales.inductance, 1.5))
        if topology.resistor:
            self._add(topology.resistor, "series resistance, ohm", around(size, 1.5))
        for branch in topology.branches:
            _, name, exponent = branch.slots
            if branch.resistor:
                self._add(branch.resistor, f"across {branch.element}, ohm", around(size / 2, 1.5))
            time = middle if branch.kind == PARALLEL else math.sqrt(middle * scales.slowest)
            if branch.kind == WARBURG:
                usual = size / math.sqrt(8 * time)
                self._add(name, "Warburg coefficient, ohm / s^0.5", around(usual, width))
            elif isinstance(exponent, str):
                self._add(name, "size, s^alpha / ohm", around(2 * time**0.7 / size, width))
                self._add(exponent, "exponent; 1 is a capacitor", Uniform(0.3, 1), SHARE)
            else:
                self._add(name, "capacitance, F", around(2 * time / size, width))

    def _add_ocv_and_noise(self) -> None:
        scales, noise = self.scales, self.scales.noise
        if scales.spectrum:
            self._add("sigma_z", "noise of each part, as a share of |Z|", around(0.01, 1.5))
        else:
            if self.ocv == "auto":
                offset = Normal(scales.voltage, 2 * scales.swing)
                slope = HalfNormal(scales.swing / scales.charge)
                self._add("ocv_offset", "open-circuit voltage at the start, V", offset, REAL)
                self._add("ocv_slope", "its slope in charge, V/Ah", slope, REAL)
            self._add("sigma_x", "noise of a branch over one step, V", around(noise / 5, 1.5))
            self._add("sigma_y", "noise of one voltage sample, V", around(noise, 1.5))
        if self.student_t:
            self._add("noise_df", "degrees of freedom", Gamma(2, 0.1))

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
        """With each set of alike branches relabelled by rank."""
        ordered = dict(values)
        for group in self.orders:
            branches = [self.topology.branches[b] for b in group]
            order = np.argsort([branch.rank(values) for branch in branches], axis=0, kind="stable")
            for names in zip(*(branch.names for branch in branches), strict=True):
                ranked = np.take_along_axis(np.array([values[n] for n in names]), order, 0)
                ordered |= zip(names, ranked, strict=True)
        return ordered

    def posterior(self, lines: Array) -> xr.Dataset:
        """From `[chain, draw, free]`, with alike branches in order."""
        chains, draws, _ = lines.shape
        values = self.in_order(self.values(lines.reshape(chains * draws, -1)))
        variables = {n: (("chain", "draw"), values[n].reshape(chains, draws)) for n in self.free}
        return xr.Dataset(variables, {"chain": np.arange(chains), "draw": np.arange(draws)})

    @property
    def ordered_pairs(self) -> list[tuple[int, int]]:
        return [pair for group in self.orders for pair in itertools.pairwise(group)]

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
            exponent = name.endswith("_alpha")
            if not ((exponent and values[name] == 1) or (name == "sigma_x" and values[name] == 0)):
                least = -math.inf if "ocv" in name else 0
                check_between(name, values[name], least, 1 if exponent else math.inf)
        return {name: np.array([float(values[name])]) for name in self.scalars}

    @property
    def slots(self) -> list[str | float]:
        """A kernel's row, as names and constants. A spectrum has no `sigma_y`, and any will do."""
        names = (self.topology.resistor or "", *_KERNEL_ROW)
        shared = [name if name in self.scalars else float(name == "sigma_y") for name in names]
        return shared + [slot for branch in self.topology.branches for slot in branch.slots]

    def rows(self, values: Values) -> Array:
        count = len(next(iter(values.values())))
        return np.column_stack(
            [values[s] if isinstance(s, str) else np.full(count, s) for s in self.slots]
        )
