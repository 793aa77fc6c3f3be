"""`read_capacity`: capacities by cycle, from a table of them or from a cycler's record."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from stanbat.core.errors import WARNING, DataError
from stanbat.core.files import Columns
from stanbat.io.columns import rests, roles
from stanbat.io.columns.numbers import whole_if_possible
from stanbat.io.columns.recognition import Unrecognised
from stanbat.io.cycler import voltage_curves
from stanbat.io.cycler.timeline import column_changes
from stanbat.io.files.source import Source, SourceReader
from stanbat.io.options import Options, Settings, how_to_name
from stanbat.io.sheets.sheet import Sheet
from stanbat.io.summaries import common_units, merging
from stanbat.io.summaries.cycle_summary import TABLE_ROLES, Summary, is_of_checkups, summarise

if TYPE_CHECKING:  # what only a record needs is imported late, which a table is the quicker for
    from stanbat.io.cycler.record import Record

ROLES = TABLE_ROLES | {name: roles.ROLES[name] for name in ("time", "current", "voltage")}
_NEEDED = {name: ROLES[name] for name in ("time", "current")}
_ROWS_OF_A_RECORD = 4  # for each cycle, at least
_JUDGED = 10_000  # rows
_UNLIKE = 200  # a ratio of two cells' capacities that suggests a missing unit


def _is_record(sheet: Sheet) -> bool:
    """A summary may have a time and a current too, but has few rows for each cycle."""
    found = sheet.find(roles.optional("time", "current", "cycle", "cell", "capacity", "voltage"))
    if not {"time", "current"} <= set(found):
        return False
    if "capacity" not in found:
        return True
    if "cycle" not in found:
        return "voltage" in found
    if column_changes(sheet.column(found["time"]).head(_JUDGED)).mean() < 0.1:
        return False
    keys = [sheet.column(found[name]).head(_JUDGED) for name in ("cycle", "cell") if name in found]
    codes = [pd.factorize(key)[0] for key in keys]
    if len(codes) > 1 and codes[1].max() > len(codes[1]) / 2:  # it numbers the rows
        codes.pop()
    cycles = len(pd.DataFrame(dict(enumerate(codes))).drop_duplicates())
    if len(codes[0]) < _ROWS_OF_A_RECORD * cycles:
        return False
    capacity = sheet.column(found["capacity"]).head(_JUDGED)
    return bool(sheet.format.name or capacity.groupby(codes).nunique().median() != 1)


def _is_spectrum(sheet: Sheet) -> bool:
    found = sheet.find(roles.optional("frequency", "z_real"))
    if len(found) < 2:
        return False
    frequency = sheet.column(found["frequency"])
    return frequency.dtype.kind in "fi" and (frequency > 0).all() and frequency.nunique() > 3


def _take(sheet: Sheet, earlier: Mapping[str, Any]) -> Summary | list[Record]:
    known = bool(earlier or sheet.settings.cells)
    if not known and _is_spectrum(sheet):
        raise Unrecognised(
            "It holds an impedance spectrum, and no capacity. Read it with read_spectrum, or fit "
            "it with stanbat circuit."
        )
    if not known and _is_record(sheet) and not is_of_checkups(sheet):
        from stanbat.io.cycler.record import records_of

        return records_of(sheet, _NEEDED, "capacity")
    try:
        return summarise(sheet, earlier)
    except Unrecognised as error:
        lacking = _NEEDED.keys() - (found := sheet.find(roles.optional(*_NEEDED, "voltage")))
        if "voltage" not in found or len(lacking) != 1 or "record" in str(error):
            raise
        role = lacking.pop()
        raise Unrecognised(
            f"{error} If it is a cycler's record, name its {role} with {how_to_name(role)}."
        ) from None


def _stacked(tables: list[pd.DataFrame], reader: SourceReader) -> pd.DataFrame:
    if len(tables) == 1:
        return tables[0]
    if len({t["start_time"].dtype.kind for t in tables if "start_time" in t} & set("mM")) > 1:
        reader.notes.append("Some cells have no clock, so start_time counts from each one's start.")
        tables = [
            t.assign(start_time=t["start_time"] - t["start_time"].min())
            if "start_time" in t and t["start_time"].dtype.kind == "M"
            else t
            for t in tables
        ]
    names = pd.Series([name for table in tables for name in table["cell"].unique()])
    if names.duplicated().any():
        raise DataError(
            f"The cell {names[names.duplicated()].iloc[0]!r} has both a record and a table of "
            "capacities. Give only one of them."
        )
    table = pd.concat(tables, ignore_index=True)
    if "flag" in table and table["flag"].dtype.kind == "O":
        table["flag"] = table["flag"].fillna("")
    sizes = table.groupby("cell")["capacity"].median()
    if sizes.max() > _UNLIKE * sizes.min() > 0:
        reader.notes.append(
            f"{WARNING}{sizes.idxmax()} has {sizes.max() / sizes.min():,.0f} times the capacity "
            f"of {sizes.idxmin()}. Check that each file or sheet gives its unit."
        )
    return table


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    """By cell, as they first appear, and then by age."""
    cells, age = pd.factorize(table["cell"].array)[0], table["cycle"].to_numpy()
    onward = np.diff(cells)
    if not ((onward > 0) | ((onward == 0) & (age[1:] >= age[:-1]))).all():
        table = table.iloc[np.lexsort((age, cells))]
    return table.reset_index(drop=True)


def _capacities(
    reader: SourceReader, take: Callable[[Sheet, Mapping[str, Any]], Summary | list[Record]]
) -> pd.DataFrame:
    earlier = reader.earlier if reader.earlier.get("kind") == "capacity" else {}
    parts = reader.each(lambda sheet: take(sheet, earlier), lambda part: isinstance(part, list))
    summaries = [part for part in parts if isinstance(part, Summary)]
    records = [record for part in parts if isinstance(part, list) for record in part]
    tables: list[pd.DataFrame] = []
    curves: dict[str, voltage_curves.Curves] = {}
    if records or any(summary.of_steps for summary in summaries):
        from stanbat.io.readers.cycler_exports import reduced

        records, tables, curves, summaries = reduced(records, summaries, reader, _is_record)
    summaries = common_units.without_lesser(summaries, bool(tables), reader)
    account = common_units.agreed(summaries, records[0].origin.label if tables else None)
    table = _stacked(tables + merging.merged(summaries, reader), reader)
    dated = any(summary.dated for summary in summaries)
    zero = common_units.from_first_reading(table, dated, account["age_unit"])
    same_age = "cycle" not in reader.settings.columns or reader.settings.columns["cycle"] == "cycle"
    account["age_zero"] = zero or (earlier.get("age_zero", {}) if same_age else {})
    table = _in_order(table)
    for name in ("cycle", "file_cycle")[: 1 + bool(records)]:
        if name in table:
            table[name] = whole_if_possible(table[name].to_numpy(float))
    units = {summary.unit for summary in summaries} | {record.unit for record in records}
    unit = units.pop() if len(units) == 1 else 1.0
    if unit == 1 and reader.settings.columns.get("capacity", "capacity") == "capacity":
        unit = reader.earlier.get("unit", 1.0)
    table = reader.finish(table, unit)
    table.attrs["stanbat"] |= account
    voltage_curves.attach(table, curves)
    return table


def read_capacity(
    source: Source,
    *,
    columns: Columns | None = None,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Read capacities into a table with `cell`, `cycle` and `capacity` (Ah), and the other columns.

    A table of capacities keeps every row, an empty value as NaN, sorted by cycle within each cell.
    `cycle` holds the age, whatever it counts, and an energy or a share may stand for capacity:
    `attrs["stanbat"]` has their `age_unit` and `capacity_unit`.
    A cycler's record is reduced to a row for each discharge, with its `start_time`, its signals
    (such as `coulombic_efficiency`), and a `flag` that is "" unless the cycle is partial or
    unfinished. What was recognised, converted and set aside is in `attrs["stanbat"]["notes"]`, and
    in the notes of every fit.

    Args:
        source: A DataFrame, a file, a folder or a list of them. A format is known by its content.
        columns: By role, a title or a position from 0, such as `{"capacity": "Qd"}`.
            A list for "capacity" names columns that are each a cell.
        **options: For what a file leaves in doubt.
            `units`: by role, a unit or a factor, such as `{"time": "min"}`.
            `sheet`: the one sheet of a workbook to read.
            `decimal`: "." or ",", for numbers such as 1,234.
            `dayfirst`: whether 01/02/2024 is in February.
            `encoding`: of a text file that is not UTF-8, such as "cp1250".
            `join`: whether the files are one cell's (True), or each a cell (False).
    """
    return _capacities(
        SourceReader(source, Settings.of(columns, options, ROLES), "capacity"), _take
    )


def read_with_rests(
    source: Source, columns: Columns | None = None, **options: Unpack[Options]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The capacity table, and the titles in it of the columns that `columns` gives for rests."""
    settings = Settings.of(columns, options, ROLES | rests.ROLES)
    named = {role: title for role, title in settings.columns.items() if role in rests.ROLES}
    placed = [role for role in named if named[role].isdecimal()]
    found: dict[str, str] = {}

    def without(own: Settings, left: Collection[str]) -> Settings:
        return replace(own, columns={r: t for r, t in own.columns.items() if r not in left})

    def take(sheet: Sheet, earlier: Mapping[str, Any]) -> Summary | list[Record]:
        """The sheet has put a title for each position. Such a column may be the age too."""
        titles, sheet.settings = sheet.settings.columns, without(sheet.settings, placed)
        part = _take(sheet, earlier)
        for role in placed:
            if found.setdefault(role, titles[role]) != titles[role]:
                raise DataError(
                    f"Column {named[role]} is {titles[role]!r} here, and {found[role]!r} "
                    "in another file or sheet. Give it one title, and name it "
                    f"with {how_to_name(role)}."
                )
        return part

    reader = SourceReader(source, without(settings, named.keys() - placed), "capacity")
    return _capacities(reader, take), named | found
