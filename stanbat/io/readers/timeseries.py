"""`read_timeseries`: time, current and voltage, from a tidy table or from a cycler's files."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Unpack

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError
from stanbat.core.files import Columns
from stanbat.core.links import Array
from stanbat.io.columns.numbers import place
from stanbat.io.columns.recognition import Role
from stanbat.io.columns.roles import ROLES
from stanbat.io.cycler import companions, joining, sizes
from stanbat.io.cycler.current_sign import ASSUMED
from stanbat.io.cycler.cycles import Cycles
from stanbat.io.cycler.record import Record, records_of
from stanbat.io.files.source import Source, SourceReader
from stanbat.io.options import HOW_TO_JOIN, Options, Settings
from stanbat.io.readers.spectrum import SPECTRUM, has_spectrum, spectra
from stanbat.io.sheets.sheet import Sheet, require_rows, with_other_columns
from stanbat.report.text import some

TIMESERIES = {name: ROLES[name] for name in ("time", "current", "voltage", "charge")}
_INPUT = {role: TIMESERIES[role] for role in ("time", "current", "charge")}


def read_samples(
    reader: SourceReader, roles: Mapping[str, Role], tidy: Callable[[Sheet], pd.DataFrame | None]
) -> pd.DataFrame | list[Cycles]:
    """What `tidy` makes of a lone table from no known instrument, or else each cell's record."""
    plain: list[Sheet] = []

    def take(sheet: Sheet) -> list[Record]:
        if sheet.format.name and sheet.format.as_logged:
            return records_of(sheet, roles, reader.purpose)
        sheet.find(roles)
        require_rows(sheet.frame)
        plain.append(sheet)
        return []

    records = [record for part in reader.each(take, lambda part: True) for record in part]
    companions.account_for_unread(records, reader, lambda sheet: True)
    if len(plain) == 1 and not records and (table := tidy(plain[0])) is not None:
        return table
    for sheet in plain:
        try:
            records += records_of(sheet, roles, reader.purpose)
        except DataError as error:
            if len(plain) == 1 and not records:
                raise
            raise DataError(f"{sheet.label}: {error}") from None
    records = companions.without_summaries(records, reader)
    return [Cycles(chain) for chain in joining.by_cell(records, reader)]


def _tidy(sheet: Sheet, roles: Mapping[str, Role]) -> pd.DataFrame:
    found = sheet.find(roles)
    values = {role: sheet.measure(role, column) for role, column in found.items()}
    time = values["time"]
    if (back := np.fmax.accumulate(time) > time).any():
        at, column = int(back.argmax()), sheet.column(found["time"])
        raise DataError(
            f"Time runs backwards in column {column.name!r}, {place(column, at)}: "
            f"{time[at]:g} s follows {np.nanmax(time[:at]):g} s. Sort the rows or, if the "
            "clock restarts with each step, use the test's total time."
        )
    sheet.describe(found)
    if sheet.path:
        sheet.notes += [ASSUMED, *sizes.of_samples(sizes.unitless(sheet, found), values)]
    return sheet.with_others(pd.DataFrame(values), found)


def _timeseries(reader: SourceReader, roles: Mapping[str, Role]) -> pd.DataFrame:
    found = read_samples(reader, roles, lambda sheet: _tidy(sheet, roles))
    if isinstance(found, list):
        if len(found) > 1:
            raise DataError(
                f"A time series is one cell's, and these look like several: "
                f"{some([cycles.chain.name for cycles in found])}. Read one file or sheet at a "
                f"time. {HOW_TO_JOIN.partition(',')[0]}."
            )
        cycles = found[0]
        table = pd.DataFrame({role: cycles[role] for role in roles if role in cycles.rows})
        if (cell := cycles.chain.records[0].cell) is not None:
            table["cell"] = cell
        found = with_other_columns(table, cycles.others())
    return reader.finish(found)


def read_timeseries(
    source: Source, *, columns: Columns | None = None, **options: Unpack[Options]
) -> pd.DataFrame:
    """Read a table with `time` (s), `current` (A), `voltage` (V) and maybe `charge` (Ah).

    A positive current charges. Usual names and units are recognised, and `columns={"voltage":
    "U1"}` settles the rest. Steps may be unequal and times may repeat. A tidy table keeps every
    row and column, and its time must not run backwards. A cycler's files are joined and given
    this sign as by `read_capacity`, which describes `source` and `options`.
    """
    settings = Settings.of(columns, options, TIMESERIES)
    return _timeseries(SourceReader(source, settings, "timeseries"), TIMESERIES)


def plain_samples(source: Source, columns: Columns | None) -> dict[str, Array] | None:
    """The columns of a table that has nothing to recognise, convert or refuse, at little cost."""
    if columns or not isinstance(source, pd.DataFrame):
        return None
    if list(source.columns) != ["time", "current", "voltage"]:
        return None
    found = {name: source[name].to_numpy() for name in source.columns}
    if not all(v.dtype.kind in "fi" and np.isfinite(v).all() for v in found.values()):
        return None
    if len(source) < 2 or (np.diff(found["time"]) < 0).any():
        return None
    return {name: values.astype(float) for name, values in found.items()}


def read_either(
    source: Source, columns: Columns | None, **options: Unpack[Options]
) -> pd.DataFrame:
    """A spectrum if it has a frequency, and otherwise a time series."""
    reader = SourceReader(
        source, Settings.of(columns, options, TIMESERIES | SPECTRUM), "timeseries"
    )
    if reader.earlier.get("kind") != "timeseries" and reader.first(has_spectrum):
        reader.purpose = "spectrum"
        return spectra(reader)
    return _timeseries(reader, TIMESERIES)


def read_input(source: Source, columns: Columns | None) -> dict[str, Array]:
    """The time, the current and maybe the charge."""
    table = _timeseries(
        SourceReader(source, Settings.of(columns, {}, _INPUT), "timeseries"), _INPUT
    )
    return {role: table[role].to_numpy() for role in _INPUT if role in table}
