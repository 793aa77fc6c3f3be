"""A cell's discharge curves: the samples that are fitted, and why each other row is not."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.discharge.data import under_load
from stanbat.report.text import counted, some

LEAST_SAMPLES = 10
# Saved fits hold positions in this list, so add only to its end.
REASONS = (
    "",
    "empty",
    "not under the load",
    "voltage spike",
    f"under {LEAST_SAMPLES} samples of discharge",
    "interrupted discharge",
    "another current",
    "partial discharge",
)
KEPT, EMPTY, UNLOADED, SPIKE, SHORT, INTERRUPTED, OTHER_CURRENT, PARTIAL = range(len(REASONS))
SAME_CURRENT = 0.1  # as a share
_COLUMNS = ("cycle", "time", "voltage", "current")


@dataclass(frozen=True)
class Curves:
    """Curve j has the samples from `first[j]` to `first[j + 1]`, timed from the load's onset."""

    cycles: Array
    first: Array
    time: Array
    voltage: Array

    def __len__(self) -> int:
        return len(self.cycles)

    def samples(self, j: int) -> tuple[Array, Array]:
        part = slice(self.first[j], self.first[j + 1])
        return self.time[part], self.voltage[part]

    @cached_property
    def curve(self) -> Array:
        """For each sample, its j."""
        return np.repeat(np.arange(len(self)), np.diff(self.first))

    @property
    def durations(self) -> Array:
        return np.asarray(self.time[self.first[1:] - 1])

    @property
    def cutoff(self) -> float:
        """A cycler stops at the first sample below its limit, so that is a high end voltage."""
        return float(f"{np.quantile(self.voltage[self.first[1:] - 1], 0.98):.3g}")


@dataclass(frozen=True)
class Records:
    rows: pd.DataFrame  # as given, with `set_aside` as a position in REASONS
    curves: Curves
    current: float | None  # of discharge, in A

    def table(self) -> pd.DataFrame:
        return self.rows.assign(set_aside=np.array(REASONS, dtype=object)[self.rows["set_aside"]])

    def groups(self) -> dict[str, xr.Dataset]:
        curves = self.curves
        coords = {
            "point": np.arange(len(curves.time)),
            "point_cycle": ("point", curves.cycles[curves.curve]),
            "point_time": ("point", curves.time),
        }
        given = {f"reading_{name}": ("reading", v.to_numpy()) for name, v in self.rows.items()}
        return {
            "observed_data": xr.Dataset({"voltage": ("point", curves.voltage)}, coords),
            "constant_data": xr.Dataset(given),
        }

    @classmethod
    def of_idata(cls, idata: xr.DataTree, current: float | None) -> Records:
        observed, given = idata["observed_data"].to_dataset(), idata["constant_data"].data_vars
        rows = {str(name).removeprefix("reading_"): v.values for name, v in given.items()}
        cycles, first = np.unique(observed["point_cycle"].values, return_index=True)
        time = observed["point_time"].values
        curves = Curves(cycles, np.append(first, len(time)), time, observed["voltage"].values)
        return cls(pd.DataFrame(rows), curves, current)


def _in_order(rows: pd.DataFrame) -> pd.DataFrame:
    """A clock that goes back once or twice restarts with each step. More often, it is a shuffle."""
    back = (np.diff(rows["time"]) < 0).sum()
    return rows.sort_values("time", kind="stable") if back > max(len(rows) / 10, 3) else rows


def _screen_cycle(rows: pd.DataFrame, sign: int | None, reason: Array) -> pd.DataFrame | None:
    """The loaded samples, with time from the onset. It writes the others' reasons."""
    odd = under_load.spikes(rows["voltage"].to_numpy())
    reason[rows.index] = np.where(odd, SPIKE, UNLOADED)
    rows = rows[~odd]
    time, voltage = rows["time"].to_numpy(), rows["voltage"].to_numpy()
    if sign is None:
        kept, whole = under_load.by_voltage(time, voltage), True
    else:
        kept, whole = under_load.by_current(time, voltage, sign * rows["current"].to_numpy())
    if not whole or len(np.unique(time[kept])) < LEAST_SAMPLES:
        reason[rows.index] = SHORT if whole else INTERRUPTED
        return None
    return rows.iloc[kept].assign(time=time[kept] - under_load.onset(time, kept))


