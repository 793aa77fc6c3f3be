"""A fitted circuit."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.circuit import checks, identifiability, plots, voltage
from stanbat.circuit.data import to_table
from stanbat.circuit.ocv import slope_impedance
from stanbat.circuit.particles import Filter
from stanbat.circuit.record import CONTINUOUS, EXPLICIT, Record, record_of
from stanbat.circuit.report import circuit_page, findings
from stanbat.circuit.spectrum import Spectrum, check_frequencies, spectrum_of, with_noise
from stanbat.circuit.structure import Scales, Structure, Values
from stanbat.core.diagnostics import Diagnosis
from stanbat.core.errors import OptionError, check_between, check_choice, check_count
from stanbat.core.files import PathLike, check_destination, write_text
from stanbat.core.fit import ScaledFit
from stanbat.core.seeds import stream
from stanbat.core.thinning import draws_to_predict, evenly
from stanbat.io.files.source import Source
from stanbat.io.readers.spectrum import read_spectrum
from stanbat.io.readers.timeseries import read_input
from stanbat.native import convert
from stanbat.report.style import handed_over

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from stanbat.circuit.model import FractionalCircuit


class CircuitFit(ScaledFit[Structure]):
    """What `FractionalCircuit.fit()` returns."""

    model: FractionalCircuit
    _scales = Scales

    @cached_property
    def _values(self) -> Values:
        drawn = {name: self._posterior[name].values.ravel() for name in self._structure.free}
        middles = np.full(len(next(iter(drawn.values()))), 0.5)
        return {
            name: drawn[name] if name in drawn else s.quantile(middles)
            for name, s in self._structure.scalars.items()
        }

    def _thinned(self, count: int) -> Values:
        total = self._posterior.sizes["chain"] * self._posterior.sizes["draw"]
        picks = evenly(total, check_count("draws", count, 1))
        return {name: values[picks] for name, values in self._values.items()}

    @cached_property
    def _best(self) -> Values:
        """The draw of highest density. Separate medians need not lie on a curved posterior."""
        best = int(self.idata["sample_stats"].to_dataset()["lp"].values.argmax())
        return {name: values[best : best + 1] for name, values in self._values.items()}

    @cached_property
    def _samples(self) -> Record:
        if self._structure.scales.spectrum:
            raise OptionError(
                "This fit is of a spectrum, and has no record of current and voltage."
            )
        return record_of(self.data, self.model.ocv)[0]

    @cached_property
    def _spectrum(self) -> Spectrum | None:
        return spectrum_of(self.data)[0] if self._structure.scales.spectrum else None

    @property
    def data(self) -> pd.DataFrame:
        """Every row that was given. `set_aside` says why one was left out, and is "" otherwise."""
        return to_table(self.idata["constant_data"].to_dataset())

    def diagnose(self) -> Diagnosis:
        """The sampler's checks. If they fail, it also names parts that stand in for each other."""
        found = super().diagnose()
        if found.ok:
            return found
        overlap = checks.overlap(self._structure, self._thinned(400))
        return Diagnosis(found.problems + overlap, found.figures)

    def identifiability(self) -> pd.DataFrame:
        """For each parameter: its 90% interval, how far the data moved its prior, and a verdict.

        `sd_ratio` is the posterior's sd over the prior's, and `shift` the move of the mean in prior
        sds; both are of the logarithm under a prior that spans decades. Below a third is
        "determined". Above 0.85, with a shift under 1, is "not determined". The rest are "partly
        determined", as is at best the `ocv_slope` of a record shorter than 10 minutes.
        """
        return identifiability.table(self._structure, self._values)

    def impedance(
        self, frequencies: float | Iterable[float] | None = None, *, draws: int = 1000
    ) -> xr.DataArray:
        """Draws of the complex impedance (ohm), with dimensions `sample` and `frequency` (Hz).

        By default it spans the time scales of the data. An estimated `ocv_slope` counts, as the
        capacitor that it is.
        """
        values, usual = self._thinned(draws), self._structure.scales.frequencies(100)
        at = usual if frequencies is None else check_frequencies(frequencies)
        columns = {name: value[:, None] for name, value in values.items()}
        found = self._structure.topology.impedance(columns, at)
        found += slope_impedance(columns.get("ocv_slope", 0), at)
        coords = {"sample": np.arange(len(found)), "frequency": at}
        return xr.DataArray(found, coords, tuple(coords), "impedance")

    def predict(
        self,
        data: Source | None = None,
        *,
        ocv: float | None = None,
        noise: bool = False,
        draws: int | None = None,
        seed: int | None = None,
        columns: Mapping[str, str] | None = None,
    ) -> xr.DataArray:
        """Draws of the voltage from rest, with dimensions `sample` and `time`.

        Args:
            data: A table with `time` and `current`; by default the record that was fitted. A fit to
                a spectrum gives `impedance` at its frequencies, unless there is such a table.
                A row with an empty time or current is left out.
            ocv: The open-circuit voltage at its start, in place of the model's.
            noise: Add the noise of the branches and of the measurement.
            draws: By default 1,000, or as many as keep the result to 200 MB (at least 50).
            seed: By default the fit's own, so the same call gives the same numbers.
        """
        rng = stream(self._seed(seed), "predict") if noise else None
        if data is None and self._spectrum is not None:
            if ocv is not None:
                raise OptionError("ocv is for a voltage. Give a table with time and current too.")
            at = self._spectrum.frequency
            count = draws_to_predict(draws, len(at))
            exact = self.impedance(at, draws=count)
            if rng is None:
                return exact
            return exact.copy(data=with_noise(exact.values, self._thinned(count), rng))
        if self._spectrum is not None and (noise or (ocv is None and self.model.ocv == "auto")):
            raise OptionError(
                "A spectrum shows neither the open-circuit voltage nor its noise. Give ocv=, and "
                "no noise."
            )
        record = (
            self._samples
            if data is None
            else record_of(read_input(data, columns), self.model.ocv)[0]
        )
        values = self._thinned(draws_to_predict(draws, len(record.time)))
        # The explicit scheme is right only at the step that it was fitted at.
        same = (
            self.settings.get("discretization") == EXPLICIT
            and record.equal()
            and math.isclose(record.step, self._samples.step, rel_tol=0.01)
        )
        form = EXPLICIT if same else CONTINUOUS
        found = voltage.respond(self._structure, record, values, form, rng)
        if ocv is not None:
            start = record.rest[0] + values.get("ocv_offset", np.zeros(1))
            found += check_between("ocv", ocv, -math.inf, math.inf) - start[:, None]
        coords = {"sample": np.arange(len(found)), "time": record.time}
        return xr.DataArray(found, coords, tuple(coords), "voltage")

    def states(
        self, particles: int = 1024, *, seed: int | None = None, **options: Any
    ) -> xr.Dataset:
        """The filter's `mean` and `sd` of each branch's voltage, and its `ess`.

        Each is given the samples so far, at the draw of highest density. `options` are as for PMMH.
        """
        record, structure = self._samples, self._structure
        settings = Filter.given(check_count("particles", particles, 1), options).settings
        record.require_equal_steps(by_particles=True)
        if record.leak(structure.topology, self._best).max() >= 1:
            raise record.instability(structure.topology, self._best)
        [key] = convert.seeds(self._seed(seed), "states", 1)
        _, mean, sd, ess, _ = record.stepped(structure.topology).trace(
            structure.rows(self._best), settings, key, None, lambda steps: None
        )
        dims, shape = ("time", "branch"), (len(record.time), -1)
        variables = {
            "mean": (dims, np.reshape(mean, shape)),
            "sd": (dims, np.reshape(sd, shape)),
            "ess": ("time", ess),
        }
        return xr.Dataset(
            variables,
            {"time": record.time, "branch": [str(b) for b in structure.topology.branches]},
        )

    def plot(self, kind: str | None = None, *, spectrum: Source | None = None) -> Figure:
        """The data with the fit.

        Args:
            kind: "voltage", with residuals; "impedance", for Nyquist and Bode bands; or "pairs",
                with the priors overlaid. By default, whichever of the first two shows the data.
            spectrum: A measured spectrum to set beside the impedance.
        """
        kind = kind or ("voltage" if self._spectrum is None and spectrum is None else "impedance")
        check_choice("kind", kind, ("voltage", "impedance", "pairs"))
        if kind == "impedance":
            measured = (
                self._spectrum if spectrum is None else spectrum_of(read_spectrum(spectrum))[0]
            )
            return handed_over(plots.plot_impedance(self, measured))
        return handed_over(
            plots.plot_voltage(self) if kind == "voltage" else plots.plot_pairs(self)
        )

    def report(self, path: PathLike) -> Path:
        """Write one offline HTML page: what the data determine, and then the evidence."""
        check_destination(path)
        return write_text(path, circuit_page(self))

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        return findings(self)
