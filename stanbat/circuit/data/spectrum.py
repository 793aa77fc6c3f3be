"""An impedance spectrum, and the noise that it is measured with."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stanbat.circuit.specification.parameters import (
    Scales,
    Specification,
    Values,
    as_columns,
    standard_noise,
)
from stanbat.core.errors import DataError, OptionError
from stanbat.core.links import Array
from stanbat.core.numbers import finite_numbers

_LEAST = 5


@dataclass(frozen=True)
class Spectrum:
    frequency: Array
    impedance: Array

    def scales(self) -> Scales:
        omega, top = 2 * np.pi * self.frequency, self.frequency.argmax()
        size = float(np.abs(self.impedance).min())
        return Scales(
            spectrum=True,
            resistance=float(np.sqrt(size * max(np.ptp(self.impedance.real), size / 10))),
            fastest=float(1 / omega.max()),
            slowest=float(1 / omega.min()),
            inductance=float(max(self.impedance.imag[top], size / 20) / omega[top]),
            spread=max(1.5, float(np.log(np.abs(self.impedance).max() / size)) / 2),
        )

    @property
    def has_a_loop(self) -> bool:
        """Whether it is inductive at lower frequencies than where it is most capacitive."""
        turn = self.frequency[self.impedance.imag.argmin()]
        return bool((self.impedance.imag[self.frequency < turn] > 0).sum() > 1)

    def relative_errors(self, fitted: Array) -> Array:
        return np.asarray((self.impedance - fitted) / np.abs(self.impedance))

    def surprises(self, spec: Specification, values: Values) -> Array:
        """`[row, (error, variance), point]`: the real parts, and then the imaginary."""
        columns = as_columns(values)
        miss = self.impedance - spec.topology.impedance(columns, self.frequency)
        variance = np.tile(columns["sigma_z"] * np.abs(self.impedance), 2) ** 2
        return np.stack([np.hstack([miss.real, miss.imag]), variance], axis=1)


def holds_several(table: Mapping[str, Any]) -> bool:
    frequency = np.asarray(table["frequency"])[np.isfinite(np.asarray(table["z_real"]))]
    return len(frequency) >= 1.8 * len(np.unique(frequency))


def spectrum_of(table: Mapping[str, Any]) -> tuple[Spectrum, Array]:
    """From `read_spectrum`: the spectrum, and which rows are in it."""
    frequency, real, imaginary = (np.asarray(table[n]) for n in ("frequency", "z_real", "z_imag"))
    kept = ~np.isnan(frequency + real + imaginary)
    spectrum = Spectrum(frequency[kept], (real + 1j * imaginary)[kept])
    distinct = len(np.unique(spectrum.frequency))
    if distinct < _LEAST or not spectrum.impedance.all():
        raise DataError(
            f"A spectrum needs {_LEAST} frequencies or more, each with an impedance that is not 0."
        )
    if holds_several(table):
        raise DataError(
            f"The table holds several spectra: {distinct} frequencies in {kept.sum():,} rows. Fit "
            "them with sb.fit_spectra, whose by= tells them apart, or one at a time."
        )
    return spectrum, kept


def check_frequencies(frequencies: float | Iterable[float]) -> Array:
    if (at := finite_numbers(frequencies)) is None or (at <= 0).any():
        raise OptionError("frequencies must be finite numbers above 0, such as [0.1, 1, 10].")
    return at


def with_noise(impedance: Array, values: Values, rng: np.random.Generator) -> Array:
    """`[row, frequency]`, as it might be measured."""
    real, imaginary = standard_noise(values, (2, *impedance.shape), rng)
    scale = values["sigma_z"][:, None] * np.abs(impedance)
    return np.asarray(impedance + scale * (real + 1j * imaginary))
