"""`usage=`: a table of stresses against time, as a duty."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stanbat.core.errors import WARNING, DataError, OptionError
from stanbat.core.links import Array
from stanbat.fade.stress.data import counting
from stanbat.fade.stress.data.asked import (
    NEW_CELL,
    Conditions,
    amounts,
    at_rest,
    counts,
    pace_name,
    pace_title,
    read_conditions,
    stress_values,
    title_of,
)
from stanbat.fade.stress.data.clocks import AGE, age_of
from stanbat.fade.stress.data.duty import Duty, Load
from stanbat.fade.stress.data.trial import Trial
from stanbat.fade.stress.specification.law import CYCLING, Layout, Part
from stanbat.io.columns import ages
from stanbat.io.files.source import Source
from stanbat.io.readers.any_table import as_table

_LENGTH = re.compile(r"duration|length", re.IGNORECASE)
_GAP, _EVEN = 1.5, 0.7  # a step so many times the usual one, where such a share are usual
_FEW_ROWS = 4
_STILL = 0.05  # equivalent cycles a day, below which a cell counts as stored


def _lengths(table: pd.DataFrame, title: Any, marks: Array, unit: str) -> Array:
    """A row lasts until the next, and the last as long as the one before it."""
    steps = np.diff(marks)
    if not len(steps):
        return np.ones(1)
    if (steps <= 0).any():
        raise DataError(
            f"In the usage table, {title!r} does not rise at row {table.index[1:][steps <= 0][0]}. "
            "Sort the rows, and give each time once."
        )
    usual = float(np.median(steps))
    even = (np.abs(steps / usual - 1) < 0.15).mean() >= _EVEN and len(steps) >= _FEW_ROWS
    if even and (gaps := np.flatnonzero(steps > _GAP * usual)).size:
        raise DataError(
            f"The usage table has {'a gap' if len(gaps) == 1 else f'{len(gaps):,} gaps'}: after "
            f"{title} {table[title].iloc[gaps[0]]} comes a step of {steps[gaps[0]]:.3g} {unit}, "
            f"where most are {usual:.3g}. Fill in the missing rows. If the rows are meant to be "
            "uneven, give each its length, in a column such as duration_hours."
        )
    return np.append(steps, steps[-1])


def _days(table: pd.DataFrame) -> Array | None:
    """The length of each row, if the table tells the time."""
    if isinstance(table.index, pd.DatetimeIndex):
        table = table.assign(date=table.index)
    titles = sorted(table.columns, key=lambda title: not _LENGTH.search(str(title)))
    for title in titles:
        age, column = age_of(title), table[title]
        if age and age.kind == ages.TIME and age.unit and column.dtype.kind not in "mM":
            days = amounts(table, title) * ages.DAYS[age.unit]
        elif column.dtype.kind == "m":
            days = np.asarray(column / pd.Timedelta(days=1))
        elif column.dtype.kind == "M" or (age and age.kind in (ages.DATE, ages.TIME)):
            if column.dtype.kind in "iuf":
                raise DataError(
                    f"In the usage table, {title!r} has no unit. Name it days or hours, say, or "
                    "give dates."
                )
            dates = pd.to_datetime(column, errors="coerce", utc=True, format="ISO8601")
            days = np.asarray((dates - dates.min()) / pd.Timedelta(days=1))
        else:
            continue
        if np.isnan(days).any():
            raise DataError(
                f"In the usage table, {title!r} is empty or unclear at row "
                f"{table.index[np.isnan(days)][0]}. Write dates as 2025-03-01 14:00."
            )
        return days if _LENGTH.search(str(title)) else _lengths(table, title, days, "days")
    return None


def _throughput(table: pd.DataFrame, part: Part, days: Array | None) -> Array | None:
    """In each row, if the table gives it: as a pace, or as a running total."""
    if days is not None and (title := pace_title(table, part)) is not None:
        return np.asarray(amounts(table, title) * days)
    if (title := next((t for t in table if counts(t, part)), None)) is None:
        return None
    if days is None:
        return _lengths(table, title, amounts(table, title), part.unit)
    steps = np.diff(amounts(table, title))
    if not len(steps) or (steps < 0).any():
        raise DataError(
            f"In the usage table, {title!r} must be a running total. For a pace, name the column "
            f"{pace_name(part)}."
        )
    return np.append(steps, steps[-1] / days[-2] * days[-1])


def _trace(table: pd.DataFrame) -> Array | None:
    """The state of charge as a share, if the table has one that moves."""
    title = next((t for t in table if counting.meaning_of(t) == "mean"), None)
    if title is None or table[title].nunique() < 2 or table[title].dtype.kind not in "iuf":
        return None
    soc = amounts(table, title)
    return soc / 100 if soc.max() > 1.5 else soc


def _counted(layout: Layout, table: pd.DataFrame, values: Array, soc: Array, days: Array) -> Load:
    """Each cycle at its own depth, level and rates, and the mean of any other stress."""
    part, cycles = layout.parts[-1], counting.count_cycles(soc)
    if part.unit not in (ages.EQUIVALENT, ages.CYCLES):
        raise DataError(
            f"This fit counts throughput in {part.unit}, which a state of charge does not give. "
            f"Add a column {pace_name(part)} to the usage table, or fit by equivalent cycles."
        )
    row, columns = (cycles.first + cycles.last) // 2 % len(soc), []
    moved = np.abs(np.roll(soc, -1) - soc)
    for stress, own in zip(layout.stresses, values.T, strict=True):
        meaning, given = counting.meaning_of(stress.column), title_of(table, stress.column)
        if meaning and not stress.levels and (given is None or meaning == "mean"):
            percent = meaning not in counting.RATES and stress.high > 1.5
            columns.append(cycles.measured(meaning, soc, 24 * days) * (100 if percent else 1))
        else:
            columns.append(own[row] if stress.levels else cycles.average(own, moved))
    ticks = cycles.number * (cycles.depth if part.unit == ages.EQUIVALENT else 1)
    return Load(row, ticks / part.span, np.column_stack(columns))


def _check_whole(layout: Layout, table: pd.DataFrame, values: Array) -> None:
    for stress, own in zip(layout.stresses, values.T, strict=True):
        title = title_of(table, stress.column)
        if title is None and np.isnan(own).any():
            raise DataError(
                f"The usage table lacks the stress {stress.column!r}. Add a column of that name; "
                f"it has {', '.join(map(str, table.columns))}."
            )
        if np.isnan(own).any():
            rows = table.index[table[title].isna()]
            raise DataError(
                f"The usage table has gaps: {stress.column!r} is empty on {len(rows):,} of its "
                f"rows{f', the first of them {rows[0]}' if len(rows) else ''}. Fill them in."
            )


def read_usage(layout: Layout, usage: Source, age_unit: str) -> Duty:
    table, stresses, last = as_table(usage), layout.stresses, layout.parts[-1]
    if not len(table):
        raise DataError("The usage table has no rows.")
    days, values, notes = _days(table), stress_values(stresses, table), []
    by_work = last.name == CYCLING and last.unit not in ages.DAYS
    work = _throughput(table, last, days) if by_work else None
    if days is None and (work is None or len(layout.parts) == 2 or last.column != AGE):
        raise DataError(
            "The usage table needs a column of time: days, hours or dates, or each row's length as "
            f"duration_days. It has {', '.join(map(str, table.columns))}."
        )
    soc, load = None if days is None else _trace(table), None
    if by_work and work is None and soc is not None and days is not None:
        load = _counted(layout, table, values, soc, days)
        _check_whole(layout, table, load.stress)
        work = np.bincount(load.row, load.ticks, len(table)) * last.span
        usual = np.average(load.stress, axis=0, weights=load.ticks)
        usual = np.where([bool(s.levels) for s in stresses], load.stress[0], usual)
        values = np.where([title_of(table, s.column) is None for s in stresses], usual, values)
    elif by_work and work is None:
        own = values[:, [s.of_cycling for s in stresses]]
        if len(layout.parts) == 1 or np.nan_to_num(own).any():
            raise DataError(
                f"The usage table does not say how much the cell is cycled. Add {pace_name(last)}, "
                "or a column soc with the state of charge, in which cycles can be counted."
            )
        work = np.zeros(len(table))
        notes.append(f"The usage has no {pace_name(last)} and no moving soc, so it is storage.")
    elif not by_work and soc is not None and days is not None:
        daily = np.abs(np.roll(soc, -1) - soc).sum() / 2 / days.sum()
        if daily > _STILL:
            notes.append(
                f"{WARNING}The usage has {daily:.2g} equivalent cycles a day, but this fit counts "
                f"loss by {last.unit} alone, so it leaves out what more or less cycling would do."
            )
    if load is None:
        cycled = np.full(len(table), last.name == CYCLING) if work is None else work > 0
        values = at_rest(stresses, values, cycled)
    _check_whole(layout, table, values)

    time = np.zeros(len(table)) if days is None else days
    clocks = [time / ages.DAYS.get(part.unit, 1) for part in layout.parts]
    clocks[-1] = clocks[-1] if work is None else work
    age = time / ages.DAYS[age_unit] if age_unit in ages.DAYS else clocks[-1]
    if not age.sum() > 0:
        raise DataError(f"No {age_unit} pass in the usage table, and age is counted in those.")
    if work is not None and days is not None:
        how = ", by rainflow counting" * (load is not None)
        notes.append(f"The usage has {work.sum() / days.sum():.3g} {last.unit} a day{how}.")
    ticks = [clock / part.span for clock, part in zip(clocks, layout.parts, strict=True)]
    if load is None:
        return replace(Duty.of_rows(age, values, ticks), notes=notes)
    by_age, *loads = (Load(np.arange(len(age)), own, values).running() for own in (age, *ticks))
    return Duty(np.append(0, age.cumsum()), by_age, [*loads[:-1], load], notes)


def read_duties(
    layout: Layout,
    trial: Trial,
    age_unit: str,
    conditions: Conditions | None = None,
    usage: Source | None = None,
) -> dict[str, Duty]:
    """By the name of each new cell; none if neither is given."""
    if conditions is not None and usage is not None:
        raise OptionError("Give either conditions, which are constant, or usage; not both.")
    if usage is not None:
        return {NEW_CELL: read_usage(layout, usage, age_unit)}
    return {} if conditions is None else read_conditions(layout, trial, conditions)
