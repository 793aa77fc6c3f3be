"""A fitted `StressFade`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Self

import xarray as xr

from stanbat.core.errors import (
    WARNING,
    ExtrapolationWarning,
    OptionError,
    check_choice,
    warn,
    warnings_among,
)
from stanbat.fade.stress.analyses import life
from stanbat.fade.stress.analyses.predict import pointwise_likelihood, predict_capacity
from stanbat.fade.stress.data.asked import Conditions
from stanbat.fade.stress.data.duty import Duty
from stanbat.fade.stress.data.usage import read_duties
from stanbat.fade.stress.result import StressResult
from stanbat.fade.stress.views.plots import plot_conditions
from stanbat.fade.stress.views.report import stress_page
from stanbat.io.files.source import Source
from stanbat.lifetime.arguments import positions_of
from stanbat.lifetime.forecast import Forecast, LifeFit
from stanbat.lifetime.lives import Lives

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ALL = "all"


class StressFit(LifeFit[StressResult]):
    """What `fit()` returns for a `StressFade`."""

    _result_type = StressResult

    def _asked(
        self, cells: str | Iterable[str] | None, conditions: Conditions | None, usage: Source | None
    ) -> tuple[list[int] | None, dict[str, Duty]]:
        """The places of the tested cells, or None for new ones; and the duties."""
        result = self._result
        duties = read_duties(result.layout, result.trial, result.units.age, conditions, usage)
        if duties and cells is None:
            return None, duties
        if len(duties) > 1:
            raise OptionError("Tested cells go on under one duty. Give conditions as a dict.")
        every = isinstance(cells, str) and cells == ALL and ALL not in result.cells
        hint = " For a new cell, give conditions or usage and leave cells out."
        return positions_of(None if every else cells, result.cells, hint), duties

    def predict(
        self,
        cycles: float | Iterable[float] | None = None,
        *,
        cells: str | Iterable[str] | None = None,
        conditions: Conditions | None = None,
        usage: Source | None = None,
        noise: bool = False,
        draws: int | None = None,
        seed: int | None = None,
    ) -> xr.DataArray:
        """Draws of capacity, with dimensions `sample`, `cell` and `cycle`; never below zero.

        Args:
            cycles: Ages, in the data's unit. By default, 200 from 0 to the end of the test.
            cells: With `conditions` and `usage`, as in `forecast`.
            noise: Add measurement noise, to predict readings.
            draws: By default 1,000, or as many as keep the result to 200 MB; at most 2,000.
            seed: By default the fit's own, so the same call gives the same numbers.
        """
        result, (places, duties) = self._result, self._asked(cells, conditions, usage)
        for note in warnings_among(life.duty_notes(result, duties)):
            warn(note.removeprefix(WARNING), ExtrapolationWarning)
        return predict_capacity(result, cycles, places, duties, noise, draws, result.seed(seed))

    def forecast(
        self,
        threshold: float | str = "80%",
        *,
        nominal: float | str | None = None,
        horizon: float | None = None,
        cells: str | Iterable[str] | None = None,
        conditions: Conditions | None = None,
        usage: Source | None = None,
        seed: int | None = None,
        progress: bool = False,
    ) -> Forecast:
        """When a new cell reaches end of life in some duty; with none, when the tested ones do.

        Args:
            threshold: A capacity, or a share such as "80%" of each cell's first reading.
            nominal: The capacity that a share refers to, in place of that.
            horizon: The last age to look at. By default 50 times the longest record, and at least
                100 years if age is a time.
            cells: Tested cells, or "all". They take up the duty from their present state.
            conditions: A constant duty: a dict of the stresses, or a DataFrame with a row for each
                new cell. If the fit has both parts, add a pace such as `efc_per_day`.
            usage: A DataFrame or a file of the stresses against time, which is repeated. Cycling
                is given as a pace, or as a state of charge `soc` in which cycles are counted.
            seed: By default the fit's own, so the same call gives the same numbers.
            progress: Show a progress bar.
        """
        result, (places, duties) = self._result, self._asked(cells, conditions, usage)
        limits, end = result.threshold(threshold, nominal), life.horizon_of(result, horizon)
        asked = limits, end, result.seed(seed), progress
        if places is None:
            lives = life.forecast_untested(result, duties, *asked)
        else:
            lives = life.forecast_tested(result, places, next(iter(duties.values()), None), *asked)
        return self._forecast(lives, Forecast)

    def plot(self) -> Figure:
        """Each condition's readings, with the law's loss for it (at most 24 conditions)."""
        return plot_conditions(self._result)

    def add_groups(self, *names: str) -> Self:
        """Add the ArviZ group "log_likelihood": of each point, given those before it."""
        for name in names:
            check_choice("group", name, ["log_likelihood"])
        self.idata["log_likelihood"] = xr.DataTree(pointwise_likelihood(self._result))
        return self

    def _page(self, lives: Lives | None = None) -> str:
        return stress_page(self._result, lives)
