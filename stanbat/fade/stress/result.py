"""A `StressFade`'s specification, data and draws, as analyses and views take them."""

from __future__ import annotations

from functools import cached_property

import pandas as pd

from stanbat.core.links import Array
from stanbat.core.result import ScaledResult
from stanbat.core.seeds import stream
from stanbat.core.thinning import evenly
from stanbat.fade.data.readings import BEYOND, USED
from stanbat.fade.result import ReadingsResult
from stanbat.fade.stress.data.trial import Trial
from stanbat.fade.stress.specification.draws import Draws
from stanbat.fade.stress.specification.law import Law, Layout
from stanbat.lifetime.history import History
from stanbat.lifetime.landmarks import Initial
from stanbat.lifetime.threshold import Threshold, resolve_threshold

MOST_DRAWS = 2000  # that forecasts use


class StressResult(ReadingsResult, ScaledResult[Law]):
    scales_type = Layout.of

    @property
    def layout(self) -> Layout:
        return self.specification.layout

    @cached_property
    def trial(self) -> Trial:
        return Trial.from_dataset(self.idata["test"].to_dataset())

    @cached_property
    def cells(self) -> list[str]:
        return list(self.data.fitted)

    @property
    def conditions(self) -> list[str]:
        """Their names."""
        return list(self.record["conditions"])

    @cached_property
    def records(self) -> list[History]:
        """Each cell's readings, but for dips and spikes."""
        rows, reason = self.data.rows, self.data.reason
        return [
            history.only((reason[rows[name]] == USED) | (reason[rows[name]] == BEYOND))
            for name, history in self.data.whole.items()
        ]

    @cached_property
    def draws(self) -> Draws:
        every = Draws.from_dataset(self.specification, self.posterior)
        return every.only(evenly(len(every), MOST_DRAWS))

    @cached_property
    def _departures(self) -> dict[int, Array]:
        return {}

    def departures(self, condition: int) -> Array:
        """`[draw, way]`, of a condition that was tested. They are drawn when first needed."""
        if condition not in self._departures:
            own = self.trial.of_condition(condition)
            rng = stream(self.seed(), "departures", str(condition))
            self._departures[condition] = own.departures(self.draws, 1, rng)[..., 0]
        return self._departures[condition]

    def threshold(self, threshold: float | str, nominal: float | str | None) -> Threshold:
        """A share is of each cell's first reading, from which its loss is counted."""
        first = Initial(self.trial.initial, 0 * self.trial.initial, self.trial.age[0])
        return resolve_threshold(threshold, nominal, first, self.units)

    def table(self) -> pd.DataFrame:
        table = self.data.table()
        for values in self.idata["columns"].to_dataset().values():
            table[values.attrs["title"]] = values.values
        table.attrs["stanbat"] = {"kind": "capacity", "notes": [], **self.units.to_record()}
        return table
