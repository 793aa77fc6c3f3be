"""Which of a table's columns is the age, and in which unit."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from stanbat.core.errors import WARNING, DataError, unknown
from stanbat.core.links import Array
from stanbat.io.columns import ages, datetimes
from stanbat.io.columns.ages import CYCLES, DATE, DAYS, KINDS, TIME, Age
from stanbat.io.columns.numbers import as_text, place, to_numbers
from stanbat.io.columns.recognition import Column, Unrecognised, matching
from stanbat.io.columns.roles import ROLES
from stanbat.io.options import how_to_give_unit, how_to_name
from stanbat.io.sheets.sheet import Sheet
from stanbat.report.text import some

_EXAMPLES = {TIME: "days", ages.THROUGHPUT: "Ah", ages.DISTANCE: "km"}
_YEAR_FIRST = r"^(\d{4}) ?[年년.] ?(\d\d?) ?[月월.] ?(\d\d?) ?[日일.]?"
_PERIOD = r"^\d{4}-\d\d-\d\d - "  # which counts as its end
_GLANCE = 500  # rows, on which an age that is not taken is judged


class Ages(NamedTuple):
    title: str
    unit: str
    values: Array
    dated: bool = False  # the values are days since 1970, until the cells are whole
    dates: Array | None = None  # days since 1970, beside an age that is a time


def _days_by_order(column: pd.Series, dayfirst: bool | None) -> datetimes.DatesByOrder:
    """Days since 1970. Each distinct value is read once."""
    codes, distinct = pd.factorize(column)
    values = pd.Series(distinct, name=column.name)
    if values.dtype.kind in "fi" and values.between(19_500_101, 21_001_231).all():
        values = values.astype(int).astype(str).str.replace(r"(....)(..)", r"\1-\2-", regex=True)
    elif values.dtype.kind == "O":
        values = as_text(values).str.strip().str.replace(_YEAR_FIRST, r"\1-\2-\3", regex=True)
        values = values.str.replace(_PERIOD, "", regex=True)
    readings = datetimes.dates_by_order(values, dayfirst) if len(values) else {}
    return {order: np.append(own / 86400, np.nan)[codes] for order, own in readings.items()}


def _steps(values: Array, cells: Array) -> Array:
    """From each reading to the same cell's next, in the order of the rows."""
    order = np.flatnonzero(~np.isnan(values))
    order = order[np.argsort(cells[order], kind="stable")]
    return np.asarray(np.diff(values[order])[np.diff(cells[order]) == 0])


def _one_way(steps: Array) -> bool:
    return bool((steps >= 0).all() or (steps <= 0).all())


