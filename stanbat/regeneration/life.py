"""From a regeneration fit to each cell's end of life."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.core.errors import OptionError, check_count
from stanbat.core.links import Array
from stanbat.core.progress import progress_bar
from stanbat.core.result import interval
from stanbat.core.seeds import stream
from stanbat.core.thinning import evenly
from stanbat.lifetime import passage
from stanbat.lifetime.arguments import as_cycles, resolve_horizon
from stanbat.lifetime.forecast import Forecast
from stanbat.lifetime.history import History
from stanbat.lifetime.lives import life_draws
from stanbat.lifetime.notes import cell_notes
from stanbat.lifetime.threshold import Threshold, resolve_threshold
from stanbat.regeneration.future import Plan
from stanbat.regeneration.likelihood import transient
from stanbat.regeneration.outlook import Outlook
from stanbat.regeneration.records import OUTLIER, USED, Cell
from stanbat.report.text import some

if TYPE_CHECKING:
    from stanbat.regeneration.fit import RegenerationFit

_ROLLING_DRAWS = 1000
_CURVED = 3.0  # standard errors between the fade of a record's last third and the model's


class Setting:
    """What a forecast assumes."""

    def __init__(
        self,
        fit: RegenerationFit,
        threshold: float | str,
        nominal: float | str | None,
        plan: Plan,
        uncertainty: bool,
        horizon: float | None,
        seed: int,
    ) -> None:
        self.fit, self.plan, self.uncertainty, self.seed = fit, plan, uncertainty, seed
        self.cells = fit._records.cells
        histories = [History(cell.cycle, cell.capacity) for cell in self.cells]
        initial = np.array([History(h.cycle[:50], h.capacity[:50]).level[0] for h in histories])
        if np.median(initial) <= 0:
            raise OptionError(
                "Capacities must begin above 0, and fall, for a forecast. Add a constant."
            )
        self.limits: Threshold = resolve_threshold(threshold, nominal, initial, fit._record["unit"])
        self.horizon = resolve_horizon(horizon, histories)

    def outlook(
        self, j: int, cell: Cell, reach: float, rng: np.random.Generator, count: int | None = None
    ) -> Outlook:
        """`cell` is cell j, or the part of it up to some cycle."""
        rows = self.fit._rows(j, count, self.uncertainty)
        schedules = self.plan.schedules(cell, len(rows), reach, rng)
        return Outlook(
            rows, cell.capacity[-1] - self.limits.capacity[j], *transient(cell, rows), schedules
        )

    def crossing(self, j: int) -> float:
        """When the readings first reached the threshold; NaN if they never did."""
        cell, limit = self.cells[j], self.limits.capacity[j : j + 1]
        found = passage.recorded_crossing(cell.cycle, cell.capacity, limit)[0]
        return float(found) if cell.capacity.min() <= limit[0] else np.nan


class RegenerationForecast(Forecast):
    """A `Forecast` that also has the density of remaining life, and its course over the record."""

    _setting: Setting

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
        setting, summary = self._setting, self.summary(0.998)
        running = [
            j for j in setting.fit._positions(cells) if summary["status"].iloc[j] == "running"
        ]
        summary = summary.iloc[running]
        if not running:
            raise OptionError(
                "Those cells have reached the threshold. For earlier cycles, see rolling()."
            )
        if remaining is None:
            longest = min(
                summary["rul_high"].max(), 4 * summary["rul_median"].max() + 20, self.horizon
            )
            remaining = np.linspace(0, 1.1 * longest, 300)
        at, parts = as_cycles(remaining, "remaining"), []
        for j in running:
            rng = stream(setting.seed, "distribution", setting.cells[j].name)
            outlook = setting.outlook(j, setting.cells[j], 1.2 * at.max() + 1, rng)
            parts.append(outlook.distribution(at, method, rng))
        return xr.concat(parts, xr.DataArray(summary.index.to_numpy(object), dims="cell"))

    def rolling(
        self, origins: int = 60, *, level: float = 0.9, cells: Iterable[str] | str | None = None
    ) -> pd.DataFrame:
        """Remaining life as it looked from earlier cycles, with the parameters of this whole fit.

        A row has the `rul_median`, `rul_low`, `rul_high` and `rul_mean`, the `rul_true` and the
        `mse` about it where the cell has reached the threshold, and is indexed by cell and cycle.

        Args:
            origins: At most this many for each cell, up to its first crossing.
        """
        setting, rows = self._setting, {}
        origins, shares = check_count("origins", origins, 1), interval(level)
        for j in setting.fit._positions(cells):
            cell, end = setting.cells[j], setting.crossing(j)
            before = len(cell.cycle) if np.isnan(end) else int((cell.cycle < end).sum())
            for count in evenly(before, origins) + 1:
                part, rng = cell.up_to(count), stream(setting.seed, "rolling", cell.name)
                reach, true = self.horizon - part.cycle[-1], end - part.cycle[-1]
                lives = setting.outlook(j, part, reach, rng, _ROLLING_DRAWS).draw(reach, 2, rng)
                low, median, high = np.quantile(lives, shares, method="inverted_cdf")
                error = np.mean((lives - true) ** 2)
                rows[cell.name, part.cycle[-1]] = median, low, high, lives.mean(), true, error
        index = pd.MultiIndex.from_tuples(rows, names=["cell", "cycle"])
        columns = ["rul_median", "rul_low", "rul_high", "rul_mean", "rul_true", "mse"]
        return pd.DataFrame(list(rows.values()), index, columns, dtype=float)


def _off_the_line(fit: RegenerationFit, j: int) -> bool:
    """Whether the cell's latest third, beyond its rests, fades at another rate than the model's."""
    cell = fit._records.cells[j]
    late = (cell.cycle > cell.cycle[-1] - np.ptp(cell.cycle) / 3) & ~cell.rest
    misses = fit._misses(j)[late[1:]]
    if len(misses) < 10:
        return False
    return bool(abs(misses.sum()) > _CURVED * np.sqrt(misses.var() * len(misses)) > 0)


def _notes(setting: Setting, table: pd.DataFrame, life: Array) -> list[str]:
    notes, cells = list(setting.limits.notes), setting.cells
    running = np.flatnonzero(table["status"] == "running").tolist()
    if running:
        rests = setting.plan.words
        notes.append(f"It assumes {rests}, and a drift that stays as it is: it foresees no knee.")
    if bent := [cells[j].name for j in running if _off_the_line(setting.fit, j)]:
        notes.append(
            f"{some(bent)}: lately fading at another rate than the fitted drift. This model cannot "
            "bend; the fade models can, and drift_by_cell=True lets cells differ."
        )
    return notes + cell_notes(
        table,
        life,
        first=[cell.capacity[0] for cell in cells],
        lowest=[cell.capacity.min() for cell in cells],
        odd_end=table["last_cycle"] > [cell.cycle[-1] for cell in cells],
    )


def forecast_life(setting: Setting, progress: bool) -> RegenerationForecast:
    fit, cells = setting.fit, setting.cells
    records, names = fit._records, np.array([cell.name for cell in cells], dtype=object)
    table = pd.DataFrame(
        {
            "last_cycle": [records.cycle[records.of(name, USED, OUTLIER)[-1]] for name in names],
            "capacity": [cell.capacity[-1] for cell in cells],
            "threshold": setting.limits.capacity,
        },
        pd.Index(names, name="cell"),
    )
    running = (table["capacity"] > table["threshold"]).to_numpy()
    table["status"] = np.where(running, "running", "reached")
    life = np.empty((fit._count, len(cells)))
    with progress_bar("Forecasting", len(cells), progress) as advance:
        for j, cell in enumerate(cells):
            rng, reach = stream(setting.seed, "life", cell.name), setting.horizon - cell.cycle[-1]
            if running[j]:
                ends = cell.cycle[-1] + setting.outlook(j, cell, reach, rng).draw(reach, 1, rng)[0]
                life[:, j] = np.maximum(ends, table["last_cycle"].iloc[j])
            else:
                life[:, j] = setting.crossing(j)
            advance(1)
    cycles = [table["last_cycle"], *(cell.cycle for cell in cells)]
    draws = life_draws(table, life, all((own % 1 == 0).all() for own in cycles), seed=setting.seed)
    notes = _notes(setting, table, life)
    forecast = RegenerationForecast(
        fit, draws, table, label=setting.limits.label, horizon=setting.horizon, notes=notes
    )
    forecast._setting = setting
    return forecast
