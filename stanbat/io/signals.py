"""Current and voltage, or an impedance spectrum."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Unpack

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.io.columns import Role
from stanbat.io.join import ASK
from stanbat.io.numbers import place
from stanbat.io.reading import Reading, Source
from stanbat.io.roles import ROLES
from stanbat.io.samples import read_samples
from stanbat.io.settings import Options, Settings
from stanbat.io.sheet import Sheet, with_other_columns
from stanbat.io.spectrum import SPECTRUM, has_spectrum, spectrum_of, sweeps
from stanbat.report.text import some

__all__ = [
    "SPECTRUM",
    "TIMESERIES",
    "plain_samples",
    "read_either",
    "read_input",
    "read_spectrum",
    "read_timeseries",
]

TIMESERIES = {name: ROLES[name] for name in ("time", "current", "voltage", "charge")}
_INPUT = {role: TIMESERIES[role] for role in ("time", "current", "charge")}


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
    sheet.notes += ["The current was taken as positive in charge."] * bool(sheet.path)
    return sheet.with_others(pd.DataFrame(values), [column.title for column in found.values()])


def _timeseries(reading: Reading, roles: Mapping[str, Role]) -> pd.DataFrame:
    found = read_samples(reading, roles, lambda sheet: _tidy(sheet, roles))
    if isinstance(found, list):
        if len(found) > 1:
            raise DataError(
                f"A time series is one cell's, and these look like several: "
                f"{some([cycles.chain.name for cycles in found])}. Read one file or sheet at a "
                f"time. {ASK.partition(',')[0]}."
            )
        cycles = found[0]
        table = pd.DataFrame({role: cycles[role] for role in roles if role in cycles.rows})
        if (cell := cycles.chain.records[0].cell) is not None:
            table["cell"] = cell
        found = with_other_columns(table, cycles.others(), ())
    return reading.finish(found)


def _spectrum(reading: Reading) -> pd.DataFrame:
    known = reading.earlier.get("kind") == "spectrum"
    parts = reading.each(lambda sheet: (sheet.label, spectrum_of(sheet, known)))
    tables, count = [], 0
    for label, table in parts:
        numbers = sweeps(table["frequency"].to_numpy()) + count
        count = int(numbers[-1])
        # Each file's own numbers would start again.
        own = table.rename(columns={"sweep": "sweep_other"}) if len(parts) > 1 else table
        added = {"sweep": numbers} | ({"source_file": label} if len(parts) > 1 else {})
        tables.append(own.assign(**{k: v for k, v in added.items() if k not in own}))
    if count == 1 or not reading.files:
        return reading.finish(parts[0][1])
    reading.notes.append(
        f"There are {count} sweeps, numbered in the column 'sweep'. Fit one at a time (--sweep)."
    )
    unique = [table.loc[:, ~table.columns.duplicated()] for table in tables]
    return reading.finish(pd.concat(unique, ignore_index=True))


def read_timeseries(
    source: Source, *, columns: Mapping[str, str] | None = None, **options: Unpack[Options]
) -> pd.DataFrame:
    """Read a table with `time` (s), `current` (A), `voltage` (V) and maybe `charge` (Ah).

    A positive current charges. Usual names and units are recognised, and `columns={"voltage":
    "U1"}` settles the rest. Steps may be unequal and times may repeat. A tidy table keeps every
    row and column, and its time must not run backwards. A cycler's files are joined and given
    this sign as by `read_capacity`, which describes `source` and `options`.
    """
    settings = Settings.of(columns, options, TIMESERIES)
    return _timeseries(Reading(source, settings, "timeseries"), TIMESERIES)


def read_spectrum(
    source: Source, *, columns: Mapping[str, str] | None = None, **options: Unpack[Options]
) -> pd.DataFrame:
    """Read a table with `frequency` (Hz), `z_real` and `z_imag` (ohm, negative when capacitive).

    Usual names and units are recognised, and `columns={"z_real": "Z1"}` settles the rest. Every row
    with a frequency is kept, and every column. If the files hold several sweeps, `sweep` numbers
    them from 1. `read_capacity` describes `source` and `options`.
    """
    return _spectrum(Reading(source, Settings.of(columns, options, SPECTRUM), "spectrum"))


def plain_samples(source: Source, columns: Mapping[str, str] | None) -> dict[str, Array] | None:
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
    source: Source, columns: Mapping[str, str] | None, **options: Unpack[Options]
) -> pd.DataFrame:
    """A spectrum if it has a frequency, and otherwise a time series."""
    reading = Reading(source, Settings.of(columns, options, TIMESERIES | SPECTRUM), "timeseries")
    if reading.earlier.get("kind") != "timeseries" and reading.first(has_spectrum):
        reading.purpose = "spectrum"
        return _spectrum(reading)
    return _timeseries(reading, TIMESERIES)


def read_input(source: Source, columns: Mapping[str, str] | None) -> dict[str, Array]:
    """The time, the current and maybe the charge."""
    table = _timeseries(Reading(source, Settings.of(columns, {}, _INPUT), "timeseries"), _INPUT)
    return {role: table[role].to_numpy() for role in _INPUT if role in table}
