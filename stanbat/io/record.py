"""A cycler's sheet as samples in stanbat's units and sign, on a time that only runs forward."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.io import clock, counters, direction, timeline
from stanbat.io.cells import cell_names, no_cell_column
from stanbat.io.columns import Column, Role, matching, parse, squashed
from stanbat.io.numbers import to_cycles, to_numbers
from stanbat.io.reading import Origin
from stanbat.io.roles import ROLES, optional
from stanbat.io.settings import how_to_give_unit
from stanbat.io.sheet import Sheet, where
from stanbat.io.timeline import changes, filled
from stanbat.report.text import counted

_LONGEST = 1000  # hours of one discharge: as long as 1C takes on a clock 3,600 times too fast
_TEMPERATURE = re.compile(r"(aux|cell|surface|ambient|environment)?temp.*|t1?(c|degc)?")
_STEP_TIME = ("steptime", "cycletime")


@dataclass(frozen=True)
class Record:
    """One unbroken run of one cell.

    `rows` has `time`, `current`, `voltage`, `cycle` (the file's own) and `step` (true where one
    begins); a missing one is NaN. For capacities it also has `drawn` (Ah of discharge since the
    row before) and `gap` (true where that is unknown).
    """

    origin: Origin
    cell: str | None  # if a column names it
    rows: pd.DataFrame
    others: pd.DataFrame  # the columns that are carried along
    dates: clock.Readings  # of every row
    vendor: bool
    unit: float = 1.0  # the Ah in a unit of its counter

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


def _cell_column(sheet: Sheet) -> dict[str, Column]:
    """Under a vaguer title, such as "id", it may be the rows that are numbered."""
    sure = replace(ROLES["cell"], names=ROLES["cell"].names[:2], first=True)
    if found := sheet.find({"cell": sure}):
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
        return [
            ("discharged" if matching([found.title], ROLES["discharged"]) else "counter", found)
        ]
    return [
        (name, Column(title, parse(title, role, sheet.units.get(title, ""))[1]))
        for name in ("discharged", "counter")
        for role in [sheet.format.role(name, ROLES[name])]
        for title in dict.fromkeys(t for group in matching(sheet.titles, role) for t in group)
    ]


def _carried(sheet: Sheet, taken: list[str], purpose: str) -> pd.DataFrame:
    """For capacities, only the temperatures and what could be a condition of the test."""
    if purpose != "capacity":
        return sheet.frame.iloc[:, [title not in taken for title in sheet.titles]]
    head = sheet.frame.head(2000)
    kept = [
        title not in taken
        and (
            (values.dtype.kind in "fi" and is_temperature(title))
            or (not sheet.format.name and values.astype(str).nunique() <= 1 + len(head) // 20)
        )
        for title, values in head.items()
    ]
    return sheet.frame.iloc[:, kept]


def is_temperature(title: str) -> bool:
    return bool(_TEMPERATURE.fullmatch(squashed(title)))


class _Samples:
    """The columns of one sheet, while they are put right."""

    def __init__(self, sheet: Sheet, needed: Mapping[str, Role], purpose: str) -> None:
        self.sheet, self.purpose = sheet, purpose
        self.found = sheet.find(needed) | _cell_column(sheet)
        sheet.require_rows()
        helpers = optional("cycle", "step", "state", "clock", "voltage", "current")
        self.found |= sheet.find({n: role for n, role in helpers.items() if n not in needed})
        self.units: dict[str, str] = {}
        self.values = {
            role: sheet.measure(role, self.found[role])
            for role in ("time", "current", "voltage", "charge")
            if role in self.found
        }
        for role in ("current", "voltage"):
            if role in self.values and np.isnan(self.values[role]).all() and role not in needed:
                del self.values[role], self.found[role]
        self.values["cycle"] = self._cycles()
        self.values["step"] = self._steps()
        self._check_volts()
        self.counters = _counters(sheet) if purpose == "capacity" else []

    def _cycles(self) -> Array:
        if "cycle" in self.found:
            cycle = to_cycles(self.sheet.column(self.found["cycle"])).to_numpy()
            if not np.isnan(cycle).all():
                return filled(cycle)
            del self.found["cycle"]
        return np.full(len(self.sheet.frame), np.nan)

    def _steps(self) -> Array:
        """A number for each row, which changes with the step."""
        self.states = None
        codes = np.zeros(len(self.sheet.frame))
        if "state" in self.found:
            self.states = direction.by_name(self.sheet.column(self.found["state"]))
            if not (np.abs(self.states) == 1).any():
                self.states = None
                del self.found["state"]
        if "step" in self.found:
            codes = pd.factorize(self.sheet.column(self.found["step"]))[0]
            if codes.max() < 0:
                del self.found["step"]
        return codes

    def _check_volts(self) -> None:
        volts = self.values.get("voltage")
        if volts is not None and "voltage" not in self.sheet.settings.units:
            if np.fmax.reduce(volts) > 1500 or (
                np.fmax.reduce(volts) > 100
                and self.found["voltage"].unit is None
                and "current" in self.found
                and self.found["current"].unit in ("ma", "mamps")
            ):
                self.values["voltage"], self.units["voltage"] = volts / 1000, "mV, by its size"

    def _usable(self, rows: Array) -> Array:
        """Of one cell's rows, those with a time, in its order."""
        sheet, time = self.sheet, self.values["time"]
        wanted = ("time", "current", "voltage") if self.purpose == "capacity" else ("time",)
        empty = np.isnan(sum(self.values[r] for r in wanted if r in self.values))[rows]
        if empty.all():
            raise DataError(f"No row has a {' and a '.join(wanted)}. Check those columns.")
        if empty.any():
            sheet.notes.append(
                f"Set aside {counted(int(empty.sum()), 'row')} with no {' or no '.join(wanted)}, "
                f"the first at {where(sheet, rows[empty.argmax()])}."
            )
            rows = rows[~empty]
        passed = np.diff(time[rows])
        if ((passed < 0).sum() > max(0.3 * len(rows), 2) and "step" not in self.found) or (
            len(rows) > 3 and (passed < 0).sum() > 0.6 * len(rows)
        ):
            if (passed < 0).sum() > 0.9 * (passed != 0).sum():
                rows = rows[::-1]
            else:
                rows = rows[np.lexsort((time[rows], self.values["cycle"][rows]))]
            sheet.notes.append("The rows were not in the order of time, and were sorted.")
        stray = timeline.strays(time[rows]) if not self._by_step else np.zeros(len(rows), bool)
        if stray.any():
            sheet.notes.append(
                f"Set aside {counted(int(stray.sum()), 'row')} whose time runs backwards and then "
                f"goes on as before, the first at {where(sheet, rows[stray.argmax()])}."
            )
        return np.asarray(rows[~stray])

    @property
    def _by_step(self) -> bool:
        name = parse(self.found["time"].title, ROLES["time"])[0]
        return name in _STEP_TIME or (self.sheet.format.name == "Neware" and name == "time")

    def _dated(self, rows: Array) -> tuple[Array, clock.Readings]:
        """The time and the dates of `rows`."""
        sheet, found = self.sheet, self.found
        time = self.values["time"][rows]
        cycle, step = (self.values[name][rows] for name in ("cycle", "step"))
        starts = [changes(np.nan_to_num(cycle)), changes(step)]
        at = timeline.anchors(time, starts)
        spelt = sheet.column(found["time"]).dtype.kind not in "fiu"
        column = found.get("clock") or (found["time"] if spelt else None)
        dates = timeline.dates_at(sheet, column, rows[at], self.values["time"])
        if dates and not spelt and column != found["time"]:
            shown = timeline.unit_by_clock(sheet, found["time"], time[at], [*dates.values()][0])
            if shown:
                time, self.units["time"] = time * shown[1], f"{shown[0]}, by the dates"
        if not dates:
            found.pop("clock", None)
            return time, {o: r[0] + time for o, r in timeline.started(sheet).items()}
        return time, {o: timeline.on_every_row(r, at, time) for o, r in dates.items()}

    def _runs(self, rows: Array, time: Array, dates: clock.Readings) -> list[slice]:
        """A file may hold one test after another, or the same one twice."""
        again = np.flatnonzero(np.diff(time) < 0) + 1
        cycle, date = self.values["cycle"][rows], next(iter(dates.values()), time * np.nan)
        new = (cycle[again] < cycle[again - 1]) | (date[again] < date[again - 1] - 7200)
        if new.any() and not (self.sheet.format.name or dates or self.sheet.settings.join):
            raise no_cell_column()
        edges = [0, *again[new], len(rows)]
        return [slice(a, b) for a, b in zip(edges, edges[1:], strict=False)]

    def _check_length(self, time: Array, way: Array) -> None:
        loaded = way[1:] * (way[1:] == way[:-1])
        hours = np.bincount(np.cumsum(changes(loaded)), np.diff(time) * (loaded != 0)) / 3600
        usual = float(np.median(hours[hours > hours.max() / 10])) if hours.any() else 0.0
        if usual > _LONGEST and "time" not in self.sheet.settings.units:
            raise DataError(
                f"By {self.found['time'].title!r}, one charge or discharge lasts {usual:,.0f} hours. "
                "Its unit looks wrong, and so would every capacity. If seconds were taken for "
                f"hours and converted, read it with {how_to_give_unit('time', '1/3600')}. If it "
                f"is right, say so with {how_to_give_unit('time', 's')}."
            )

    def _with_charge(self, table: dict[str, Array], rows: Array) -> float:
        """Adds `drawn` and `gap`, and returns the counter's unit."""
        sheet, time, current = self.sheet, table["time"], table["current"]
        way = direction.flowing(current, time)
        begins = table["step"] | changes(np.nan_to_num(table["cycle"]))
        passed, gap = counters.integrated(time, current, way, begins)
        trusted = "capacity" in {*sheet.settings.columns, *sheet.settings.units}
        candidates = [
            counters.Counter(
                column.title,
                to_numbers(sheet.column(column)).to_numpy()[rows] * factor,
                role == "discharged",
                unit is not None,
                trusted,
            )
            for role, column in self.counters
            for unit, factor in [sheet.unit(role, column)]
        ]
        drawn, unit, notes = counters.discharged(
            candidates, passed, way, begins, bool(sheet.format.name)
        )
        sheet.notes += notes
        table["passed"], table["way"] = passed, way
        table["drawn"] = -passed * (way < 0) if drawn is None else drawn
        table["gap"] = gap & (drawn is None)
        used = (pair for pair in self.counters if repr(pair[1].title) in notes[-1])
        return unit * next((sheet.unit(*pair)[1] for pair in used), 1.0)

    def _has_sign(self, rows: Array) -> bool:
        """Whether a counter of discharge stands still or, with none, the format always has one."""
        found = self.sheet.find(optional("discharged")).get("discharged")
        if not found or self.sheet.column(found).dtype.kind not in "fi":
            return self.sheet.format.signed
        counter = self.sheet.column(found).to_numpy(float)[rows]
        return bool(np.fmax.reduce(counter) - np.fmin.reduce(counter) < 1e-9)

    def _record(self, cell: str | None, rows: Array, time: Array, dates: clock.Readings) -> Record:
        sheet = self.sheet
        whole = len(rows) == len(sheet.frame) and rows[0] == 0 and (np.diff(rows) == 1).all()
        table = {name: values if whole else values[rows] for name, values in self.values.items()}
        if (np.diff(time) < 0).any():
            time = timeline.running(time, next(iter(dates.values()), None))
            sheet.notes.append(
                f"{self.found['time'].title!r} starts again within the record, and was made to run on."
            )
        table["time"], table["step"] = time, changes(table["step"])
        for name in ("current", "voltage"):
            table.setdefault(name, np.full(len(rows), np.nan))
        current, known = table["current"].copy(), ~np.isnan(table["current"])
        if known.any():
            volts = filled(table["voltage"][known])
            current[known], note = direction.signed(
                time[known],
                current[known],
                None if np.isnan(volts[0]) else volts,
                None if self.states is None else self.states[rows[known]],
                (table["step"] | changes(np.nan_to_num(table["cycle"])))[known],
                self._has_sign(rows),
            )
            table["current"] = current
            sheet.notes += [note] * bool(sheet.path or "as it stands" not in note)
            self._check_length(time, direction.flowing(np.nan_to_num(current), time))
        unit = self._with_charge(table, rows) if self.purpose == "capacity" else 1.0
        roles = ("cell", "time", "current", "voltage", "charge")
        roles += ("cycle",) * (self.purpose != "timeseries") + ("step",) * (
            self.purpose == "capacity"
        )
        taken = [self.found[role].title for role in roles if role in self.found]
        others = _carried(
            sheet, taken + [column.title for _, column in self.counters], self.purpose
        )
        return Record(
            Origin.of(sheet),
            cell,
            pd.DataFrame(table, copy=False),
            others if whole else others.iloc[rows],
            dates,
            bool(sheet.format.name),
            unit,
        )

    def records(self) -> list[Record]:
        cells: Mapping[str | None, Array] = {None: np.arange(len(self.sheet.frame))}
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
