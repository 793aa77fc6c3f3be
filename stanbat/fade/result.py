"""A fade model's specification, data and draws, as analyses and views take them."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import pandas as pd

from stanbat.core.diagnostics import Diagnosis, unmixed
from stanbat.core.model import PriorTable
from stanbat.core.result import Result, ScaledResult
from stanbat.fade.data import arviz_groups
from stanbat.fade.data.fleet import fleet_of
from stanbat.fade.data.points import Points
from stanbat.fade.data.readings import Readings
from stanbat.fade.specification.covariates import Covariate, Design
from stanbat.fade.specification.curves import Scales
from stanbat.fade.specification.draws import Values, from_dataset
from stanbat.fade.specification.hierarchy import Specification
from stanbat.lifetime.units import Units
from stanbat.native import mixing
from stanbat.outlook.forecast import Outlook
from stanbat.outlook.prior import LearntPrior, prior_table, shipped_prior
from stanbat.report.text import some

_MOST_NAMED = 12  # cells
_MOST_GROWTH = 0.25  # of the readings fitted
_MOST_DRIFT = 1.0  # of a typical value, in its posterior sds


class ReadingsResult(Result):
    """Of any fit to a table of capacities."""

    measure_mixing = mixing.table

    @cached_property
    def units(self) -> Units:
        return Units.of(self.record)

    @cached_property
    def data(self) -> Readings:
        return arviz_groups.readings_of(self.idata, self.units)


class RecordsResult(ReadingsResult):
    """What the default and the declared curves hold: the cells' points and conditions."""

    @cached_property
    def points(self) -> list[Points]:
        return arviz_groups.points_of(self.idata)

    @cached_property
    def cells(self) -> list[str]:
        return [points.cells[0] for points in self.points]

    @property
    def count(self) -> int:
        """Of the draws."""
        return int(self.posterior.sizes["chain"] * self.posterior.sizes["draw"])

    @cached_property
    def design(self) -> Design:
        covariates = [Covariate(**saved) for saved in self.record.get("covariates", [])]
        return Design(covariates, len(covariates[0].values) if covariates else len(self.cells))

    @cached_property
    def conditions(self) -> dict[str, list[Any]]:
        """Each covariate's value for each cell, those that came by an update included."""
        added = self.record.get("updates", {}).get("conditions", {}).values()
        return {
            c.column: [*c.values, *(row[c.column] for row in added)] for c in self.design.covariates
        }

    @cached_property
    def outlook(self) -> Outlook:
        """A declared curve's fit saves no prior, and so takes today's."""
        saved = self.record.get("learnt_prior")
        prior = shipped_prior() if saved is None else LearntPrior.from_dict(saved)
        return Outlook(fleet_of(self.data, self.design, self.conditions, self.model.batch, prior))

    def table(self) -> pd.DataFrame:
        table = self.data.table()
        for column, values in self.conditions.items():
            table[column] = table["cell"].map(dict(zip(self.cells, values, strict=True)))
        table = self.data.signals.beside(table) if self.data.signals else table
        table.attrs["stanbat"] = {"kind": "capacity", "notes": [], **self.units.to_record()}
        return table

    @property
    def refit_notes(self) -> list[str]:
        return []


class LearntResult(RecordsResult):
    @property
    def priors(self) -> PriorTable:
        return prior_table(self.outlook.fleet.prior)

    def diagnosis(self) -> Diagnosis:
        """The draws are independent, so all that can fail is their number."""
        found = super().diagnosis()
        few = (
            f"{self.count:,} draws are too few to check. Leave draws and chains at their defaults."
        )
        return found if found.ok else Diagnosis([few], found.figures)


class FadeResult(RecordsResult, ScaledResult[Specification]):
    """Of a declared curve."""

    scales_type = Scales

    @cached_property
    def draws(self) -> Values:
        return from_dataset(self.specification, self.posterior)

    def reworded(self, text: str) -> str:
        return self.units.reworded(text)

    def diagnosis(self) -> Diagnosis:
        found = super().diagnosis()
        found.problems.extend([] if found.ok else self._unmixed_cells())
        if (
            self.model.parameterization != "auto"
            and "divergences" in found.figures
            and not found.ok
        ):
            found.problems.append("This parameterization may not suit the data. Try 'auto'.")
        return found

    def _unmixed_cells(self) -> list[str]:
        """A problem that names them, the worst first, if they are only some of the cells."""
        owners = [
            cell
            for v in self.posterior.values()
            for cell in (v["cell"].values if "cell" in v.dims else [None] * v[0, 0].size)
        ]
        failed = self.mixing.assign(cell=owners)[unmixed(self.mixing)]
        failed = failed.sort_values("r_hat", ascending=False, kind="stable")
        cells = list(failed["cell"].dropna().unique())
        if not 0 < len(cells) < len(self.cells):
            return []
        shared = list(failed.index[failed["cell"].isna()])
        population = f"failed too: {some(shared, 3)}" if shared else "passed"
        return [
            f"The chains did not mix for {len(cells):,} of the {len(self.cells):,} cells: "
            f"{some(cells, _MOST_NAMED)}. The population's quantities {population}. See in a plot "
            "whether the curve suits those cells; a forecast says whether the lives are affected."
        ]

    @property
    def notes(self) -> list[str]:
        return super().notes + self.refit_notes

    @property
    def refit_notes(self) -> list[str]:
        """From the running totals that an updated fit records."""
        if (updates := self.record.get("updates")) is None:
            return []
        cases = [
            (updates["growth"] > _MOST_GROWTH, f"the data have grown by {updates['growth']:.0%}"),
            (
                updates["drift"] > _MOST_DRIFT,
                f"the new readings would move the population by {updates['drift']:.1f} sds",
            ),
            (updates["odd"], f"the population does not describe {some(updates['odd'])}"),
            (updates["unsettled"], f"the draws did not settle for {some(updates['unsettled'])}"),
            (updates["unseen"], "a new cell has conditions outside those fitted"),
        ]
        reasons = "; ".join(why for due, why in cases if due)
        return [f"A refit is due: {reasons}. Fit all the data again."] * bool(reasons)
