"""Discharge curves that are given beside a capacity table, as signals on that table's ages."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stanbat.core.errors import WARNING, DataError, warn_of
from stanbat.core.links import Array
from stanbat.io.columns import ages, datetimes
from stanbat.io.columns.cell_names import cell_names
from stanbat.io.columns.numbers import to_numbers
from stanbat.io.columns.recognition import Column, Unrecognised, squashed
from stanbat.io.columns.roles import ROLES, SURE_CELL, optional
from stanbat.io.columns.signal_titles import signal_kind
from stanbat.io.cycler import charge_counters, voltage_curves
from stanbat.io.cycler.partial_cycles import flagged
from stanbat.io.cycler.timeline import changes, since
from stanbat.io.cycler.voltage_curves import Curves
from stanbat.io.files.source import Source, SourceReader
from stanbat.io.options import Settings
from stanbat.io.readers.capacity import read_capacity
from stanbat.io.sheets.sheet import Sheet, require_rows
from stanbat.io.summaries.rates import discharge_rate
from stanbat.report.text import counted, some

_FORMS = (
    "Give columns of cell, age, voltage and capacity; or time and current in place of capacity."
)
_VALUES = ["age", "voltage", "current", "time", "capacity"]
_IDLE = 0.02  # of a curve's largest current
_FALLS = -0.3  # the correlation of voltage with the charge drawn, at most


class _IsRecord(Exception):
    """Only a cycler's reader can find its cycles."""


@dataclass(frozen=True)
class CurveSignals:
    series: pd.DataFrame  # `cell`, `cycle`, `rate`, and a column for each signal
    curves: dict[str, Curves]
    notes: list[str]

    def __repr__(self) -> str:
        """By which a backtest that is resumed knows its curves."""
        rows = pd.util.hash_pandas_object(self.series, index=False).to_numpy().tobytes()
        return f"CurveSignals({hashlib.sha256(rows).hexdigest()})"


def _age(sheet: Sheet, cell: Array, table: pd.DataFrame, taken: set[str]) -> Array | None:
    """In the unit of the table's age. None if there is no column of age."""
    account = table.attrs["stanbat"]
    unit, titled = account["age_unit"], {}
    for title in sheet.titles:
        if title not in taken and (age := ages.age_of(title, sheet.units.get(title, ""))):
            titled[title] = age

    def numbers(title: str) -> Array:
        return np.asarray(to_numbers(sheet.column(Column(title, None))).to_numpy(float))

    for title, age in titled.items():
        if age.unit == unit:
            return numbers(title)
    for title, age in titled.items():
        if age.unit in ages.DAYS and unit in ages.DAYS:
            return numbers(title) * ages.DAYS[age.unit] / ages.DAYS[unit]
        if age.kind == ages.DATE and unit in ages.DAYS and account["age_zero"]:
            zero = pd.to_datetime(pd.Series(cell).map(account["age_zero"]), format="ISO8601")
            for seconds in datetimes.steadiest(sheet.column(Column(title, None))).values():
                days = (datetimes.to_dates(seconds) - zero.to_numpy()) / np.timedelta64(1, "D")
                return np.asarray(np.round(days, 8) / ages.DAYS[unit])
        beside = f"{title}_other" if title == "cycle" else title
        if beside in table and table[beside].dtype.kind in "fi":
            return _converted(cell, numbers(title), table[["cell", beside, "cycle"]].dropna())
    for title in titled:
        if squashed(title) == "age" or title == "cycle":  # as in a table that was read
            return numbers(title)
    if titled and "time" not in sheet.find(optional("time")):
        raise DataError(
            f"The curves go by {some([repr(title) for title in titled])}, and the capacities by "
            f"{unit}. Give the curves a column of age in {unit}."
        )
    return None


def _converted(cell: Array, given: Array, both: pd.DataFrame) -> Array:
    """By a table of cell, the given kind of age, and the wanted one."""
    age, at = np.full(len(given), np.nan), pd.Series(cell).groupby(cell).indices
    for name, rows in both.groupby("cell"):
        if name in at:
            known, wanted = rows.iloc[:, 1:].to_numpy(float).T
            age[at[name]] = np.interp(given[at[name]], known, wanted, np.nan, np.nan)
    return age