@dataclass
class _Candidate:
    title: str
    age: Age
    column: pd.Series
    cells: Array  # a number for each row's cell
    dayfirst: bool | None

    def __post_init__(self) -> None:
        """The values may show a time to be a date or a duration."""
        if self.age.kind != TIME or self.column.empty:
            return
        head = self.column.dropna().head(20)
        if head.dtype.kind in "fiu":
            if not self.age.unit and head.min() > 6e8 and _days_by_order(head, None):
                self.age = Age(DATE, None)
        elif head.dtype.kind == "m":
            self.age = Age(TIME, "days")
        elif len(head) and datetimes.DURATION.fullmatch(str(head.iloc[0]).strip()):
            self.age = Age(TIME, "hours")
        elif len(head) and (head.dtype.kind == "M" or datetimes.looks_like_date(str(head.iloc[0]))):
            self.age = Age(DATE, None)

    @cached_property
    def _readings(self) -> list[Array]:
        """More than one if day and month could swap."""
        if self.age.kind != DATE:
            seconds = datetimes.to_durations(self.column) if self.age.kind == TIME else None
            if seconds is None:
                return [to_numbers(self.column).to_numpy()]
            return [seconds / 86400 / DAYS[self.age.unit or "days"]]
        readings = list(_days_by_order(self.column, self.dayfirst).values())
        if not readings:
            raise self._not_dates()
        if len(readings) == 1 or np.array_equal(readings[0], readings[1], equal_nan=True):
            return readings[:1]
        return [days for days in readings if _one_way(_steps(days, self.cells))] or readings

    def _not_dates(self) -> DataError:
        typed = as_text(self.column.head(2000)).str.strip()
        odd = (at for at, v in enumerate(typed) if v and not _days_by_order(pd.Series([v]), None))
        at = next(odd, None)
        what = "the dates are not all written one way"
        if at is not None:
            what = f"{place(self.column, at)}: {typed.iloc[at][:60]!r} is not a date"
        return DataError(f"Column {self.title!r}, {what}. Write each as 2024-03-31.")

    def sure(self) -> Array:
        if len(self._readings) > 1:
            raise DataError(
                f"The dates in {self.title!r} could have the day or the month first, which "
                f"changes every age. Say which with {datetimes.DAYFIRST}."
            )
        return self._readings[0]

    @cached_property
    def values(self) -> Array:
        """Enough to compare it with others: all NaN if it cannot be read."""
        with suppress(DataError):
            return self._readings[0]
        return np.full(len(self.column), np.nan)

    @cached_property
    def advances(self) -> Array:
        """By cell."""
        low, high = np.full((2, self.cells.max() + 1), np.nan)
        np.fmin.at(low, self.cells, self.values)
        np.fmax.at(high, self.cells, self.values)
        return np.asarray(high > low)

    def is_mistyped(self) -> bool:
        """Whether it begins as a column of ages does, but cannot be read."""
        if self.column.dtype.kind != "O" or not np.isnan(self.values).all():
            return False
        return not np.isnan(
            replace(self, column=self.column.head(1), cells=self.cells[:1]).values
        ).all()

    def stalls(self) -> Array:
        """By cell. Two readings at one age other than 0 may only be a repeat."""
        rows, aged = np.bincount(self.cells), np.bincount(self.cells, self.values > 0) > 0
        return np.asarray(~self.advances & (rows > 1 + aged))

    def could_serve(self) -> bool:
        """At a glance, and without the cost of reading dates."""
        if self.age.kind != DATE:
            return bool(self.trend())
        codes = pd.factorize(self.column.head(_GLANCE))[0].astype(float)
        return bool(_steps(codes, self.cells[:_GLANCE]).any())

    def trend(self) -> int:
        """At a glance, 1 if it grows down the rows, -1 if it falls, and 0 if neither."""
        head = replace(self, column=self.column.head(_GLANCE), cells=self.cells[:_GLANCE])
        steps = _steps(head.values, head.cells)
        up, down = (steps > 0).sum(), (steps < 0).sum()
        return int(np.sign(up - down)) if min(up, down) <= 0.02 * len(steps) else 0


def titled(sheet: Sheet) -> dict[str, Age]:
    """The titles that name an age, the preferred first."""
    taken = {title for role, title in sheet.settings.columns.items() if role != "time"}
    free = [title for title in sheet.titles if title not in taken]
    found = {t: age for t in free if (age := ages.age_of(t, sheet.units.get(t, "")))}
    groups = matching(free, sheet.format.role("cycle", ROLES["cycle"]))
    usual = {title: rank for rank, group in enumerate(groups) for title in group}
    found = dict.fromkeys(usual, Age(CYCLES, CYCLES)) | found

    def preference(title: str) -> tuple[int, int]:
        return KINDS.index(found[title].kind), usual.get(title, len(groups))

    return {title: found[title] for title in sorted(found, key=preference)}


def _candidates(sheet: Sheet, cells: Array) -> list[_Candidate]:
    """The preferred first, and those with no unit last."""
    candidates = [
        _Candidate(own, age, sheet.column(Column(own, None)), cells, sheet.settings.dayfirst)
        for own, age in titled(sheet).items()
    ]
    candidates = _with_calendar(candidates)
    candidates.sort(key=lambda c: (not c.age.unit and c.age.kind != DATE, KINDS.index(c.age.kind)))
    timed = any(c.age.kind == TIME for c in candidates)
    if date := next((c for c in candidates if timed and c.age.kind == DATE and c.trend()), None):
        way = date.trend()  # which a time of day, or the length of a test, does not share
        return [c for c in candidates if c.age.kind != TIME or c.trend() == way or c.is_mistyped()]
    return candidates


