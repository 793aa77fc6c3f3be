"""A fitted fade model."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Self

import pandas as pd
import xarray as xr

from stanbat.core.errors import OptionError
from stanbat.core.files import Columns
from stanbat.core.fit import new_fit
from stanbat.fade.analyses import untested
from stanbat.fade.analyses.anomalies import find_anomalies
from stanbat.fade.analyses.learnt import refitted
from stanbat.fade.analyses.life import forecast_life
from stanbat.fade.analyses.predict import positions, predict_capacity
from stanbat.fade.analyses.predictive_groups import predictive_groups
from stanbat.fade.analyses.update import updated
from stanbat.fade.analyses.update_rows import arrived
from stanbat.fade.result import FadeResult, LearntResult, RecordsResult
from stanbat.fade.views.plots import plot_curves
from stanbat.fade.views.report import fade_page
from stanbat.io.files.source import Source
from stanbat.lifetime.forecast import Forecast, LifeFit
from stanbat.lifetime.lives import Lives

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FadeFit(LifeFit[RecordsResult]):
    """What `fit()` returns for a fade model."""

    _result_type: type[RecordsResult] = FadeResult

    @property
    def refit_due(self) -> bool:
        """Whether updates have outgrown the population that was fitted. `notes` say why."""
        return bool(self._result.refit_notes)

    def predict(
        self,
        cycles: float | Iterable[float] | None = None,
        *,
        cells: str | Iterable[str] | None = None,
        new_cell: bool = False,
        conditions: untested.Conditions | None = None,
        threshold: float | str | None = None,
        noise: bool = False,
        draws: int | None = None,
        seed: int | None = None,
    ) -> xr.DataArray:
        """Draws of capacity, with dimensions `sample`, `cell` and `cycle`; never below zero.

        Args:
            cycles: By default, 200 of them from 0 to the last cycle in the data.
            cells: Which of the fitted cells; by default, all.
            new_cell: Predict an untested cell from the same population instead.
            conditions: Predict untested cells with these covariates, as in `forecast`.
            threshold: Only checked: the draws agree with `forecast` at every threshold.
            noise: Add measurement noise, to predict readings.
            draws: By default 1,000, or as many as keep the result to 200 MB (at least 50).
            seed: By default the fit's own, so the same call gives the same numbers.
        """
        if (new_cell or conditions is not None) and cells is not None:
            raise OptionError("Give either cells or new_cell=True (or conditions), not both.")
        new = {} if new_cell and conditions is None else conditions
        if threshold is not None:
            self._result.data.threshold(threshold)
        return predict_capacity(self._result, cycles, cells, new, noise, draws, seed)

    def forecast(
        self,
        threshold: float | str = "80%",
        *,
        nominal: float | str | None = None,
        horizon: float | None = None,
        new_cell: bool = False,
        conditions: untested.Conditions | None = None,
        seed: int | None = None,
        progress: bool = False,
    ) -> Forecast:
        """When each cell reaches end of life.

        Args:
            threshold: A capacity, or a share such as "80%" of each cell's initial capacity.
            nominal: The capacity that a share refers to, in place of each cell's initial one.
            horizon: The last cycle to look at; by default 20 times the longest record.
            new_cell: Forecast an untested cell from the same population instead.
            conditions: Forecast untested cells with these covariates: a dict for one, or a
                DataFrame with a row for each. A batch that is left out is a new one.
            seed: By default the fit's own, so the same call gives the same numbers.
            progress: Show a progress bar.
        """
        asked = threshold, nominal, horizon, self._result.seed(seed)
        if new_cell or conditions is not None:
            lives = untested.forecast_untested(self._result, conditions, *asked)
        else:
            lives = forecast_life(self._result, *asked, progress)
        return self._forecast(lives, Forecast)

    def anomalies(self, significance: float = 0.01) -> pd.DataFrame:
        """A row for each cell, the oddest first.

        `p_value` is the chance of a curve at least as unlike the other cells', given any
        covariates, and `flagged` says that it is below `significance`. `feature` is where the cell
        differs most, by `sds_off` of the fleet's sds.
        """
        return find_anomalies(self._result, significance)

    def update(
        self,
        data: Source,
        *,
        curves: Source | None = None,
        columns: Columns | None = None,
        seed: int | None = None,
        progress: bool = True,
    ) -> Self:
        """A new fit that also has these rows: later cycles, new cells, or both.

        Rows that the fit already has are skipped. The default gives what a new fit would. With a
        declared curve, only those cells are drawn again, against the population as it was, and
        `refit_due` says when that is no longer good enough. The fit's signals are kept, and are
        joined by those of the new rows and of any `curves`.
        """
        result, seed = self._result, self._result.seed(seed)
        if (arrival := arrived(result, data, columns, curves)).readings is result.data:
            return type(self)(self.model, self.idata.copy(), arrival.record())
        if isinstance(result, FadeResult):
            return type(self)(self.model, *updated(result, arrival, seed, progress))
        return new_fit(type(self), refitted(result, arrival, seed, progress))

    def plot(
        self, threshold: float | str | None = None, *, cells: str | Iterable[str] | None = None
    ) -> Figure:
        """Readings and fitted capacity, a panel for each cell (at most 12, unless named).

        With a `threshold`, the curves run on to end of life.
        """
        lives = None if threshold is None else forecast_life(self._result, threshold)
        chosen = None if cells is None else positions(self._result, cells)
        return plot_curves(self._result, lives, chosen)

    def add_groups(self, *names: str, seed: int | None = None) -> Self:
        """Add large ArviZ groups to `idata`; with no names, all of them.

        They are "prior", "prior_predictive", "posterior_predictive" and "log_likelihood". With
        correlated residuals, each point's likelihood is given the points before it.
        """
        for name, group in predictive_groups(self._result, names, self._result.seed(seed)):
            self.idata[name] = xr.DataTree(group)
        return self

    def _page(self, lives: Lives | None = None) -> str:
        return fade_page(self._result, lives)


class LearntFit(FadeFit):
    """What `fit()` returns for a `LearntFade`, and so for the default forecast."""

    _result_type = LearntResult
