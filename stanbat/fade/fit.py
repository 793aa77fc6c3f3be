"""A fitted fade model."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.core.errors import OptionError, check_choice, check_count
from stanbat.core.model import PriorTable
from stanbat.core.priors import prior_from_dict
from stanbat.core.seeds import stream
from stanbat.fade import draws as draws_
from stanbat.fade import groups
from stanbat.fade.curves import Scales
from stanbat.fade.life import forecast_life
from stanbat.fade.paths import CellPaths
from stanbat.fade.plots import plot_curves
from stanbat.fade.points import Points
from stanbat.fade.readings import Readings
from stanbat.fade.report import fade_page
from stanbat.fade.structure import Structure
from stanbat.lifetime.forecast import Forecast, LifeFit, as_cycles, positions_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from stanbat.fade.model import FadeModel

NEW_CELL = "new cell"
GROUPS = ("prior", "prior_predictive", "posterior_predictive", "log_likelihood")
_PRIOR_DRAWS = 1000
_MOST_PREDICTED = 25_000_000  # values, unless `draws` asks for more


class FadeFit(LifeFit):
    """What `fit()` returns for a fade model."""

    model: FadeModel

    @cached_property
    def _structure(self) -> Structure:
        priors = {name: prior_from_dict(saved) for name, saved in self._record["priors"].items()}
        return self.model._structure(Scales(**self._record["scales"]), priors)

    @cached_property
    def _readings(self) -> Readings:
        return groups.readings_of(self.idata)

    @cached_property
    def _points(self) -> list[Points]:
        return groups.points_of(self.idata)

    @cached_property
    def _values(self) -> draws_.Values:
        return draws_.from_dataset(self._structure, self._posterior)

    @property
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
        return self._readings.table()

    @property
    def priors(self) -> PriorTable:
        """The priors that were used."""
        return PriorTable(self._structure.priors, self._structure.meanings, self.model.priors)

    def predict(
        self,
        cycles: float | Iterable[float] | None = None,
        *,
        cells: str | Iterable[str] | None = None,
        new_cell: bool = False,
        noise: bool = False,
        draws: int | None = None,
        seed: int | None = None,
    ) -> xr.DataArray:
        """Draws of capacity, with dimensions `sample`, `cell` and `cycle`; never below zero.

        Args:
            cycles: By default, 200 of them from 0 to the last cycle in the data.
            cells: Which of the fitted cells; by default, all.
            new_cell: Predict an untested cell from the same population instead.
            noise: Add measurement noise, to predict readings.
            draws: By default 1,000, or as many as keep the result to 200 MB (at least 50).
            seed: By default the fit's own, so the same call gives the same numbers.
        """
        if new_cell and cells is not None:
            raise OptionError("Give either cells or new_cell=True, not both.")
        if cycles is None:
            cycles = np.unique(np.linspace(0, np.nanmax(self._readings.cycle), 200).round())
        at = as_cycles(cycles)
        positions = [0] if new_cell else self._positions(cells)
        if draws is None:
            draws = int(np.clip(_MOST_PREDICTED // (len(positions) * len(at)), 50, 1000))
        values = draws_.thinned(self._values, check_count("draws", draws, 1))
        names = [NEW_CELL] if new_cell else [self._cells[j] for j in positions]

        result = np.empty((len(values["noise_sd"]), len(names), len(at)))
        for i, (name, j) in enumerate(zip(names, positions, strict=True)):
            rng = stream(self._seed(seed), "predict", name)
            if new_cell:
                fresh = draws_.new_cells(self._structure, values, 1, rng)
                paths = CellPaths(self._structure, draws_.of_cell(self._structure, fresh, 0), None)
            else:
                paths = self._paths(j, values)
            result[:, i] = paths.capacity(at.astype(float), rng)
            if noise:
                result[:, i] += np.sqrt(paths.noise_variance) * paths.draw_surprises(len(at), rng)
        coords = {"sample": np.arange(len(result)), "cell": np.array(names, object), "cycle": at}
        return xr.DataArray(result.clip(min=0, out=result), coords, tuple(coords), name="capacity")

    def forecast(
        self,
        threshold: float | str = "80%",
        *,
        nominal: float | str | None = None,
        horizon: float | None = None,
        seed: int | None = None,
        progress: bool = False,
    ) -> Forecast:
        """When each cell reaches end of life.

        Args:
            threshold: A capacity, or a share such as "80%" of each cell's initial capacity.
            nominal: The capacity that a share refers to, in place of each cell's initial one.
            horizon: The last cycle to look at; by default 20 times the longest record.
            seed: By default the fit's own, so the same call gives the same numbers.
            progress: Show a progress bar.
        """
        return forecast_life(self, threshold, nominal, horizon, self._seed(seed), progress)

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
        population = draws_.population_from_prior(structure, _PRIOR_DRAWS, rng)
        prior = draws_.new_cells(structure, population, len(cells), rng)
        for name in names or GROUPS:
            rng = stream(seed, "group", name)
            values, chains = (prior, 1) if "prior" in name else (None, self.settings["chains"])
            paths = (self._paths(j, values) for j in cells)
            if name == "prior":
                group = draws_.to_dataset(structure, prior, self._cells, chains)
            elif name == "log_likelihood":
                group = groups.by_point(self.idata, [p.log_likelihood() for p in paths], chains)
            else:
                group = groups.by_point(self.idata, [p.replicate(rng) for p in paths], chains)
            self.idata[name] = xr.DataTree(group)
        return self

    def _page(self, forecast: Forecast | None) -> str:
        return fade_page(self, forecast)
