"""One cell's cycles as rows of a capacity table."""

from __future__ import annotations

import numpy as np
import pandas as pd

from stanbat.core.errors import WARNING, DataError
from stanbat.core.links import Array
from stanbat.io.columns.datetimes import to_dates
from stanbat.io.columns.recognition import Unrecognised
from stanbat.io.cycler import checks, signals
from stanbat.io.cycler.cycles import Cycles
from stanbat.io.cycler.joining import Chain
from stanbat.io.cycler.partial_cycles import FLAGS, features, flags
from stanbat.io.cycler.record import is_resistance, is_temperature
from stanbat.io.cycler.timeline import column_changes, filled
from stanbat.io.cycler.voltage_curves import Curves
from stanbat.io.options import HOW_TO_JOIN
from stanbat.io.sheets.sheet import spans, with_other_columns
from stanbat.report.text import counted

_AS_TIME_SERIES = "It can be read as a time series, by read_timeseries or stanbat inspect."
_LEAST_KEPT, _SCATTER, _RECOVERY = 0.4, 0.02, 1.08  # of capacity, from one file to the next


def _start_times(cycles: Cycles, first: Array) -> Array:
    """Dates or, with no clock, the time since the test began."""
    clocks = [r.clock for r in cycles.chain.records if r.clock is not None]
    if len(clocks) == len(cycles.chain.records):
        return to_dates((np.concatenate(clocks) if len(clocks) > 1 else clocks[0])[first])
    return to_dates(cycles["time"][first]) - np.datetime64(0, "us")


def _conditions(cycles: Cycles) -> pd.DataFrame:
    """Each temperature's mean, each resistance's last, and what holds still within each cycle."""
    others, columns = cycles.others(), {}
    begins = np.zeros(len(others), dtype=bool)
    begins[cycles.first] = True
    for title, values in others.loc[:, ~others.columns.duplicated()].items():
        if values.isna().all():
            continue
        if is_resistance(title) and values.dtype.kind in "fi":
            numbers = values.to_numpy(float, na_value=np.nan)
            rows = np.where(numbers > 0, np.arange(len(numbers)), -1)  # 0 stands for no reading
            if (last := np.maximum.reduceat(rows, cycles.first)).max() >= 0:
                columns[title] = np.where(last >= 0, numbers[last], np.nan)
        elif not (column_changes(values) & ~begins).any():
            columns[title] = values.iloc[cycles.first].reset_index(drop=True)
        elif is_temperature(title) and values.dtype.kind in "fi":
            numbers = filled(values.to_numpy(float, na_value=np.nan))
            counts = np.diff(cycles.first, append=len(numbers))
            columns[title] = np.add.reduceat(numbers, cycles.first) / counts
    return pd.DataFrame(columns, index=range(len(cycles.first)))[cycles.discharged]


def _check_one_cell(table: pd.DataFrame) -> list[str]:
    """For files that only their clocks put together: each must take up where the last left off."""
    last = None
    for name, rows in table.groupby("source_file", sort=False):
        sound = rows["capacity"][rows["flag"] == ""]
        if sound.empty and len(rows) < 3:
            continue
        start = (rows["capacity"] if sound.empty else sound).head(5).median()
        if last and (sound.empty or not _LEAST_KEPT < start / last[1] < _RECOVERY):
            raise DataError(
                f"{name} follows {last[0]} in time, but does not look like the same cell: it "
                f"starts at {start:.4g} Ah where that ends at {last[1]:.4g} Ah. {HOW_TO_JOIN}"
            )
        last = (name, sound.tail(5).median()) if len(sound) else last
    sound = table[table["flag"] == ""]
    if not (sound["source_file"].is_unique and sound["capacity"].pct_change().max() > _SCATTER):
        return []
    return [
        f"{WARNING}The files of {table['cell'].iloc[0]} hold one discharge each, and were taken as "
        f"one cell's, but their capacity goes up as well as down. {HOW_TO_JOIN}"
    ]


def _charged_within(cycles: Cycles) -> float:
    """The charge put back in the course of the discharges, as a share of them."""
    runs = cycles.runs
    down = runs[runs["way"] < 0]
    down = down[down["moved"] < down.groupby("cycle")["moved"].transform("min") / 100]
    span = down.groupby("cycle")["first"].agg(["min", "max"]).reindex(runs["cycle"]).to_numpy()
    within = (runs["way"] > 0) & (runs["first"] > span[:, 0]) & (runs["first"] < span[:, 1])
    return float(runs["moved"][within].sum() / cycles.capacity.sum())


def capacity_table(chain: Chain) -> tuple[pd.DataFrame, Curves | None, list[str]]:
    """The table, some of its discharge curves, and notes on it."""
    cycles, name = Cycles(chain), chain.name
    kept, hours = cycles.discharged, (cycles["time"][-1] - cycles["time"][0]) / 3600
    if not kept.any():
        what = "only charge and rest" if (cycles["way"] > 0).any() else "only rest"
        if (cycles["way"] < 0).any():
            what = "none that spans two rows"
        raise Unrecognised(
            f"The record holds no discharge ({what}, over {hours:.3g} h), so it gives no capacity. "
            + _AS_TIME_SERIES
        )
    own = features(cycles)
    first, flagged = cycles.first[kept], flags(cycles, own)
    if (flagged != "").all():
        raise Unrecognised(
            f"The record holds no full discharge, so it gives no capacity. In {hours:.3g} h it "
            f"has {counted(len(first), 'discharge')} of up to {cycles.capacity.max():.3g} Ah "
            f"({', '.join(dict.fromkeys(flagged))}). {_AS_TIME_SERIES}"
        )
    origins = [record.origin for record in chain.records]
    files = np.array([origin.path.name if origin.path else "" for origin in origins], dtype=object)
    part = np.searchsorted(cycles.seams, cycles.first, "right") - 1
    table = pd.DataFrame(
        {
            "cell": name,
            "cycle": cycles.numbers[kept],
            "capacity": cycles.capacity[kept],
            "flag": flagged,
            "start_time": _start_times(cycles, first),
            "discharge_current": cycles.load[kept],
            "source_file": files[part[kept]],
            "file_cycle": cycles.own[kept],
        }
    )
    notes = _check_one_cell(table) if chain.guessed else []
    notes += checks.doubts(cycles, own["charged"], flagged == "") + cycles.notes()
    if (share := _charged_within(cycles)) > 0.02:
        notes.append(
            f"{name}: {share:.0%} of the discharge was put back in its course, as by braking. "
            "Capacity is all that was drawn, not the net."
        )
    for flag in FLAGS:
        if len(numbers := table["cycle"][flagged == flag]):
            notes.append(f"{name}: flagged {flag!r} on cycle {spans(numbers.tolist())}.")
    if not kept.all():
        at = int(kept.argmin())
        number = "" if np.isnan(cycles.own[at]) else f"cycle {cycles.own[at]:.10g} "
        notes.append(
            f"{name}: left out {counted(int((~kept).sum()), 'cycle')} with no discharge (the first "
            f"is {number}in {origins[part[at]].label})."
        )
    table = with_other_columns(table, _conditions(cycles))
    found, curves = signals.of_cycles(cycles, own, flagged == "")
    return with_other_columns(table, found), curves.thinned() if curves else None, notes