def _samples(sheet: Sheet, table: pd.DataFrame) -> pd.DataFrame:
    """`cell`, `age`, `voltage`, `current`, and either `time` or `capacity`."""
    if sheet.format.name and sheet.format.as_logged:
        raise _IsRecord
    found = sheet.find({"cell": SURE_CELL, **optional("voltage", "capacity", "current", "time")})
    logged = {"time", "current"} <= set(found)
    if "voltage" not in found or not (logged or "capacity" in found):
        listed = some([repr(title) for title in sheet.titles], 12)
        raise Unrecognised(f"No discharge curves were recognised among {listed}. {_FORMS}")
    found.pop("capacity" if logged else "time", None)
    require_rows(sheet.frame)
    cells = table["cell"].unique()
    cell = np.full(len(sheet.frame), cells[0] if len(cells) == 1 else sheet.stem, dtype=object)
    if "cell" in found:
        cell = cell_names(sheet.column(found.pop("cell")))
    elif len(cells) > 1 and not sheet.path:
        raise DataError(f"The curves name no cells, and there are {len(cells):,}. {_FORMS}")
    age = _age(sheet, cell, table, {column.title for column in found.values()})
    if age is None and logged:
        raise _IsRecord
    if age is None:
        raise Unrecognised(f"The curves have no column of age, such as cycle. {_FORMS}")
    if "capacity" in found and sheet.unit("capacity", found["capacity"])[0] is None:
        sheet.settings = replace(sheet.settings, units={"capacity": table.attrs["stanbat"]["unit"]})
    values = {role: sheet.measure(role, column) for role, column in found.items()}
    empty = dict.fromkeys(("current", "time", "capacity"), np.nan)
    return pd.DataFrame({"cell": cell, "age": age, **empty, **values})


def _discharging(curve: Array, volts: Array, amps: Array) -> Array:
    """The rows under a load of the sign with which the voltage falls."""
    steady = ~changes(curve) & ~changes(np.sign(amps))
    size = np.abs(amps)
    loaded = size > _IDLE * np.maximum.reduceat(size, np.flatnonzero(changes(curve)))[curve]
    agrees = (since(volts) * np.sign(amps))[steady & loaded].sum()
    return np.asarray(loaded & (amps * (1 if agrees >= 0 else -1) < 0))


def _so_far(name: str, curve: Array, volts: Array, counter: Array) -> Array:
    """The Ah drawn, from a counter of either sign that may run on from one curve to the next."""
    drawn, first = counter * (-1 if np.median(counter) < 0 else 1), np.flatnonzero(changes(curve))
    counts = np.diff(first, append=len(curve))
    start, end = np.minimum.reduceat(drawn, first), np.maximum.reduceat(drawn, first)
    if (np.abs(start) > end - start).mean() > 0.3:
        drawn = drawn - np.repeat(start, counts)
    one, other = (v - np.repeat(np.add.reduceat(v, first) / counts, counts) for v in (volts, drawn))
    if one @ other > _FALLS * np.sqrt((one @ one) * (other @ other)):
        raise DataError(
            f"In the curves of {name}, voltage does not fall as capacity grows. Give only the "
            "discharges, with the charge drawn so far as capacity; or add a column of current."
        )
    return np.asarray(drawn)


def _curves(name: str, rows: Array) -> Curves | None:
    """From one cell's `[sample, column]`, with the columns of `_VALUES`."""
    given, volts, amps, time, drawn = rows[rows[:, 0].argsort(kind="stable")].T
    age, curve = np.unique(given, return_inverse=True)
    down, amps = np.ones(len(curve), dtype=bool), np.nan_to_num(amps)
    if amps.any():
        down = _discharging(curve, volts, amps)
    if np.isnan(drawn).all():
        first = changes(curve) | changes(down)
        passed = charge_counters.integrated(time, np.abs(amps), down, first)[0]
        total = np.cumsum(np.where(changes(curve), 0, passed.clip(0)))
        drawn = total - total[changes(curve)][curve]
    if not down.any():
        return None
    curve, volts = curve[down], volts[down]
    drawn = _so_far(name, curve, volts, drawn[down])
    order = np.lexsort((-volts, drawn, curve))
    curve, volts, amps, drawn = curve[order], volts[order], np.abs(amps[down][order]), drawn[order]
    given = np.where(changes(curve), 0, since(drawn))  # the current is a mean over the charge
    whole = np.bincount(curve, given, len(age))
    current = np.bincount(curve, amps * given, len(age)) / np.where(whole > 0, whole, np.nan)
    return voltage_curves.of_samples(
        age, np.where(current > 0, current, np.nan), curve, volts, drawn
    )