def _unlike_the_rest(parts: list[pd.DataFrame]) -> Array:
    """A reason for each curve. Time in knots presumes one current, and a start from full charge."""
    top, end = np.array([part["voltage"].to_numpy()[[0, -1]] for part in parts]).T
    span = np.median(top - end)
    reasons = np.where(
        (end > np.median(end) + span / 4) | (top < np.median(top) - span / 4), PARTIAL, KEPT
    )
    if "current" in parts[0]:
        loads = np.abs([part["current"].mean() for part in parts])
        usual = np.quantile(loads, 0.5, method="lower")
        reasons[np.abs(loads / usual - 1) > SAME_CURRENT] = OTHER_CURRENT
    return reasons


def _notes(rows: pd.DataFrame, curves: Curves) -> list[str]:
    notes = [f"Fitted {counted(len(curves.time), 'sample')} of {counted(len(curves), 'curve')}."]
    for reason, part in rows[rows["set_aside"] != KEPT].groupby("set_aside"):
        cycles = [f"{cycle:g}" for cycle in part["cycle"].dropna().unique()]
        which = f"cycle{'s' * (len(cycles) > 1)} {some(cycles)}, " if reason >= SHORT else ""
        notes.append(f"Left out {which}{counted(len(part), 'row')}: {REASONS[reason]}.")
    return notes


def screen(table: pd.DataFrame, least_curves: int) -> tuple[Records, list[str]]:
    """From the table of `read_curves`: the records, and notes on them."""
    if "cell" in table and table["cell"].nunique() > 1:
        names = list(table["cell"].unique())
        raise DataError(
            f"The table holds several cells ({some(names)}), and this model describes one. "
            f"Fit each in turn, as with table[table['cell'] == {names[0]!r}]."
        )
    rows = table[[name for name in _COLUMNS if name in table]]
    full = rows.dropna(axis=1, how="all")
    if "current" in full and not full["current"].any():
        full = full.drop(columns="current")
    full = full.dropna()
    cycles = [_in_order(part) for _, part in full.groupby("cycle")]
    sign = None
    notes = ["With no current, the loaded part of each curve was found from its voltage."]
    if "current" in full and cycles:
        sign = under_load.discharge_sign(*pd.concat(cycles)[["voltage", "current"]].to_numpy().T)
        reversed_sign = "The voltage falls under a positive current, so that is the discharge."
        notes = [reversed_sign] * (sign > 0)

    reason = np.full(len(rows), EMPTY, dtype=np.int8)
    parts = [p for p in (_screen_cycle(part, sign, reason) for part in cycles) if p is not None]
    reasons = _unlike_the_rest(parts) if parts else np.empty(0)
    for part, why in zip(parts, reasons, strict=True):
        reason[part.index] = why
    parts = [part for part, why in zip(parts, reasons, strict=True) if why == KEPT]
    if len(parts) < least_curves:
        found = ", ".join(REASONS[why] for why in np.unique(reason) if why >= SHORT)
        raise DataError(
            f"The model needs at least {least_curves} whole discharges at one current, and there "
            f"{'is' if len(parts) == 1 else 'are'} {len(parts)} in {counted(len(cycles), 'cycle')}"
            f"{f' (the others: {found})' if found else ''}. Give more cycles, each with a row for "
            "every sample of its voltage."
        )
    kept = pd.concat(parts)
    curves = Curves(
        np.array([part["cycle"].iloc[0] for part in parts]),
        np.cumsum([0, *map(len, parts)]),
        kept["time"].to_numpy(),
        kept["voltage"].to_numpy(),
    )
    rows = rows.assign(set_aside=reason)
    current = None if sign is None else float(sign * kept["current"].mean())
    return Records(rows, curves, current), notes + _notes(rows, curves)
