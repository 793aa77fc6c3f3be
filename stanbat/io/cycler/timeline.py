"""A record's elapsed time and its clock, each checked against the other."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.io.columns import datetimes
from stanbat.io.columns.recognition import Column
from stanbat.io.options import how_to_give_unit
from stanbat.io.sheets.sheet import Sheet

_FACTORS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "days": 86400.0, "1/3600": 1 / 3600}
_SPREAD, _MOST_ANCHORS = 200, 50_000
_FEW = 20  # rows


def changes(values: Array) -> Array:
    """True where a value differs from the one before, and on the first."""
    found = np.ones(len(values), dtype=bool)
    np.not_equal(values[1:], values[:-1], out=found[1:])
    return found


def since(values: Array) -> Array:
    """Each value less the one before; 0 for the first."""
    found = np.empty(len(values))
    found[:1] = 0
    np.subtract(values[1:], values[:-1], out=found[1:])
    return found


def falls(values: Array) -> Array:
    """The positions of values that are below the one before."""
    return np.flatnonzero(values[1:] < values[:-1]) + 1


def column_changes(column: pd.Series) -> Array:
    """As `changes`, for any kind of column. Two empty values are alike."""
    values = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
    if column.hasnans or not (isinstance(values, np.ndarray) or column.dtype == "str"):
        values = pd.factorize(column)[0]
    return np.append(True, np.asarray(values[1:] != values[:-1], dtype=bool))


def filled(values: Array) -> Array:
    """An empty value is the one before it or, at the start, the one after."""
    return np.asarray(pd.Series(values).ffill().bfill()) if np.isnan(values).any() else values


def anchors(time: Array, starts: list[Array]) -> Array:
    """The rows whose dates are worth reading: where something starts, and a spread of others."""
    rows = [np.linspace(0, len(time) - 1, _SPREAD).astype(int), falls(time)]
    rows += [np.flatnonzero(start) for start in starts]
    return np.unique(np.concatenate([own for own in rows if len(own) < _MOST_ANCHORS]))


def picked(column: pd.Series, rows: Array) -> pd.Series:
    """To take a few rows from Arrow's text, pandas would first copy all of it."""
    if len(column) < 100 * len(rows) or (np.diff(rows) <= 0).any():
        return column.iloc[rows]
    mask = np.zeros(len(column), dtype=bool)
    mask[rows] = True
    return pd.Series(column.array[mask], name=column.name)


def dates_at(
    sheet: Sheet, column: Column | None, rows: Array, time: Array
) -> datetimes.DatesByOrder:
    """Where day and month could swap, the order that keeps better pace with `time`."""
    if column is None:
        return {}
    readings = datetimes.dates_by_order(picked(sheet.column(column), rows), sheet.settings.dayfirst)
    readings = {o: r for o, r in readings.items() if (r[~np.isnan(r)] % 86400).any()}  # not by day
    if len(readings) > 1:
        passed = np.maximum(np.diff(time[rows]), 0)
        miss = {order: np.nansum(np.abs(np.diff(r) - passed)) for order, r in readings.items()}
        return {order: r for order, r in readings.items() if miss[order] <= min(miss.values()) + 1}
    return readings


def started(sheet: Sheet) -> datetimes.DatesByOrder:
    """The test's date, from the lines above its table."""
    for line in sheet.preamble if sheet.format.started else ():
        if found := re.search(rf"{sheet.format.started}\W+(.+)", line):
            return datetimes.dates_by_order(pd.Series([found[1]]), sheet.settings.dayfirst)
    return {}


def unit_by_clock(
    sheet: Sheet, found: Column, time: Array, dates: Array
) -> tuple[str, float] | None:
    """The unit that the dates show, and what to multiply `time` by, if it is not in seconds."""
    stride = max(len(time) // 20, 1)
    passed, elapsed = np.diff(time[::stride]), np.diff(dates[::stride])
    usable = (passed > 0) & (elapsed >= 5)
    if usable.sum() < max(len(passed) / 2, 2) or "time" in sheet.settings.units:
        return None
    ratio, factor = float(np.median(elapsed[usable] / passed[usable])), sheet.unit("time", found)[1]
    for unit, size in _FACTORS.items():
        if size != factor and abs(ratio * factor / size - 1) < 0.1:
            if found.unit or unit[0].isdigit():
                raise DataError(
                    f"By the file's own dates, {found.title!r} is not in the unit that it claims: "
                    f"each is {ratio * factor:.3g} s. If the dates are right, read it with "
                    f"{how_to_give_unit('time', unit)}."
                )
            return unit, size / factor
    return None


def strays(time: Array) -> Array:
    """Rows that fall back in time, after which it goes on as before."""
    stray = np.zeros(len(time), dtype=bool)
    for at in falls(time):
        before = time[at - 1]
        behind = time[at : at + _FEW] < before
        count = int(behind.argmin()) if not behind.all() else len(behind)
        at_end = at + count == len(time)
        lone = count == 1 and (at_end or time[at + 1] - before < (before - time[at]) / 2)
        if lone or ((count < _FEW or at_end) and time[at] > 0.9 * before):
            stray[at : at + count] = True
    return stray


def running(time: Array, dates: Array | None) -> Array:
    """A time that starts again with each step or cycle, as one that does not.

    One that falls back and stays large, as when a clock is put back, goes on by the usual interval.
    """
    step = np.diff(time, prepend=time[0])
    again = np.flatnonzero(step < 0)
    beside = np.maximum(step[again - 1], step[np.minimum(again + 1, len(time) - 1)])
    put_back = (beside > 0) & (time[again] > np.maximum(_FEW * beside, time[again - 1] / 2))
    step[again] = np.where(put_back, beside, np.maximum(time[again], 0))
    if dates is not None:
        elapsed = dates[again] - dates[again - 1]
        step[again] = np.where(elapsed > step[again] + 61, elapsed, step[again])
    return np.asarray(time[0] + np.cumsum(step))


def on_every_row(dates: Array, rows: Array, time: Array) -> Array:
    """From the `dates` at `rows`, and the time that has passed since."""
    every = np.repeat(filled(dates - time[rows]), np.diff(rows, append=len(time)))
    every += time
    return every
