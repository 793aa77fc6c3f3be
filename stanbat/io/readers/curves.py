"""`read_curves`: voltage against time for each cycle."""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError
from stanbat.core.files import Columns
from stanbat.io.columns import roles
from stanbat.io.columns.cell_names import cell_names
from stanbat.io.columns.numbers import to_cycles, whole_if_possible
from stanbat.io.cycler.cycles import Cycles
from stanbat.io.files.source import Source, SourceReader
from stanbat.io.options import Options, Settings, how_to_name
from stanbat.io.readers.timeseries import read_samples
from stanbat.io.sheets.sheet import Sheet, with_other_columns

ROLES = {
    "cell": roles.SURE_CELL,
    "cycle": roles.ROLES["cycle"],
    "time": roles.ROLES["time"],
    "voltage": roles.ROLES["voltage"],
    "current": replace(roles.ROLES["current"], required=False),
}
_OF_A_RECORD = ROLES | {"cycle": replace(ROLES["cycle"], required=False)}


def _tidy(sheet: Sheet) -> pd.DataFrame | None:
    """None if the cycles must be found from the current."""
    found = sheet.find(_OF_A_RECORD)
    if "cycle" not in found and "current" in found:
        return None
    found = sheet.find(ROLES)
    cycle = to_cycles(sheet.column(found["cycle"])).to_numpy()
    table = pd.DataFrame({"cycle": whole_if_possible(cycle)})
    if "cell" in found:
        table.insert(0, "cell", cell_names(sheet.column(found["cell"])))
    for role in ("time", "voltage", "current"):
        if role in found:
            table[role] = sheet.measure(role, found[role])
    sheet.describe(found)
    return sheet.with_others(table, found)


def _of_record(cycles: Cycles, named: bool) -> pd.DataFrame:
    rows = cycles.rows
    if rows["cycle"].isna().all() and rows["current"].isna().all():
        raise DataError(
            f"{cycles.chain.name} has no cycle column, and no current from which to find its "
            f"cycles. Export one of them, or name it with {how_to_name('cycle')}."
        )
    cycle = np.repeat(cycles.numbers, np.diff(cycles.first, append=len(rows)))
    table = pd.DataFrame({"cycle": whole_if_possible(cycle), "time": cycles["time"]})
    table["voltage"] = cycles["voltage"]
    if rows["current"].notna().any():
        table["current"] = cycles["current"]
    if named or cycles.chain.records[0].cell is not None:
        table.insert(0, "cell", cycles.chain.name)
    return with_other_columns(table, cycles.others())


def read_curves(
    source: Source, *, columns: Columns | None = None, **options: Unpack[Options]
) -> pd.DataFrame:
    """Read a table with `cycle`, `time` (s), `voltage` (V), and maybe `current` (A) and `cell`.

    Usual names are recognised, such as `Test_Time(s)` and `Voltage (mV)`, and
    `columns={"voltage": "U1"}` settles the rest. A tidy table keeps every row and column, in the
    order given. A cycler's files are joined, and their cycles numbered, as by `read_capacity`,
    which describes `source` and `options`.
    """
    reader = SourceReader(source, Settings.of(columns, options, ROLES), "curves")
    table = read_samples(reader, _OF_A_RECORD, _tidy)
    if isinstance(table, list):
        reader.notes += [note for cycles in table for note in cycles.notes()]
        parts = [_of_record(cycles, len(table) > 1) for cycles in table]
        table = pd.concat(parts, ignore_index=True)
    if table[["cycle", "time", "voltage"]].isna().any(axis=1).all():
        raise DataError("No row has a cycle, a time and a voltage. Check those columns.")
    return reader.finish(table)
