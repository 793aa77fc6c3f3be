"""A circuit's posterior on some data, and the coordinates in which it is sampled."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from stanbat.circuit.data.record import Record
from stanbat.circuit.data.spectrum import Spectrum
from stanbat.circuit.inference import network
from stanbat.circuit.specification.elements import POWERS
from stanbat.circuit.specification.parameters import Specification
from stanbat.circuit.specification.topology import Part
from stanbat.core.links import REAL, Array
from stanbat.core.priors import HalfNormal, Normal, Scalar
from stanbat.native import _kernels, convert

SizedParts = list[tuple[int, list[tuple[int, int]]]]  # as in native/src/circuit/amplitudes.hpp
_WELL_KNOWN = 0.3  # the sd of a part's size, as a share of it


def _log_constant(scalar: Scalar) -> float:
    """What its log density lacks, from the slope of its quantiles."""
    low, middle, high = scalar.quantile([0.4999, 0.5, 0.5001])
    return math.log(0.0002 / (high - low)) - float(scalar.log_density(middle))


class Posterior:
    """Modes are found on the links, but the walk takes a value with a sharp bound as it is.

    An exponent often presses on 1. The others follow it in a line, which its link would bend.
    """

    def __init__(self, spec: Specification, data: Record | Spectrum) -> None:
        self.spec, self.data = spec, data
        self._scalars = [spec.scalars[name] for name in spec.free]
        self.prior_mean, self.prior_sd = np.array([s.on_line() for s in self._scalars]).T
        self._plain = [
            s.link != REAL and (s.link.kind == "logit" or isinstance(s.prior, HalfNormal | Normal))
            for s in self._scalars
        ]
        places = {name: at for at, name in enumerate(spec.scalars)}

        def rank(part: Part) -> tuple[list[int], ...]:
            own = part.rank
            return tuple(
                [places[n] for n in names] for names in (own.above, own.below, own.exponent)
            )

        self.kernel = _kernels.NetworkPosterior(
            network.likelihood(spec, data),
            [convert.scalar(scalar) for scalar in spec.scalars.values()],
            self._plain,
            [(rank(first), rank(second)) for first, second in spec.ordered_pairs],
        )

    def places(self, lines: Array) -> Array:
        """The walk's coordinates, from `[..., free]` on the links."""
        columns = zip(self._scalars, self._plain, np.moveaxis(lines, -1, 0), strict=True)
        return np.stack([s.link.from_line(x) if plain else x for s, plain, x in columns], axis=-1)

    def lines(self, places: Array) -> Array:
        columns = zip(self._scalars, self._plain, np.moveaxis(places, -1, 0), strict=True)
        return np.stack([s.link.to_line(x) if plain else x for s, plain, x in columns], axis=-1)

    def natural_scales(self) -> Array:
        """For each of the walk's coordinates, about the distance over which its effect bends."""
        ends = self.places(self.prior_mean + np.outer([-1, 1], self.prior_sd))
        logged = [
            s.link != REAL and not plain
            for s, plain in zip(self._scalars, self._plain, strict=True)
        ]
        return np.where(logged, 1, np.ptp(ends, axis=0) / 2)

    def solvable(self, line: Array) -> SizedParts:
        """A spectrum's parts in series whose sizes are well known here, given their shapes."""
        spec, data, values = self.spec, self.data, self.spec.values(line[None])
        if isinstance(data, Record):
            return []
        logs = {name: at for at, name in enumerate(spec.free) if not self._plain[at]}
        parts, columns = [], []
        for number, part in enumerate(spec.topology.parts):
            powers = {name: POWERS[m] for name, m in part.measures.items() if m in POWERS}
            if powers.keys() <= logs.keys() and "La" not in part.letters_used:
                parts.append((number, [(logs[name], power) for name, power in powers.items()]))
                columns.append(part.impedance(values, data.frequency) / np.abs(data.impedance))
        while parts:
            scaled = np.array(columns) / values["sigma_z"]
            sizes, axes = np.linalg.eigh((scaled.conj() @ scaled.T).real)
            variances = axes**2 @ (1 / np.maximum(sizes, 1e-6))
            if variances.max() < _WELL_KNOWN**2:
                break
            del parts[variances.argmax()], columns[variances.argmax()]
        return parts

    def errors(self, line: Array) -> Array:
        """With no noise: a spectrum's as shares of its modulus, and a record's in volts."""
        spec, data, values = self.spec, self.data, self.spec.values(line[None])
        if isinstance(data, Record):
            return np.asarray(data.voltage - network.voltage(spec, data, values)[0])
        return data.relative_errors(spec.topology.impedance(values, data.frequency))

    @cached_property
    def log_constant(self) -> float:
        """What the log density lacks, apart from terms that every circuit shares."""
        spec, size = self.spec, len(self._scalars)
        labellings = sum(math.lgamma(len(parts) + 1) for parts in spec.orders)
        return (
            sum(map(_log_constant, self._scalars)) + labellings + size / 2 * math.log(2 * math.pi)
        )
