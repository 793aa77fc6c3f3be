"""Current and voltage, or an impedance spectrum, from a tidy CSV file or a DataFrame."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.io import curves
from stanbat.io.columns import Role, recognise
from stanbat.io.table import Source, add_other_columns, as_table, place, require_rows

TIMESERIES = {
    "time": curves.ROLES["time"],
    "current": replace(curves.ROLES["current"], required=True),
    "voltage": curves.ROLES["voltage"],
    "charge": Role(("charge netcharge",), {"ah": 1.0, "mah": 1e-3}, required=False),
}
_OHMS = {"ohm": 1.0, "ohms": 1.0, "ω": 1.0, "mohm": 1e-3, "mω": 1e-3, "kohm": 1e3}
SPECTRUM = {
    "frequency": Role(("frequency freq", "f"), {"hz": 1.0, "khz": 1e3}),
    "z_real": Role(("zreal zre rez realz", "real re"), _OHMS),
    "z_imag": Role(("zimag zim imz imagz", "imag im"), _OHMS),
}
_FREQUENCY = {"frequency": replace(SPECTRUM["frequency"], required=False)}


class Signals:
    """A table's recognised columns as arrays, in the units used inside. No `roles` is either."""

    def __init__(
        self, source: Source, roles: Mapping[str, Role] | None, columns: Mapping[str, str] | None
    ) -> None:
        self._source, self._raw = source, as_table(source)
        raw, titles = self._raw, list(self._raw.columns)
        if roles is None:
            named = isinstance(columns, Mapping) and set(columns) & set(SPECTRUM)
            roles = SPECTRUM if named or recognise(titles, _FREQUENCY, None) else TIMESERIES
        self._found = recognise(titles, roles, columns)
        require_rows(raw)
        self._earlier = raw.attrs.get("stanbat", {"notes": [], "source": ""})  # if read before
        self._notes = list(self._earlier["notes"])
        self.values = {
            role: curves.in_units(raw[column.title], roles[role], column.unit, self._notes)
            for role, column in self._found.items()
        }
        (self._check_spectrum if roles is SPECTRUM else self._check_time)()

    def _check_time(self) -> None:
        time = self.values["time"]
        if (back := np.fmax.accumulate(time) > time).any():
            at, column = int(back.argmax()), self._raw[self._found["time"].title]
            raise DataError(
                f"Time runs backwards in column {column.name!r}, {place(column, at)}: "
                f"{time[at]:g} s follows {np.nanmax(time[:at]):g} s. Sort the rows or, if the "
                "clock restarts with each step, use the test's total time."
            )

    def _check_spectrum(self) -> None:
        frequency, imaginary = self.values["frequency"], self.values["z_imag"]
        if (frequency <= 0).any():
            raise DataError("A frequency is zero or negative. Remove that row.")
        low = imaginary[np.argsort(frequency)[: max(len(frequency) // 3, 1)]]
        title = self._found["z_imag"].title
        if title.startswith("-") or (low > 0).mean() > 0.8:
            imaginary *= -1
            why = "by its name" if title.startswith("-") else "being positive at low frequency"
            self._notes.append(
                f"{title!r} is minus the imaginary part, {why}, so its sign was reversed."
            )

    def table(self) -> pd.DataFrame:
        table, source = pd.DataFrame(self.values), self._source
        taken = [column.title for column in self._found.values()]
        add_other_columns(table, self._raw, taken, from_file=not isinstance(source, pd.DataFrame))
        name = self._earlier["source"] if isinstance(source, pd.DataFrame) else Path(source).name
        table.attrs = {
            **self._raw.attrs,
            "stanbat": {"notes": self._notes, "unit": 1.0, "source": name},
        }
        return table


def read_timeseries(source: Source, *, columns: Mapping[str, str] | None = None) -> pd.DataFrame:
    """Read a table with `time` (s), `current` (A), `voltage` (V) and maybe `charge` (Ah).

    A positive current charges. Usual names and units are recognised, and `columns={"voltage":
    "U1"}` settles the rest. Every row and column is kept. Steps may be unequal and times may
    repeat, but time must not run backwards.
    """
    return Signals(source, TIMESERIES, columns).table()


def read_spectrum(source: Source, *, columns: Mapping[str, str] | None = None) -> pd.DataFrame:
    """Read a table with `frequency` (Hz), `z_real` and `z_imag` (ohm, negative when capacitive).

    Usual names and units are recognised, and `columns={"z_real": "Z1"}` settles the rest. Every row
    and column is kept.
    """
    return Signals(source, SPECTRUM, columns).table()


def read_either(source: Source, columns: Mapping[str, str] | None) -> pd.DataFrame:
    """A spectrum if it has a frequency, and otherwise a time series."""
    return Signals(source, None, columns).table()


def read_input(source: Source, columns: Mapping[str, str] | None) -> dict[str, Array]:
    """The time, the current and maybe the charge."""
    return Signals(
        source, {role: TIMESERIES[role] for role in ("time", "current", "charge")}, columns
    ).values
