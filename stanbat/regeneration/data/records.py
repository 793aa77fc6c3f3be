"""The user's rows, with the rests among them, and which are left out and why."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.io.cycler.partial_cycles import flagged
from stanbat.io.summaries.rates import discharge_rate
from stanbat.lifetime.arguments import positions_of
from stanbat.lifetime.following import FOLLOWED, KINDS, follow
from stanbat.lifetime.history import History
from stanbat.lifetime.units import Units
from stanbat.regeneration.data.dips import find_outliers
from stanbat.regeneration.data.rests import RestSource, from_gaps, from_jumps
from stanbat.regeneration.specification import FLOOR, Scales
from stanbat.report.text import counted, some

# A saved fit holds the position in this list, so only append to it.
REASONS = ("", "empty", "dip or spike", "repeated cycle", "partial or unfinished", *KINDS)
USED, EMPTY, OUTLIER, REPEATED, FLAGGED, OTHER_SERIES = range(6)  # the last is the first of KINDS
_LEAST_STEPS = 3
_SAVED = ("cell", "cycle", "capacity", "rest", "reason")


@dataclass(frozen=True)
class Cell:
    """The readings that are fitted. `rest` marks the first after each rest, never reading 0."""

    name: str
    cycle: Array
    capacity: Array
    rest: Array

    @cached_property
    def age(self) -> Array:
        """Cycles since the latest rest; -1 before any."""
        latest = np.maximum.accumulate(np.where(self.rest, self.cycle, -np.inf))
        return np.where(np.isfinite(latest), self.cycle - latest, -1.0)

    def up_to(self, count: int) -> Cell:
        return Cell(self.name, self.cycle[:count], self.capacity[:count], self.rest[:count])


@dataclass(frozen=True)
class Records:
    """Every row, cell after cell. `cell` is a position in `names`."""

    names: Array
    cell: Array
    cycle: Array
    capacity: Array
    rest: Array
    reason: Array

    @cached_property
    def _rows(self) -> dict[str, Array]:
        return _rows_by_name(self.names, self.cell)

    @cached_property
    def cells(self) -> list[Cell]:
        """Those with a reading to fit."""
        kept = {name: rows[self.reason[rows] == USED] for name, rows in self._rows.items()}
        return [
            Cell(name, self.cycle[at], self.capacity[at], self.rest[at])
            for name, at in kept.items()
            if len(at)
        ]

    def positions(self, names: str | Iterable[str] | None = None) -> list[int]:
        return positions_of(names, [cell.name for cell in self.cells])

    def of(self, name: str, *reasons: int) -> Array:
        rows = self._rows[name]
        return np.asarray(rows[np.isin(self.reason[rows], reasons)])

    @cached_property
    def rests(self) -> pd.DataFrame:
        return pd.DataFrame(
            {"cell": self.names[self.cell[self.rest]], "cycle": self.cycle[self.rest]}
        )

    def table(self) -> pd.DataFrame:
        columns = {name: getattr(self, name) for name in ("cycle", "capacity", "rest")}
        reasons = np.array(REASONS, dtype=object)[self.reason]
        return pd.DataFrame({"cell": self.names[self.cell], **columns, "set_aside": reasons})

    def groups(self) -> dict[str, xr.Dataset]:
        used = self.reason == USED
        coords = {
            "point_cell": ("point", self.cell[used]),
            "point_cycle": ("point", self.cycle[used]),
        }
        given = {f"reading_{n}": ("reading", getattr(self, n)) for n in _SAVED}
        return {
            "observed_data": xr.Dataset({"capacity": ("point", self.capacity[used])}, coords),
            "constant_data": xr.Dataset(given, {"cell_name": self.names}),
        }

    @classmethod
    def of_idata(cls, idata: xr.DataTree) -> Records:
        data = idata["constant_data"].to_dataset()
        return cls(
            data["cell_name"].values.astype(object), *(data[f"reading_{n}"].values for n in _SAVED)
        )


def measure_scales(cells: list[Cell]) -> Scales:
    step = np.concatenate([np.diff(cell.cycle) for cell in cells])
    change = np.concatenate([np.diff(cell.capacity) for cell in cells])
    rest = np.concatenate([cell.rest[1:] for cell in cells])
    capacity = max(float(np.max([np.abs(cell.capacity).max() for cell in cells])), 1e-30)
    slope, usual = float(change.sum() / step.sum()), float(np.median(step))
    scatter = max(float(np.std(((change - slope * step) / np.sqrt(step))[~rest])), FLOOR * capacity)
    jump = math.sqrt(np.mean(change[rest] ** 2)) if rest.any() else 0.0
    phase = float(step.sum() / (rest.sum() + len(cells)))
    jump = max(jump, 3 * scatter * math.sqrt(usual))
    return Scales(capacity, slope, scatter, jump, usual, phase, bool(rest.any()))


def _rows_by_name(names: Iterable[str], cell: Array) -> dict[str, Array]:
    rows = np.split(np.arange(len(cell)), np.flatnonzero(np.diff(cell)) + 1)
    return dict(zip(map(str, names), rows, strict=True))


def _on_kept(rest: Array, kept: Array) -> Array:
    """A rest on a row that is left out passes to the next that is kept."""
    seen = np.cumsum(rest)[kept]
    return np.diff(seen, prepend=0) > 0


def screen(
    table: pd.DataFrame, chosen: dict[str, str], how: str, hours: float | None, flag_outliers: bool
) -> tuple[Records, list[str]]:
    """From what `read_with_rests` gives: the records, and notes on them."""
    source = RestSource(table, chosen, how, hours)
    cycle, capacity = table["cycle"].to_numpy(float), table["capacity"].to_numpy(float)
    codes, names = pd.factorize(table["cell"])
    reason = np.where(np.isnan(cycle) | np.isnan(capacity), EMPTY, USED).astype(np.int8)
    reason[flagged(table) & (reason == USED)] = FLAGGED
    cells = _rows_by_name(names, codes)
    kinds, said = follow(
        {name: rows[reason[rows] == USED] for name, rows in cells.items()},
        History(cycle, capacity),
        discharge_rate(table),
        "auto" if flag_outliers else "all",
        Units.of(table.attrs["stanbat"]),
        regains=True,
    )
    reason[kinds != FOLLOWED] = OTHER_SERIES + kinds[kinds != FOLLOWED]
    rest, unseen = np.zeros(len(table), dtype=bool), 0
    for name, rows in cells.items():
        known, full = source.flags[rows].copy(), rows[reason[rows] == USED]
        reason[full[1:][np.diff(cycle[full]) == 0]] = REPEATED
        if source.times is not None:
            timed = np.diff(cycle[rows], prepend=-1) > 0
            at = rows[timed]
            known[timed] = from_gaps(name, cycle[at], source.times[0][at], source.times[1], hours)
        kept = reason[rows] == USED
        if flag_outliers:
            at = rows[kept]
            reason[at[find_outliers(cycle[at], capacity[at], _on_kept(known, kept))]] = OUTLIER
            kept = reason[rows] == USED
        at = rows[kept]
        rest[at] = from_jumps(cycle[at], capacity[at]) if source.by_jumps else _on_kept(known, kept)
        rest[at[:1]] = False
        unseen += max(int(known.sum() - rest[at].sum()), 0)

    records = Records(np.asarray(names, object), codes, cycle, capacity, rest, reason)
    steps = sum(len(cell.cycle) - 1 for cell in records.cells) - rest.sum()
    if steps < _LEAST_STEPS:
        raise DataError(
            f"Too few points: the data have {counted(int(steps), 'step')} from one usable cycle "
            f"to the next without a rest, and need {_LEAST_STEPS}. Add more cycles, and check the "
            "rests."
        )
    return records, said + _notes(records, source.note, unseen)


def _notes(records: Records, source: str, unseen: int) -> list[str]:
    wording = {
        EMPTY: "with no cycle or no capacity",
        FLAGGED: "flagged as partial or unfinished cycles (see the column flag)",
        OUTLIER: "as dips or spikes (outliers='keep' fits them)",
        REPEATED: "that repeat the cycle before",
    }
    notes = [
        f"Set aside {counted(int(count), 'row')} of {len(records.cell):,} {why}."
        for reason, why in wording.items()
        if (count := (records.reason == reason).sum())
    ]
    if lost := sorted(set(records.names) - {cell.name for cell in records.cells}):
        notes.append(f"No usable reading, and so no forecast, for {some(lost)}.")
    notes.append(f"Took {counted(int(records.rest.sum()), 'rest')}, {source}.")
    if unseen:
        notes.append(
            f"Left out {counted(unseen, 'rest')} with no usable reading of its own before or after."
        )
    return notes