def _with_calendar(candidates: list[_Candidate]) -> list[_Candidate]:
    """A year such as 2023 is a date, with its month and its day if they have columns."""
    numeric = {c.age.unit: c for c in candidates if c.column.dtype.kind in "fi"}
    if "years" not in numeric or not 1950 < numeric["years"].column.min() < 2100:
        return candidates
    parts = {unit: numeric[unit] for unit in ("years", "months", "days") if unit in numeric}
    if "months" not in parts or parts["months"].column.max() > 12:
        parts = {"years": parts["years"]}
    fields = pd.DataFrame({"months": 1, "days": 1} | {u: c.column for u, c in parts.items()})
    share = fields["years"] % 1
    dates = pd.to_datetime(fields.assign(years=fields["years"] - share), errors="coerce")
    dates += pd.to_timedelta(share * DAYS["years"], "D")
    title = " and ".join(part.title for part in parts.values())
    dated = replace(parts["years"], title=title, age=Age(DATE, None), column=dates)
    return [*(c for c in candidates if not any(c is part for part in parts.values())), dated]


def _first_that_advances(candidates: list[_Candidate]) -> _Candidate:
    """In every cell, if one does, so that days serve a fleet of stored and cycled cells."""
    if len(candidates) == 1 or candidates[0].advances.all():
        return candidates[0]
    ageing = np.any([other.advances for other in candidates], axis=0)
    if not ageing.any():  # in a survey, each cell's one date says nothing of its age
        return min(candidates, key=lambda c: c.age.kind == DATE and c.column.nunique() > 1)
    # A slip of the pen is an error in its place, and must not change the unit.
    return min(candidates, key=lambda c: 0 if c.is_mistyped() else (c.stalls() & ageing).sum())


def _check_rivals(sheet: Sheet, taken: _Candidate, candidates: list[_Candidate]) -> None:
    rivals = [other for other in candidates if other.age.kind == taken.age.kind]
    if len(rivals) == 1:
        return
    if taken.age.kind == CYCLES and sheet.find({"cycle": replace(ROLES["cycle"], required=False)}):
        return
    for other in rivals:
        both = ~np.isnan(taken.values + other.values)
        own, theirs = (_steps(c.values[both], c.cells[both]) for c in (taken, other))
        if other.age.unit and (own * theirs < 0).any() and not taken.trend():
            raise DataError(
                f"More than one column could be the age: {taken.title!r} and {other.title!r}, "
                f"which disagree. Choose with {how_to_name('cycle')}."
            )


def _named(sheet: Sheet, title: str, known: str | None, cells: Array) -> _Candidate:
    """The user's choice, or the column `cycle` of a table that was read before."""
    column = sheet.column(sheet.find({"cycle": ROLES["cycle"]})["cycle"])
    age = ages.age_in(title, sheet.units.get(title, ""))
    if known and title == "cycle":
        age = Age(ages.UNITS.get(known, TIME), known)
    elif age is None or (age.kind == CYCLES and column.dtype.kind in "mM"):
        plain = _Candidate(title, Age(TIME, None), column, cells, sheet.settings.dayfirst)
        age = Age(CYCLES, CYCLES) if plain.age == Age(TIME, None) else plain.age
    own = _Candidate(title, age, column, cells, sheet.settings.dayfirst)
    return own if known and title == "cycle" else _with_calendar([own])[0]


def _unit(sheet: Sheet, taken: _Candidate, named: bool) -> str:
    given = sheet.settings.units.get("cycle")
    if given is None and taken.age.kind == TIME:
        given = sheet.settings.units.get("time")
    if given is not None and taken.age.kind != DATE and taken.column.dtype.kind != "m":
        if not (unit := ages.unit_named(str(given))):
            raise unknown("unit of age", given, ages.UNITS)
        return unit
    if taken.age.unit or taken.age.kind == DATE:
        return taken.age.unit or "days"
    doubt = (
        f"{taken.title!r} is the age, but has no unit. Give it, as in "
        f"{how_to_give_unit('cycle', _EXAMPLES[taken.age.kind])}."
    )
    if not named:
        raise Unrecognised(f"No cycle column was recognised. {doubt}")
    sheet.notes.append(WARNING + doubt)
    return f"{taken.age.kind} units"


