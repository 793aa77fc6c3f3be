"""Which columns of a test count time, and which throughput."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.fade.data.conditions import find_column
from stanbat.fade.stress.specification.law import CYCLING, STORAGE
from stanbat.io.columns import ages
from stanbat.lifetime.units import Units
from stanbat.report.text import some

AUTO, AGE = "auto", "cycle"
_WORK = (ages.EQUIVALENT, ages.THROUGHPUT, ages.CYCLES, ages.DISTANCE)  # the one preferred first
_RESTING = 0.05  # of the pace of a busy cell


class Clock(NamedTuple):
    part: str
    column: str
    unit: str
    values: Array  # by row


def age_of(title: object) -> ages.Age | None:
    """The reader adds "_other" to a title that clashes with one of its own."""
    return ages.age_of(str(title).removesuffix("_other"))


def _offered(table: pd.DataFrame, units: Units, kinds: tuple[str, ...]) -> str | None:
    if ages.UNITS.get(units.age, ages.CYCLES) in kinds:
        return AGE
    found = {
        title: kinds.index(age.kind)
        for title in table.columns
        if title != AGE and (age := age_of(title)) and age.kind in kinds and age.unit
        if pd.to_numeric(table[title], errors="coerce").max() > 0
    }
    return min(found, key=found.__getitem__, default=None)


def _clock(part: str, column: str, table: pd.DataFrame, units: Units, rows: Array) -> Clock:
    """A gap is filled in along the cell's age. A cell with no throughput at all was stored."""
    if column == AGE:
        return Clock(part, AGE, units.age, table[AGE].to_numpy(float))
    series = find_column(column, table, "time or throughput")
    values, age = pd.to_numeric(series, errors="coerce").to_numpy(float).copy(), table[AGE].values
    wrong = []
    for cell, own in pd.Series(rows).groupby(table["cell"].to_numpy()[rows], sort=False):
        known = own[np.isfinite(values[own])]
        values[own] = np.interp(age[own], age[known], values[known]) if len(known) else 0
        if (np.diff(values[own], prepend=0) < 0).any() or (part == STORAGE and not len(known)):
            wrong.append(str(cell))
    if wrong:
        option = "time" if part == STORAGE else "throughput"
        raise DataError(
            f"{series.name!r} should be a running total from the start of each cell's test, but it "
            f"falls or is empty for {some(wrong)}. Correct it, or give {option}=None to ignore it."
        )
    named = age_of(series.name)
    return Clock(part, str(series.name), (named and named.unit) or str(series.name), values)


def _some_rest(time: Clock, work: Clock, table: pd.DataFrame, rows: Array) -> bool:
    steps = pd.DataFrame({"time": time.values[rows], "work": work.values[rows]})
    steps = steps.groupby(table["cell"].to_numpy()[rows]).diff().query("time > 0")
    pace = steps["work"] / steps["time"]
    return bool((pace <= _RESTING * pace.quantile(0.9)).mean() > _RESTING)


def read_clocks(
    table: pd.DataFrame,
    units: Units,
    rows: Array,
    named: tuple[str | None, str | None],
    cycled: bool,
) -> tuple[list[Clock], list[str]]:
    """The clock of each part, and notes. `named` are the model's `time` and `throughput`."""
    columns = [
        _offered(table, units, kinds) if name == AUTO else name
        for name, kinds in zip(named, ((ages.TIME,), _WORK), strict=True)
    ]
    for at, kinds in enumerate(((ages.TIME,), _WORK)):  # a name that the reader took as the age
        name, age = columns[at], age_of(columns[at])
        if name not in table and age and age.kind in kinds and age.unit == units.age:
            columns[at] = AGE
    clocks = [
        _clock(part, column, table, units, rows)
        for part, column in zip((STORAGE, CYCLING), columns, strict=True)
        if column is not None
    ]
    clocks = [clock for clock in clocks if clock.values[rows].max() > 0]
    if not clocks:
        raise DataError(
            "The data have no time or throughput for loss to follow. Name a column with time= or "
            "throughput=."
        )
    if len(clocks) == 2 and named[0] == AUTO and not _some_rest(clocks[0], clocks[1], table, rows):
        note = (
            "No cell was only stored, so storage cannot be told from cycling, and all loss is "
            f"counted by {clocks[1].unit}. To fit both parts, name the column with time=."
        )
        return clocks[1:], [note]
    if cycled and clocks[-1].part == STORAGE:
        note = (
            f"The data give no throughput, so all loss is counted as cycling, by {clocks[0].unit}. "
            "A forecast is for cells that are cycled as busily as in the test."
        )
        return [clocks[0]._replace(part=CYCLING)], [note]
    return clocks, []
