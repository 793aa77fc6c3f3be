"""A fitted regeneration model."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.core.diagnostics import Diagnosis
from stanbat.core.errors import OptionError, check_choice
from stanbat.core.fit import ScaledFit
from stanbat.core.links import Array
from stanbat.core.seeds import stream
from stanbat.core.thinning import draws_to_predict, evenly
from stanbat.lifetime.arguments import as_cycles, positions_of
from stanbat.lifetime.forecast import Forecast, LifeFit
from stanbat.regeneration import draws as draws_
from stanbat.regeneration import future, plots
from stanbat.regeneration.life import RegenerationForecast, Setting, forecast_life
from stanbat.regeneration.likelihood import Likelihood
from stanbat.regeneration.records import Records
from stanbat.regeneration.report import regeneration_page
from stanbat.regeneration.structure import DECAY, DRIFT, NAMES, Scales, Structure
from stanbat.report.style import handed_over

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from stanbat.regeneration.model import RegenerationWiener


class RegenerationFit(LifeFit, ScaledFit[Structure]):
    """What `RegenerationWiener.fit()` returns."""

    model: RegenerationWiener
    _scales = Scales

    @cached_property
    def _records(self) -> Records:
        return Records.of_idata(self.idata)

    @cached_property
    def _values(self) -> dict[str, Array]:
        return draws_.values_of(self._posterior)

    @cached_property
    def _count(self) -> int:
        return int(self._posterior.sizes["chain"] * self._posterior.sizes["draw"])

    @property
    def _by_ecm(self) -> bool:
        return "ecm" in self._record

    def _rows(self, cell: int, count: int | None, uncertainty: bool = True) -> Array:
        """At most `count` draws of a cell's parameters, or its estimates as many times."""
        rows = draws_.rows_of(self._structure, self._values, self._count, cell)
        if not uncertainty:
            rows[:] = self._estimated(rows)
        return np.asarray(rows[evenly(len(rows), count or len(rows))])

    def _estimated(self, rows: Array) -> Array:
        return np.array(self._record["ecm"]["row"] if self._by_ecm else np.median(rows, axis=0))

    def _regeneration(self, cell: int) -> Array:
        """At each of a cell's readings, what its rests have added so far, at the estimates."""
        own, rows = self._records.cells[cell], self._rows(cell, 1, uncertainty=False)
        if not own.rest.any():
            return np.zeros(len(own.cycle))
        recovery, shift = Likelihood([own]).amounts(rows)[:2, 0, np.cumsum(own.rest) - 1]
        left = np.where(own.age >= 0, recovery * np.exp(-rows[0, DECAY] * own.age.clip(0)), 0)
        return np.cumsum(np.where(own.rest, recovery + shift, np.diff(left, prepend=0)))

    def _misses(self, cell: int) -> Array:
        """Each change in a cell's capacity, less what its drift and its rests account for."""
        own, row = self._records.cells[cell], self._rows(cell, 1, uncertainty=False)[0]
        expected = self._regeneration(cell) + row[DRIFT] * own.cycle
        return np.asarray(np.diff(own.capacity - expected))

    def _positions(self, cells: str | Iterable[str] | None) -> list[int]:
        return positions_of(cells, [cell.name for cell in self._records.cells])

    def _plan(self, rests: future.Rests) -> future.Plan:
        return future.Plan(rests, self._records.cells, self._structure.regenerates)

    @property
    def data(self) -> pd.DataFrame:
        """Every row that was given, with `rest` as it was used and why a row was `set_aside`."""
        return self._records.table()

    @property
    def estimates(self) -> dict[str, float]:
        """At the maximum or, for NUTS, posterior medians. With no rests there are only two."""
        row = self._estimated(draws_.rows_of(self._structure, self._values, self._count))
        return {
            n: float(v) for n, v in zip(NAMES, row, strict=True) if n in self._structure.scalars
        }

    @property
    def standard_errors(self) -> dict[str, float]:
        """From the observed information, and NaN at a boundary; for NUTS, posterior sds."""
        rows = draws_.rows_of(self._structure, self._values, self._count)
        errors = (
            np.array(self._record["ecm"]["errors"], float) if self._by_ecm else rows.std(axis=0)
        )
        return {name: float(errors[NAMES.index(name)]) for name in self.estimates}

    @property
    def history(self) -> pd.DataFrame:
        """The parameters and the `log_likelihood` at each `iteration` of ECM, from each `start`."""
        if not self._by_ecm:
            raise OptionError("Only a fit by method='ecm' has a history. See idata for the draws.")
        table = self.idata["ecm_history"].to_dataset().to_dataframe(["start", "iteration"]).dropna()
        return table[[*self.estimates, "log_likelihood"]]

    @property
    def rests(self) -> pd.DataFrame:
        """The rests used, with the posterior mean and sd of each `recovery` and `shift`."""
        table = self._records.rests.copy()
        for name in ("recovery", "shift"):
            held = np.full((1, len(table)), self.estimates.get(f"{name}_mean", 0.0))
            drawn = self._values.get(name, held)
            table[name], table[f"{name}_sd"] = drawn.mean(axis=0), drawn.std(axis=0)
        return table

    def diagnose(self) -> Diagnosis:
        """For ECM: convergence, boundaries and what cannot be estimated. For NUTS, as usual."""
        if not self._by_ecm:
            return super().diagnose()
        return Diagnosis(
            list(self._record["ecm"]["problems"]), dict(self._record["ecm"]["figures"])
        )

    def _summary_extras(self) -> pd.DataFrame:
        if not self._by_ecm:
            return super()._summary_extras()
        return pd.DataFrame({"estimate": self.estimates, "standard_error": self.standard_errors})

    def predict(
        self,
        cycles: float | Iterable[float] | None = None,
        *,
        cells: str | Iterable[str] | None = None,
        rests: future.Rests = "random",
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
        if cycles is None:
            cycles = np.unique(np.linspace(0, 1.5 * np.nanmax(self._records.cycle), 200).round())
        at, positions, plan = as_cycles(cycles), self._positions(cells), self._plan(rests)
        draws = draws_to_predict(draws, len(positions) * len(at))
        parts, names = [], []
        for j in positions:
            cell, rows = self._records.cells[j], self._rows(j, draws)
            rng = stream(self._seed(seed), "predict", cell.name)
            times, back = np.unique(np.maximum(at - cell.cycle[-1], 0), return_inverse=True)
            change = plan.paths(cell, rows, times, rng)
            parts.append(np.interp(at, cell.cycle, cell.capacity) + change[:, back])
            names.append(cell.name)
        coords = {"sample": np.arange(len(parts[0])), "cell": np.array(names, object), "cycle": at}
        return xr.DataArray(np.stack(parts, axis=1).clip(min=0), coords, tuple(coords), "capacity")

    def forecast(
        self,
        threshold: float | str = "80%",
        *,
        rests: future.Rests = "random",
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
        plan, seed = self._plan(rests), self._seed(seed)
        setting = Setting(self, threshold, nominal, plan, bool(uncertainty), horizon, seed)
        return forecast_life(setting, progress)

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
            return handed_over(plots.plot_convergence(self))
        positions = None if cells is None else self._positions(cells)
        if kind == "phases":
            forecast = None if threshold is None else self.forecast(threshold)
            return handed_over(plots.plot_phases(self, forecast, positions))
        draw = plots.plot_remaining if kind == "remaining" else plots.plot_density
        return handed_over(
            draw(self.forecast("80%" if threshold is None else threshold), positions)
        )

    def _page(self, forecast: Forecast | None) -> str:
        return regeneration_page(
            self, forecast if isinstance(forecast, RegenerationForecast) else None
        )
