"""The rows of an update, checked against those that the fit has, and merged with them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stanbat.core.errors import WARNING, DataError, ExtrapolationWarning, warn, warn_of
from stanbat.core.files import Columns
from stanbat.core.links import Array
from stanbat.core.thinning import evenly
from stanbat.fade.analyses.untested import unseen_notes
from stanbat.fade.data.conditions import values_by_cell
from stanbat.fade.data.readings import (
    EMPTY,
    FLAGGED,
    USED,
    Readings,
    set_aside,
    trimmed,
    unscreened,
)
from stanbat.fade.result import RecordsResult
from stanbat.io.files.source import Source
from stanbat.io.readers.capacity import read_capacity
from stanbat.lifetime.history import LEAST_OUTLIER, History
from stanbat.lifetime.signals.choice import given_curves, last_ages, later_signals
from stanbat.lifetime.signals.record import Signals
from stanbat.lifetime.units import SHARE, Units
from stanbat.report.text import counted, some

_UNNAMED = "cell"  # what a table with no cell column calls its one cell
_KEY = ["cell", "cycle", "capacity"]
_ARRAYS = ("cell", "cycle", "capacity", "reason", "rate")
_MOST_LARGER, _MOST_REGAINED = 8, 1.5  # than the fleet, and than a cell itself has ever been
_SAMPLED = 50  # cells, for the fleet's size
_LEAST_CLASH = 0.005  # of capacity


def _check_units(result: RecordsResult, table: pd.DataFrame, data: Source) -> None:
    if "age_unit" not in result.record:  # a fit from before units were kept
        return
    old, new = result.units, Units.of(table.attrs["stanbat"])
    if new.capacity not in ("", old.capacity) and (old.capacity or new.capacity == SHARE):
        raise DataError(
            f"The new rows give {new.capacity_axis!r}, and the fit has {old.capacity_axis!r}. "
            "Convert them, or name the right column with columns={'capacity': NAME}."
        )
    if new.age == old.age:
        return
    clash = f"The fit's age is in {old.age}, and the new rows' is in {new.age}"
    # A tidy table calls its age "cycle", whatever that counts.
    if not (new.in_cycles and isinstance(data, pd.DataFrame) and "cycle" in data):
        raise DataError(f"{clash}. Name the right column with columns={{'cycle': NAME}}.")
    warn_of([f"{WARNING}{clash}, by its title. It was taken to be in {old.age}."])


def _aligned(result: RecordsResult, table: pd.DataFrame, data: Source) -> pd.DataFrame:
    """With the fit's names for its cells, and its own starts for ages that come from dates."""
    _check_units(result, table, data)
    zero = pd.Series(Units.of(table.attrs["stanbat"]).age_zero, dtype=object)
    names = table["cell"]
    if (names == _UNNAMED).all() and _UNNAMED not in result.cells:
        if len(result.cells) > 1:
            raise DataError("The new rows do not say whose they are. Add a column named 'cell'.")
        table, zero = table.assign(cell=result.cells[0]), zero.rename({_UNNAMED: result.cells[0]})
    units = result.units
    later = {n: units.between(units.age_zero[n], z) for n, z in zero.items() if n in units.age_zero}
    if any(later.values()):
        table = table.assign(cycle=table["cycle"] + table["cell"].map(later).fillna(0))
    return table


def _unrepeated(result: RecordsResult, table: pd.DataFrame) -> pd.DataFrame:
    """So that a file which has grown can be given again whole."""
    old = result.data.table()
    old = old.loc[old["cell"].isin(set(table["cell"])), _KEY].round(9).drop_duplicates()
    given = table[_KEY].astype({"cycle": float}).round(9)
    found = given.merge(old, how="left", on=_KEY, indicator=True)["_merge"].to_numpy()
    return table[found == "left_only"]


def _check_size(name: str, new: History, old: History | None, typical: float) -> None:
    own = typical if old is None else float(old.clean.capacity.max())
    ratio = float(np.median(new.capacity)) / own
    # A dead cell reads low too, but not a steady hundredth or thousandth of what it was.
    scaled = any(0.5 < ratio * times < 1.3 for times in (100, 1000))
    if ratio > (_MOST_LARGER if old is None else _MOST_REGAINED) or scaled:
        raise DataError(
            f"The new capacities of {name} are about {np.median(new.capacity):.4g}, where the fit "
            f"has {own:.4g}: they seem to be in another unit. Convert them, or give the unit in "
            "the column's title."
        )


def _check_overlap(name: str, new: History, old: History, units: Units) -> None:
    """Rows at ages that the record already spans must lie on it."""
    clean = old.clean
    within = new.only((new.cycle >= clean.cycle[0]) & (new.cycle <= clean.cycle[-1]))
    if not len(within):
        return
    had = np.interp(within.cycle, clean.cycle, clean.level)
    least = _LEAST_CLASH if len(within) > 2 else LEAST_OUTLIER
    misses = np.abs(within.capacity - had)
    if np.median(misses) > max(4 * clean.scatter, least * float(np.median(had))):
        at = int(np.argmax(misses >= np.median(misses)))
        raise DataError(
            f"The new rows of {name} clash with those that the fit has: at "
            f"{units.at(within.cycle[at])} they give {within.capacity[at]:.4g}, where it has "
            f"{had[at]:.4g}. If the count was restarted, add the age that the cell had reached "
            f"({units.at(old.cycle[-1])}); if this is another cell, give it another name; if they "
            "correct the earlier rows, fit again."
        )


