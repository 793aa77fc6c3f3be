"""A fitted fade model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.core import diagnostics
from stanbat.core.errors import OptionError, check_choice
from stanbat.core.fit import ScaledFit
from stanbat.core.links import Array
from stanbat.core.sampling import usable_cores
from stanbat.core.seeds import stream
from stanbat.core.thinning import draws_to_predict
from stanbat.fade import draws as draws_
from stanbat.fade import groups, untested, update
from stanbat.fade.anomalies import find_anomalies
from stanbat.fade.covariates import Covariate, Design
from stanbat.fade.curves import Scales
from stanbat.fade.life import forecast_life
from stanbat.fade.outlook import paths_to
from stanbat.fade.paths import CellPaths
from stanbat.fade.plots import plot_curves
from stanbat.fade.points import Points
from stanbat.fade.population import Population
from stanbat.fade.readings import Readings
from stanbat.fade.report import fade_page
from stanbat.fade.structure import Structure
from stanbat.io.table import Source
from stanbat.lifetime.arguments import as_cycles, positions_of
from stanbat.lifetime.forecast import Forecast, LifeFit
from stanbat.native import mixing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from stanbat.fade.model import FadeModel

GROUPS = ("prior", "prior_predictive", "posterior_predictive", "log_likelihood")
_PRIOR_DRAWS = 1000
_MOST_FOR_ARVIZ = 300  # cells; its compiled twin diagnoses more


class FadeFit(LifeFit, ScaledFit[Structure]):
    """What `fit()` returns for a fade model."""

    model: FadeModel
    _scales = Scales

    @cached_property
    def _mixing(self) -> pd.DataFrame:
        if len(self._cells) <= _MOST_FOR_ARVIZ or self.settings["chains"] < 2:
            return diagnostics.mixing(self._posterior)
        table = mixing.measure(self._posterior, usable_cores())
        return pd.DataFrame(table, diagnostics.labels_of(self._posterior), diagnostics.MIXING)

    @cached_property
    def _readings(self) -> Readings:
        return groups.readings_of(self.idata)

    @cached_property
    def _points(self) -> list[Points]:
        return groups.points_of(self.idata)

    @cached_property
    def _values(self) -> draws_.Values:
        return draws_.from_dataset(self._structure, self._posterior)

    @cached_property
    def _design(self) -> Design:
        covariates = [Covariate(**saved) for saved in self._record.get("covariates", [])]
        return Design(covariates, len(covariates[0].values) if covariates else len(self._cells))

    @cached_property
    def _conditions(self) -> dict[str, list[Any]]:
        """Each covariate's value for each cell, those that came by an update included."""
        added = self._record.get("updates", {}).get("conditions", {}).values()
        return {
            c.column: [*c.values, *(row[c.column] for row in added)]
            for c in self._design.covariates
        }

    @cached_property
    def _cells(self) -> list[str]:
        return [points.cells[0] for points in self._points]

    def _paths(self, cell: int, values: draws_.Values | None = None) -> CellPaths:
        own = draws_.of_cell(self._structure, values or self._values, cell)
        return CellPaths(self._structure, own, self._points[cell])

    def _positions(self, cells: str | Iterable[str] | None) -> list[int]:
        hint = " For one that has not been tested, use predict(new_cell=True)."
        return positions_of(cells, self._cells, hint)

    @property
    def data(self) -> pd.DataFrame:
        """Every row that was given. `set_aside` says why one was left out, and is "" otherwise."""
        table = self._readings.table()
        for column, values in self._conditions.items():
            table[column] = table["cell"].map(dict(zip(self._cells, values, strict=True)))
        return table

    @property
    def refit_due(self) -> bool:
        """Whether updates have outgrown the population that was fitted. `notes` say why."""
        return bool(self._refit_notes)

    @property
    def _refit_notes(self) -> list[str]:
        reasons = update.refit_reasons(self._record.get("updates"))
        return [f"A refit is due: {'; '.join(reasons)}. Fit all the data again."] * bool(reasons)

    @property
    def notes(self) -> list[str]:
        return super().notes + self._refit_notes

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
            threshold: For a model with `peers`, stretch the running cells' futures so that they
                end as `forecast(threshold)` says. Otherwise they follow the curve alone.
            noise: Add measurement noise, to predict readings.
            draws: By default 1,000, or as many as keep the result to 200 MB (at least 50).
            seed: By default the fit's own, so the same call gives the same numbers.
        """
        fresh = new_cell or conditions is not None
        if fresh and cells is not None:
            raise OptionError("Give either cells or new_cell=True (or conditions), not both.")
        if cycles is None:
            cycles = np.unique(np.linspace(0, np.nanmax(self._readings.cycle), 200).round())
        at, seed = as_cycles(cycles), self._seed(seed)
        new = untested.read_conditions(self, conditions) if fresh else {}
        positions = range(len(new)) if fresh else self._positions(cells)
        values = draws_.thinned(self._values, draws_to_predict(draws, len(positions) * len(at)))
        names = list(new) or [self._cells[j] for j in positions]
        forecast = None if threshold is None or fresh else self.forecast(threshold, seed=seed)

        result = np.empty((len(values["noise_sd"]), len(names), len(at)))
        for i, (name, j) in enumerate(zip(names, positions, strict=True)):
            rng = stream(seed, "predict", name)
            paths = (
                untested.new_paths(self, values, new[name], rng)
                if fresh
                else self._paths(j, values)
            )
            result[:, i] = self._capacity(paths, j, at.astype(float), forecast, rng)
            if noise:
                result[:, i] += np.sqrt(paths.noise_variance) * paths.draw_surprises(len(at), rng)
        coords = {"sample": np.arange(len(result)), "cell": np.array(names, object), "cycle": at}
        return xr.DataArray(result.clip(min=0, out=result), coords, tuple(coords), name="capacity")

    def _capacity(
        self,
        paths: CellPaths,
        cell: int,
        cycles: Array,
        forecast: Forecast | None,
        rng: np.random.Generator,
    ) -> Array:
        if forecast is None or not self.model.peers:
            return paths.capacity(cycles, rng)
        row = forecast._cells.iloc[cell]
        if row["status"] != "running":
            return paths.capacity(cycles, rng)
        lives = forecast.draws.values[:, cell]
        return paths_to(
            paths, cycles, lives, last=row["last_cycle"], limit=row["threshold"], rng=rng
        )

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
        seed = self._seed(seed)
        if new_cell or conditions is not None:
            return untested.forecast_untested(self, conditions, threshold, nominal, horizon, seed)
        return forecast_life(self, threshold, nominal, horizon, seed, progress)

    def anomalies(self, significance: float = 0.01) -> pd.DataFrame:
        """A row for each cell, the oddest first.

        `p_value` is the chance of a curve at least as unlike the other cells', given any
        covariates, and `flagged` says that it is below `significance`. `feature` is where the cell
        differs most, by `sds_off` of the fleet's sds.
        """
        return find_anomalies(self, significance)

    def update(
        self,
        data: Source,
        *,
        columns: Mapping[str, str] | None = None,
        seed: int | None = None,
        progress: bool = True,
    ) -> Self:
        """A new fit that also has these rows: later cycles, new cells, or both.

        Only their cells are drawn again, against the population as it was. `refit_due` says when
        that is no longer good enough. Rows that the fit already has are skipped.
        """
        return type(self)(
            self.model, *update.updated(self, data, columns, self._seed(seed), progress)
        )

    def plot(
        self, threshold: float | str | None = None, *, cells: str | Iterable[str] | None = None
    ) -> Figure:
        """Readings and fitted capacity, a panel for each cell (at most 12, unless named).

        With a `threshold`, the curves run on to end of life.
        """
        forecast = None if threshold is None else self.forecast(threshold)
        return plot_curves(self, forecast, None if cells is None else self._positions(cells))

    def add_groups(self, *names: str, seed: int | None = None) -> Self:
        """Add large ArviZ groups to `idata`; with no names, all of them.

        They are "prior", "prior_predictive", "posterior_predictive" and "log_likelihood". With
        correlated residuals, each point's likelihood is given the points before it.
        """
        for name in names:
            check_choice("group", name, GROUPS)
        structure, cells, seed = self._structure, range(len(self._points)), self._seed(seed)
        rng = stream(seed, "prior")
        population = draws_.population_from_prior(structure, _PRIOR_DRAWS, rng, self._design)
        drawn = Population.of(structure, population)
        moved = self._design.columns(self._conditions, len(cells)) @ drawn.effects
        given = drawn.typical[:, None] + moved, drawn.root
        prior = draws_.new_cells(structure, population, len(cells), rng, given)
        for name in names or GROUPS:
            rng = stream(seed, "group", name)
            values, chains = (prior, 1) if "prior" in name else (None, self.settings["chains"])
            paths = (self._paths(j, values) for j in cells)
            if name == "prior":
                group = draws_.to_dataset(structure, prior, self._cells, chains, self._design)
            elif name == "log_likelihood":
                group = groups.by_point(self.idata, [p.log_likelihood() for p in paths], chains)
            else:
                group = groups.by_point(self.idata, [p.replicate(rng) for p in paths], chains)
            self.idata[name] = xr.DataTree(group)
        return self

    def _page(self, forecast: Forecast | None) -> str:
        return fade_page(self, forecast)
