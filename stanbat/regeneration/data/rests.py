"""When a cell rested, from a column, the gaps between its cycles, or the jumps in its capacity."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import ndimage

from stanbat.core.errors import DataError, OptionError
from stanbat.core.links import Array
from stanbat.io.columns import rests as rest_io
from stanbat.io.columns.recognition import recognise
from stanbat.regeneration.data.dips import robust_sd

_USUAL_TIMES = 2  # a gap is a rest if it is this many times the usual one
_LEAST_HOURS = 6  # and at least this long
_JUMP_SDS = 5
_NEARBY = 51  # cycles that set what is usual
_LEAST_JUMP = 0.002  # as a share of capacity


class RestSource:
    """Where a table's rests come from. `note` says so."""

    def __init__(
        self, table: pd.DataFrame, chosen: dict[str, str], how: str, hours: float | None
    ) -> None:
        def column(role: str) -> tuple[pd.Series, str | None] | None:
            own = {role: chosen[role]} if role in chosen else None
            found = recognise(list(table.columns), {role: rest_io.ROLES[role]}, own).get(role)
            return None if found is None else (table[found.title], found.unit)

        if how == "auto" and (hours is not None or set(chosen) == {"start_time"}):
            how = "time"
        flags = column("rest") if how in ("auto", "column") else None
        times = column("start_time") if how in ("auto", "time") and not flags else None
        self.flags = np.zeros(len(table), dtype=bool)
        self.times, self.by_jumps = None, False
        if flags:
            self.flags, self.note = rest_io.to_flags(flags[0]), f"from the column {flags[0].name!r}"
        elif times and (how == "time" or times[0].notna().any()):
            self.times = rest_io.to_hours(*times)
            if hours is not None and not self.times[1]:
                raise OptionError(
                    f"rest_hours needs a unit on {times[0].name!r}. Rename it, as start_time_h."
                )
            least = f" and {_LEAST_HOURS} h" if self.times[1] else ""
            limit = f"{hours:g} h" if hours else f"{_USUAL_TIMES} times the usual one{least}"
            self.note = f"where the gap in {times[0].name!r} is over {limit} (see rest_hours)"
        elif how in ("column", "time"):
            role = "rest" if how == "column" else "start_time"
            raise DataError(
                f"No {role} column was recognised. Name it with columns={{{role!r}: NAME}}."
            )
        elif how == "none":
            self.note = "since rests='none'"
        else:
            self.by_jumps = True
            self.note = (
                f"where capacity jumps by over {_JUMP_SDS} sds. A rest that gave little "
                "back is missed this way; a rest or start_time column is better"
            )


def _nearby_median(values: Array) -> Array:
    return np.asarray(ndimage.median_filter(values, min(_NEARBY, len(values)), mode="reflect"))


def from_gaps(name: str, cycle: Array, time: Array, in_hours: bool, hours: float | None) -> Array:
    """Cycles that are missing, or have no time, are taken to have lasted as long as usual."""
    rest, known = np.zeros(len(cycle), dtype=bool), np.flatnonzero(~np.isnan(time))
    if len(known) < 2:
        return rest
    gap, step = np.diff(time[known]), np.diff(cycle[known])
    usual = _nearby_median(gap / step)
    if (gap < 0).mean() > 0.1 or np.median(usual) <= 0:
        raise DataError(
            f"The start times of {name} do not grow from one cycle to the next. Give each cycle "
            "its date and time of day, or use a rest column or rests='jumps'."
        )
    limit = np.maximum(_USUAL_TIMES * usual, _LEAST_HOURS * in_hours) if hours is None else hours
    rest[known[1:]] = gap - usual * (step - 1) > limit
    return rest


def from_jumps(cycle: Array, capacity: Array) -> Array:
    """A rise that stands out from the changes near it, and that does more than undo a fall."""
    if len(cycle) < 3:
        return np.zeros(len(cycle), dtype=bool)
    step, change = np.diff(cycle), np.diff(capacity)
    away = (change - np.median(change / step) * step) / np.sqrt(step)
    sd = np.maximum(1.4826 * _nearby_median(np.abs(away)), robust_sd(away))
    least = np.maximum(_JUMP_SDS * sd * np.sqrt(step), _LEAST_JUMP * np.median(np.abs(capacity)))
    undone = np.append(0, np.minimum(change[:-1], 0))
    return np.append(False, (change > least) & (change + undone > least / 2))
