"""A sheet that already has capacities by cycle, as a tidy table."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.io.columns import datetimes, rests
from stanbat.io.columns.cell_names import cell_names, no_cell_column
from stanbat.io.columns.numbers import as_text, to_cycles, to_numbers
from stanbat.io.columns.recognition import RELATIVE, Column, Unrecognised, matching, parse, squashed
from stanbat.io.columns.roles import AMP_HOURS, ROLES, SURE_CELL, UNIT_NAMES, optional
from stanbat.io.cycler import current_sign
from stanbat.io.files.source import Origin
from stanbat.io.sheets.header import unit_in
from stanbat.io.sheets.sheet import Sheet, require_rows
from stanbat.io.summaries import wide_tables
from stanbat.report.text import counted

TABLE_ROLES = {name: ROLES[name] for name in ("cell", "cycle", "capacity")}
_KEY = ["cell", "cycle"]
_FEW = 5  # rows for a cycle
_SHARES = ROLES["capacity"].names[-1].split()


@dataclass(frozen=True)
class Summary:
    origin: Origin
    table: pd.DataFrame
    unit: float  # the Ah in a unit of the file
    named: bool  # whether the sheet names its cells
    of_steps: bool = False
    in_ah: bool = True  # as far as is known


def _take_unit_column(sheet: Sheet) -> None:
    """A column named "unit" may give the capacity's unit, where otherwise it would name cells."""
    title = next((title for title in sheet.titles if squashed(title) in ("unit", "units")), None)
    if title is None or title in sheet.settings.columns.values():
        return
    capacity = sheet.find(optional("capacity")).get("capacity")
    typed = set(as_text(sheet.column(Column(title, None))).str.strip()) - {""}
    units = {squashed(unit) for unit in typed}
    if not (capacity and units and units <= set(ROLES["capacity"].units)):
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


def _recognised(sheet: Sheet) -> tuple[Sheet, dict[str, Column]]:
    try:
        return sheet, sheet.find(TABLE_ROLES)
    except DataError:
        if {"cell", "capacity"} & set(sheet.settings.columns) or sheet.format.name:
            raise
        cell = sheet.find(optional("cell")).get("cell")
        long = wide_tables.by_row(sheet, cell) if cell else wide_tables.by_column(sheet)
        if long is None:
            raise
    return long, long.find(TABLE_ROLES)


def _names(sheet: Sheet, column: pd.Series, cycle: pd.Series) -> Array:
    """A name may stand only on the first of its rows, as it does in merged cells."""
    if sheet.path:
        typed = as_text(column).str.strip()
        given = (typed != "").to_numpy()
        falls = np.flatnonzero(np.diff(cycle) < 0) + 1
        blocks = 1 < given.sum() < len(given) / 2 and given[0] and given[falls].all()
        if blocks and typed[given].is_unique:
            sheet.notes.append("A cell's name was carried down to the rows under it.")
            column = typed.where(given).ffill()
    return cell_names(column)


def _in_ah(sheet: Sheet, found: Column) -> tuple[Array, float, str | None]:
    """The capacities, the factor that was applied, and the unit."""
    capacity = to_numbers(sheet.column(found)).to_numpy()
    if (capacity < 0).any() and not (capacity > 0).any():
        capacity = np.abs(capacity)
        sheet.notes.append("Capacities were all negative, so their sign was dropped.")
    found = Column(found.title, found.unit or squashed(unit_in(sheet.preamble)) or None)
    unit, factor = sheet.unit("capacity", found)
    share = unit is None and parse(found.title, ROLES["capacity"])[0] in _SHARES
    if unit == "percent" or share:
        factor = 0.01 if np.nan_to_num(capacity).max() > 3 else 1.0
        sheet.notes.append(
            f"{found.title!r} is a share and not in Ah, so capacities are fractions: 1 is 100%."
        )
        unit = "percent" if factor < 1 else "fractions"
    elif unit in RELATIVE:
        sheet.notes.append(f"{found.title!r} stays in {UNIT_NAMES[unit]}, and is not in Ah.")
    elif unit in AMP_HOURS and factor != 1:
        sheet.notes.append(f"{found.title!r} was converted from {UNIT_NAMES[unit]} to Ah.")
    return capacity * factor, factor, unit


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


