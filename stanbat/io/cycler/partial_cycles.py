"""Which cycles did not measure the cell's capacity, by what the instrument recorded of them.

A cycle is set against the nine before it, and against the last full one. The first
four may be set against the first five, so only they depend on later cycles. What varies with
the rate is set only against cycles at the same one.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from stanbat.core.links import Array
from stanbat.io.cycler import preamble
from stanbat.io.cycler.cut_off import Ending
from stanbat.io.cycler.cycles import Cycles

# What the column `flag` may say of a cycle that did not measure the cell's capacity.
FLAGS = ("unfinished", "partial discharge", "partial charge", "gap in the record")
UNFINISHED, PARTIAL_DISCHARGE, PARTIAL_CHARGE, GAP = FLAGS
_BEFORE, _FIRST, _EARLY = 9, 5, 3
_SHORT = 0.995  # of the usual capacity; a cycle that gave more is not short of anything
_SHALLOW = 0.75  # of the last full capacity
_FAR = 0.05  # of the range of voltage
_AT_LIMIT = 0.0005  # V
_PULSE = 0.02  # of a discharge; less than this before the charge is not its start
_IDLE = 0.01  # of a step's largest current
_SAME_RATE = 0.2  # by which two currents may differ

_Features = dict[str, Array]


def _references(values: Array) -> Array:
    windows = sliding_window_view(np.append(np.full(_BEFORE, np.nan), values[:-1]), _BEFORE).copy()
    windows[:_EARLY] = np.append(values[:_FIRST], np.full(_BEFORE, np.nan))[:_BEFORE]
    return windows


def _usual(values: Array, fuller: str, among: Array | None = None) -> Array:
    """The median of each cycle's references. Between two, the `fuller` one: "lower" or "higher"."""
    windows = _references(values)
    if among is not None:
        windows[~among] = np.nan
    windows.sort(axis=1)
    known = (~np.isnan(windows)).sum(axis=1)
    middle = known // 2 if fuller == "higher" else np.maximum(known - 1, 0) // 2
    return np.asarray(windows[np.arange(len(values)), middle])


def features(cycles: Cycles) -> _Features:
    """Of each discharge, and of the charge since the one before."""
    volts, amps, runs = cycles["voltage"], cycles["current"], cycles.runs
    first, last = runs["first"].to_numpy(), runs["last"].to_numpy()
    stops = np.append(np.flatnonzero(cycles["anew"]), len(volts))
    runs = runs.assign(
        size=runs["moved"].abs(),
        low=np.minimum.reduceat(volts, first),
        high=np.maximum.reduceat(volts, first),
        most=np.maximum(np.maximum.reduceat(amps, first), -np.minimum.reduceat(amps, first)),
        opening=volts[first],
        ending=np.abs(amps[last]),
    )

    def at_work(some: pd.DataFrame, key: str) -> pd.DataFrame:
        return some[some["most"] > _IDLE * some.groupby(key)["most"].transform("max")]

    down = at_work(runs[(runs["way"] < 0) & cycles.discharged[runs["cycle"]]], "cycle")
    of = down.groupby("cycle")
    begin, end = of["first"].first().to_numpy(), of["last"].last().to_numpy()
    main = down[of["size"].cumsum() >= _PULSE * of["size"].transform("sum")]
    starts = main.groupby("cycle")["first"].first().to_numpy()
    up = runs[runs["way"] > 0]
    up = up.assign(ahead=np.searchsorted(starts, up["first"]))
    up = at_work(up[up["first"] > np.append(-1, end)[up["ahead"]]], "ahead").groupby("ahead")
    charge = pd.DataFrame(
        {
            "top": up["high"].max(),
            "bottom": up["opening"].first(),
            "taper": up["ending"].last(),
            "charging": up["most"].max(),
            "charged": up["size"].sum(),
        }
    ).reindex(range(len(starts)))
    charge[~(charge["charged"] > _IDLE * of["size"].sum().to_numpy())] = np.nan
    gaps = np.flatnonzero(cycles["gap"])
    return {name: values.to_numpy(float) for name, values in charge.items()} | {
        "capacity": cycles.capacity[cycles.discharged],
        "opening": volts[starts],
        "cutoff": of["low"].min().to_numpy(),
        "closing": volts[end],
        "last_current": np.abs(amps[end]),
        "load": of["most"].max().to_numpy(),
        "begin": starts,
        "end": end,
        "headless": np.isin(begin, stops),
        "stopped": np.isin(end + 1, stops),
        "gap": np.searchsorted(gaps, end, "right") > np.searchsorted(gaps, begin, "right"),
    }


