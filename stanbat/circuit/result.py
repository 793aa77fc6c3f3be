"""What a fit of a circuit leaves."""

from __future__ import annotations

import itertools
from functools import cached_property

import numpy as np
import pandas as pd

from stanbat.circuit.data.record import Record, record_of
from stanbat.circuit.data.spectrum import Spectrum, spectrum_of
from stanbat.circuit.data.tables import to_table
from stanbat.circuit.specification.ocv import slope_impedance
from stanbat.circuit.specification.parameters import Scales, Specification, Values, as_columns
from stanbat.core.diagnostics import Diagnosis
from stanbat.core.errors import OptionError, check_count
from stanbat.core.links import Array
from stanbat.core.result import ScaledResult
from stanbat.core.thinning import evenly
from stanbat.native import mixing

_SHARED = 0.2  # the spread of a sum over that of its parts, below which one stands in for the other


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
        overlap = _overlap(self.specification, self.thinned(400))
        return Diagnosis(found.problems + overlap, found.figures)


def _overlap(spec: Specification, values: Values) -> list[str]:
    """On the two parts, if any, whose impedances wander in the draws while their sum stays put."""
    at, columns = spec.scales.frequencies(30), as_columns(values)
    parts = {str(b): b.impedance(columns, at) for b in spec.topology.branches}
    if "ocv_slope" in spec.free:
        parts["ocv_slope"] = slope_impedance(columns["ocv_slope"], at)
    whole = np.abs(spec.topology.impedance(columns, at)).mean(axis=0)

    def spread(impedance: Array) -> float:
        return float(np.sqrt((impedance / whole).var(axis=0).mean()))

    ratios = {
        (one, other): spread(parts[one] + parts[other]) / least
        for one, other in itertools.combinations(parts, 2)
        if (least := min(spread(parts[one]), spread(parts[other]))) > 1e-9
    }
    if min(ratios.values(), default=1) >= _SHARED:
        return []
    one, other = min(ratios, key=ratios.__getitem__)
    return [
        f"The data show only the sum of {one} and {other}, and the chains are slow to move between "
        "the ways of sharing it. Drop one of the two, or give it narrower priors."
    ]
