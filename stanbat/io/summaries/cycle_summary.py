"""A sheet that already has capacities by age, as a tidy table."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.io.columns import ages, datetimes, health, rests
from stanbat.io.columns.cell_names import cell_names, no_cell_column
from stanbat.io.columns.numbers import as_text, to_numbers
from stanbat.io.columns.recognition import Column, Unrecognised, matching, parse, squashed
from stanbat.io.columns.roles import ROLES, SURE_CELL, optional
from stanbat.io.files.source import Origin
from stanbat.io.options import how_to_name
from stanbat.io.sheets.sheet import Sheet, require_rows
from stanbat.io.summaries import age_column, half_cycles, health_column, wide_tables
from stanbat.io.summaries.age_column import Ages
from stanbat.io.summaries.half_cycles import FEW, KEY

TABLE_ROLES = {name: ROLES[name] for name in ("cell", "cycle", "capacity")}
TABLE_ROLES["cycle"] = replace(ROLES["cycle"], units=dict.fromkeys(ages.UNITS, 1.0))
DATES = "\0dates"  # a column of days since 1970, until the cells are whole
_GLANCE = 2000  # rows


class Summary(NamedTuple):
    origin: Origin
    table: pd.DataFrame
    unit: float  # the Ah in a unit of the file
    named: bool  # whether the sheet names its cells
    of_steps: bool
    age_unit: str
    capacity_unit: str
    dated: bool  # whether its ages are still days since 1970


def _take_unit_column(sheet: Sheet) -> None:
    """A column named "unit" may give the capacity's unit, where otherwise it would name cells."""
    title = next((title for title in sheet.titles if squashed(title) in ("unit", "units")), None)
    if title is None or title in sheet.settings.columns.values():
        return
    capacity = None
    with suppress(DataError):
        capacity = health_column.find(sheet)
    typed = set(as_text(sheet.column(Column(title, None))).str.strip()) - {""}
    units = {squashed(unit) for unit in typed}
    known = all(unit in ROLES["capacity"].units or health.energy_unit(unit) for unit in units)
    if not (capacity and units and known):
        return
    if len({*units, capacity.unit} - {None}) > 1:
        raise DataError(
            f"{capacity.title!r} is not in one unit: column {title!r} gives "
            f"{' and '.join(sorted(typed))}. Convert the capacities to one, and remove that column."
        )
    sheet.units[capacity.title], sheet.frame = units.pop(), sheet.frame.drop(columns=title)


def _numbers_the_rows(sheet: Sheet, cell: Column) -> bool:
    """As an "id" or a "sample" may, where a "cell" would not."""
    column = sheet.column(cell)
    if "cell" in sheet.settings.columns or matching([cell.title], SURE_CELL) or len(column) < 4:
        return False
    return bool((pd.to_numeric(as_text(column), errors="coerce").diff().iloc[1:] == 1).all())


def _columns(sheet: Sheet) -> dict[str, Column]:
    """Of the cell and the capacity. Which is the age depends on their values."""
    found = sheet.find({"cell": ROLES["cell"]})
    if "cycle" not in sheet.settings.columns and not age_column.titled(sheet):
        raise age_column.no_age(sheet)
    return found | {"capacity": health_column.find(sheet)}


def _as_cells(sheet: Sheet) -> Sheet | None:
    """The table with a row for each reading, if it has a column or a row for each cell."""
    if {"cell", "capacity"} & set(sheet.settings.columns) or sheet.format.name:
        return None
    cell = sheet.find(optional("cell")).get("cell")
    return wide_tables.by_row(sheet, cell) if cell else wide_tables.by_column(sheet)


def _recognised(sheet: Sheet) -> tuple[Sheet, dict[str, Column]]:
    if sheet.settings.cells:
        long = wide_tables.by_column(sheet)
    elif not (long := wide_tables.lettered(sheet)):
        try:
            found = _columns(sheet)
        except DataError:
            if (long := _as_cells(sheet)) is None:
                raise
        else:
            if health_column.stands_in(sheet, found["capacity"].title):
                with suppress(DataError):
                    long = _as_cells(sheet)
            if long is None:
                return sheet, found
    if long is None:
        raise age_column.no_age(sheet)
    return long, _columns(long)


def _names(sheet: Sheet, column: pd.Series) -> Array:
    """A name may stand only on the first of its rows, as it does in merged cells."""
    if sheet.path and (column.hasnans or any(not str(name).strip() for name in column.unique())):
        typed = as_text(column).str.strip()
        given = (typed != "").to_numpy()
        if 1 < given.sum() < len(given) / 2 and given[0] and typed[given].is_unique:
            age = age_column.choose(replace(sheet, notes=[]), np.cumsum(given) - 1, None).values
            if given[np.flatnonzero(np.diff(age) < 0) + 1].all():
                sheet.notes.append("A cell's name was carried down to the rows under it.")
                column = typed.where(given).ffill()
    return cell_names(column)


