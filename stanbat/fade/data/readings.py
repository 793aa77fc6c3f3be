"""The user's rows, and which of them are left out of the fit and why."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from stanbat.core.errors import WARNING, DataError
from stanbat.core.links import Array
from stanbat.io.cycler.partial_cycles import flagged
from stanbat.io.files.source import Source
from stanbat.io.summaries.rates import discharge_rate
from stanbat.lifetime.following import FOLLOWED, KINDS, follow
from stanbat.lifetime.history import History
from stanbat.lifetime.landmarks import Initial, initial_of
from stanbat.lifetime.signals.choice import Choice, read_signals
from stanbat.lifetime.signals.record import Signals
from stanbat.lifetime.threshold import Threshold, resolve_threshold
from stanbat.lifetime.units import Units
from stanbat.report.text import counted, some

# Why a row is set aside. A saved fit holds the position in this list, so only append to it.
REASONS = ("", "empty", "dip or spike", "beyond down_to", "partial or unfinished", *KINDS)
USED, EMPTY, OUTLIER, BEYOND, FLAGGED, OTHER_SERIES = range(6)  # the last is the first of KINDS
LEAST_CYCLES, LEAST_TO_START = 4, 2  # for a declared curve, and for the learnt one
_MOST_NAMED = 20  # signals


@dataclass(frozen=True)
class Readings:
    """Every row, sorted by cycle within each cell."""

    cell: Array
    cycle: Array
    capacity: Array
    reason: Array
    rate: Array  # of the discharge; NaN if it is not known
    units: Units
    series_notes: Sequence[str] = ()
    signals: Signals | None = None

    @cached_property
    def rows(self) -> dict[str, Array]:
        """Of each cell, those that measured a capacity in the series that is followed."""
        rows = np.flatnonzero(np.isin(self.reason, (USED, OUTLIER, BEYOND)))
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
    def initial(self) -> Initial:
        return initial_of([history.clean for history in self.whole.values()])

    @cached_property
    def ages(self) -> Array:
        """Each fitted cell's, at its last reading of any series."""
        known = ~np.isin(self.reason, (EMPTY, FLAGGED))
        last = pd.Series(self.cycle[known]).groupby(self.cell[known], sort=False).max()
        return np.asarray(last[list(self.whole)])

    def threshold(self, threshold: float | str, nominal: float | str | None = None) -> Threshold:
        return resolve_threshold(threshold, nominal, self.initial, self.units)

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
        notes = [*self.series_notes] + [
            f"Set aside {counted(int(count), 'row')} of {len(self.cell):,} {why}."
            for reason, why in wording.items()
            if (count := (self.reason == reason).sum())
        ]
        if lost := [name for name in pd.unique(self.cell) if name not in self.fitted]:
            notes.append(f"No usable reading, and so no forecast, for {some(lost)}.")
        return notes


def unscreened(table: pd.DataFrame) -> Readings:
    """`table` is from `read_capacity`."""
    cycle, capacity = table["cycle"].to_numpy(float), table["capacity"].to_numpy(float)
    reason = np.where(np.isnan(cycle) | np.isnan(capacity), EMPTY, USED)
    reason[flagged(table) & (reason == USED)] = FLAGGED
    cell, units = table["cell"].to_numpy(object), Units.of(table.attrs["stanbat"])
    return Readings(cell, cycle, capacity, reason, discharge_rate(table), units)


def set_aside(given: Readings, outliers: str, series: str) -> Readings:
    """Other series, then dips and spikes. One who keeps the outliers asks for every reading."""
    wanted = "all" if outliers == "keep" and series == "auto" else series
    every = History(given.cycle, given.capacity)
    kinds, notes = follow(given.rows, every, given.rate, wanted, given.units)
    reason = np.where(kinds == FOLLOWED, given.reason, OTHER_SERIES + kinds)
    readings = replace(given, reason=reason, series_notes=notes)
    for name, history in readings.measured.items():
        if outliers == "flag" or history.outliers.all():
            reason[readings.rows[name][history.outliers]] = OUTLIER
    # Between check-ups, a steep first fall may as well be fade as a spike.
    if high := [
        name
        for name, h in readings.whole.items()
        if not h.smoothed and h.outliers[0] and h.capacity[0] > h.clean.capacity[0]
    ]:
        notes.append(
            f"{WARNING}{some(high)}: the first reading is far above the rest, and was taken for a "
            "spike, so the reference capacity is that of the next. If the fall is real fade, give "
            "the threshold as a capacity, or with nominal= (--nominal)."
        )
    return readings


def screen(
    table: pd.DataFrame, outliers: str = "flag", series: str = "auto", least: int = LEAST_CYCLES
) -> Readings:
    """It is an error if no cell is left with readings at the `least` number of ages."""
    readings = set_aside(unscreened(table), outliers, series)
    longest = max((len(np.unique(h.cycle)) for h in readings.fitted.values()), default=0)
    if longest < least:
        count = int((readings.reason == FLAGGED).sum())
        without = f" without the {count} flagged as partial or unfinished" * bool(count)
        what = "usable cycle" if readings.units.in_cycles else "usable reading"
        said = [note.removeprefix(WARNING) for note in readings.series_notes]
        raise DataError(
            f"Too few points: the longest record has {counted(longest, what)}{without}, and at "
            f"least one cell needs {least}. Add more readings, and check that the cell, "
            + " ".join(["cycle and capacity columns are the right ones.", *said])
        )
    return readings


def with_signals(
    readings: Readings, table: pd.DataFrame, signals: Choice, curves: Source | None
) -> tuple[Readings, list[str]]:
    """With those of the table and the curves; and notes on them."""
    found, notes = read_signals(table, signals, curves)
    if found is None:
        return readings, notes
    kept = copy(readings)  # with what it has cached
    vars(kept)["signals"] = found
    return kept, [*notes, f"Took as signals: {some(found.names, _MOST_NAMED)}."]


def trimmed(readings: Readings, down_to: float | str | None) -> Readings:
    """Without what lies past `down_to`."""
    if down_to is None or not readings.whole:
        return readings
    reason, limits = readings.reason.copy(), readings.threshold(down_to).capacity
    for (name, history), limit in zip(readings.whole.items(), limits, strict=True):
        at, clean = readings.rows[name], history.clean
        above = np.flatnonzero(clean.level > limit)
        last = max(above[-1] + 1 if len(above) else 0, LEAST_CYCLES)
        if last < len(clean):
            reason[at[(history.cycle > clean.cycle[last]) & (reason[at] == USED)]] = BEYOND
    kept = replace(readings, reason=reason)
    vars(kept).update({name: getattr(readings, name) for name in ("rows", "measured", "initial")})
    return kept
