"""A circuit's unknowns, with their priors."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stanbat.circuit.topology import PARALLEL, WARBURG, Topology
from stanbat.core.errors import OptionError, check_between, unknown
from stanbat.core.links import POSITIVE, REAL, SHARE, Array, Link
from stanbat.core.prior_book import PriorBook
from stanbat.core.priors import Fixed, Gamma, HalfNormal, Normal, Prior, Scalar, Uniform, around

Values = dict[str, Array]
# What each kind of data has of its own. A prior for the other kind's is ignored, so one model fits
# both.
_OF_RECORDS, _OF_SPECTRA = ("sigma_x", "sigma_y", "ocv_offset", "ocv_slope"), ("sigma_z",)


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


def standard_noise(values: Values, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Normal or Student t, of scale 1. The last two axes are the row of values and the point."""
    if "noise_df" in values:
        return rng.standard_t(values["noise_df"][:, None], shape)
    return rng.standard_normal(shape)


class Structure:
    """`scalars` are the unknowns by name. `orders` are sets of branches that are alike."""

    def __init__(
        self,
        topology: Topology,
        scales: Scales,
        *,
        ocv: bool,
        student_t: bool,
        chosen: Mapping[str, Prior],
    ) -> None:
        self.topology, self.scales = topology, scales
        foreign = _OF_RECORDS if scales.spectrum else _OF_SPECTRA
        self._chosen = {name: prior for name, prior in chosen.items() if name not in foreign}
        self._book, self.scalars = PriorBook(self._chosen, ()), dict[str, Scalar]()
        self.priors, self.meanings = self._book.priors, self._book.meanings
        self._elements()
        if scales.spectrum:
            self._add("sigma_z", "noise of each part, as a share of |Z|", around(0.01, 1.5))
        else:
            if ocv:
                self._add(
                    "ocv_offset",
                    "open-circuit voltage at the start, V",
                    Normal(scales.voltage, 2 * scales.swing),
                    REAL,
                )
                self._add(
                    "ocv_slope",
                    "its slope in charge, V/Ah",
                    HalfNormal(scales.swing / scales.charge),
                    REAL,
                )
            self._add(
                "sigma_x", "noise of a branch over one step, V", around(scales.noise / 5, 1.5)
            )
            self._add("sigma_y", "noise of one voltage sample, V", around(scales.noise, 1.5))
        if student_t:
            self._add("noise_df", "degrees of freedom", Gamma(2, 0.1))
        self._book.close()
        self.free = [name for name, scalar in self.scalars.items() if not scalar.fixed]

        alike: dict[object, list[int]] = {}
        for b, branch in enumerate(topology.branches):
            if set(branch.names) & set(self.free) and len(branch.names) > 1:
                alike.setdefault(
                    (branch.letters, *(self.priors[n] for n in branch.names)), []
                ).append(b)
        self.orders = [group for group in alike.values() if len(group) > 1]

    def _add(self, name: str, meaning: str, default: Prior, allowed: Link = POSITIVE) -> None:
        given = self._chosen.get(name)
        if (allowed, given) == (SHARE, Fixed(1)) or (name, given) == ("sigma_x", Fixed(0)):
            allowed = REAL  # a capacitor, or branches with no noise
        self.scalars[name] = self._book.scalar(name, meaning, default, allowed)

    def _elements(self) -> None:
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
                self._add(
                    name,
                    "Warburg coefficient, ohm / s^0.5",
                    around(size / math.sqrt(8 * time), width),
                )
            elif isinstance(exponent, str):
                self._add(name, "size, s^alpha / ohm", around(2 * time**0.7 / size, width))
                self._add(exponent, "exponent; 1 is a capacitor", Uniform(0.3, 1), SHARE)
            else:
                self._add(name, "capacitance, F", around(2 * time / size, width))

    def values(self, lines: Array) -> Values:
        """Every unknown, from `[row, free]` on the links."""
        found = {
            n: np.full(len(lines), s.prior.value)
            for n, s in self.scalars.items()
            if isinstance(s.prior, Fixed)
        }
        with np.errstate(over="ignore"):
            found |= {
                n: self.scalars[n].link.from_line(line)
                for n, line in zip(self.free, lines.T, strict=True)
            }
        return {name: found[name] for name in self.scalars}

    def lines(self, values: Values) -> Array:
        return np.column_stack(
            [self.scalars[name].link.to_line(values[name]) for name in self.free]
        )

    def log_prior(self, lines: Array) -> Array:
        return np.asarray(
            sum(
                self.scalars[n].log_density_on_line(x)
                for n, x in zip(self.free, lines.T, strict=True)
            )
        )

    def in_order(self, values: Values) -> Values:
        """With each set of alike branches relabelled by rank."""
        ordered = dict(values)
        for group in self.orders:
            branches = [self.topology.branches[b] for b in group]
            order = np.argsort([branch.rank(values) for branch in branches], axis=0, kind="stable")
            for names in zip(*(branch.names for branch in branches), strict=True):
                ordered |= zip(
                    names,
                    np.take_along_axis(np.array([values[n] for n in names]), order, 0),
                    strict=True,
                )
        return ordered

    @property
    def ordered_pairs(self) -> list[tuple[int, int]]:
        return [pair for group in self.orders for pair in itertools.pairwise(group)]

    def from_prior(self, count: int, rng: np.random.Generator) -> Values:
        return self.in_order(
            {name: scalar.draw(rng, count) for name, scalar in self.scalars.items()}
        )

    def given(self, params: Mapping[str, float], defaults: Mapping[str, float]) -> Values:
        """The user's values, checked. One that is not Fixed and has no default must be given."""
        if not isinstance(params, Mapping):
            raise OptionError(
                f"params must be a dict with the names {', '.join(self.scalars)}; got {params!r}."
            )
        for name in params:
            if name not in self.scalars:
                raise unknown("name in params", name, self.scalars)
        fixed = {
            name: s.prior.value for name, s in self.scalars.items() if isinstance(s.prior, Fixed)
        }
        values = {**defaults, **fixed, **params}
        if missing := [name for name in self.scalars if name not in values]:
            raise OptionError(f"params has no value for {', '.join(missing)}. Add them.")
        for name in self.scalars:
            exponent = name.endswith("_alpha")
            if not ((exponent and values[name] == 1) or (name == "sigma_x" and values[name] == 0)):
                check_between(
                    name,
                    values[name],
                    -math.inf if "ocv" in name else 0,
                    1 if exponent else math.inf,
                )
        return {name: np.array([float(values[name])]) for name in self.scalars}

    @property
    def slots(self) -> list[str | float]:
        """A kernel's row, as names and constants. A spectrum has no `sigma_y`, and any will do."""
        shared = (
            self.topology.resistor,
            "ocv_offset",
            "ocv_slope",
            "sigma_x",
            "sigma_y",
            "noise_df",
        )
        own = [slot for branch in self.topology.branches for slot in branch.slots]
        return [
            *(
                name if name and name in self.scalars else float(name == "sigma_y")
                for name in shared
            ),
            *own,
        ]

    def rows(self, values: Values) -> Array:
        count = len(next(iter(values.values())))
        return np.column_stack(
            [values[s] if isinstance(s, str) else np.full(count, s) for s in self.slots]
        )