def _with_dates(table: pd.DataFrame, sheet: Sheet) -> None:
    """Dates that will not be read stay as typed: they are an error only where they are needed."""
    role = rests.ROLES["start_time"]
    for title in (title for group in matching(list(table.columns), role) for title in group):
        name, unit = parse(title, role, sheet.units.get(title, ""))
        column = table[title]
        if column.dtype.kind in "fi" and (unit or name in rests.ELAPSED):
            continue
        if readings := datetimes.steadiest(column, sheet.settings.dayfirst):
            table[title] = datetimes.to_dates(next(iter(readings.values())))
            sheet.notes += datetimes.doubt_note(repr(title), readings)


def _has_repeats(table: pd.DataFrame) -> bool:
    """Whether, at a glance, some cell has two rows at one age."""
    cells, cycles = (table[name].array[:_GLANCE] for name in KEY)
    keys = pd.factorize(cells)[0] * (_GLANCE + 1) + pd.factorize(cycles)[0]
    return len(pd.unique(keys)) < len(keys)


def _of_samples(table: pd.DataFrame, sheet: Sheet, title: str) -> pd.DataFrame:
    """Many rows for a cycle may be a cycler's samples, and not readings of capacity."""
    groups = table.groupby(KEY, sort=False)["capacity"]
    if not len(table) > FEW * groups.ngroups > 0:
        return table
    if sheet.find(optional("time")) and (groups.nunique() <= 1).all():
        sheet.notes.append("The capacity is repeated on every sample, so each cycle has one row.")
        return table.drop_duplicates(KEY)
    if (groups.diff().dropna() >= 0).mean() > 0.8 and (
        groups.min() < groups.max() / 2
    ).mean() > 0.5:
        raise DataError(
            f"{title!r} grows within each cycle, so the rows are a cycler's samples, and no time "
            "and current were recognised among them. Export those too, or name them with "
            "columns={'time': NAME, 'current': NAME} (--column)."
        )
    return table


def _without_running_total(table: pd.DataFrame, sheet: Sheet) -> None:
    """A cycler's summary may give its counter as it stood at the end of each cycle."""
    if not (table["capacity"].diff() >= 0).sum() > len(table) / 2:
        return
    for name, rows in table.groupby("cell", sort=False):
        total = rows["capacity"].to_numpy()
        each = np.diff(total, prepend=0)
        steady = len(rows) > 3 and (each >= 0).all() and 0 < total[0] < 3 * np.median(each)
        if steady and (np.diff(rows["cycle"]) == 1).all() and each[-3:].max() < 3 * total[0]:
            table.loc[rows.index, "capacity"] = each
            sheet.notes.append(
                f"The capacity of {name} is a running total, so each cycle's is the difference."
            )


def _check_not_a_record(table: pd.DataFrame, age: Ages, title: str) -> None:
    """Against a time, a capacity may be a cycler's counter, or the charge that is left."""
    rows = table.head(_GLANCE).dropna(subset=["cycle", "capacity"])
    rows = rows[rows["cell"] == rows["cell"].iloc[0]].sort_values("cycle") if len(rows) else rows
    if rows["cycle"].nunique() < 3:
        return
    size, days = rows["capacity"].abs().to_numpy(), ages.DAYS.get(age.unit, np.nan)
    change, step = np.diff(size), np.median(np.diff(rows["cycle"].unique())) * days
    grows = (change >= 0).mean() > 0.8 and size[0] < size.max() / 2
    swings = step < 0.25 and np.quantile(size, 0.1) < size.max() / 2 < change[change > 0].sum()
    brief = step < 1 / 48 and np.ptp(table["cycle"].dropna()) * days < 2
    if grows or swings or brief:
        raise Unrecognised(
            f"No cycle column was recognised, and {title!r} against {age.title!r} looks like the "
            "samples of a charge or a discharge, not like check-ups. A cycler's record needs its "
            "current too, as by columns={'current': NAME}. If each row is a check-up, name the "
            f"age with {how_to_name('cycle')}."
        )


def _label_of_cells(table: pd.DataFrame) -> str | None:
    """A column of words within which the capacity runs far more smoothly than across them."""
    rows = table.sort_values("cycle", kind="stable").head(_GLANCE)
    across = rows["capacity"].diff().abs().mean()
    for title in rows.columns[3:]:
        if rows[title].dtype.kind in "Oi" and 1 < rows[title].nunique() <= len(rows) / 3:
            groups = rows.groupby(title, sort=False)["capacity"]
            mixed = (rows[title] != rows[title].shift()).sum() > 2 * groups.ngroups
            if mixed and groups.diff().abs().mean() < across / 2:
                return str(title)
    return None


