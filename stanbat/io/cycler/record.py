"""A cycler's sheet as samples in stanbat's units and sign, on a time that only runs forward."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.io.columns import datetimes
from stanbat.io.columns.cell_names import cell_names, no_cell_column
from stanbat.io.columns.numbers import to_cycles, to_numbers
from stanbat.io.columns.recognition import Column, Role, matching, parse, squashed
from stanbat.io.columns.roles import ROLES, SURE_CELL, optional
from stanbat.io.cycler import charge_counters, current_sign, sizes, timeline
from stanbat.io.cycler.step_names import UNKNOWN
from stanbat.io.cycler.timeline import changes, filled
from stanbat.io.files.source import Origin
from stanbat.io.sheets.sheet import Sheet, require_rows, where
from stanbat.report.text import counted

_TEMPERATURE = re.compile(r"(aux|cell|surface|ambient|environment)?temp.*|t1?(c|degc)?")
_RESISTANCE = re.compile(r"(internalresistance|[ad]cir|acimp(edance)?)(m?(ohms?|ω))?")
_CLOCK_CHANGE = 7200  # seconds; a clock that goes back by more shows another test
_HELPERS = ("cycle", "step", "state", "clock", "voltage", "current")  # roles, used if present
_KINDS_OF_STEP = 12
_STEP_TIME = ("steptime", "cycletime")
_NEWARE_STEP_TIME = ("time", "relativetime")


@dataclass(frozen=True)
class Record:
    """One unbroken run of one cell.

    `rows` has `time`, `current`, `voltage`, `cycle` (the file's own) and `step` (true where one
    begins); a missing one is NaN. `way` is the current's sign, or 0 at rest. For capacities it
    also has `passed` (Ah since the row before, by the current), `drawn` (those of discharge, by the
    counter if there is one), `put` (likewise of charge) and `gap` (true where they are unknown).
    """

    origin: Origin
    cell: str | None  # if a column names it
    rows: pd.DataFrame
    others: pd.DataFrame  # the columns that are carried along
    dates: datetimes.DatesByOrder  # of every row
    vendor: bool
    unit: float = 1.0  # the Ah in a unit of its counter
    unitless: Mapping[str, str] = field(default_factory=dict)  # by role, titles that nothing sized
    preamble: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, name: str) -> Array:
        return np.asarray(self.rows[name].to_numpy())

    def after(self, count: int) -> Record:
        dates = {order: values[count:] for order, values in self.dates.items()}
        return replace(self, rows=self.rows[count:], others=self.others[count:], dates=dates)

    @property
    def clock(self) -> Array | None:
        return next(iter(self.dates.values()), None)

    def pause_until(self, later: Record) -> float:
        """Seconds by their clocks; 0 unless both have one."""
        if self.clock is None or later.clock is None:
            return 0.0
        return float(later.clock[0] - self.clock[-1])


def _cell_column(sheet: Sheet) -> dict[str, Column]:
    """Under a vaguer title, such as "id", it may be the rows that are numbered."""
    if found := sheet.find({"cell": replace(SURE_CELL, first=True)}):
        return found if sheet.column(found["cell"]).astype(str).str.strip().any() else {}
    found = sheet.find(optional("cell"))
    if found:
        names = sheet.column(found["cell"])
        if names.notna().all() and (names != "").all() and 1 < names.nunique() < len(names) / 10:
            return found
    return {}


def _counters(sheet: Sheet) -> list[tuple[str, Column]]:
    """The best first."""
    if "capacity" in sheet.settings.columns:
        found = sheet.find({"capacity": ROLES["capacity"]})["capacity"]
        name = "discharged" if matching([found.title], ROLES["discharged"]) else "counter"
        return [(name, found)]
    return _titled(sheet, "discharged", "counter")


def _titled(sheet: Sheet, *names: str) -> list[tuple[str, Column]]:
    return [
        (name, Column(title, parse(title, role, sheet.units.get(title, ""))[1]))
        for name in names
        for role in [sheet.format.role(name, ROLES[name])]
        for title in dict.fromkeys(t for group in matching(sheet.titles, role) for t in group)
    ]


def _carried(sheet: Sheet, taken: list[str], purpose: str) -> pd.DataFrame:
    """For capacities, only temperatures, resistances and what could be a condition of the test."""
    if purpose != "capacity":
        return sheet.frame.iloc[:, [title not in taken for title in sheet.titles]]
    head = sheet.frame.head(2000)
    kept = [
        title not in taken
        and (
            (values.dtype.kind in "fi" and (is_temperature(title) or is_resistance(title)))
            or (not sheet.format.name and values.astype(str).nunique() <= 1 + len(head) // 20)
        )
        for title, values in head.items()
    ]
    return sheet.frame.iloc[:, kept]


def is_temperature(title: str) -> bool:
    return bool(_TEMPERATURE.fullmatch(squashed(title)))


def is_resistance(title: str) -> bool:
    """Whether the cycler measures it. A plain "R" may be only the voltage over the current."""
    return bool(_RESISTANCE.fullmatch(squashed(title)))


def _of(values: Array, rows: Array) -> Array:
    """`rows` may be a range, which costs nothing to take."""
    return values[rows.start : rows.stop] if isinstance(rows, range) else values[rows]


class _Samples:
    """The columns of one sheet, while they are put right."""

    def __init__(self, sheet: Sheet, needed: Mapping[str, Role], purpose: str) -> None:
        self.sheet, self.purpose = sheet, purpose
        self.found = sheet.find({n: r for n, r in needed.items() if n != "cell"})
        self.found |= _cell_column(sheet)
        require_rows(sheet.frame)
        for role, column in sheet.find(optional(*(n for n in _HELPERS if n not in needed))).items():
            if sheet.column(column).head(1).notna().any() or sheet.column(column).notna().any():
                self.found[role] = column
        self.units: dict[str, str] = {}
        self.values: dict[str, Array] = {
            role: sheet.measure(role, self.found[role])
            for role in ("time", "current", "voltage", "charge")
            if role in self.found
        }
        self._number_steps()
        self._check_volts()
        self.counters = _counters(sheet) if purpose == "capacity" else []

    def _number_steps(self) -> None:
        """Finds `cycle`, `states`, and a number for each row that changes with the step."""
        sheet, found = self.sheet, self.found
        self.values["cycle"] = np.broadcast_to(np.nan, len(sheet.frame))
        self._keys = []
        self._names: pd.Series | None = None  # of steps, if none is understood
        if "cycle" in found:
            cycle = filled(to_cycles(sheet.column(found["cycle"])).to_numpy())
            if not np.isnan(cycle[0]):
                self.values["cycle"] = cycle
                self._keys.append(cycle)
        self.states = None
        if "state" in found:
            self.states = current_sign.by_name(sheet.column(found["state"]), UNKNOWN)
            if not (self.states & 1).any():  # none is a charge or a discharge
                self.states = None
                names = sheet.column(found.pop("state"))
                self._names = names if names.head(10_000).nunique() <= _KINDS_OF_STEP else None
        if "step" in found:
            steps = sheet.column(found["step"])
            self._keys.append(steps.to_numpy() if steps.dtype == int else pd.factorize(steps)[0])

    def _steps(self, rows: Array) -> Array:
        """True where a step or a cycle begins."""
        begins = np.zeros(len(rows), dtype=bool)
        begins[0] = True
        for key in self._keys:
            begins |= changes(_of(key, rows))
        return begins

    def _check_volts(self) -> None:
        if "voltage" not in self.found or "voltage" in self.sheet.settings.units:
            return
        volts, current = self.values["voltage"], self.found.get("current")
        milli = self.found["voltage"].unit is None and current and current.unit in ("ma", "mamps")
        if np.fmax.reduce(volts[:: 1 + len(volts) // 10_000]) > (100 if milli else 1500):
            self.values["voltage"], self.units["voltage"] = volts / 1000, "mV, by its size"

    def _set_aside(self, rows: Array, which: Array, why: str) -> Array:
        if not which.any():
            return rows
        self.sheet.notes.append(
            f"Set aside {counted(int(which.sum()), 'row')} {why}, the first at "
            f"{where(self.sheet, rows[int(which.argmax())])}."
        )
        return np.asarray(np.asarray(rows)[~which])

    def _usable(self, rows: Array) -> Array:
        """Of one cell's rows, those with a time, in its order."""
        time = self.values["time"]
        roles = ["time", *["current", "voltage"] * (self.purpose == "capacity")]
        wanted = [role for role in roles if role in self.values]
        empty = np.logical_or.reduce([np.isnan(_of(self.values[role], rows)) for role in wanted])
        if empty.all():
            raise DataError(f"No row has a {' and a '.join(wanted)}. Check those columns.")
        rows = self._set_aside(rows, empty, f"with no {' or no '.join(wanted)}")
        back = len(timeline.falls(_of(time, rows)))
        name = parse(self.found["time"].title, ROLES["time"])[0]
        by_step = name in _STEP_TIME or (
            self.sheet.format.name == "Neware" and name in _NEWARE_STEP_TIME
        )
        if back > max((0.6 if by_step else 0.3) * len(rows), 2):
            rows = np.asarray(rows)
            if back > 0.9 * np.count_nonzero(np.diff(time[rows])):
                rows = rows[::-1]
            else:
                rows = rows[np.lexsort((time[rows], self.values["cycle"][rows]))]
            self.sheet.notes.append("The rows were not in the order of time, and were sorted.")
        if not back or by_step:
            return rows
        why = "whose time runs backwards and then goes on as before"
        return self._set_aside(rows, timeline.strays(_of(time, rows)), why)

    def _dated(self, rows: Array) -> tuple[Array, datetimes.DatesByOrder]:
        """The time and the dates of `rows`."""
        sheet, found = self.sheet, self.found
        time = _of(self.values["time"], rows)
        at = timeline.anchors(time, [changes(_of(key, rows)) for key in self._keys])
        spelt = sheet.column(found["time"]).dtype.kind not in "fiu"
        column = found.get("clock") or (found["time"] if spelt else None)
        anchors = at + rows.start if isinstance(rows, range) else rows[at]
        dates = timeline.dates_at(sheet, column, anchors, self.values["time"])
        if dates and not spelt and column != found["time"]:
            first = next(iter(dates.values()))
            if shown := timeline.unit_by_clock(sheet, found["time"], time[at], first):
                time, self.units["time"] = time * shown[1], f"{shown[0]}, by the dates"
        if not dates:
            found.pop("clock", None)
            return time, {order: r[0] + time for order, r in timeline.started(sheet).items()}
        return time, {order: timeline.on_every_row(r, at, time) for order, r in dates.items()}

    def _runs(self, rows: Array, time: Array, dates: datetimes.DatesByOrder) -> list[slice]:
        """A file may hold one test after another, or the same one twice."""
        again, cycle = timeline.falls(time), _of(self.values["cycle"], rows)
        new = cycle[again] < cycle[again - 1]
        for date in [*dates.values()][:1]:
            new |= date[again] < date[again - 1] - _CLOCK_CHANGE
        if new.any() and not (self.sheet.format.name or dates or self.sheet.settings.join):
            raise no_cell_column()
        return [slice(*edges) for edges in pairwise([0, *again[new], len(rows)])]

    def _unitless(self) -> dict[str, str]:
        """A time that has a clock beside it has been checked against that."""
        roles = ["current"] if "clock" in self.found else ["current", "time"]
        return sizes.unitless(self.sheet, {r: self.found[r] for r in roles if r in self.found})

    def _has_sign(self, rows: Array) -> bool:
        """Whether a counter of discharge stands still or, with none, the format always has one."""
        found = self.sheet.find(optional("discharged")).get("discharged")
        if not found or self.sheet.column(found).dtype.kind not in "fi":
            return self.sheet.format.signed
        counter = _of(self.sheet.column(found).to_numpy(float, na_value=np.nan), rows)
        return bool(np.fmax.reduce(counter) - np.fmin.reduce(counter) < 1e-9)

    def _with_sign(self, table: dict[str, Array], rows: Array) -> None:
        """Gives `current` its sign, and adds `way`."""
        current, volts = table["current"], filled(table["voltage"])
        known = np.nan_to_num(current) if np.isnan(current).any() else current
        step = table["step"]
        way = current_sign.flowing(known, table["time"], volts, step)
        states = None if self.states is None else _of(self.states, rows)
        has_sign = way.min() < 0 or self._has_sign(rows)
        if self._names is not None and (way.min() >= 0 or way.max() <= 0):
            step = step | _of(timeline.column_changes(self._names), rows)
        factor, note = current_sign.sign(
            known, None if np.isnan(volts[0]) else volts, way, states, step, has_sign
        )
        if changed := not (isinstance(factor, int) and factor == 1):
            table["current"], way = current * factor, way * factor
        unchecked = note == current_sign.ASSUMED and self.purpose == "capacity" and way.any()
        if unchecked and not (self.sheet.format.signed or "discharged" in dict(self.counters)):
            self.sheet.notes.append(current_sign.UNCHECKED)
        elif "current" in self.found and (self.sheet.path or changed):
            self.sheet.notes.append(note)
        table["way"] = way

    def _with_charge(
        self, table: dict[str, Array], rows: Array, slow: bool
    ) -> charge_counters.Drawn:
        """Adds `passed`, `drawn`, `put` and `gap`."""
        sheet, way = self.sheet, table["way"]
        first = table["step"] | changes(way)
        passed, gap = charge_counters.integrated(table["time"], table["current"], way, first)
        trusted = "capacity" in {*sheet.settings.columns, *sheet.settings.units}
        candidates = (
            charge_counters.Counter(
                column.title,
                _of(to_numbers(sheet.column(column)).to_numpy(), rows),
                role == "discharged",
                factor if unit else None,
                trusted,
            )
            for role, column in self.counters
            for unit, factor in [sheet.unit(role, column)]
        )
        vendor = bool(sheet.format.name)
        drawn = charge_counters.discharged(candidates, passed, way, first, vendor, slow)
        sheet.notes += drawn.notes
        table["passed"], table["gap"] = passed, gap & (drawn.values is None)
        table["drawn"] = np.maximum(-passed, 0) if drawn.values is None else drawn.values
        of_charge = (
            charge_counters.Counter(
                column.title,
                _of(sheet.column(column).to_numpy(float, na_value=np.nan), rows),
                role == "charged",
                ROLES[role].units.get(column.unit or "", drawn.unit),
                False,
            )
            for role, column in _titled(sheet, "charged", "counter")
            if drawn.values is not None and sheet.column(column).dtype.kind in "fi"
        )
        table["put"] = charge_counters.charged(of_charge, passed, way, first)
        return drawn

    def _record(
        self, cell: str | None, rows: Array, time: Array, dates: datetimes.DatesByOrder
    ) -> Record:
        sheet, capacity = self.sheet, self.purpose == "capacity"
        table = {name: _of(values, rows) for name, values in self.values.items()}
        if len(timeline.falls(time)):
            time = timeline.running(time, next(iter(dates.values()), None))
            title = self.found["time"].title
            sheet.notes.append(f"{title!r} starts again within the record, and was made to run on.")
        table["time"], table["step"] = time, self._steps(rows)
        for name in ("current", "voltage"):
            table.setdefault(name, np.broadcast_to(np.nan, len(rows)))
        self._with_sign(table, rows)
        unit, unitless = 1.0, self._unitless()
        slow = sizes.check_length(sheet, self.found["time"], time, table["way"], "time" in unitless)
        if capacity:
            drawn = self._with_charge(table, rows, slow)
            unit, unitless = drawn.unit, {} if drawn.confirms else unitless
        else:
            sheet.notes += sizes.of_samples(unitless, table)
        roles = ["cell", "time", "current", "voltage", "charge"]
        roles += ["cycle"] * (self.purpose != "timeseries") + ["step"] * capacity
        taken = [self.found[role].title for role in roles if role in self.found]
        others = _carried(sheet, taken + [found.title for _, found in self.counters], self.purpose)
        others = others.iloc[slice(rows.start, rows.stop) if isinstance(rows, range) else rows]
        frame, vendor = pd.DataFrame(table, copy=False), bool(sheet.format.name)
        return Record(
            Origin.of(sheet), cell, frame, others, dates, vendor, unit, unitless, sheet.preamble
        )

    def records(self) -> list[Record]:
        cells: Mapping[str | None, Any] = {None: range(len(self.sheet.frame))}
        if "cell" in self.found:
            names = pd.Series(cell_names(self.sheet.column(self.found["cell"])))
            cells = names.groupby(names, sort=False).indices
        found = []
        for cell, every in cells.items():
            rows = self._usable(every)
            time, dates = self._dated(rows)
            for run in self._runs(rows, time, dates):
                own = {order: values[run] for order, values in dates.items()}
                found.append(self._record(cell, rows[run], time[run], own))
        self.sheet.describe(self.found, self.units)
        return found


def records_of(sheet: Sheet, needed: Mapping[str, Role], purpose: str) -> list[Record]:
    """`needed` are the roles that the reader insists on, or knows by a title of its own."""
    return _Samples(sheet, needed, purpose).records()
