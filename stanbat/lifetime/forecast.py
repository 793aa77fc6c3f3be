"""The forecast of end of life."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.core.errors import OptionError, check_between, check_count
from stanbat.core.files import PathLike, check_destination, write_text
from stanbat.core.fit import Fit, interval
from stanbat.core.links import Array
from stanbat.core.numbers import finite_numbers
from stanbat.io.join import MISSING
from stanbat.lifetime import display
from stanbat.lifetime.history import History
from stanbat.lifetime.plots import plot_lives
from stanbat.report.text import some

if TYPE_CHECKING:
    from matplotlib.figure import Figure


HORIZON = 20  # times the longest record


def as_cycles(cycles: float | Iterable[float], name: str = "cycles") -> Array:
    """The user's cycles, or times, as a flat array."""
    if (array := finite_numbers(cycles)) is None or (array < 0).any():
        raise OptionError(f"{name} must be finite numbers, none negative, such as range(2000).")
    return array.astype(int) if (array % 1 == 0).all() and array.max() < 2**53 else array


def cycles_to_simulate(cycles: int | Iterable[float]) -> Array:
    """The cycles themselves or, for a count, 1 to that."""
    if isinstance(cycles, Iterable):
        return as_cycles(cycles)
    return np.arange(1, check_count("cycles", cycles, 1) + 1)


def positions_of(cells: str | Iterable[str] | None, known: list[str], hint: str = "") -> list[int]:
    """Where the cells that the user named are among a fit's own; all of them for None."""
    places = {name: j for j, name in enumerate(known)}
    if cells is None:
        return list(places.values())
    many = isinstance(cells, Iterable) and not isinstance(cells, str)
    names = [str(name) for name in cells] if many else [str(cells)]
    if not names or any(name not in places for name in names):
        raise OptionError(f"cells={names} must name cells of this fit: {some(known, 12)}.{hint}")
    return [places[name] for name in names]


def resolve_horizon(horizon: float | None, histories: Iterable[History]) -> float:
    longest = max(float(history.cycle[-1]) for history in histories)
    if horizon is None:
        return HORIZON * longest
    return check_between("horizon, a cycle past the longest record,", horizon, longest, np.inf)


def life_draws(cells: pd.DataFrame, life: Array, whole: bool, **attrs: float) -> xr.DataArray:
    """`life[draw, cell]` with its labels. If `whole`, it and `last_cycle` become whole cycles."""
    if whole:
        cells["last_cycle"] = cells["last_cycle"].astype(int)
        soonest = np.where(cells["status"] == "reached", 0, cells["last_cycle"] + 1)
        life -= 1e-9
        np.maximum(np.ceil(life, out=life), soonest, out=life)
    coords = {"sample": np.arange(len(life)), "cell": np.array(cells.index, dtype=object)}
    return xr.DataArray(life, coords, ("sample", "cell"), "end_of_life", attrs)


class LifeFit(Fit):
    """A fit that forecasts end of life, and so can explain a `Forecast` in its report."""

    @abstractmethod
    def _page(self, forecast: Forecast | None) -> str:
        """The report, as HTML."""

    def report(self, path: PathLike) -> Path:
        """Write one offline HTML page. For life as well, use `fit.forecast(...).report(path)`."""
        check_destination(path)
        return write_text(path, self._page(None))


class Forecast:
    """When each cell reaches end of life.

    `draws` is the end-of-life cycle, with dimensions `sample` and `cell`. A draw that has not
    crossed by cycle `horizon` is `inf`. `fit` is the fit behind it, and `notes` are its caveats.
    """

    def __init__(
        self,
        fit: LifeFit,
        draws: xr.DataArray,
        cells: pd.DataFrame,
        *,
        label: str,
        horizon: float,
        notes: list[str],
    ) -> None:
        self.fit, self.draws, self.horizon = fit, draws, horizon
        self.notes = notes + [note for note in fit.notes if note.startswith(MISSING)]
        self._cells = cells  # last_cycle, status, capacity and threshold, by cell
        self._label = label
        self._ends: dict[float, Array] = {}  # by level

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """A row for each cell, with central intervals at `level`.

        `status` is "running", "reached" for a cell that is at or below its `threshold`, or
        "untested". `eol_` columns are cycle numbers, and `rul_` columns the cycles left after
        `last_cycle`.
        """
        shares = interval(level)
        if level not in self._ends:
            self._ends[level] = np.quantile(self.draws, shares, axis=0, method="inverted_cdf")
        low, median, high = self._ends[level]
        table = self._cells[["last_cycle", "status"]].copy()
        ends = {"median": median, "low": low, "high": high}
        for name, end in ends.items():
            table[f"eol_{name}"] = end
        for name, end in ends.items():
            table[f"rul_{name}"] = np.maximum(end - table["last_cycle"], 0)
        table["p_beyond_horizon"] = np.isinf(self.draws.values).mean(axis=0)
        return table.join(self._cells[["capacity", "threshold"]])

    def survival(self, cycles: float | Iterable[float]) -> pd.DataFrame:
        """The probability that each cell (a column) outlives each cycle (a row).

        Past the horizon it stays at `p_beyond_horizon`, which is then an upper limit.
        """
        at = as_cycles(cycles)
        ordered = map(np.sort, self.draws.values.T)
        alive = [1 - np.searchsorted(lives, at, side="right") / len(lives) for lives in ordered]
        return pd.DataFrame(np.transpose(alive), pd.Index(at, name="cycle"), self._cells.index)

    def plot(self) -> Figure:
        """Each cell's end of life with its intervals, and the survival curves."""
        return plot_lives(self)

    def report(self, path: PathLike) -> Path:
        """Write one offline HTML page: the verdict and the table, then the evidence."""
        check_destination(path)
        return write_text(path, self.fit._page(self))

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)
