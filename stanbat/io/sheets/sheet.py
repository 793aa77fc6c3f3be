"""One table of a file, with numbers as numbers, and what is known about it."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError, OptionError, unknown
from stanbat.core.links import Array
from stanbat.io.columns import datetimes
from stanbat.io.columns.numbers import place, to_numbers
from stanbat.io.columns.recognition import Column, Role, Unrecognised, recognise, squashed
from stanbat.io.columns.roles import ROLES, UNIT_NAMES
from stanbat.io.options import Settings, how_to_give_unit
from stanbat.io.sheets.instruments import PLAIN, Format

_STAMPS = ("datetime", "timestamp")
_ROLE_NAMES = {"clock": "date and time", "state": "step type"}


@dataclass
class Sheet:
    frame: pd.DataFrame  # indexed by line or row, as the user would count them
    settings: Settings
    path: Path | None = None  # None for a DataFrame
    part: str = ""  # its name, in a file that has several
    container: str = ""  # the kind of file, in words
    format: Format = PLAIN
    units: dict[str, str] = field(default_factory=dict)  # by title, where written apart from it
    preamble: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def titles(self) -> list[str]:
        return list(self.frame.columns)

    @property
    def label(self) -> str:
        name = self.path.name if self.path else "the table"
        return f"{name} ({self.part})" if self.part else name

    @property
    def stem(self) -> str:
        name = self.path or Path(self.frame.attrs.get("stanbat", {}).get("source", ""))
        if name.suffix.lower() == ".gz":
            name = Path(name.stem)
        if re.fullmatch(r"\.\d+", name.suffix):  # a channel's number
            return name.name
        return re.sub(r"\.bdf$", "", name.stem) or "cell"

    def find(self, roles: Mapping[str, Role]) -> dict[str, Column]:
        chosen = {name: title for name, title in self.settings.columns.items() if name in roles}
        others = {title for name, title in self.settings.columns.items() if name not in roles}
        if "stanbat" in self.frame.attrs and self.frame.attrs["stanbat"].get("kind") != "table":
            own = {name: name for name in roles if self.titles.count(name) == 1}  # as it was read
            chosen = {n: t for n, t in own.items() if t not in {*others, *chosen.values()}} | chosen
        return recognise(
            [title for title in self.titles if title not in others - set(chosen.values())],
            {name: self.format.role(name, role) for name, role in roles.items()},
            chosen,
            self.units,
        )

    def column(self, found: Column) -> pd.Series:
        return self.frame.iloc[:, self.titles.index(found.title)]

    def unit(self, role: str, found: Column) -> tuple[str | None, float]:
        """The user's, the title's or else the format's; and its factor to the unit used inside."""
        known = ROLES[role].units
        given = self.settings.units.get("capacity" if role in ("discharged", "counter") else role)
        if given is None:
            unit, apart = found.unit or self.format.units.get(role), self.units.get(found.title, "")
            if known and not unit and squashed(apart) and self.column(found).dtype.kind in "fi":
                raise DataError(
                    f"The unit of {found.title!r} is given as {apart!r}, which is not a unit of "
                    f"{role}. Give the unit, or a factor, as in "
                    f"{how_to_give_unit(role, _inside(role))}."
                )
            return unit, known.get(unit or "", 1.0)
        if squashed(str(given)) in known:
            return squashed(str(given)), known[squashed(str(given))]
        try:
            factor = float(Fraction(str(given)))
        except (ValueError, ZeroDivisionError, OverflowError):
            names = dict.fromkeys(UNIT_NAMES.get(unit, unit) for unit in known)
            raise unknown(f"unit of {role}", given, [*names, "or a factor"]) from None
        if not 1e-30 < factor < 1e30:
            raise OptionError(f"The factor for {role} must be above 0; got {given!r}.")
        return f"units of {factor:.6g} {_inside(role)}", factor

    def measure(self, role: str, found: Column) -> Array:
        """In the unit used inside. For a DataFrame, a conversion is noted."""
        column, factor = self.column(found), self.unit(role, found)[1]
        if role == "time" and (seconds := self.spelt_time(found)) is not None:
            return seconds
        if factor != 1 and not self.path:
            self.notes.append(f"{found.title!r} was converted to {_inside(role)}.")
        numbers = to_numbers(column).to_numpy()
        return np.asarray(numbers if factor == 1 else factor * numbers)

    def spelt_time(self, found: Column) -> Array | None:
        """Seconds, if the column holds dates or durations and not bare numbers."""
        column = self.column(found)
        if (seconds := datetimes.to_durations(column)) is not None:
            return self._across_midnight(found, seconds)
        if column.dtype.kind in "fiub" and (found.unit or squashed(found.title) not in _STAMPS):
            return None
        readings = datetimes.steadiest(column, self.settings.dayfirst)
        if not readings or column.isna().all():
            return None
        seconds = next(iter(readings.values()))
        if len({np.nanmax(r) - np.nanmin(r) for r in readings.values()}) > 1:
            self.notes += datetimes.doubt_note(repr(found.title), readings)
        return np.asarray(np.round(seconds - np.nanmin(seconds), 6))

    def _across_midnight(self, found: Column, seconds: Array) -> Array:
        """A logger may write the date in one column, and the time of day in another."""
        title = next((title for title in self.titles if squashed(title) == "date"), None)
        if title is None or self.format.name or not (np.diff(seconds) < 0).any():
            return seconds
        column = self.column(Column(title, None))
        for days in datetimes.steadiest(column, self.settings.dayfirst).values():
            if not (days % 86400).any() and (np.diff(days + seconds) >= 0).all():
                self.notes.append(f"{found.title!r} is the time of day, on the date in {title!r}.")
                return np.asarray(days - days[0] + seconds - seconds[0])
        return seconds

    def describe(self, found: Mapping[str, Column], units: Mapping[str, str] | None = None) -> None:
        """Notes the columns taken from a file. `units` are those found from the values."""
        if not self.path:
            return
        parts = []
        for role, column in found.items():
            text = f"{_ROLE_NAMES.get(role, role)} from {column.title!r}"
            if role != "clock" and ROLES[role].units and self.column(column).dtype.kind in "fiu":
                unit = (units or {}).get(role) or self.unit(role, column)[0]
                if unit is None:
                    text += f" (no unit given, so taken as {_inside(role)})"
                else:
                    text += f" (in {UNIT_NAMES.get(unit, unit)})"
            parts.append(text)
        self.notes.insert(0, f"Columns: {', '.join(parts)}.")

    def with_others(self, table: pd.DataFrame, found: Mapping[str, Column]) -> pd.DataFrame:
        return with_other_columns(table, self.frame, [column.title for column in found.values()])


