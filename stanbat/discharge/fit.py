"""A fitted discharge model."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.core.errors import OptionError, check_between, check_count
from stanbat.core.fit import ScaledFit
from stanbat.core.links import Array
from stanbat.core.progress import progress_bar
from stanbat.core.seeds import stream
from stanbat.core.thinning import draws_to_predict, evenly
from stanbat.discharge import records, shape
from stanbat.discharge.life import Load, forecast_life
from stanbat.discharge.plots import plot_fit
from stanbat.discharge.report import discharge_page
from stanbat.discharge.structure import Scales, Structure, Unknowns
from stanbat.lifetime.arguments import as_cycles
from stanbat.lifetime.forecast import Forecast, LifeFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from stanbat.discharge.model import DischargeSpline


class DischargeFit(LifeFit, ScaledFit[Structure]):
    """What `DischargeSpline.fit()` returns."""

    model: DischargeSpline
    _scales = Scales

    @cached_property
    def _curves(self) -> records.Curves:
        return records.curves_of(self.idata)

    @cached_property
    def _unknowns(self) -> Unknowns:
        return self._structure.from_dataset(self._posterior)

    @cached_property
    def _fitted(self) -> Array:
        """Each curve's parameters at their posterior mean."""
        return self._structure.values(self._unknowns.theta.mean(axis=0))

    def _thinned(self, count: int) -> Unknowns:
        rows = evenly(len(self._unknowns.theta), check_count("draws", count, 1))
        return self._unknowns.only(rows)

    def _values_at(self, unknowns: Unknowns, cycles: Array, seed: int) -> Array:
        """A fitted cycle's own parameters, and any other's from the trend and its scatter."""
        size = (len(unknowns.theta), len(shape.NAMES))
        z = [stream(seed, "curve", repr(float(cycle))).standard_normal(size) for cycle in cycles]
        theta = self._structure.new_curves(unknowns, cycles, np.stack(z, axis=1))
        seen = np.isin(cycles, self._curves.cycles)
        theta[:, seen] = unknowns.theta[:, np.searchsorted(self._curves.cycles, cycles[seen])]
        return self._structure.values(theta)

    def _load(self, cutoff: float | None, current: float | None) -> Load:
        measured, usual = self._record["current"], self._structure.scales.end_voltage
        if current is None and measured is None:
            raise OptionError(
                "The data have no current. Give that of the discharge, as current=2.0 (A)."
            )
        if current is not None:
            current = abs(check_between("current", current, -math.inf, math.inf))
            if not current or (measured and abs(current / measured - 1) > records.SAME_CURRENT):
                raise OptionError(
                    f"current={current:g} must be the one at which the curves were measured"
                    f"{f', {measured:.3g} A' if measured else ''}. They say nothing of other loads."
                )
        scales = self._structure.scales
        limits = (usual - scales.span / 2, scales.voltage)
        cutoff = usual if cutoff is None else check_between("cutoff, in V,", cutoff, *limits)
        return Load(cutoff, current or measured)

    @property
    def data(self) -> pd.DataFrame:
        """Every row that was given. `set_aside` says why one was left out, and is "" otherwise."""
        return records.rows_of(self.idata)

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
        at = as_cycles(self._curves.cycles[-1] + 1 if cycles is None else cycles)
        if times is None:
            times = np.linspace(0, self._curves.durations.max(), 200)
        time = as_cycles(times, "times")
        draws = draws_to_predict(draws, len(at) * len(time))
        unknowns, seed = self._thinned(draws), self._seed(seed)
        values = self._values_at(unknowns, at, seed)
        result = np.empty((len(values), len(at), len(time)))
        for i, cycle in enumerate(at):
            result[:, i] = shape.voltage(values[:, i, None], time)
            if noise:
                z = stream(seed, "noise", repr(float(cycle))).standard_normal(result[:, i].shape)
                result[:, i] += unknowns.noise_sd[:, None] * z
        coords = {"sample": np.arange(len(result)), "cycle": at, "time": time}
        return xr.DataArray(result.clip(min=0, out=result), coords, tuple(coords), name="voltage")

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
        load = self._load(cutoff, current)
        at = as_cycles(self._curves.cycles if cycles is None else cycles)
        values = self._values_at(self._thinned(draws), at, self._seed(seed))
        coords = {"sample": np.arange(len(values)), "cycle": at}
        return xr.DataArray(load.capacity(values), coords, tuple(coords), "capacity", vars(load))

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
        """When the capacity of the trend's curve reaches end of life.

        Args:
            threshold: A capacity in Ah, or a share such as "80%" of the initial capacity.
            cutoff: As for `capacity`.
            current: As for `capacity`.
            nominal: The capacity that a share refers to, in place of the initial one.
            horizon: The last cycle to look at; by default 20 times the record.
            seed: By default the fit's own, so the same call gives the same numbers.
            progress: Show a progress bar.
        """
        load = self._load(cutoff, current)
        with progress_bar("Forecasting", 1, progress) as advance:
            forecast = forecast_life(self, load, threshold, nominal, horizon, self._seed(seed))
            advance(1)
        return forecast

    def plot(
        self, threshold: float | str | None = None, *, cycles: float | Iterable[float] | None = None
    ) -> Figure:
        """Curves with their fit, and capacity against cycle. `cycles` may include future ones.

        With a `threshold`, the capacity runs on to end of life.
        """
        if threshold is not None and self._record["current"] is None:
            raise OptionError(
                "The data have no current, so no capacity to set against a threshold. Use "
                "forecast(threshold, current=2.0), and its plot or report."
            )
        forecast = None if threshold is None else self.forecast(threshold)
        return plot_fit(self, None if cycles is None else as_cycles(cycles), forecast)

    def _page(self, forecast: Forecast | None) -> str:
        return discharge_page(self, forecast)
