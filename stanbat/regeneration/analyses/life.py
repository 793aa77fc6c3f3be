"""From a regeneration fit to each cell's end of life."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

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
from stanbat.lifetime.history import History
from stanbat.lifetime.landmarks import initial_of
from stanbat.lifetime.lives import Lives, life_draws
from stanbat.lifetime.notes import cell_notes
from stanbat.lifetime.threshold import resolve_threshold
from stanbat.lifetime.units import Units
from stanbat.regeneration.analyses.first_passage import FirstPassage
from stanbat.regeneration.analyses.future_rests import RestPlan, Rests
from stanbat.regeneration.analyses.predict import residuals
from stanbat.regeneration.data.records import OUTLIER, USED, Cell
from stanbat.regeneration.inference.likelihood import transient
from stanbat.regeneration.result import RegenerationResult
from stanbat.report.text import some

_ROLLING_DRAWS = 1000
_CURVED = 3.0  # standard errors between the fade of a record's last third and the model's


class Assumptions:
    """What a forecast assumes."""

    def __init__(
        self,
        result: RegenerationResult,
        threshold: float | str,
        nominal: float | str | None,
        rests: Rests,
        uncertainty: bool,
        horizon: float | None,
        seed: int | None,
    ) -> None:
        self.result, self.cells, self.uncertainty = result, result.data.cells, uncertainty
        self.plan, self.seed = RestPlan(rests, result), result.seed(seed)
        histories = [History(cell.cycle, cell.capacity) for cell in self.cells]
        initial, self.units = initial_of(histories), Units.of(result.record)
        if np.median(initial.capacity) <= 0:
            raise OptionError(
                "Capacities must begin above 0, and fall, for a forecast. Add a constant."
            )
        self.limits = resolve_threshold(threshold, nominal, initial, self.units)
        self.horizon = resolve_horizon(horizon, [cell.cycle[-1] for cell in self.cells])

    def rows(self, j: int, count: int | None) -> Array:
        """At most `count` draws of cell j's parameters, or its estimates as many times."""
        rows = self.result.rows(j, count)
        return rows if self.uncertainty else np.tile(self.result.best_row(j), (len(rows), 1))

    def first_passage(
        self, j: int, cell: Cell, reach: float, rng: np.random.Generator, count: int | None = None
    ) -> FirstPassage:
        """`cell` is cell j, or the part of it up to some cycle."""
        rows = self.rows(j, count)
        schedules = self.plan.schedules(cell, len(rows), reach, rng)
        return FirstPassage(
            rows, cell.capacity[-1] - self.limits.capacity[j], *transient(cell, rows), schedules
        )

    def crossing(self, j: int) -> float:
        """When the readings first reached the threshold; NaN if they never did."""
        cell, limit = self.cells[j], self.limits.capacity[j : j + 1]
        found = passage.recorded_crossing(cell.cycle, cell.capacity, limit)[0]
        return float(found) if cell.capacity.min() <= limit[0] else np.nan


@dataclass(frozen=True, eq=False)
class RegenerationLives(Lives):
    assumed: Assumptions


def _off_the_line(result: RegenerationResult, j: int) -> bool:
    """Whether the cell's latest third, beyond its rests, fades at another rate than the model's."""
    cell = result.data.cells[j]
    late = (cell.cycle > cell.cycle[-1] - np.ptp(cell.cycle) / 3) & ~cell.rest
    misses = residuals(result, j)[late[1:]]
    if len(misses) < 10:
        return False
    return bool(abs(misses.sum()) > _CURVED * np.sqrt(misses.var() * len(misses)) > 0)


def _notes(assumed: Assumptions, table: pd.DataFrame, life: Array) -> list[str]:
    notes, cells = list(assumed.limits.notes), assumed.cells
    running = np.flatnonzero(table["status"] == "running").tolist()
    if running:
        rests = assumed.units.reworded(assumed.plan.words)
        notes.append(f"It assumes {rests}, and a drift that stays as it is: it foresees no knee.")
    if bent := [cells[j].name for j in running if _off_the_line(assumed.result, j)]:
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


