"""What a discharge fit holds: its specification, its data and its draws."""

from __future__ import annotations

from functools import cached_property

from stanbat.core.links import Array
from stanbat.core.result import ScaledResult
from stanbat.discharge.data.records import Records
from stanbat.discharge.specification.parameters import Scales, Specification, Unknowns
from stanbat.native import mixing


class DischargeResult(ScaledResult[Specification]):
    scales_type = Scales
    measure_mixing = mixing.table

    @cached_property
    def data(self) -> Records:
        return Records.of_idata(self.idata, self.record["current"])

    @cached_property
    def draws(self) -> Unknowns:
        return self.specification.from_dataset(self.posterior)

    @cached_property
    def fitted(self) -> Array:
        """Each curve's parameters at their posterior mean."""
        return self.specification.values(self.draws.theta.mean(axis=0))