def _endings(cycles: Cycles, own: _Features) -> dict[int, Ending]:
    """Of the discharges with which a record ends."""
    found = {}
    for at in np.flatnonzero(own["stopped"] & ~np.isnan(own["closing"])):
        rows = slice(own["begin"][at], own["end"][at] + 1)
        given = np.cumsum(np.maximum(-cycles.passed[rows], 0))
        record = cycles.chain.records[int(np.searchsorted(cycles.seams, rows.stop)) - 1]
        if given[-1] > 0:
            stated = preamble.cut_offs(record.preamble)
            found[int(at)] = Ending(given / given[-1], cycles["voltage"][rows], stated)
    return found


def _against_neighbours(own: _Features, endings: dict[int, Ending]) -> tuple[Array, Array, Array]:
    """Which were stopped by the record's end, ended early, or followed a short charge."""
    alike = np.isclose(_references(own["load"]), own["load"][:, None], _SAME_RATE, 0)
    short = own["capacity"] < _SHORT * _usual(own["capacity"], "higher")
    cutoff, opening = _usual(own["cutoff"], "lower"), _usual(own["opening"], "higher")
    far, top = _FAR * np.abs(opening - cutoff), _usual(own["top"], "higher")

    def untapered(last: str, most: str, times: float) -> Array:
        """Whether the current should have died away at the limit of voltage, and has not."""
        tapers = _usual(own[last] / own[most], "lower", alike) < 0.6
        return np.asarray(tapers & (own[last] > times * _usual(own[last], "lower", alike)))

    limit = _usual(own["closing"], "lower") + _AT_LIMIT
    at_limit = own["closing"] <= limit
    for at, ending in endings.items():
        if own["last_current"][at] > (1 - _SAME_RATE) * own["load"][at]:
            at_limit[at] |= ending.reaches(limit[at]) or bool(ending.at_stated_limit())
    stopped = own["stopped"] & (~at_limit | untapered("last_current", "load", 1.5))
    margin = np.where(own["headless"] & ~np.isnan(top), far / 5, far)
    opens_low = own["opening"] < _usual(own["opening"], "higher", alike) - margin
    undercharged = (np.isnan(own["top"]) & opens_low) | (own["top"] < top - far / 2)
    less = own["capacity"] < _SHORT * _usual(own["capacity"], "higher", alike)
    undercharged |= less & untapered("taper", "charging", 3)
    return short & stopped, short & (own["cutoff"] > cutoff + 2 * far), short & undercharged


def _against_the_last_full(own: _Features, sound: Array) -> tuple[Array, Array]:
    """Shallow cycles between check-ups agree with their neighbours, and are still partial."""
    capacity, cutoff = own["capacity"], own["cutoff"]
    early, low = np.zeros((2, len(capacity)), dtype=bool)
    full = int(capacity[:_FIRST].argmax())
    for at in range(len(capacity)):
        if capacity[at] < _SHALLOW * capacity[full]:
            far = _FAR * abs(own["opening"][full] - cutoff[full])
            early[at] = cutoff[at] > cutoff[full] + 2 * far
            if np.isnan(own["top"][at]):
                faster = own["load"][at] > (1 + _SAME_RATE) * own["load"][full]
                low[at] = not faster and own["opening"][at] < own["opening"][full] - 2 * far
            else:
                low[at] = own["top"][at] < own["top"][full] - far
        if sound[at] and not (early[at] or low[at]) and at >= full:
            full = at
    return early, low


def _alone(own: _Features, endings: dict[int, Ending]) -> tuple[Array, Array]:
    """With nothing whole to set it against: whether a discharge was cut off, or is a pulse."""
    gave_back = own["capacity"] > 0.9 * own["charged"]
    emptied = gave_back & ~(own["cutoff"] > own["bottom"])
    shallow = own["cutoff"] > own["opening"] - 0.1 * np.abs(own["opening"])
    pulses = shallow.all() and not gave_back.any() and len(shallow) < _EARLY
    cut_off = own["stopped"] & ~emptied & (len(emptied) == 1)
    for at, ending in endings.items() if own["stopped"].all() else ():
        if (stated := ending.at_stated_limit()) is not None:
            cut_off[at] = not (stated or emptied[at])
        elif cut_off[at]:
            cut_off[at] = not ending.looks_empty()
    return cut_off, shallow & pulses


def flags(cycles: Cycles, own: _Features) -> Array:
    """For each cycle with a discharge, from its `features`: "", or what is wrong with it."""
    endings = _endings(cycles, own)
    stopped, early, low = _against_neighbours(own, endings)
    cut_off, pulse = _alone(own, endings)
    shallow, half_full = _against_the_last_full(own, ~(stopped | early | low | own["gap"]))
    found = [stopped | cut_off, own["gap"], early | shallow | pulse, low | half_full]
    return np.select(found, [UNFINISHED, GAP, PARTIAL_DISCHARGE, PARTIAL_CHARGE], "").astype(object)


def flagged(table: pd.DataFrame) -> Array:
    """The rows of a capacity table that are partial or unfinished."""
    if "flag" not in table:
        return np.zeros(len(table), dtype=bool)
    return np.asarray(table["flag"].isin(FLAGS))