def _check_one_cell(table: pd.DataFrame, sheet: Sheet, age: Ages) -> None:
    """For a table that names no cells. A log by date may have many rows at one cycle count."""
    numbers = table["cycle"].dropna()
    repeats = numbers.duplicated().sum() > max(2, 0.2 * len(numbers))
    if sheet.settings.join or (age.unit == ages.CYCLES and not repeats):
        return
    if label := _label_of_cells(table):
        raise DataError(
            f"No cell column was recognised, but the rows fall into series by {label!r}. If it "
            f"names cells, say columns={{'cell': {label!r}}} (--column). If all are one cell's, "
            "say join=True (--join)."
        )
    if repeats and not age_column.is_log(sheet, age):
        halves = (
            " If each cycle has a row for its charge and one for its discharge, add a column that "
            "says 'charge' or 'discharge', or remove the charges."
        )
        raise DataError(f"{no_cell_column()}{halves * bool((numbers.diff() == 0).mean() > 0.4)}")


def _describe(sheet: Sheet, found: dict[str, Column], unit: str | None, wide: bool) -> None:
    if not wide:
        order = [role for role in TABLE_ROLES if role in found]
        sheet.describe({role: found[role] for role in order}, {"capacity": unit} if unit else None)
    elif unit is None:
        sheet.notes.append("No unit is given, so capacities stay as they are.")


def is_of_checkups(sheet: Sheet) -> bool:
    """Whether a sheet with a time and a current still has a capacity on each row, hours apart."""
    if sheet.format.name or "current" in sheet.settings.columns:
        return False
    head = replace(sheet, frame=sheet.frame.head(200), notes=[])
    with suppress(DataError):
        size = to_numbers(head.column(health_column.find(head))).dropna()
        step = age_column.usual_step(head)
        return bool(step > 1 / 24 and len(size) and size.quantile(0.1) > size.max() / 3)
    return False


def summarise(sheet: Sheet, earlier: Mapping[str, Any]) -> Summary:
    """`earlier` is the account of a table that has been through this before, or else empty."""
    original, known = sheet, earlier.get("age_unit", ages.CYCLES) if earlier else None
    if not known:
        _take_unit_column(sheet)
    sheet, found = _recognised(sheet)
    require_rows(sheet.frame)
    if "cell" in found and _numbers_the_rows(sheet, found["cell"]):
        sheet.notes.append(f"{found.pop('cell').title!r} numbers the rows, and not the cells.")
    cell = _names(sheet, sheet.column(found["cell"])) if "cell" in found else sheet.stem
    codes = pd.factorize(cell)[0] if "cell" in found else np.zeros(len(sheet.frame), int)
    age = age_column.choose(sheet, codes, known)
    if not known:
        found["capacity"] = health_column.unless_constant(sheet, found["capacity"], codes)
    title, read = found["capacity"].title, health_column.read(sheet, found["capacity"])
    table = pd.DataFrame({"cell": cell, "cycle": age.values, "capacity": read.values})
    if not known:
        health_column.check(sheet, found["capacity"], read, table["cell"])
    found["cycle"] = Column(age.title, None)
    table = sheet.with_others(
        table, {r: c for r, c in found.items() if r != "cycle" or not age.dated}
    )
    if age.dated or age.dates is not None:
        table[DATES] = age.values if age.dated else age.dates
    steps, in_cycles = None, age.unit == ages.CYCLES
    if not known:
        steps = half_cycles.discharges(table, sheet, title, in_cycles)
        table = table if steps is None else steps
        if in_cycles:
            if _has_repeats(table):
                table = _of_samples(table, sheet, title)
                half_cycles.check_unmarked(table, sheet)
        elif "cycle" not in sheet.settings.columns and age.unit != ages.EQUIVALENT:
            _check_not_a_record(table, age, title)
        if "cell" not in found:
            _check_one_cell(table, sheet, age)
    if sheet.path:
        if original.part and table[["cycle", "capacity"]].isna().any(axis=1).all():
            raise Unrecognised("No row has a cycle and a capacity. Check those columns.")
        if in_cycles:
            _without_running_total(table, sheet)
        if age.dated and age.title in table:
            table[age.title] = datetimes.to_dates(table["cycle"].to_numpy() * 86400)
        _with_dates(table, sheet)
        _describe(sheet, found, read.as_given, sheet is not original)
    unit = read.unit or (earlier.get("capacity_unit", "") if title == "capacity" else "")
    named, halves = "cell" in found, steps is not None
    return Summary(
        Origin.of(original), table, read.factor, named, halves, age.unit, unit, age.dated
    )