def forecast_life(assumed: Assumptions, progress: bool) -> RegenerationLives:
    records, cells = assumed.result.data, assumed.cells
    names = np.array([cell.name for cell in cells], dtype=object)
    table = pd.DataFrame(
        {
            "last_cycle": [records.cycle[records.of(name, USED, OUTLIER)[-1]] for name in names],
            "capacity": [cell.capacity[-1] for cell in cells],
            **assumed.limits.columns(),
        },
        pd.Index(names, name="cell"),
    )
    running = (table["capacity"] > table["threshold"]).to_numpy()
    table["status"] = np.where(running, "running", "reached")
    life = np.empty((assumed.result.count, len(cells)))
    with progress_bar("Forecasting", len(cells), progress) as advance:
        for j, cell in enumerate(cells):
            rng, reach = stream(assumed.seed, "life", cell.name), assumed.horizon - cell.cycle[-1]
            limits = assumed.limits.draws(
                j, len(life), stream(assumed.seed, "reference", cell.name)
            )
            if running[j]:
                left = assumed.first_passage(j, cell, reach, rng).draw(reach, 1, rng)[0]
                if assumed.uncertainty:  # life is about in proportion to the margin
                    margins = (cell.capacity[-1] - limits).clip(1e-300)
                    left *= margins / (cell.capacity[-1] - assumed.limits.capacity[j])
                life[:, j] = np.maximum(cell.cycle[-1] + left, table["last_cycle"].iloc[j])
            else:
                life[:, j] = passage.recorded_crossing(cell.cycle, cell.capacity, limits)
            advance(1)
    cycles = [table["last_cycle"], *(cell.cycle for cell in cells)]
    whole = assumed.units.in_cycles and all((own % 1 == 0).all() for own in cycles)
    draws, notes = life_draws(table, life, whole, seed=assumed.seed), _notes(assumed, table, life)
    label, horizon = assumed.limits.label, assumed.horizon
    return RegenerationLives(draws, table, label, horizon, notes, assumed.units, assumed)


def distribution_of(
    lives: RegenerationLives,
    remaining: float | Iterable[float] | None,
    method: str,
    cells: Iterable[str] | str | None,
) -> xr.Dataset:
    assumed, summary = lives.assumed, lives.summary(0.998)
    running = [
        j for j in assumed.result.data.positions(cells) if summary["status"].iloc[j] == "running"
    ]
    summary = summary.iloc[running]
    if not running:
        raise OptionError(
            "Those cells have reached the threshold. For earlier cycles, see rolling()."
        )
    if remaining is None:
        longest = min(
            summary["rul_high"].max(), 4 * summary["rul_median"].max() + 20, lives.horizon
        )
        remaining = np.linspace(0, 1.1 * longest, 300)
    at, parts = as_cycles(remaining, "remaining"), []
    for j in running:
        rng = stream(assumed.seed, "distribution", assumed.cells[j].name)
        ahead = assumed.first_passage(j, assumed.cells[j], 1.2 * at.max() + 1, rng)
        parts.append(ahead.distribution(at, method, rng))
    return xr.concat(parts, xr.DataArray(summary.index.to_numpy(object), dims="cell"))


def rolling_life(
    assumed: Assumptions, origins: int, level: float, cells: Iterable[str] | str | None
) -> pd.DataFrame:
    origins, shares, rows = check_count("origins", origins, 1), interval(level), {}
    for j in assumed.result.data.positions(cells):
        cell, end = assumed.cells[j], assumed.crossing(j)
        before = len(cell.cycle) if np.isnan(end) else int((cell.cycle < end).sum())
        for count in evenly(before, origins) + 1:
            part, rng = cell.up_to(count), stream(assumed.seed, "rolling", cell.name)
            reach, true = assumed.horizon - part.cycle[-1], end - part.cycle[-1]
            lives = assumed.first_passage(j, part, reach, rng, _ROLLING_DRAWS).draw(reach, 2, rng)
            low, median, high = np.quantile(lives, shares, method="inverted_cdf")
            error = np.mean((lives - true) ** 2)
            rows[cell.name, part.cycle[-1]] = median, low, high, lives.mean(), true, error
    index = pd.MultiIndex.from_tuples(rows, names=["cell", "cycle"])
    columns = ["rul_median", "rul_low", "rul_high", "rul_mean", "rul_true", "mse"]
    return pd.DataFrame(list(rows.values()), index, columns, dtype=float)
