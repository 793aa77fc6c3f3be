"""A fitted circuit."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from stanbat.circuit.analyses import identifiability, predict
from stanbat.circuit.data.spectrum import spectrum_of
from stanbat.circuit.inference.particle_filter import Filter
from stanbat.circuit.result import CircuitResult
from stanbat.circuit.views import plots
from stanbat.circuit.views.report import circuit_page, findings
from stanbat.core.diagnostics import Diagnosis
from stanbat.core.errors import OptionError, check_choice, check_count
from stanbat.core.files import Columns
from stanbat.core.fit import Fit
from stanbat.core.seeds import stream
from stanbat.io.files.source import Source
from stanbat.io.readers.spectrum import read_spectrum
from stanbat.report.style import handed_over

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CircuitFit(Fit[CircuitResult]):
    """What `FractionalCircuit.fit()` returns."""

    _result_type = CircuitResult

    def diagnose(self) -> Diagnosis:
        """The sampler's checks. If they fail, it also names parts that stand in for each other."""
        return self._result.diagnosis()

    def identifiability(self) -> pd.DataFrame:
        """For each parameter: its 90% interval, how far the data moved its prior, and a verdict.

        `sd_ratio` is the posterior's sd over the prior's, and `shift` the move of the mean in prior
        sds; both are of the logarithm under a prior that spans decades. Below a third is
        "determined". Above 0.85, with a shift under 1, is "not determined". The rest are "partly
        determined", as is at best the `ocv_slope` of a record shorter than 10 minutes.
        """
        return identifiability.table(self._result)

    @property
    def estimates(self) -> dict[str, float]:
        """One set of values that belong together, to copy elsewhere: the draw of highest density.

        Where parameters trade against each other, their separate medians can fit far worse.
        """
        return {name: float(value[0]) for name, value in self._result.best.items()}

    def candidates(self) -> pd.DataFrame:
        """The circuits that "auto" tried, in order of log evidence less 2 for each parameter.

        `log_evidence` is Laplace's approximation, less the best. `rms_error` is at the mode: a
        share of a spectrum's modulus, or in volts. `outcome` marks the one that was chosen, and any
        that were sampled and did not converge.
        """
        if (found := self._result.candidates).empty:
            raise OptionError("This circuit was given. FractionalCircuit('auto') compares several.")
        return found.set_index("circuit")

    def kramers_kronig(self) -> pd.DataFrame:
        """By frequency, how far a spectrum is from any that a linear, steady cell could have.

        `real` and `imaginary` are shares of the modulus, and `far` marks the points that stand out.
        `attrs["verdict"]` is "passes", "fails" or, with too few frequencies, "not checked".
        """
        check = self._result.consistency
        columns = {"real": check.residual.real, "imaginary": check.residual.imag, "far": check.far}
        table = pd.DataFrame(columns, pd.Index(check.frequency, name="frequency"))
        table.attrs["verdict"] = check.verdict
        return table

    def impedance(
        self, frequencies: float | Iterable[float] | None = None, *, draws: int = 1000
    ) -> xr.DataArray:
        """Draws of the complex impedance (ohm), with dimensions `sample` and `frequency` (Hz).

        By default it spans the time scales of the data. An estimated `ocv_slope` counts, as the
        capacitor that it is.
        """
        return predict.impedance(self._result, frequencies, draws)

    def predict(
        self,
        data: Source | None = None,
        *,
        ocv: float | None = None,
        noise: bool = False,
        draws: int | None = None,
        seed: int | None = None,
        columns: Columns | None = None,
    ) -> xr.DataArray:
        """Draws of the voltage from rest, with dimensions `sample` and `time`.

        Args:
            data: A table with `time` and `current`; by default the record that was fitted. A fit to
                a spectrum gives `impedance` at its frequencies, unless there is such a table.
                A row with an empty time or current is left out.
            ocv: The open-circuit voltage at its start, in place of the model's.
            noise: Add the residual, or the noise of the branches, and that of the measurement.
            draws: By default 1,000, or as many as keep the result to 200 MB (at least 50).
            seed: By default the fit's own, so the same call gives the same numbers.
        """
        rng = stream(self._result.seed(seed), "predict") if noise else None
        return predict.measurements(self._result, data, draws, ocv, rng, columns)

    def states(
        self, particles: int = 1024, *, seed: int | None = None, **options: Any
    ) -> xr.Dataset:
        """The `mean` and `sd` of each branch's voltage, and the `ess` that they rest on.

        With branch noise they are a particle filter's, given the samples so far, at the draw of
        highest density; `options` are as for PMMH. Without, they are over the posterior.
        """
        filter_ = Filter.given(check_count("particles", particles, 1), options)
        return predict.states(self._result, filter_, seed)

    def plot(self, kind: str | None = None, *, spectrum: Source | None = None) -> Figure:
        """The data with the fit.

        Args:
            kind: "voltage", with residuals; "impedance", for Nyquist and Bode bands;
                "residuals", of a spectrum; or "pairs", with the priors overlaid.
                By default, whichever of the first two shows the data.
            spectrum: A measured spectrum to set beside the impedance.
        """
        result = self._result
        in_frequency = result.specification.scales.spectrum or spectrum is not None
        kind = kind or ("impedance" if in_frequency else "voltage")
        check_choice("kind", kind, ("voltage", "impedance", "residuals", "pairs"))
        if kind == "impedance":
            measured = None if spectrum is None else spectrum_of(read_spectrum(spectrum))[0]
            return handed_over(plots.plot_impedance(result, measured))
        others = {"voltage": plots.plot_voltage, "residuals": plots.plot_residuals}
        return handed_over(others.get(kind, plots.plot_pairs)(result))

    def _page(self) -> str:
        return circuit_page(self._result)

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        return findings(self._result)
