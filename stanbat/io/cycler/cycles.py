"""One cell's records as one run of samples, cut into cycles."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from stanbat.core.errors import WARNING
from stanbat.core.links import Array
from stanbat.io.cycler import charge_counters
from stanbat.io.cycler.joining import Chain, continues
from stanbat.io.cycler.timeline import changes

_WORTH_A_CYCLE = 0.1  # of the deepest discharge
_NO_DISCHARGE = 0.001


def _turns(moved: list[float], fresh: list[bool], least: float) -> tuple[list[int], float]:
    """The runs that start a cycle, and the deepest discharge.

    `moved` is each run's Ah. A cycle starts with the charge that puts back a fair part of a
    discharge of `least` or more, if another such discharge follows. Pulses and braking do not.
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
                anew[at], pause = True, max(earlier.pause_until(later), 0)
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
        return rows

    @cached_property
    def passed(self) -> Array:
        """The Ah since the row before, signed as the current."""
        if "passed" in self.rows:
            return self["passed"]
        first, current = self["step"] | changes(self["way"]), np.nan_to_num(self["current"])
        return charge_counters.integrated(self["time"], current, self["way"], first)[0]

    def __getitem__(self, name: str) -> Array:
        return np.asarray(self.rows[name].to_numpy())

    @cached_property
    def runs(self) -> pd.DataFrame:
        """Each stretch of one direction, with its `cycle` from 0.

        `numbered` begins one of the file's cycles, which is cut if it holds several.
        """
        way, cycle = self["way"], self["cycle"]
        numbered = self["anew"] | (changes(cycle) & ~np.isnan(cycle))
        first = np.flatnonzero(changes(way) | numbered)
        last, moved = np.append(first[1:], len(way)) - 1, np.add.reduceat(self.passed, first)
        begins, loaded = numbered[first], np.flatnonzero(way[first])
        amounts, fresh = moved[loaded].tolist(), changes(np.cumsum(begins)[loaded]).tolist()
        deepest = _turns(amounts, fresh, 0.0)[1]
        begins[loaded[_turns(amounts, fresh, _WORTH_A_CYCLE * deepest)[0]]] = True
        begins[self._charged_unseen(first, last, moved, np.cumsum(begins))] = True
        columns = {"first": first, "last": last, "way": way[first], "moved": moved}
        return pd.DataFrame(columns | {"numbered": numbered[first], "cycle": np.cumsum(begins) - 1})

    def _charged_unseen(self, first: Array, last: Array, moved: Array, cycle: Array) -> Array:
        """The runs that follow a whole discharge and repeat it: its charge was not logged."""
        volts, time = self["voltage"], self["time"]
        fall = volts[first] - volts[last]
        runs = np.flatnonzero((moved < 0) & (fall > 0.1 * np.abs(volts[first])))
        runs = runs[fall[runs] > 0.7 * np.ptp(np.append(volts[first], volts[last]))]
        earlier, later = runs[:-1], runs[1:]
        seconds = time[last] - time[first]
        pace = moved[later] * seconds[earlier], moved[earlier] * seconds[later]
        alike = np.isclose(*pace, rtol=0.2, atol=0) & (moved[later] < moved[earlier] / 2)
        refilled = volts[first[later]] > volts[first[earlier]] - 0.1 * fall[earlier]
        return np.asarray(later[alike & refilled & (cycle[earlier] == cycle[later])])

    @cached_property
    def first(self) -> Array:
        """The row at which each cycle begins."""
        return np.asarray(self.runs["first"].to_numpy()[changes(self.runs["cycle"].to_numpy())])

    @cached_property
    def capacity(self) -> Array:
        if "drawn" not in self.rows:
            return np.bincount(self.runs["cycle"], -self.runs["moved"] * (self.runs["way"] < 0))
        return np.asarray(np.add.reduceat(self["drawn"], self.first))

    @cached_property
    def discharged(self) -> Array:
        """Which cycles have a discharge."""
        loaded = np.bincount(self.runs["cycle"], self.runs["way"] < 0) > 0
        return np.asarray(loaded & (self.capacity > _NO_DISCHARGE * self.capacity.max()))

    @cached_property
    def load(self) -> Array:
        """Each cycle's mean current while it discharges, as a positive number."""
        runs, time = self.runs[self.runs["way"] < 0], self["time"]
        inner = runs["moved"] - self.passed[runs["first"]]
        hours = (time[runs["last"]] - time[runs["first"]]) / 3600
        charge, hours = (np.bincount(runs["cycle"], v, len(self.first)) for v in (-inner, hours))
        return np.asarray(charge / np.where(hours > 0, hours, np.nan))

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
        kept, doubtful = self.discharged, False
        if np.isnan(self.own).all():
            how = "with no cycle column, a cycle starts with the charge after a discharge"
        elif len(self.first) > self.runs["numbered"].sum():
            how = (
                "some of the file's cycles hold several discharges with a charge between, so each "
                "was counted as a cycle"
            )
            own = int(changes(self.own[kept]).sum())
            if doubtful := len(self.own[kept]) > 1.1 * own > 3:
                how += f": {kept.sum():,} where the file counts {own:,}"
        elif (self.numbers[kept] != self.own[kept]).any():
            how = "the files' cycle numbers do not count up, so they were made to run on"
        else:
            return []
        return [f"{WARNING * doubtful}{self.chain.name}: {how}."]

    def others(self) -> pd.DataFrame:
        parts = [record.others for record in self.chain.records]
        if len(parts) == 1:
            return parts[0].reset_index(drop=True)
        return pd.concat([p.loc[:, ~p.columns.duplicated()] for p in parts], ignore_index=True)
