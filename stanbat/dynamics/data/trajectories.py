"""Tables of states over time: which column is which, and the unbroken stretches that they hold."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError, OptionError
from stanbat.core.files import Columns
from stanbat.core.links import Array
from stanbat.dynamics.data.readings import Readings, numbers_in, numeric_columns, open_table
from stanbat.io.columns.cell_names import cell_names
from stanbat.io.columns.numbers import place, to_numbers
from stanbat.io.columns.recognition import Role, by_position, matching, recognise
from stanbat.io.columns.roles import ROLES, SURE_CELL
from stanbat.io.cycler.partial_cycles import flagged
from stanbat.io.files.source import Source
from stanbat.lifetime.history import History
from stanbat.report.text import counted, some

Sources: TypeAlias = Source | Sequence[Source]

_UNITS = "s sec seconds ms min minutes h hr hours d day days yr year years"
_ROLES = {
    "time": Role(
        (
            "time",
            "testtime elapsedtime totaltime elapsed",
            "cycle cycles cycleindex cyclenumber cycleno efc equivalentfullcycles",
            "timestamp datetime date",
            "t",
        ),
        dict.fromkeys(_UNITS.split(), 1.0),  # time keeps the user's unit
        required=False,
    ),
    "trajectory": Role(
        ("trajectory trajectoryid traj", *SURE_CELL.names, "run experiment trial"),
        required=False,
    ),
}
_CALENDAR = "second minute hour day week month year"
_BY_UNIT = {"time": Role((f"{_CALENDAR} {_CALENDAR.replace(' ', 's ')}s",))}
_SWITCHES = 3  # in a trajectory, up to which a column is a control
_EXTREME = 1e70  # a column's size, or its inverse, up to which a rate's square can be computed
_GAP, _NEARBY = 8, 11  # a step so many times the median of so many around it breaks a record


@dataclass(frozen=True)
class ColumnRoles:
    """Columns by role. `rates` has a column for each state, if the derivatives are given."""

    time: str
    trajectory: str | None
    states: list[str]
    controls: list[str]
    rates: list[str]

    @property
    def variables(self) -> list[str]:
        return self.states + self.controls


@dataclass(frozen=True)
class Stretches:
    """Readings in order, as `[column, point]`. Stretch i is from `edges[i]` to `edges[i + 1]`."""

    time: Array
    values: Array
    edges: Array

    def bounds(self) -> tuple[Array, Array]:
        """For each point, where its stretch starts and how long that is."""
        lengths = np.diff(self.edges)
        return np.repeat(self.edges[:-1], lengths), np.repeat(lengths, lengths)


def time_in(
    column: pd.Series, notes: list[str], epoch: str | None = None
) -> tuple[Array, str | None]:
    """In its own unit. Durations become seconds, and dates seconds since the `epoch`.

    By default that is the earliest date. It is also returned.
    """
    if column.dtype.kind not in "mM":
        try:
            return np.asarray(to_numbers(column).to_numpy()), None
        except DataError as error:
            try:
                column = pd.to_datetime(column, format="ISO8601", utc=True)
            except (ValueError, TypeError):
                raise error from None
    if column.dtype.kind == "M":
        column = pd.to_datetime(column, utc=True)
        epoch = epoch or column.min().isoformat()
        column = column - pd.to_datetime(epoch, utc=True)
    notes.append(f"{column.name!r} was converted to seconds.")
    return np.asarray(column.dt.total_seconds().to_numpy(float)), epoch


def time_and_trajectory(
    table: pd.DataFrame, columns: Columns | None, claimed: Sequence[str] = ()
) -> tuple[str, str | None]:
    """The titles of the time and of the trajectory. `claimed` columns are neither, unless named."""
    named = []
    if isinstance(columns, Mapping):
        columns = by_position(list(table.columns), {k: str(v) for k, v in columns.items()})[1]
        named = list(columns.values())
    # T is a temperature, if there is any other time.
    titles = [t for t in table.columns if t in named or t not in {*claimed, "T"}]
    found = recognise(titles, _ROLES, columns)
    if "time" not in found:
        found |= recognise(titles, _BY_UNIT, None)
    group = found["trajectory"].title if "trajectory" in found else None
    if group and group not in named and table[group].nunique() > max(1, len(table) / 2):
        group = None  # a measurement, such as a count of cells
    return found["time"].title, group


def _joined(sources: Sources) -> tuple[pd.DataFrame, dict[str, Any], Array | None]:
    """One table and its origin, and for a list, the table that each row is from."""
    if not isinstance(sources, list | tuple):
        return *open_table(sources), None
    if not sources:
        raise OptionError("The list of trajectories is empty. Give at least one table.")
    tables, origins = zip(*map(open_table, sources), strict=True)
    for number, table in enumerate(tables):
        if odd := sorted(set(table.columns) ^ set(tables[0].columns)):
            raise DataError(
                f"Tables 0 and {number} of the list differ in the columns {some(odd)}. Give every "
                "table the same ones."
            )
    origin = origins[0] | {
        "notes": list(dict.fromkeys(note for o in origins for note in o["notes"])),
        "source": some([o["source"] for o in origins if o["source"]]),
        "simulated": any(o["simulated"] for o in origins),
    }
    return pd.concat(tables), origin, np.repeat(np.arange(len(tables)), list(map(len, tables)))


def _states_and_controls(
    found: dict[str, Array], trajectory: Array, notes: list[str]
) -> tuple[list[str], list[str]]:
    """States and controls. What cannot follow a differential equation is a control."""
    states, controls, constant = [], [], []
    for name, values in found.items():
        known = ~np.isnan(values)
        values, within = values[known], np.diff(trajectory[known]) == 0
        low, high = values.min(), values.max()
        changes = np.count_nonzero((values[1:] != values[:-1])[within])
        seldom = changes <= min(_SWITCHES * (trajectory[-1] + 1), within.sum() / 10)
        if low == high:
            constant.append(name)
        elif seldom or (len(values) > 5 and ((values == low) | (values == high)).all()):
            controls.append(name)
        else:
            states.append(name)
    if constant:
        notes.append(f"Left out columns that never change: {some(constant)}.")
    if controls:
        notes.append(
            "Taken as controls, since they seldom change in a trajectory or have only two values: "
            f"{some(controls)}."
        )
    if len(states) > 1 and any(_has_role(name, "capacity") for name in states):
        notes.append(
            f"Each of {some(states)} has an equation. For the capacity's alone, name it in "
            "states=, and its conditions in controls=."
        )
    return states, controls


def _has_role(title: str, role: str) -> bool:
    return bool(matching([title], ROLES[role]))


def read(
    sources: Sources,
    columns: Columns | None,
    states: Sequence[str] | None,
    controls: Sequence[str] | None,
    rates: Mapping[str, str],
    flag_outliers: bool,
) -> tuple[Readings, ColumnRoles, dict[str, Any]]:
    """With no `states`, every other numeric column is a state or a control."""
    table, origin, part = _joined(sources)
    notes = origin.pop("notes")
    time, group = time_and_trajectory(table, columns, [*(states or ()), *rates, *rates.values()])
    names = np.zeros(len(table), int) if group is None else cell_names(table[group])
    if part is not None:
        names = part if group is None else np.array(list(map("{}/{}".format, part, names)))
    codes, labels = pd.factorize(names)

    times, origin["epoch"] = time_in(table[time], notes)
    found = {time: times}
    controls = list(controls or ())
    rest = [t for t in table.columns if t not in {time, group, *controls, *rates.values()}]
    if states is None:
        order = np.argsort(codes, kind="stable")
        numeric = numeric_columns(table, rest, notes)
        free = {name: values[order] for name, values in numeric.items() if name not in rates}
        changing, steady = _states_and_controls(free, codes[order], notes)
        states = [name for name in dict.fromkeys([*numeric, *rates]) if name in {*changing, *rates}]
        controls += steady
        found |= {name: numeric[name] for name in (*changing, *steady)}
    elif unused := [t for t in rest if t not in states]:
        notes.append(f"Left out columns that are neither states nor controls: {some(unused)}.")
    if not states:
        raise DataError(f"No column of numbers changes with {time!r}. Each state needs one.")
    if rates and (odd := sorted(set(states) ^ set(rates))):
        raise OptionError(
            f"derivative must name a column for each state, and for no other; it differs in "
            f"{some(odd)}. Choose the states with states=, and list any inputs in controls=."
        )
    roles = ColumnRoles(time, group, list(states), controls, [rates[s] for s in states if rates])
    for role, titles in (("state", states), ("control", controls), ("derivative", roles.rates)):
        found |= {t: numbers_in(table, t, role) for t in titles if t not in found}
    found = {t: found[t] for t in (time, *roles.variables, *roles.rates)}
    readings = Readings.of(found, notes)
    readings = replace(readings, trajectory=codes.astype(np.int32), labels=list(map(str, labels)))
    for name in (time, *roles.variables):
        if (size := np.nanmax(np.abs(found[name]))) and not 1 / _EXTREME <= size <= _EXTREME:
            raise DataError(
                f"Column {name!r} is too {'large' if size > 1 else 'small'} to compute with: its "
                f"greatest size is {size:.3g}. Change its unit, to bring that nearer to 1."
            )
    _check_order(readings, table[time], roles)
    if flag_outliers:
        _flag_dips(readings, roles, flagged(table))
    return readings, roles, origin


def _check_order(readings: Readings, column: pd.Series, roles: ColumnRoles) -> None:
    """Each trajectory may be listed forwards or backwards, but its time must not turn round."""
    rows = readings.kept
    rows = rows[np.argsort(readings.trajectory[rows], kind="stable")]
    owner, steps = readings.trajectory[rows], np.diff(readings.columns[roles.time][rows])
    within = np.diff(owner) == 0
    forwards = np.bincount(owner[1:][within & (steps > 0)], minlength=len(readings.labels)) > 0
    if (back := within & (steps < 0) & forwards[owner[1:]]).any():
        raise DataError(
            f"Time runs backwards in column {roles.time!r}, "
            f"{place(column, int(rows[back.argmax() + 1]))}. Sort the rows or, if a new trajectory "
            "starts there, name the column that tells them apart with columns={'trajectory': "
            "NAME}, or --column trajectory=NAME on the command line."
        )


def in_order(readings: Readings, roles: ColumnRoles) -> Array:
    """The rows that are kept, by trajectory and then by time."""
    rows = readings.kept
    return rows[np.lexsort((readings.columns[roles.time][rows], readings.trajectory[rows]))]


def _flag_dips(readings: Readings, roles: ColumnRoles, unfinished: Array) -> None:
    """In a capacity by cycle, as the fade models do. A reader has marked `unfinished` cycles."""
    if not _has_role(roles.time, "cycle"):
        return
    before = len(readings.kept)
    if not unfinished[readings.kept].all():
        readings.reject(unfinished & (readings.set_aside == 0), "outlier")
    for state in (s for s in roles.states if _has_role(s, "capacity")):
        rows = in_order(readings, roles)
        if np.median(readings.columns[state][rows]) <= 0:
            continue
        for cell in np.split(rows, np.flatnonzero(np.diff(readings.trajectory[rows])) + 1):
            odd = History(*readings.stack([roles.time, state], cell)).outliers
            readings.reject(cell[odd], "outlier")
    if count := before - len(readings.kept):
        readings.notes.append(
            f"Set aside {counted(count, 'row')} with a dip, a spike or an unfinished cycle; "
            "outliers='keep' fits them."
        )


def stretches(readings: Readings, roles: ColumnRoles, least: int) -> Stretches:
    """Repeated times are averaged. A stretch of under `least` times is set aside."""
    rows = in_order(readings, roles)
    time, owner = readings.columns[roles.time][rows], readings.trajectory[rows]
    values = readings.stack(roles.variables, rows)
    new = np.r_[True, (np.diff(time) != 0) | (np.diff(owner) != 0)]
    point, firsts = np.cumsum(new) - 1, np.flatnonzero(new)
    if not new.all():
        if roles.trajectory is None and new.mean() < 0.55:
            readings.notes.append(
                "Most times repeat. If those rows are different trajectories, name the column "
                "that tells them apart with columns={'trajectory': NAME}."
            )
        values = np.add.reduceat(values, firsts, axis=1) / np.bincount(point)
        time, owner = time[new], owner[new]
        readings.notes.append(
            f"Averaged {counted(int((~new).sum()), 'row')} with others at the same time."
        )
    steps, within = np.diff(time), np.diff(owner) == 0
    gaps = np.zeros(len(steps), dtype=bool)
    if within.any() and steps[within].max() > _GAP * steps[within].min():
        from scipy import ndimage

        usual = ndimage.median_filter(steps[within], _NEARBY, mode="mirror")
        gaps[within] = steps[within] > _GAP * usual
    if gaps.any():
        readings.notes.append(
            f"No derivative was taken across {counted(int(gaps.sum()), 'long gap')} in time."
        )
    lengths = np.diff(np.flatnonzero(np.r_[True, gaps | ~within, True]))
    usable = np.repeat(lengths >= least, lengths)
    if not usable.any():
        raise DataError(
            f"The derivative needs {least} times in a row, and the most is {lengths.max()}. Add "
            "readings, use a shorter window, or give the derivatives as columns."
        )
    if not usable.all():
        readings.reject(rows[~usable[point]], "isolated")
        readings.notes.append(
            f"Set aside {counted(int((~usable[point]).sum()), 'row')} in stretches of fewer than "
            f"{least} times, too short for the derivative."
        )
    edges = np.r_[0, np.cumsum(lengths[lengths >= least])]
    return Stretches(time[usable], values[:, usable], edges)
