"""A fitted regeneration model, and its forecast."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from stanbat.core.diagnostics import Diagnosis
from stanbat.core.errors import check_choice
from stanbat.lifetime.forecast import Forecast, LifeFit
from stanbat.lifetime.lives import Lives
from stanbat.regeneration.analyses import life
from stanbat.regeneration.analyses.future_rests import Rests
from stanbat.regeneration.analyses.predict import predict_capacity
from stanbat.regeneration.result import RegenerationResult
from stanbat.regeneration.views import plots
from stanbat.regeneration.views.report import regeneration_page
from stanbat.report.style import handed_over

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class RegenerationForecast(Forecast):
    """A `Forecast` that also has the density of remaining life, and its course over the record."""

    _lives: life.RegenerationLives

    def distribution(
        self,
        remaining: float | Iterable[float] | None = None,
        *,
        method: str = "exact",
        cells: Iterable[str] | str | None = None,
    ) -> xr.Dataset:
        """The `distribution` and `density` of each running cell's remaining life.

        Time is continuous. `by_jump` is the part of the distribution that ends at a rest itself,
        and so has no density.

        Args:
            remaining: Cycles from the cell's last fitted reading; by default 300 that span the
                lives.
            method: "exact", or "paper" for the single-integral approximation of Zhang and others.
            cells: Which of them; by default, all.
        """
        return life.distribution_of(self._lives, remaining, method, cells)

    def rolling(
        self, origins: int = 60, *, level: float = 0.9, cells: Iterable[str] | str | None = None
    ) -> pd.DataFrame:
        """Remaining life as it looked from earlier cycles, with the parameters of this whole fit.

        A row has the `rul_median`, `rul_low`, `rul_high` and `rul_mean`, the `rul_true` and the
        `mse` about it where the cell has reached the threshold, and is indexed by cell and cycle.

        Args:
            origins: At most this many for each cell, up to its first crossing.
        """
        return life.rolling_life(self._lives.assumed, origins, level, cells)


class RegenerationFit(LifeFit[RegenerationResult]):
    """What `RegenerationWiener.fit()` returns."""

    _result_type = RegenerationResult

    @property
    def estimates(self) -> dict[str, float]:
        """At the maximum or, for NUTS, posterior medians. With no rests there are only two."""
        return self._result.estimates

    @property
    def standard_errors(self) -> dict[str, float]:
        """From the observed information, and NaN at a boundary; for NUTS, posterior sds."""
        return self._result.standard_errors

    @property
    def history(self) -> pd.DataFrame:
        """The parameters and the `log_likelihood` at each `iteration` of ECM, from each `start`."""
        return self._result.history

    @property
    def rests(self) -> pd.DataFrame:
        """The rests used, with the posterior mean and sd of each `recovery` and `shift`."""
        return self._result.rests

    def diagnose(self) -> Diagnosis:
        """For ECM: convergence, boundaries and what cannot be estimated. For NUTS, as usual."""
        return self._result.diagnosis()

    def predict(
        self,
        cycles: float | Iterable[float] | None = None,
        *,
        cells: str | Iterable[str] | None = None,
        rests: Rests = "random",
        noise: bool = False,
        draws: int | None = None,
        seed: int | None = None,
    ) -> xr.DataArray:
        """Draws of capacity, with dimensions `sample`, `cell` and `cycle`; never below zero.

        The model takes readings as exact, so within a cell's record this is the line through them.

        Args:
            cycles: By default, 200 of them from 0 to half as far again as the data go.
            cells: Which of the fitted cells; by default, all.
            rests: As for `forecast`.
            noise: Taken as by every family. Here it adds nothing, since readings are exact.
            draws: By default 1,000, or as many as keep the result to 200 MB (at least 50).
            seed: By default the fit's own, so the same call gives the same numbers.
        """
        return predict_capacity(self._result, cycles, cells, rests, draws, seed)

    def forecast(
        self,
        threshold: float | str = "80%",
        *,
        rests: Rests = "random",
        uncertainty: bool = True,
        nominal: float | str | None = None,
        horizon: float | None = None,
        seed: int | None = None,
        progress: bool = False,
    ) -> RegenerationForecast:
        """When each cell reaches end of life, from its last reading and its fading recovery.

        Args:
            threshold: A capacity, or a share such as "80%" of each cell's initial capacity.
            rests: Those to come: "random", as in the history; "none"; or the first cycle after
                each, as a list or as a dict of lists by cell. "recorded" is those in the data, for
                `rolling`.
            uncertainty: False holds the parameters at their estimates, as the paper does.
            nominal: The capacity that a share refers to, in place of each cell's initial one.
            horizon: The last cycle to look at; by default 20 times the longest record.
            seed: By default the fit's own, so the same call gives the same numbers.
            progress: Show a progress bar.
        """
        assumed = life.Assumptions(
            self._result, threshold, nominal, rests, bool(uncertainty), horizon, seed
        )
        return self._forecast(life.forecast_life(assumed, progress), RegenerationForecast)

    def plot(
        self,
        threshold: float | str | None = None,
        *,
        kind: str = "phases",
        cells: str | Iterable[str] | None = None,
    ) -> Figure:
        """A panel for each cell (at most 12, unless named), or for each parameter.

        Args:
            threshold: End of life, to which the forecast runs on.
            kind: "phases": readings, rests and the fitted path. "convergence": the course of ECM.
                "remaining": remaining life against cycle. "density": that of remaining life.
        """
        check_choice("kind", kind, ("phases", "convergence", "remaining", "density"))
        if kind == "convergence":
            return handed_over(plots.plot_convergence(self._result))
        positions = None if cells is None else self._result.data.positions(cells)
        if kind == "phases":
            lives = None if threshold is None else self.forecast(threshold)._lives
            return handed_over(plots.plot_phases(self._result, lives, positions))
        draw = plots.plot_remaining if kind == "remaining" else plots.plot_density
        lives = self.forecast("80%" if threshold is None else threshold)._lives
        return handed_over(draw(lives, positions))

    def _page(self, lives: Lives | None = None) -> str:
        own = lives if isinstance(lives, life.RegenerationLives) else None
        return regeneration_page(self._result, own)
