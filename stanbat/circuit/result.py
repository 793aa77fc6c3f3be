"""What a fit of a circuit leaves."""

from __future__ import annotations

import re
from functools import cached_property

import pandas as pd

from stanbat.circuit.data import kramers_kronig
from stanbat.circuit.data.record import Record, record_of
from stanbat.circuit.data.spectrum import Spectrum, spectrum_of
from stanbat.circuit.data.tables import to_table
from stanbat.circuit.specification.ambiguity import ambiguities
from stanbat.circuit.specification.parameters import Scales, Specification, Values
from stanbat.core.diagnostics import Diagnosis
from stanbat.core.errors import OptionError, check_count
from stanbat.core.links import Array
from stanbat.core.result import ScaledResult
from stanbat.core.thinning import evenly
from stanbat.native import mixing

_BY_AREA = {
    r"(?<=, )ohm(?!\^)": "ohm cm2",
    r"(?<=/ )ohm|ohm(?=\^)": "(ohm cm2)",
    r", F$": ", F/cm2",
    r", H$": ", H cm2",
}


class CircuitResult(ScaledResult[Specification]):
    scales_type = Scales
    measure_mixing = mixing.table

    def table(self) -> pd.DataFrame:
        return to_table(self.idata["constant_data"].to_dataset())

    @cached_property
    def data(self) -> Record | Spectrum:
        if self.specification.scales.spectrum:
            return spectrum_of(self.table())[0]
        return record_of(self.table(), self.specification.ocv)[0]

    @property
    def time_series(self) -> Record:
        """The data, for what needs them to be a record."""
        if isinstance(self.data, Record):
            return self.data
        raise OptionError("This fit is of a spectrum, and has no record of current and voltage.")

    @cached_property
    def consistency(self) -> kramers_kronig.Check:
        if isinstance(self.data, Spectrum):
            return kramers_kronig.check(self.data)
        raise OptionError("The Kramers-Kronig check is of a spectrum, and this fit is of a record.")

    @property
    def relative_errors(self) -> Array:
        """Of a spectrum, at the best draw."""
        spectrum = self.data
        assert isinstance(spectrum, Spectrum)
        fitted = self.specification.topology.impedance(self.best, spectrum.frequency)
        return spectrum.relative_errors(fitted)

    @property
    def candidates(self) -> pd.DataFrame:
        """Empty, unless the circuit was chosen."""
        return pd.DataFrame(self.record.get("candidates", []))

    @property
    def unit(self) -> str:
        """Of the impedance."""
        return "Ω·cm²" if self.record.get("per_area") else "Ω"

    def reworded(self, text: str) -> str:
        if self.record.get("per_area"):
            for pattern, by_area in _BY_AREA.items():
                text = re.sub(pattern, by_area, text)
        return text

    @cached_property
    def draws(self) -> Values:
        spec = self.specification
        return spec.with_fixed({name: self.posterior[name].values.ravel() for name in spec.free})

    def thinned(self, count: int) -> Values:
        total = self.posterior.sizes["chain"] * self.posterior.sizes["draw"]
        picks = evenly(total, check_count("draws", count, 1))
        return {name: values[picks] for name, values in self.draws.items()}

    @cached_property
    def best(self) -> Values:
        """The draw of highest density. Separate medians need not lie on a curved posterior."""
        best = int(self.idata["sample_stats"].to_dataset()["lp"].values.argmax())
        return {name: values[best : best + 1] for name, values in self.draws.items()}

    def diagnosis(self) -> Diagnosis:
        found = super().diagnosis()
        if found.ok:
            return found
        causes = ambiguities(self.specification, self.thinned(400), loose=0)
        return Diagnosis(causes + found.problems, found.figures)
