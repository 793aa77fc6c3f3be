"""The forecast of end of life."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

import pandas as pd
import xarray as xr

from stanbat.core.errors import WARNING, ExtrapolationWarning, warn, warnings_among
from stanbat.core.files import PathLike, check_destination, write_text
from stanbat.core.fit import Fit, ResultT, result_of
from stanbat.io.cycler.joining import MISSING
from stanbat.lifetime import display, reliability
from stanbat.lifetime.lives import Lives
from stanbat.lifetime.plots import plot_lives
from stanbat.lifetime.units import Units

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Kind = TypeVar("_Kind", bound="Forecast")


class LifeFit(Fit[ResultT]):
    """A fit that forecasts end of life, and so can explain a `Forecast` in its report."""

    @abstractmethod
    def _page(self, lives: Lives | None = None) -> str:
        """The report, as HTML."""

    def _forecast(self, lives: Lives, kind: type[_Kind]) -> _Kind:
        shown: dict[str, Any] = {k: getattr(lives, k) for k in ("label", "horizon", "notes")}
        for note in warnings_among(lives.notes):
            warn(note.removeprefix(WARNING), ExtrapolationWarning)
        forecast = kind(self, lives.draws, lives.cells, **shown)
        forecast._lives = replace(lives, notes=forecast.notes)
        return forecast


class Forecast:
    """When each cell reaches end of life.

    `draws` is the end-of-life cycle, with dimensions `sample` and `cell`. A draw that has not
    crossed by cycle `horizon` is `inf`. `fit` is the fit behind it, and `notes` are its caveats.
    """

    def __init__(
        self,
        fit: LifeFit[Any],
        draws: xr.DataArray,
        cells: pd.DataFrame,
        *,
        label: str,
        horizon: float,
        notes: list[str],
    ) -> None:
        self.fit, self.draws, self.horizon = fit, draws, horizon
        record = result_of(fit).record
        missing = [note for note in fit.notes if note.startswith(MISSING)]  # in an earlier fit
        first = warnings_among(fit.notes) + record.get("series_notes", [])
        self.notes = list(dict.fromkeys(first + notes + missing))
        self._lives = Lives(draws, cells, label, horizon, self.notes, Units.of(record))

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """A row for each cell, with central intervals at `level`.

        `status` is "running", "reached" for a cell that is at or below its `threshold`, or
        "untested". `eol_` columns are cycle numbers, and `rul_` columns the cycles left after
        `last_cycle`; both are in the data's unit of age. `reference` is the capacity that a share
        is of, and `reference_from` its source. With dates, `date_` columns give end of life too.
        """
        return self._lives.summary(level)

    def survival(self, cycles: float | Iterable[float]) -> pd.DataFrame:
        """The probability that each cell (a column) outlives each cycle (a row).

        Past the horizon it stays at `p_beyond_horizon`, which is then an upper limit.
        """
        return self._lives.survival(cycles)

    def b_life(self, percent: float = 10, level: float = 0.9) -> pd.Series | pd.DataFrame:
        """The age by which that percentage of such cells end: its `median`, `low` and `high`.

        Such cells are made and used as the tested ones were, or are at the forecast's conditions.
        Of several conditions, it is a table with a row for each.
        """
        table = reliability.b_lives(self._of_a_kind(), percent, level)
        return table.iloc[0].rename(f"B{percent:g}") if len(table) == 1 else table

    def chance_of_meeting(self, age: float, share: float = 0.9) -> float | pd.Series:
        """The probability that at least `share` of such cells last to `age`, as for `b_life`."""
        found = reliability.chances(self._of_a_kind(), reliability.Requirement(age, share))
        return float(found.iloc[0]) if len(found) == 1 else found

    def requiring(self, age: float, share: float = 0.9) -> Self:
        """The same forecast, whose text and report open with the verdict on that requirement."""
        needed, judged = reliability.Requirement(age, share), copy(self)
        judged._lives = replace(self._lives, verdicts=reliability.verdicts(self._lives, needed))
        return judged

    def _of_a_kind(self) -> Lives:
        for doubt in reliability.doubts(self._lives):
            warn(doubt, ExtrapolationWarning)
        return self._lives

    def plot(self) -> Figure:
        """Each cell's end of life with its intervals, and the survival curves."""
        return plot_lives(self._lives)

    def report(self, path: PathLike) -> Path:
        """Write one offline HTML page: the verdict and the table, then the evidence."""
        check_destination(path)
        return write_text(path, self.fit._page(self._lives))

    def __repr__(self) -> str:
        return display.as_text(self._lives, result_of(self.fit))

    def _repr_html_(self) -> str:
        return display.as_html(self._lives, result_of(self.fit))
