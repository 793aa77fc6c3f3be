"""Per-cycle capacities, from a tidy CSV file or a DataFrame."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError, OptionError
from stanbat.core.files import PathLike
from stanbat.io.columns import Role, recognise
from stanbat.io.table import place, read_text_table, to_numbers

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

Source: TypeAlias = pd.DataFrame | PathLike


def read_capacity(source: Source, *, columns: Mapping[str, str] | None = None) -> pd.DataFrame:
    """Read capacities into a table with `cell`, `cycle` and `capacity` (Ah), and the other columns.

    Usual names are recognised, such as `Cycle_Index` and `Discharge Capacity (mAh)`;
    `columns={"capacity": "Qd"}` settles the rest. A capacity with no unit is taken as it stands.
    With no cell column, the rows are one cell. Every row is kept, an empty value as NaN, sorted by
    cycle within each cell. A fit's `notes` say what was converted or assumed.
    """
    if isinstance(source, pd.DataFrame):
        levels = [name for name in source.index.names if name and name not in source.columns]
        raw = (source.reset_index(levels) if levels else source).rename(columns=str)
    elif isinstance(source, str | os.PathLike):
        raw = read_text_table(source)
    else:
        raise OptionError(f"The data must be a DataFrame or a path, not {type(source).__name__}.")
    found = recognise(list(raw.columns), ROLES, columns)
    if raw.empty:
        raise DataError("The table has a header but no rows. Add some readings.")
    earlier = raw.attrs.get("stanbat", {"notes": [], "unit": 1.0, "source": ""})  # if read before
    notes = list(earlier["notes"])
    from_file = not isinstance(source, pd.DataFrame)
    name = Path(source).name if from_file else earlier["source"]

    cycle = to_numbers(raw[found["cycle"].title])
    if (cycle < 0).any():
        at = int((cycle < 0).to_numpy().argmax())
        raise DataError(
            f"Column {cycle.name!r}, {place(cycle, at)}: the cycle is {cycle.iloc[at]:g}. "
            "Count cycles from 0 or 1."
        )
    capacity = to_numbers(raw[found["capacity"].title])
    if (capacity < 0).any() and not (capacity > 0).any():
        capacity = capacity.abs()
        notes.append("Capacities were all negative, so their sign was dropped.")
    unit = found["capacity"].unit or "ah"
    if unit != "ah":
        notes.append(f"{capacity.name!r} was converted from {_UNIT_NAMES[unit]} to Ah.")
    if "cell" in found:
        cell = _cell_names(raw[found["cell"].title])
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
    taken = {column.title for column in found.values()}
    for position, title in enumerate(raw.columns):
        if title not in taken:
            values = raw.iloc[:, position].reset_index(drop=True)
            while title in table:
                title += "_other"
            table[title] = _numbers_if_possible(values) if from_file else values
    order = np.lexsort((table["cycle"], pd.factorize(table["cell"])[0]))
    table = table.iloc[order].reset_index(drop=True)
    file_unit = earlier["unit"] if unit == "ah" else ROLES["capacity"].units[unit]
    table.attrs = {**raw.attrs, "stanbat": {"notes": notes, "unit": file_unit, "source": name}}
    return table


def _cell_names(column: pd.Series) -> np.ndarray:
    names = column.astype(object).where(column.notna(), "").astype(str).str.strip()
    empty = (names == "").to_numpy()
    if empty.any():
        raise DataError(
            f"Column {column.name!r}, {place(column, int(empty.argmax()))}: the cell has no name "
            f"({empty.sum()} such rows). Name the cell on every row."
        )
    totals = (names.str.lower().isin(_TOTALS) & ~names.duplicated(keep=False)).to_numpy()
    if totals.any():
        at = int(totals.argmax())
        raise DataError(
            f"Column {column.name!r}, {place(column, at)}: {names.iloc[at]!r} looks like a summary "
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


def _numbers_if_possible(column: pd.Series) -> pd.Series:
    text = column.str.strip()
    if text.str.match(r"0\d").any():  # a label, such as 007
        return text.astype(str)
    try:
        return pd.Series(pd.to_numeric(text.where(text != "")))
    except (ValueError, TypeError):
        return text.astype(str)
