"""A fitted discharge model."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import xarray as xr

from stanbat.core.errors import OptionError
from stanbat.core.progress import progress_bar
from stanbat.discharge.analyses.life import forecast_life
from stanbat.discharge.analyses.predict import predict_capacity, predict_voltage, resolve_load
from stanbat.discharge.result import DischargeResult
from stanbat.discharge.views.plots import plot_fit
from stanbat.discharge.views.report import discharge_page
from stanbat.lifetime.arguments import as_cycles
from stanbat.lifetime.forecast import Forecast, LifeFit
from stanbat.lifetime.lives import Lives

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class DischargeFit(LifeFit[DischargeResult]):
    """What `DischargeSpline.fit()` returns."""

    _result_type = DischargeResult

    def predict(
        self,
        cycles: float | Iterable[float] | None = None,
        *,
        times: float | Iterable[float] | None = None,
        noise: bool = False,
        draws: int | None = None,
        seed: int | None = None,
    ) -> xr.DataArray:
        """Draws of voltage, with dimensions `sample`, `cycle` and `time`; never below zero.

        Args:
            cycles: Past or future; by default the one after the last.
            times: Seconds since the load came on; by default 200 of them, over the longest curve.
                Past the cut-off a curve only plunges.
            noise: Add the scatter of one sample.
            draws: By default 1,000, or as many as keep the result to 200 MB (at least 50).
            seed: By default the fit's own, so the same call gives the same numbers.
        """
        return predict_voltage(self._result, cycles, times, noise, draws, seed)

    def capacity(
        self,
        cycles: float | Iterable[float] | None = None,
        *,
        cutoff: float | None = None,
        current: float | None = None,
        draws: int = 1000,
        seed: int | None = None,
    ) -> xr.DataArray:
        """Draws of capacity (Ah), with dimensions `sample` and `cycle`; inf if a curve never falls.

        Args:
            cycles: Past or future; by default those that were fitted.
            cutoff: The voltage that ends a discharge; by default the one that ended those fitted.
            current: Of the discharge, in A. It is needed only if the data have none.
            draws: At most this many.
            seed: By default the fit's own, so the same call gives the same numbers.
        """
        load = resolve_load(self._result, cutoff, current)
        return predict_capacity(self._result, load, cycles, draws, seed)

    def forecast(
        self,
        threshold: float | str = "80%",
        *,
        cutoff: float | None = None,
        current: float | None = None,
        nominal: float | str | None = None,
        horizon: float | None = None,
        seed: int | None = None,
        progress: bool = False,
    ) -> Forecast:
        """When the capacity, with one curve's scatter set aside, reaches end of life.

        Args:
            threshold: A capacity in Ah, or a share such as "80%" of the initial capacity.
            cutoff: As for `capacity`.
            current: As for `capacity`.
            nominal: The capacity that a share refers to, in place of the initial one.
            horizon: The last cycle to look at; by default 20 times the record.
            seed: By default the fit's own, so the same call gives the same numbers.
            progress: Show a progress bar.
        """
        load = resolve_load(self._result, cutoff, current)
        with progress_bar("Forecasting", 1, progress) as advance:
            lives = forecast_life(self._result, load, threshold, nominal, horizon, seed)
            advance(1)
        return self._forecast(lives, Forecast)

    def plot(
        self, threshold: float | str | None = None, *, cycles: float | Iterable[float] | None = None
    ) -> Figure:
        """Curves with their fit, and capacity against cycle. `cycles` may include future ones.

        With a `threshold`, the capacity runs on to end of life.
        """
        if threshold is not None and self._result.data.current is None:
            raise OptionError(
                "The data have no current, so no capacity to set against a threshold. Use "
                "forecast(threshold, current=2.0), and its plot or report."
            )
        lives = None
        if threshold is not None:
            lives = forecast_life(self._result, resolve_load(self._result, None, None), threshold)
        return plot_fit(self._result, None if cycles is None else as_cycles(cycles), lives)

    def _page(self, lives: Lives | None = None) -> str:
        return discharge_page(self._result, lives)