def _of_discharges(table: pd.DataFrame, sheet: Sheet) -> pd.DataFrame | None:
    """None unless the rows are steps, some of charge and some of discharge."""
    state = sheet.find(optional("state")).get("state")
    if not state or not {-1, 1} <= set(ways := current_sign.by_name(sheet.column(state))):
        return None
    table = table.assign(cycle=table.groupby("cell")["cycle"].ffill())  # given on its first step
    both = pd.Series(ways).groupby([table[key] for key in _KEY]).nunique() > 1
    if as_text(sheet.column(state)).str.len().max() == 1 and not both.mean() >= 0.5:
        return None  # C and D are kinds of cell
    sheet.notes.append(
        f"Each cycle's capacity is that of its discharges, by {state.title!r}. Set aside "
        f"{counted(int((ways >= 0).sum()), 'row')} of other steps."
    )
    table = table[ways < 0].assign(capacity=lambda rows: rows["capacity"].abs())
    groups = table.groupby(_KEY, sort=False, dropna=False)["capacity"]
    if len(table) > _FEW * groups.ngroups:
        return table
    return table.assign(capacity=groups.transform("sum", min_count=1)).drop_duplicates(_KEY)


def _of_samples(table: pd.DataFrame, sheet: Sheet, title: str) -> pd.DataFrame:
    """Many rows for a cycle may be a cycler's samples, and not readings of capacity."""
    groups = table.groupby(_KEY, sort=False)["capacity"]
    if not len(table) > _FEW * groups.ngroups > 0:
        return table
    if sheet.find(optional("time")) and (groups.nunique() <= 1).all():
        sheet.notes.append("The capacity is repeated on every sample, so each cycle has one row.")
        return table.drop_duplicates(_KEY)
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


def summarise(sheet: Sheet, known: bool) -> Summary:
    """`known` is true of a table that has been through this before."""
    original = sheet
    if not known:
        _take_unit_column(sheet)
    sheet, found = _recognised(sheet)
    require_rows(sheet.frame)
    if "cell" in found and _numbers_the_rows(sheet, found["cell"]):
        sheet.notes.append(f"{found.pop('cell').title!r} numbers the rows, and not the cells.")
    cycle = to_cycles(sheet.column(found["cycle"]))
    capacity, factor, unit = _in_ah(sheet, found["capacity"])
    cell = _names(sheet, sheet.column(found["cell"]), cycle) if "cell" in found else sheet.stem
    table = pd.DataFrame({"cell": cell, "cycle": cycle.to_numpy(), "capacity": capacity})
    table = sheet.with_others(table, found)
    steps = None if known else _of_discharges(table, sheet)
    if not known:
        table = _of_samples(table if steps is None else steps, sheet, found["capacity"].title)
    if "cell" not in found:
        numbers = table["cycle"].dropna()
        if numbers.duplicated().sum() > max(2, 0.2 * len(numbers)):
            raise no_cell_column()
    if sheet.path:
        if original.part and table[["cycle", "capacity"]].isna().any(axis=1).all():
            raise Unrecognised("No row has a cycle and a capacity. Check those columns.")
        _without_running_total(table, sheet)
        _with_dates(table, sheet)
        if sheet is original:
            sheet.describe(found, {"capacity": unit} if unit else None)
        elif unit is None:
            sheet.notes.append("No unit is given, so capacities are taken as Ah.")
    return Summary(
        Origin.of(original),
        table,
        factor,
        "cell" in found,
        steps is not None,
        unit is None or unit in AMP_HOURS,
    )