def _only(readings: Readings, rows: Array) -> Readings:
    return replace(readings, **{name: getattr(readings, name)[rows] for name in _ARRAYS})


def _joined(first: Readings, second: Readings, cells: list[str]) -> Readings:
    """By cell, these first, and then by age."""
    arrays: dict[str, Any] = {
        name: np.append(getattr(first, name), getattr(second, name)) for name in _ARRAYS
    }
    places = pd.factorize(np.append(np.array(cells, object), arrays["cell"]))[0][len(cells) :]
    return _only(replace(first, **arrays), np.lexsort((arrays["cycle"], places)))


def _merged(result: RecordsResult, table: pd.DataFrame) -> tuple[Readings, Readings]:
    """Every reading, and those of the cells that have new ones, which are screened afresh."""
    old, new, model = result.data, unscreened(table), result.model
    few = [old.whole[result.cells[j]] for j in evenly(len(result.cells), _SAMPLED)]
    typical = float(np.median([history.capacity.max() for history in few]))
    for name, history in new.measured.items():
        _check_size(name, history, old.whole.get(name), typical)
        if name in old.whole:
            _check_overlap(name, history, old.whole[name], old.units)
    touched = pd.Index(old.cell).isin(set(new.cell))
    given = replace(old, reason=np.where(np.isin(old.reason, (EMPTY, FLAGGED)), old.reason, USED))
    given = _joined(_only(given, touched), new, result.cells)
    changed = trimmed(set_aside(given, model.outliers, model.series), model.down_to)
    return _joined(_only(old, ~touched), changed, result.cells), changed


def _conditions(
    result: RecordsResult, table: pd.DataFrame, cells: list[str]
) -> dict[str, dict[str, Any]]:
    covariates = result.design.covariates if cells else []
    stated = {c.column: values_by_cell(c.column, c.kind, table, cells)[0] for c in covariates}
    return {name: {c: v[i] for c, v in stated.items()} for i, name in enumerate(cells)}


def _signals(
    result: RecordsResult, table: pd.DataFrame, curves: Source | None
) -> tuple[Signals | None, list[str]]:
    """All of them, and notes. The curves may be of any cell that the fit or the new rows have."""
    given, ages = None, {}
    if curves is not None:
        every = pd.concat([result.data.table()[_KEY], table], ignore_index=True)
        reading, units = table.attrs["stanbat"], result.units
        own = {"age_unit": units.age, "age_zero": {**reading["age_zero"], **units.age_zero}}
        every.attrs = {"stanbat": reading | own}
        given, ages = given_curves(curves, every), last_ages(every)
    found = later_signals(result.data.signals, table, result.model.signals, given, ages)
    return found, given.notes if given else []


@dataclass(frozen=True)
class Arrival:
    readings: Readings  # all of them
    changed: Readings  # those of the cells that have new ones
    rows: int  # that are new
    conditions: dict[str, dict[str, Any]]  # of each new cell
    unseen: list[str]  # notes on those conditions
    _record: dict[str, Any]

    def record(self, how: str = "") -> dict[str, Any]:
        """The fit's, with what the update has to say."""
        cells, new = counted(len(self.changed.fitted), "cell"), some(list(self.conditions))
        note = (
            f"Updated {cells} with {counted(self.rows, 'new row')}{how}. fit.data says which rows "
            f"are set aside.{f' New to the fit: {new}.' * bool(self.conditions)}"
        )
        notes = self._record["notes"] + [note] * bool(self.rows)
        return self._record | {"notes": list(dict.fromkeys(notes))}


def arrived(
    result: RecordsResult, data: Source, columns: Columns | None, curves: Source | None
) -> Arrival:
    table = _aligned(result, read_capacity(data, columns=columns), data)
    new = _unrepeated(result, table)
    signals, of_curves = _signals(result, table, curves)
    notes = [*result.record["notes"], *table.attrs["stanbat"]["notes"], *of_curves]
    if repeated := len(table) - len(new):
        notes.append(f"The update skipped {counted(repeated, 'row')} that the fit already had.")
    if new.empty:
        same = signals is None or signals.same_as(result.data.signals)
        readings = result.data if same else replace(result.data, signals=signals)
        nothing = _only(readings, np.zeros(0, int))
        return Arrival(readings, nothing, 0, {}, [], result.record | {"notes": notes})
    readings, changed = _merged(result, new)
    readings = replace(readings, signals=signals)
    warn_of(said := [note for note in changed.series_notes if note not in notes])
    known = set(result.cells)
    added = _conditions(result, table, [name for name in changed.fitted if name not in known])
    for note in (unseen := unseen_notes(result, added)):
        warn(note, ExtrapolationWarning)
    record = {
        "notes": notes + said,
        "series_notes": result.record.get("series_notes", []) + said,
        "age_zero": {**Units.of(table.attrs["stanbat"]).age_zero, **result.units.age_zero},
    }
    return Arrival(readings, changed, len(new), added, unseen, result.record | record)
