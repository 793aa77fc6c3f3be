"""Voltage against time for each cycle, from a tidy CSV file or a DataFrame."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.io import capacity
from stanbat.io.columns import Role, recognise
from stanbat.io.table import (
    Source,
    add_other_columns,
    as_table,
    require_rows,
    to_cycles,
    to_numbers,
)

_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "min": 60.0, "minutes": 60.0}
ROLES = {
    "cell": replace(capacity.ROLES["cell"], names=capacity.ROLES["cell"].names[:2]),
    "cycle": capacity.ROLES["cycle"],
    "time": Role(
        ("time", "testtime elapsedtime totaltime elapsed t", "cycletime", "steptime"),
        _SECONDS | {"h": 3600.0, "hr": 3600.0, "hours": 3600.0},
    ),
    "voltage": Role(
        ("voltage", "voltagemeasured cellvoltage terminalvoltage volts ecell ewe potential", "v u"),
        {"v": 1.0, "mv": 1e-3},
    ),
    "current": Role(
        ("current", "currentmeasured cellcurrent amps", "i"),
        {"a": 1.0, "ma": 1e-3, "ua": 1e-6},
        required=False,
    ),
}


def in_units(column: pd.Series, role: Role, unit: str | None, notes: list[str]) -> Array:
    """In the unit used inside, which is the role's first. A conversion is added to `notes`."""
    factor = role.units.get(unit or "", 1)
    if column.dtype.kind == "M":
        column = column - column.min()
    if column.dtype.kind == "m":
        column, factor = column.dt.total_seconds(), 1
    if factor != 1:
        inside = next(iter(role.units))
        notes.append(
            f"{column.name!r} was converted to "
            f"{inside if inside in ('s', 'ohm') else inside.title()}."
        )
    return np.asarray(factor * to_numbers(column).to_numpy())


def read_curves(source: Source, *, columns: Mapping[str, str] | None = None) -> pd.DataFrame:
    """Read a table with `cycle`, `time` (s), `voltage` (V), and maybe `current` (A) and `cell`.

    Usual names are recognised, such as `Test_Time(s)` and `Voltage (mV)`, and
    `columns={"voltage": "U1"}` settles the rest. Every row and column is kept, in the order given.
    """
    raw = as_table(source)
    found = recognise(list(raw.columns), ROLES, columns)
    require_rows(raw)
    earlier = raw.attrs.get("stanbat", {"notes": [], "source": ""})  # if read before
    notes = list(earlier["notes"])
    cycle = to_cycles(raw[found["cycle"].title])
    table = pd.DataFrame({"cycle": cycle.to_numpy(int if (cycle % 1 == 0).all() else float)})
    if "cell" in found:
        table.insert(0, "cell", capacity.cell_names(raw[found["cell"].title]))
    for role in ("time", "voltage", "current"):
        if role in found:
            table[role] = in_units(raw[found[role].title], ROLES[role], found[role].unit, notes)
    if table[["cycle", "time", "voltage"]].isna().any(axis=1).all():
        raise DataError("No row has a cycle, a time and a voltage. Check those columns.")
    from_file = not isinstance(source, pd.DataFrame)
    add_other_columns(table, raw, [column.title for column in found.values()], from_file)
    name = earlier["source"] if isinstance(source, pd.DataFrame) else Path(source).name
    table.attrs = {**raw.attrs, "stanbat": {"notes": notes, "unit": 1.0, "source": name}}
    return table