def _inside(role: str) -> str:
    unit = next(iter(ROLES[role].units), "")
    return UNIT_NAMES.get(unit, unit)


def require_rows(raw: pd.DataFrame) -> None:
    if raw.empty:
        raise Unrecognised("The table has a header but no rows. Add some readings.")


def with_plain_titles(frame: pd.DataFrame) -> pd.DataFrame:
    """Every title is text, joined if it has levels, and named levels of the index are columns."""
    levels = [name for name in frame.index.names if name and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    if all(isinstance(title, str) for title in frame.columns):
        return frame
    titles = [" ".join(map(str, t)).strip() if type(t) is tuple else str(t) for t in frame.columns]
    return frame.set_axis(titles, axis=1)


def with_other_columns(
    table: pd.DataFrame, raw: pd.DataFrame, taken: Collection[str] = ()
) -> pd.DataFrame:
    """`table`, which is indexed from 0, and then the columns of `raw` that were not `taken`."""
    kept = [at for at, title in enumerate(raw.columns) if title not in taken]
    titles = dict.fromkeys(table.columns)
    for title in raw.columns[kept]:
        while title in titles:
            title += "_other"
        titles[title] = None
    others = raw.iloc[:, kept].reset_index(drop=True)
    return pd.concat([table, others], axis=1).set_axis(list(titles), axis=1)


def spans(numbers: Sequence[float], most: int = 8) -> str:
    """Such as "1 to 4, 9 and 3 more"."""
    runs = np.split(np.asarray(numbers), np.flatnonzero(np.diff(numbers) != 1) + 1)
    shown = [f"{r[0]:.10g}" if len(r) == 1 else f"{r[0]:.10g} to {r[-1]:.10g}" for r in runs[:most]]
    more = sum(map(len, runs[most:]))
    return ", ".join(shown) + (f" and {more:,} more" if more else "")


def where(sheet: Sheet, position: int) -> str:
    return place(sheet.frame.iloc[:, 0], position)