def _checked(taken: _Candidate) -> Array:
    values = taken.sure()
    if taken.age.kind != DATE and (odd := (values < 0) | (values > 1e15)).any():
        at, cycles = int(odd.argmax()), taken.age.kind == CYCLES
        raise DataError(
            f"Column {taken.title!r}, {place(taken.column, at)}: the "
            f"{'cycle' if cycles else 'age'} is {values[at]:g}. "
            f"Count {'cycles from 0 or 1' if cycles else 'it from 0'}."
        )
    return values


def _dates_beside(candidates: list[_Candidate]) -> Array | None:
    for other in candidates:
        if other.age.kind == DATE:
            with suppress(DataError):
                return other.sure()
    return None


def _describe(sheet: Sheet, taken: _Candidate, unit: str, candidates: list[_Candidate]) -> None:
    counts = "days since each cell's first reading" if taken.age.kind == DATE else unit
    before = candidates[: next((at for at, c in enumerate(candidates) if c is taken), 0)]
    stalled = [repr(c.title) for c in before if c.stalls().any()]
    others = [repr(c.title) for c in candidates if c is not taken and c.could_serve()]
    if unit != CYCLES or others:
        note = f"Age is in {counts}, from {taken.title!r}"
        note += f", since {' and '.join(stalled)} does not advance in every cell" * bool(stalled)
        note += f". For {some(others)} instead, use {how_to_name('cycle')}" * bool(others)
        sheet.notes.append(note + ".")


def choose(sheet: Sheet, cells: Array, known: str | None) -> Ages:
    """`cells` numbers each row's cell. `known` is the unit of a table that was read before."""
    title = sheet.settings.columns.get(
        "cycle", "cycle" if known and "cycle" in sheet.titles else ""
    )
    if known and title == "cycle" and "cycle" not in sheet.settings.units:
        return Ages(title, known, _checked(_named(sheet, title, known, cells)))
    candidates = _candidates(sheet, cells)
    if title:
        taken = _named(sheet, title, known, cells)
    elif candidates:
        _check_rivals(sheet, taken := _first_that_advances(candidates), candidates)
    else:
        raise no_age(sheet)
    values, unit = _checked(taken), _unit(sheet, taken, bool(title))
    _describe(sheet, taken, unit, candidates)
    dated = taken.age.kind == DATE
    dates = _dates_beside(candidates) if unit in DAYS and not dated else None
    return Ages(taken.title, unit, values, dated, dates)


def is_log(sheet: Sheet, age: Ages) -> bool:
    """Whether the age never goes back, in rows that each have a moment of their own."""
    cells = np.zeros(len(age.values), int)
    clocks = (c.values for c in _candidates(sheet, cells) if c.age.kind in (TIME, DATE))
    return any(
        len(np.unique(moments)) > 0.8 * len(moments)
        and (_steps(age.values[np.argsort(moments, kind="stable")], cells) >= 0).all()
        for moments in clocks
    )


def usual_step(sheet: Sheet) -> float:
    """The days from one row to the next, or NaN if no column tells."""
    for own in _candidates(sheet, np.zeros(len(sheet.frame), int)):
        days = 1.0 if own.age.kind == DATE else DAYS.get(own.age.unit or "")
        if days and len(steps := _steps(own.values, own.cells)):
            return float(np.median(np.abs(steps))) * days
    return np.nan


def no_age(sheet: Sheet) -> Unrecognised:
    listed = ", ".join(repr(title[:60]) for title in sheet.titles[:30])
    return Unrecognised(
        f"No cycle column was recognised among {listed}, nor another age, such as days, a date "
        "or a distance. The table needs a row of names. If the column is there, name it with "
        f"{how_to_name('cycle')}."
    )


def zeros(cells: pd.Series, age: pd.Series, dates: pd.Series, unit: str) -> dict[str, str]:
    """By cell, the date at an age of 0, where its dates keep step with its ages."""
    days = age * DAYS[unit]
    own = pd.DataFrame({"zero": dates - days, "days": days}).groupby(cells, sort=False)
    spread, first = own.max() - own.min(), own["zero"].last()
    first = first[(spread["zero"] <= 0.1 * spread["days"] + 1) & (first.abs() < 1e5)]
    moments = np.round(first.to_numpy() * 86400).astype("datetime64[s]")
    return dict(zip(map(str, first.index), map(str, moments), strict=True))
