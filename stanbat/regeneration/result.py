"""What a regeneration fit holds: its specification, its data and its draws."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from stanbat.core.diagnostics import Diagnosis
from stanbat.core.errors import OptionError
from stanbat.core.links import Array
from stanbat.core.result import ScaledResult
from stanbat.core.thinning import evenly
from stanbat.lifetime.units import Units
from stanbat.native import mixing
from stanbat.regeneration.data.records import Records
from stanbat.regeneration.specification import NAMES, Scales, Specification


class RegenerationResult(ScaledResult[Specification]):
    scales_type = Scales
    measure_mixing = mixing.table

    @cached_property
    def data(self) -> Records:
        return Records.of_idata(self.idata)

    @cached_property
    def draws(self) -> dict[str, Array]:
        """By name, with the chains end to end."""
        return {str(name): v.values.reshape(-1, *v.shape[2:]) for name, v in self.posterior.items()}

    @cached_property
    def count(self) -> int:
        return int(self.posterior.sizes["chain"] * self.posterior.sizes["draw"])

    @property
    def by_ecm(self) -> bool:
        return "ecm" in self.record

    def rows(self, cell: int | None = None, most: int | None = None) -> Array:
        """Draws of the parameters. With a `cell`, the drift is that cell's own."""
        rows = self.specification.rows(self.draws, self.count, cell)
        return np.asarray(rows[evenly(self.count, most or self.count)])

    def best_row(self, cell: int | None = None) -> Array:
        """At the maximum or, for NUTS, posterior medians."""
        return np.array(self.record["ecm"]["row"] if self.by_ecm else np.median(self.rows(cell), 0))

    def _by_name(self, row: Array) -> dict[str, float]:
        pairs = zip(NAMES, row, strict=True)
        return {name: float(value) for name, value in pairs if name in self.specification.scalars}

    @property
    def estimates(self) -> dict[str, float]:
        return self._by_name(self.best_row())

    @property
    def standard_errors(self) -> dict[str, float]:
        errors = self.record["ecm"]["errors"] if self.by_ecm else self.rows().std(axis=0)
        return self._by_name(np.array(errors, float))

    @property
    def history(self) -> pd.DataFrame:
        if not self.by_ecm:
            raise OptionError("Only a fit by method='ecm' has a history. See idata for the draws.")
        table = self.idata["ecm_history"].to_dataset().to_dataframe(["start", "iteration"]).dropna()
        return table[[*self.estimates, "log_likelihood"]]

    @property
    def rests(self) -> pd.DataFrame:
        table = self.data.rests.copy()
        for name in ("recovery", "shift"):
            held = np.full((1, len(table)), self.estimates.get(f"{name}_mean", 0.0))
            drawn = self.draws.get(name, held)
            table[name], table[f"{name}_sd"] = drawn.mean(axis=0), drawn.std(axis=0)
        return table

    def diagnosis(self) -> Diagnosis:
        if not self.by_ecm:
            return super().diagnosis()
        return Diagnosis(list(self.record["ecm"]["problems"]), dict(self.record["ecm"]["figures"]))

    def summary_extras(self) -> pd.DataFrame:
        if not self.by_ecm:
            return super().summary_extras()
        return pd.DataFrame({"estimate": self.estimates, "standard_error": self.standard_errors})

    def reworded(self, text: str) -> str:
        return Units.of(self.record).reworded(text)