def as_series(cells: dict[str, Curves]) -> pd.DataFrame:
    """`cell`, `cycle`, `rate` and the summaries of each curve."""
    parts = [
        {"cell": np.full(len(c), name, dtype=object), "cycle": c.age, "rate": c.current}
        | voltage_curves.summaries(c)
        for name, c in cells.items()
    ]
    return pd.DataFrame({name: np.concatenate([p[name] for p in parts]) for name in parts[0]})


def _of_records(source: Source, table: pd.DataFrame) -> CurveSignals:
    if (unit := table.attrs["stanbat"]["age_unit"]) != ages.CYCLES:
        raise DataError(
            f"The curves are a cycler's record, which goes by cycles, and the capacities go by "
            f"{unit}. Give the curves as a table with a column of age in {unit}."
        )
    own = read_capacity(source)
    series = own[["cell", "cycle", *filter(signal_kind, own.columns)]].assign(
        rate=discharge_rate(own)
    )
    series, curves = series[~flagged(own)], voltage_curves.attached(own)
    if table["cell"].nunique() == own["cell"].nunique() == 1:
        name = table["cell"].iloc[0]
        series, curves = series.assign(cell=name), dict(zip([name], curves.values(), strict=False))
    return CurveSignals(series, curves, [])


def _of_tables(samples: pd.DataFrame) -> CurveSignals:
    sound = samples[["age", "voltage"]].notna().all(axis=1)
    sound &= samples[["time", "capacity"]].notna().any(axis=1)
    by_cell, values = samples[sound].groupby("cell", sort=False), samples[sound][_VALUES].to_numpy()
    found = {str(name): _curves(str(name), values[at]) for name, at in by_cell.indices.items()}
    cells = {name: curves for name, curves in found.items() if curves}
    if not cells:
        raise DataError(f"The curves hold no discharge of five samples or more. {_FORMS}")
    series, notes = as_series(cells), []
    if count := int((~sound).sum()):
        notes.append(f"Set aside {counted(count, 'row')} of the curves with an empty value.")
    if count := int(by_cell["age"].nunique().sum()) - len(series):
        notes.append(
            f"Set aside {counted(count, 'curve')} that started late, stopped early or had no "
            "discharge."
        )
    return CurveSignals(series, cells, notes)


def read_signal_curves(source: Source | CurveSignals, table: pd.DataFrame) -> CurveSignals:
    """For the cells of `table`, which is from `read_capacity`."""
    if isinstance(source, CurveSignals):
        return source
    reader = SourceReader(source, Settings.of(None, {}, ROLES), "curves")
    try:
        found = _of_tables(pd.concat(reader.each(lambda sheet: _samples(sheet, table))))
        said = reader.finish(pd.DataFrame()).attrs["stanbat"]["notes"]
    except _IsRecord:
        found, said = _of_records(source, table), []
    names, given = set(table["cell"]), list(found.series["cell"].unique())
    notes = [note for note in said if note.startswith(("Left out", WARNING))] + found.notes
    if not names.intersection(given):
        raise DataError(
            f"The curves are of {some(given)}, and the capacities of {some(sorted(names))}. Give "
            "each cell one name in both."
        )
    if strangers := [name for name in given if name not in names]:
        note = f"Left out the curves of {some(strangers)}: no cell of that name has capacities."
        notes.append(WARNING * bool(names.difference(given)) + note)
        warn_of(notes[-1:])
    curves = {name: own for name, own in found.curves.items() if name in names}
    return CurveSignals(found.series[found.series["cell"].isin(names)], curves, notes)
