"""One table of a file, with numbers as numbers, and what is known about it."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd

from stanbat.core.errors import WARNING, DataError, OptionError, unknown
from stanbat.core.links import Array
from stanbat.io.columns import datetimes
from stanbat.io.columns.numbers import place, to_numbers
from stanbat.io.columns.recognition import (
    Column,
    Role,
    Unrecognised,
    by_position,
    in_unknown_units,
    matching,
    recognise,
)
from stanbat.io.columns.roles import ROLES, UNIT_NAMES
from stanbat.io.columns.titles import has_lost_its_case, is_negated, split, squashed
from stanbat.io.options import Settings, how_to_give_unit
from stanbat.io.sheets.instruments import PLAIN, Format

_STAMPS = ("datetime", "timestamp")
_ROLE_NAMES = {"clock": "date and time", "state": "step type"}
_ROLE_WORDS = {"z_real": "real part", "z_imag": "imaginary part"}
_SIGNED = ("current", "voltage", "charge", "z_real", "z_imag", "phase")
_OF_A_RECORD = ("time", "current")
_HERTZ = (1e-5, 1e8)  # the frequencies that an instrument can apply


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
    fault: DataError | None = None  # why it has no table, where others in its file may
    _titles: tuple[object, Sequence[str]] = field(default=(None, ()), repr=False)  # of that index

    def __post_init__(self) -> None:
        if any(map(str.isdecimal, self.settings.columns.values())) and self.titles:
            titles, columns = by_position(self.titles, self.settings.columns)
            self.frame = self.frame.set_axis(titles, axis=1)
            self.settings = replace(self.settings, columns=columns)

    @property
    def titles(self) -> list[str]:
        if self._titles[0] is not (index := self.frame.columns):
            self._titles = index, index.tolist()
        return list(self._titles[1])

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

    @property
    def was_read(self) -> bool:
        """Whether it is a table that a reader gave, with each role under its own name."""
        return "stanbat" in self.frame.attrs and self.frame.attrs["stanbat"].get("kind") != "table"

    def find(self, roles: Mapping[str, Role]) -> dict[str, Column]:
        chosen = {name: title for name, title in self.settings.columns.items() if name in roles}
        others = {title for name, title in self.settings.columns.items() if name not in roles}
        if self.was_read:
            own = {name: name for name in roles if self.titles.count(name) == 1}  # as it was read
            chosen = {n: t for n, t in own.items() if t not in {*others, *chosen.values()}} | chosen
        titles = [title for title in self.titles if title not in others - set(chosen.values())]
        roles = {name: self.format.role(name, role) for name, role in roles.items()}
        for name, role in roles.items():  # `unit` will ask, unless the user has said
            wanted = name not in chosen and (role.required or name in self.settings.units)
            if wanted and not matching(titles, role):
                odd = [t for t in in_unknown_units(titles, role) if t not in chosen.values()]
                chosen |= {name: odd[0]} if len(odd) == 1 else {}
        try:
            return recognise(titles, roles, chosen, self.units)
        except Unrecognised as error:
            for name in _OF_A_RECORD:  # but for which it would have been read as a record
                odd = in_unknown_units(titles, ROLES[name]) if name not in roles else []
                if odd and name not in self.settings.units and not matching(titles, ROLES[name]):
                    raise Unrecognised(f"{error} {self._unknown_unit(name, odd[0])}") from None
            raise

    def column(self, found: Column) -> pd.Series:
        if self.frame.columns.is_unique:
            return self.frame[found.title]
        return self.frame.iloc[:, self.titles.index(found.title)]

    def _unknown_unit(self, role: str, title: str) -> str:
        text = split(title, ROLES[role].vocabulary).odd or self.units[title]
        return (
            f"The unit of {title!r} is given as {text!r}, which is not a unit of {role} that "
            "stanbat can convert. Give the unit, or a factor, as in "
            f"{how_to_give_unit(_option(role), _inside(role))}."
        )

    def _milli_or_mega(self, role: str, found: Column, unit: str) -> str:
        """For a title in which M and m are written alike."""
        mega, text = f"mega{unit[1:]}", f"{found.title} {self.units.get(found.title, '')}"
        if mega not in ROLES[role].units or not has_lost_its_case(text):
            return unit
        milli, other = (UNIT_NAMES.get(key, key) for key in (unit, mega))
        doubt = f"{found.title!r} could be in {milli} or in {other}"
        if role != "frequency":  # which for a battery is nearly always milli
            note = f"{WARNING}{doubt}, and was taken as {milli}. If not, give "
            self.notes.append(f"{note}{how_to_give_unit(_option(role), other)}.")
            return unit
        values = to_numbers(self.column(found))
        low, high = values[values > 0].min(), values.max()
        as_milli, as_mega = low * 1e-3 >= _HERTZ[0], high * 1e6 <= _HERTZ[1]
        if as_milli == as_mega:
            raise DataError(f"{doubt}. Say which, as in {how_to_give_unit(role, milli)}.")
        return unit if as_milli else mega

    def unit(self, role: str, found: Column) -> tuple[str | None, float]:
        """The user's, the title's or else the format's; and its factor to the unit used inside."""
        known, given = ROLES[role].units, self.settings.units.get(_option(role))
        if given is None:
            unit, apart = found.unit or self.format.units.get(role), self.units.get(found.title, "")
            odd = not found.unit and bool(split(found.title, ROLES[role].vocabulary).odd)
            odd = bool(known and (odd or (not unit and squashed(apart))))
            if odd and (role not in ("time", "clock") or self.column(found).dtype.kind in "fiu"):
                raise DataError(self._unknown_unit(role, found.title))
            unit = unit and self._milli_or_mega(role, found, unit)
            return unit, known.get(unit or "", 1.0)
        if (unit := squashed(str(given))) in known and not is_negated(str(given)):
            return unit, known[unit]
        try:
            factor = float(Fraction(str(given)))
        except (ValueError, ZeroDivisionError, OverflowError):
            names = {size: UNIT_NAMES.get(unit, unit) for unit, size in [*known.items()][::-1]}
            valid = [names[size] for size in sorted(names)]
            raise unknown(f"unit of {role}", given, [*valid, "or a factor"]) from None
        if not 1e-30 < (abs(factor) if role in _SIGNED else factor) < 1e30:
            raise OptionError(f"The factor for {role} must be above 0; got {given!r}.")
        return f"units of {factor:.6g} {_inside(role)}", factor

    def measure(self, role: str, found: Column) -> Array:
        """In the unit used inside, and with a minus in its title undone.

        For a DataFrame, a conversion is noted.
        """
        column, factor = self.column(found), self.unit(role, found)[1]
        if role == "time" and (seconds := self.spelt_time(found)) is not None:
            return seconds
        if factor != 1 and not self.path:
            self.notes.append(f"{found.title!r} was converted to {_inside(role)}.")
        if role in _SIGNED and is_negated(found.title):
            factor, what = -factor, _ROLE_WORDS.get(role, role)
            self.notes.append(
                f"{found.title!r} is minus the {what}, by its name, so its sign was reversed."
            )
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


def _option(role: str) -> str:
    """The key of `units=` that gives the role's unit."""
    return "capacity" if role in ("discharged", "counter") else role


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
    own = raw.columns.tolist()
    if not (kept := [at for at, title in enumerate(own) if title not in taken]):
        return table
    titles = dict.fromkeys(table.columns.tolist())
    for title in (own[at] for at in kept):
        while title in titles:
            title += "_other"
        titles[title] = None
    others = raw.iloc[:, kept].reset_index(drop=True)
    joined = pd.concat([table, others], axis=1)
    return joined if joined.columns.is_unique else joined.set_axis(list(titles), axis=1)


def spans(numbers: Sequence[float], most: int = 8) -> str:
    """Such as "1 to 4, 9 and 3 more"."""
    runs = np.split(np.asarray(numbers), np.flatnonzero(np.diff(numbers) != 1) + 1)
    shown = [f"{r[0]:.10g}" if len(r) == 1 else f"{r[0]:.10g} to {r[-1]:.10g}" for r in runs[:most]]
    more = sum(map(len, runs[most:]))
    return ", ".join(shown) + (f" and {more:,} more" if more else "")


def where(sheet: Sheet, position: int) -> str:
    return place(sheet.frame.iloc[:, 0], position)
