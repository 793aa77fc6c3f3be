"""Fitting an impedance spectrum by NUTS."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from stanbat.circuit import walk
from stanbat.circuit.mode import Search
from stanbat.circuit.structure import Scales, Structure, Values, standard_noise
from stanbat.core.errors import DataError, OptionError
from stanbat.core.links import Array
from stanbat.core.numbers import finite_numbers
from stanbat.core.progress import progress_bar
from stanbat.stan.nuts import Program
from stanbat.stan.render import prior_data, render

_STARTS, _LEAST = 24, 5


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
        )

    def surprises(self, structure: Structure, values: Values) -> Array:
        """`[row, (error, variance), point]`: the real parts, and then the imaginary."""
        columns = {name: value[:, None] for name, value in values.items()}
        miss = self.impedance - structure.topology.impedance(columns, self.frequency)
        variance = np.tile(columns["sigma_z"] * np.abs(self.impedance), 2) ** 2
        return np.stack([np.hstack([miss.real, miss.imag]), variance], axis=1)

    def log_likelihood(self, structure: Structure, values: Values) -> Array:
        error, variance = self.surprises(structure, values).swapaxes(0, 1)
        law = stats.t(values["noise_df"][:, None]) if "noise_df" in values else stats.norm
        return np.asarray(
            (law.logpdf(error / np.sqrt(variance)) - np.log(variance) / 2).sum(axis=1)
        )


def spectrum_of(table: Mapping[str, Any]) -> tuple[Spectrum, Array]:
    """From `read_spectrum`: the spectrum, and which rows are in it."""
    frequency, real, imaginary = (
        np.asarray(table[name]) for name in ("frequency", "z_real", "z_imag")
    )
    kept = ~np.isnan(frequency + real + imaginary)
    spectrum = Spectrum(frequency[kept], (real + 1j * imaginary)[kept])
    distinct = len(np.unique(spectrum.frequency))
    if distinct < _LEAST or not spectrum.impedance.all():
        raise DataError(
            f"A spectrum needs {_LEAST} frequencies or more, each with an impedance that is not 0."
        )
    if kept.sum() >= 1.8 * distinct:
        raise DataError(
            f"The table holds several spectra: {distinct} frequencies in {kept.sum():,} rows. Fit "
            "one at a time (--sweep on the command line), or their mean."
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


def stan_code(structure: Structure) -> str:
    """Every name from the circuit gets a prefix, so none can clash with Stan's."""

    def term(slot: str | float) -> str:
        return f"value_{slot}" if isinstance(slot, str) else str(slot)

    places = {name: f"line[{i + 1}]" for i, name in enumerate(structure.free)}
    context = {
        "scalars": [(scalar, places.get(name)) for name, scalar in structure.scalars.items()],
        "n_free": len(places),
        "topology": structure.topology,
        "branches": [(branch, *map(term, branch.slots)) for branch in structure.topology.branches],
        "student_t": "noise_df" in structure.scalars,
    }
    return render("circuit/spectrum.stan.jinja", m=context)


def build(structure: Structure, spectrum: Spectrum, progress: bool) -> Program:
    with progress_bar("Finding a start", _STARTS, progress) as advance:
        search = Search(structure, lambda values: spectrum.surprises(structure, values))
        mode = search.best(_STARTS, advance)
    code, impedance = stan_code(structure), spectrum.impedance
    data = {
        "N": len(impedance),
        "frequency": spectrum.frequency,
        "z_real": impedance.real.copy(),
        "z_imag": impedance.imag.copy(),
    }
    for scalar in structure.scalars.values():
        data |= prior_data(scalar)

    def posterior(output: Mapping[str, Array]) -> xr.Dataset:
        return walk.to_dataset(structure, output["line"])

    def program(centre: Array, root: Array) -> Program:
        def refined(output: Mapping[str, Array]) -> Program:
            values = structure.in_order(structure.values(output["line"].reshape(-1, len(centre))))
            lines = structure.lines(values).clip(-700, 700)
            spread = 0.95 * np.atleast_2d(np.cov(lines, rowvar=False)) + 0.05 * root @ root.T
            return program(lines.mean(axis=0), np.linalg.cholesky(spread))

        return Program(
            code=code,
            data=data | {"pilot_line": centre, "pilot_root": root},
            start=lambda rng, spread: {"raw": spread * rng.standard_normal(len(centre))},
            refined=refined,
            keep=["line"],
            posterior=posterior,
            work=len(impedance) * len(structure.topology.branches) + 100,
            target_accept=0.95,
        )

    return program(mode.line, mode.root)
