"""The user's rows, and which of them are left out of the fit and why."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.io.cycler.partial_cycles import flagged
from stanbat.lifetime.history import History
from stanbat.lifetime.threshold import resolve_threshold
from stanbat.report.text import counted, some

# Why a row is set aside. A saved fit holds the position in this list, so only append to it.
REASONS = ("", "empty", "dip or spike", "beyond down_to", "partial or unfinished")
USED, EMPTY, OUTLIER, BEYOND, FLAGGED = range(len(REASONS))
LEAST_CYCLES = 4


@dataclass(frozen=True)
class Readings:
    """Every row, sorted by cycle within each cell."""

    cell: Array
    cycle: Array
    capacity: Array
    reason: Array

    @cached_property
    def rows(self) -> dict[str, Array]:
        """Of each cell, those that measured a capacity."""
        rows = np.flatnonzero(~np.isin(self.reason, (EMPTY, FLAGGED)))
        groups = pd.Series(rows).groupby(self.cell[rows], sort=False)
        return {str(name): at.to_numpy() for name, at in groups}

    @cached_property
    def measured(self) -> dict[str, History]:
        return {name: History(self.cycle[at], self.capacity[at]) for name, at in self.rows.items()}

    @cached_property
    def fitted(self) -> dict[str, History]:
        used = {name: self.reason[at] == USED for name, at in self.rows.items()}
        return {name: self.measured[name].only(kept) for name, kept in used.items() if kept.any()}

    @cached_property
    def whole(self) -> dict[str, History]:
        """Every reading of the fitted cells that measured a capacity."""
        return {name: self.measured[name] for name in self.fitted}

    @cached_property
    def initial(self) -> Array:
        """Each fitted cell's level at its first reading."""
        return np.array([history.clean.level[0] for history in self.whole.values()])

    def table(self) -> pd.DataFrame:
        columns = {"cell": self.cell, "cycle": self.cycle, "capacity": self.capacity}
        return pd.DataFrame({**columns, "set_aside": np.array(REASONS)[self.reason]})

    def notes(self) -> list[str]:
        wording = {
            EMPTY: "with no cycle or no capacity",
            FLAGGED: "flagged as partial or unfinished cycles (see the column flag)",
            OUTLIER: "as dips or spikes (outliers='keep' fits them)",
            BEYOND: "as far past end of life (see down_to)",
        }
        notes = [
            f"Set aside {counted(int(count), 'row')} of {len(self.cell):,} {why}."
            for reason, why in wording.items()
            if (count := (self.reason == reason).sum())
        ]
        if lost := [name for name in pd.unique(self.cell) if name not in self.fitted]:
            notes.append(f"No usable reading, and so no forecast, for {some(lost)}.")
        return notes


def screen(table: pd.DataFrame, *, flag_outliers: bool) -> Readings:
    """`table` is from `read_capacity`."""
    cycle, capacity = table["cycle"].to_numpy(float), table["capacity"].to_numpy(float)
    reason = np.where(np.isnan(cycle) | np.isnan(capacity), EMPTY, USED)
    reason[flagged(table) & (reason == USED)] = FLAGGED
    readings = Readings(table["cell"].to_numpy(object), cycle, capacity, reason)
    for name, history in readings.measured.items():
        if flag_outliers or history.outliers.all():
            reason[readings.rows[name][history.outliers]] = OUTLIER
    longest = max((len(np.unique(h.cycle)) for h in readings.fitted.values()), default=0)
    if longest < LEAST_CYCLES:
        count = int((reason == FLAGGED).sum())
        without = f" without the {count} flagged as partial or unfinished" * bool(count)
        raise DataError(
            f"Too few points: the longest record has {counted(longest, 'usable cycle')}{without}, "
            f"and at least one cell needs {LEAST_CYCLES}. Add more cycles, and check that the "
            "cell, cycle and capacity columns are the right ones."
        )
    return readings


def trimmed(readings: Readings, down_to: float | str | None, file_unit: float) -> Readings:
    """Without what lies past `down_to`."""
    reason = readings.reason.copy()
    if down_to is not None:
        limits = resolve_threshold(down_to, None, readings.initial, file_unit).capacity
        for (name, history), limit in zip(readings.whole.items(), limits, strict=True):
            at, clean = readings.rows[name], history.clean
            above = np.flatnonzero(clean.level > limit)
            last = max(above[-1] + 1 if len(above) else 0, LEAST_CYCLES)
            if last < len(clean):
                reason[at[(history.cycle > clean.cycle[last]) & (reason[at] == USED)]] = BEYOND
    kept = replace(readings, reason=reason)
    vars(kept).update(rows=readings.rows, measured=readings.measured)  # with their outliers found
    return kept
