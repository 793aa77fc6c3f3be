"""One cell's records as one run of samples, cut into cycles."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from stanbat.core.links import Array
from stanbat.io import counters, direction
from stanbat.io.join import Chain, continues
from stanbat.io.timeline import changes

_WORTH_A_CYCLE = 0.1  # of the deepest discharge
_NO_DISCHARGE = 0.001


def _turns(moved: list[float], fresh: list[bool], least: float) -> tuple[list[int], float]:
    """The runs that start a cycle, and the deepest discharge.

    `moved` is each run's Ah. A cycle starts with the charge that puts back a fair part of a discharge
    of `least` or more, if another such discharge follows. Pulses and braking do not start one.
    """
    starts: list[int] = []
    depth = back = deepest = 0.0
    turn = pending = -1
    for run, (amount, anew) in enumerate(zip(moved, fresh, strict=True)):
        if anew:
            depth, back, turn, pending = 0.0, 0.0, -1, -1
        if amount > 0 and not back:
            turn = run
        back += amount
        if back < 0:
            depth, back = depth - back, 0.0
            deepest = max(deepest, depth)
            if depth >= least and pending >= 0:
                starts.append(pending)
                pending = -1
        elif depth >= least and back > min(depth / 2, max(depth / 5, least)):
            depth, back, pending = 0.0, 0.0, turn
        elif back > depth:
            depth = back = 0.0
    return starts, deepest


@dataclass(frozen=True)
class Cycles:
    chain: Chain

    @cached_property
    def seams(self) -> Array:
        """The row at which each record begins."""
        return np.cumsum([0, *map(len, self.chain.records[:-1])])

    @cached_property
    def rows(self) -> pd.DataFrame:
        """As a record's, on one time. `anew` is true where a test begins."""
        records = self.chain.records
        anew, parts = np.zeros(sum(map(len, records)), dtype=bool), [records[0].rows]
        anew[0] = True
        for earlier, later, at in zip(records, records[1:], self.seams[1:], strict=False):
            pause = later["time"][0] - earlier["time"][-1]
            if not continues(earlier, later):
                anew[at], pause = True, 0.0
                if earlier.clock is not None and later.clock is not None:
                    pause = max(later.clock[0] - earlier.clock[-1], 0)
            time = later["time"] - later["time"][0] + parts[-1]["time"].iloc[-1] + pause
            parts.append(later.rows.assign(time=time))
        rows = pd.concat(parts, ignore_index=True) if len(parts) > 1 else parts[0]
        rows = rows.assign(anew=anew)
        if "drawn" in rows:
            for at in self.seams[~anew[self.seams]]:  # the instant between two parts of a discharge
                if (rows["way"].iloc[at - 1 : at + 1] < 0).all() and not rows.loc[at, "drawn"]:
                    seconds = np.diff(rows["time"].iloc[max(at - 3, 0) : at + 1])
                    if len(seconds) > 1 and seconds[-1] <= 3 * seconds[:-1].max():
                        rows.loc[at, "drawn"] = -rows.loc[at, "current"] * seconds[-1] / 3600
                    else:
                        rows.loc[at, "gap"] = True
        else:
            time, current = rows["time"].to_numpy(), rows["current"].fillna(0).to_numpy()
            way = direction.flowing(current, time)
            passed = counters.integrated(time, current, way, rows["step"].to_numpy())[0]
            rows = rows.assign(way=way, passed=passed, drawn=-passed * (way < 0))
        return rows

    def __getitem__(self, name: str) -> Array:
        return np.asarray(self.rows[name].to_numpy())

    @cached_property
    def _as_numbered(self) -> Array:
        return np.asarray(changes(np.nan_to_num(self["cycle"], nan=-1)) | self["anew"])

    @cached_property
    def first(self) -> Array:
        """The row at which each cycle begins. One of the file's is cut if it holds several."""
        way, loaded = self["way"], np.flatnonzero(self["way"])
        begins = self._as_numbered.copy()
        if len(loaded):
            numbered = np.cumsum(begins)[loaded]
            runs = np.flatnonzero(changes(way[loaded]) | changes(numbered))
            moved = np.add.reduceat(self["passed"][loaded], runs).tolist()
            fresh = changes(numbered[runs]).tolist()
            deepest = _turns(moved, fresh, 0.0)[1]
            begins[loaded[runs[_turns(moved, fresh, _WORTH_A_CYCLE * deepest)[0]]]] = True
        return np.flatnonzero(begins)

    @cached_property
    def were_cut(self) -> bool:
        return bool(len(self.first) > self._as_numbered.sum())

    @cached_property
    def capacity(self) -> Array:
        return np.asarray(np.add.reduceat(self["drawn"], self.first))

    @cached_property
    def discharged(self) -> Array:
        """Which cycles have a discharge."""
        loaded = np.logical_or.reduceat(self["way"] < 0, self.first)
        return np.asarray(loaded & (self.capacity > _NO_DISCHARGE * self.capacity.max()))

    @cached_property
    def own(self) -> Array:
        """The file's number for each cycle, or NaN."""
        return np.asarray(self["cycle"][self.first])

    @cached_property
    def numbers(self) -> Array:
        """The file's own if they count up. Otherwise they run on over each repeat and restart."""
        own = self.own
        if (np.diff(own) > 0).all() and (own % 1 == 0).all():
            return own
        counted = self.discharged if self.discharged.any() else np.ones(len(own), dtype=bool)
        steps = np.diff(own[counted])
        steps = np.where((steps >= 1) & (steps % 1 == 0), steps, 1)
        start = own[counted][0] if own[counted][0] % 1 == 0 else 1
        numbers = np.full(len(own), np.nan)
        numbers[counted] = start + np.append(0, np.cumsum(steps))
        return np.asarray(pd.Series(numbers).bfill().fillna(np.nanmax(numbers) + 1))

    def notes(self) -> list[str]:
        """On how the cycles were numbered, if not as in the file."""
        name, kept = self.chain.name, self.discharged
        if np.isnan(self.own).all():
            return [
                f"{name}: with no cycle column, a cycle starts with the charge after a discharge."
            ]
        if self.were_cut:
            return [
                f"{name}: some of the file's cycles hold several discharges with a charge between, "
                "so each was counted as a cycle."
            ]
        if (self.numbers[kept] != self.own[kept]).any():
            return [
                f"{name}: the cycle numbers start again or do not count up, so they were made to run on."
            ]
        return []

    def others(self) -> pd.DataFrame:
        parts = [record.others for record in self.chain.records]
        if len(parts) == 1:
            return parts[0].reset_index(drop=True)
        return pd.concat([p.loc[:, ~p.columns.duplicated()] for p in parts], ignore_index=True)
