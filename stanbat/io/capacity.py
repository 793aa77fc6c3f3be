"""Per-cycle capacities, from a tidy CSV file or a DataFrame."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError
from stanbat.io.columns import Role, recognise
from stanbat.io.table import (
    Source,
    add_other_columns,
    as_table,
    place,
    require_rows,
    to_cycles,
    to_numbers,
)

ROLES = {
    "cell": Role(
        (
            "cell cellid cellname cellno cellnumber",
            "battery batteryid batteryname batteryno batterynumber",
            "sample sampleid serial serialnumber barcode unit unitid",
            "id name channel channelid",
        ),
        required=False,
    ),
    "cycle": Role(
        (
            "cycle",
            "cycles cycleindex cyclenumber cycleno cyclenum cyclenr cyclecount cycleid cycleidx",
            "cyc n efc equivalentfullcycles",
        )
    ),
    "capacity": Role(
        (
            "dischargecapacity capacitydischarge dischargingcapacity dischargecap dchgcap "
            "dchgcapacity qdischarge qdis qd",
            "capacity",
            "cap q",
        ),
        {"ah": 1.0, "mah": 1e-3, "uah": 1e-6},
    ),
}
_TOTALS = ("total", "totals", "grand total", "sum", "average", "mean")
_UNIT_NAMES = {"ah": "Ah", "mah": "mAh", "uah": "µAh"}


def read_capacity(source: Source, *, columns: Mapping[str, str] | None = None) -> pd.DataFrame:
    """Read capacities into a table with `cell`, `cycle` and `capacity` (Ah), and the other columns.

    Usual names are recognised, such as `Cycle_Index` and `Discharge Capacity (mAh)`;
    `columns={"capacity": "Qd"}` settles the rest. A capacity with no unit is taken as it stands.
    With no cell column, the rows are one cell. Every row is kept, an empty value as NaN, sorted by
    cycle within each cell. A fit's `notes` say what was converted or assumed.
    """
    raw = as_table(source)
    found = recognise(list(raw.columns), ROLES, columns)
    require_rows(raw)
    earlier = raw.attrs.get("stanbat", {"notes": [], "unit": 1.0, "source": ""})  # if read before
    notes = list(earlier["notes"])
    from_file = not isinstance(source, pd.DataFrame)
    name = earlier["source"] if isinstance(source, pd.DataFrame) else Path(source).name

    cycle = to_cycles(raw[found["cycle"].title])
    capacity = to_numbers(raw[found["capacity"].title])
    if (capacity < 0).any() and not (capacity > 0).any():
        capacity = capacity.abs()
        notes.append("Capacities were all negative, so their sign was dropped.")
    unit = found["capacity"].unit or "ah"
    if unit != "ah":
        notes.append(f"{capacity.name!r} was converted from {_UNIT_NAMES[unit]} to Ah.")
    if "cell" in found:
        cell = cell_names(raw[found["cell"].title])
    else:
        _check_one_cell(cycle)
        cell = np.full(len(raw), Path(name).stem or "cell")

    table = pd.DataFrame(
        {
            "cell": cell,
            "cycle": cycle.to_numpy(int if (cycle % 1 == 0).all() else float),
            "capacity": capacity.to_numpy() * ROLES["capacity"].units[unit],
        }
    )
    add_other_columns(table, raw, [column.title for column in found.values()], from_file)
    order = np.lexsort((table["cycle"], pd.factorize(table["cell"])[0]))
    table = table.iloc[order].reset_index(drop=True)
    file_unit = earlier["unit"] if unit == "ah" else ROLES["capacity"].units[unit]
    table.attrs = {**raw.attrs, "stanbat": {"notes": notes, "unit": file_unit, "source": name}}
    return table


def cell_names(column: pd.Series) -> np.ndarray:
    text = column.astype(str) if column.dtype == object else column  # 1 and True are equal as keys
    codes, distinct = pd.factorize(text.where(column.notna()))
    typed = pd.Series([*distinct, ""], dtype=object).astype(str).str.strip()  # -1 is for no value
    names = typed.to_numpy(object)[codes]
    empty = (typed == "").to_numpy()[codes]
    if empty.any():
        raise DataError(
            f"Column {column.name!r}, {place(column, int(empty.argmax()))}: the cell has no name "
            f"({empty.sum()} such rows). Name the cell on every row."
        )
    totals = typed.str.lower().isin(_TOTALS).to_numpy()[codes]
    totals[totals] = ~pd.Series(names[totals]).duplicated(keep=False).to_numpy()
    if totals.any():
        at = int(totals.argmax())
        raise DataError(
            f"Column {column.name!r}, {place(column, at)}: {names[at]!r} looks like a summary "
            "row, not a cell. Remove the row."
        )
    return np.asarray(names, dtype=object)


def _check_one_cell(cycle: pd.Series) -> None:
    known = cycle.dropna()
    if known.duplicated().sum() > max(2, 0.2 * len(known)):
        raise DataError(
            "No cell column was recognised, but cycle numbers repeat as if there were several "
            "cells. Name it with columns={'cell': NAME}, or --column cell=NAME on the command line."
        )
