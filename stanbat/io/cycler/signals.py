"""What a record shows of each cycle besides its capacity. docs/signals.md defines each."""

from __future__ import annotations

import numpy as np
import pandas as pd

from stanbat.core.links import Array
from stanbat.io.cycler import voltage_curves
from stanbat.io.cycler.cycles import Cycles
from stanbat.io.cycler.timeline import changes, since
from stanbat.io.cycler.voltage_curves import CURVE_SIGNALS, Curves

_MOST_EFFICIENCY = 1.5  # above which part of the charge is not in the record
_AGREES = 0.05  # by which a counter may differ from the current, over one charge
_AFTER, _LATEST = 10.0, 60.0  # seconds from a step in current: to the voltage, and to any sample
_STEADY = 0.1  # by which the current may move in that time
_LEAST_STEP = 0.2  # of the discharge's largest current
_AT_LIMIT = 0.001  # as a share of the voltage
_TAPERED, _FALLING = 0.9, 0.99  # of the current with which a hold begins

_Features = dict[str, Array]


def _rows_between(begin: Array, end: Array, among: Array) -> tuple[Array, Array]:
    """The rows from each `begin` to its `end` that are `among`, and which stretch each is in."""
    rows = np.flatnonzero(among)
    low, high = np.searchsorted(rows, begin), np.searchsorted(rows, end, "right")
    counts = np.maximum(high - low, 0)
    within = np.arange(counts.sum()) + np.repeat(low - (np.cumsum(counts) - counts), counts)
    return rows[within], np.repeat(np.arange(len(begin)), counts)


def _totals(stretch: Array, values: Array, count: int) -> Array:
    """NaN for a stretch with nothing in it."""
    totals = np.bincount(stretch, values, count)
    return np.where(totals > 0, totals, np.nan)


def _mean_voltage(cycles: Cycles, rows: Array, stretch: Array, count: int) -> Array:
    """Wh over Ah. A step's first row stands for all the time since the step began."""
    volts, way, charge = cycles["voltage"], cycles["way"], np.abs(cycles.passed[rows])
    opens = cycles["step"][rows] | (way[rows] != way[rows - 1])
    middle = (volts[rows] + volts[rows - ~opens]) / 2
    if (empty := np.isnan(middle)).any():
        charge[empty] = middle[empty] = 0
    return np.asarray(
        np.bincount(stretch, middle * charge, count) / _totals(stretch, charge, count)
    )


def _step_resistance(cycles: Cycles, own: _Features) -> Array:
    """The voltage is on the line, in the root of time, through the two samples nearest `_AFTER`."""
    time, volts, amps = cycles["time"], cycles["voltage"], cycles["current"]
    first = own["begin"]
    before = np.maximum(first - 1, 0)
    later = np.clip(np.searchsorted(time, time[before] + _AFTER), first + 1, len(time) - 1)
    roots = np.sqrt((time[np.array([later - 1, later])] - time[before]).clip(0))
    share = (roots[1] - np.sqrt(_AFTER)) / np.where(
        roots[1] > roots[0], roots[1] - roots[0], np.inf
    )
    fall = volts[before] - volts[later] + share * (volts[later] - volts[later - 1])
    step = amps[before] - amps[later]
    sound = ~cycles["anew"][first] & (time[first] - time[before] <= _LATEST) & (later <= own["end"])
    sound &= np.isclose(amps[later - 1], amps[later], _STEADY, 0) & (share >= 0)
    sound &= (step > _LEAST_STEP * own["load"]) & (fall > 0)
    return np.asarray(fall / np.where(sound, step, np.nan))


def _hold_time(cycles: Cycles, own: _Features, rows: Array, stretch: Array) -> Array:
    """While the voltage is that at which the charge ended, and the current is falling."""
    volts, amps, count = cycles["voltage"], cycles["current"], len(own["top"])
    working = amps[rows] >= 0.5 * own["taper"][stretch]
    rows, stretch = rows[working], stretch[working]
    limit = np.full(count, np.nan)
    ends = np.roll(changes(stretch), -1)
    limit[stretch[ends]] = volts[rows[ends]]
    held = np.abs(volts[rows] - limit[stretch]) <= (_AT_LIMIT * np.abs(limit))[stretch]
    rows, stretch = rows[held], stretch[held]
    opening = np.zeros(count)
    np.maximum.at(opening, stretch, amps[rows])
    # By the charge, if the test stood still since the row before.
    seconds = np.minimum(since(cycles["time"])[rows], 7200 * cycles.passed[rows] / amps[rows])
    peak, highest = np.zeros(count), amps[rows] == opening[stretch]
    peak[stretch[highest]] = rows[highest]
    falling = (rows > peak[stretch]) & (amps[rows] < _FALLING * opening[stretch])
    total = np.bincount(stretch, seconds * falling, count)
    return np.asarray(np.where(own["taper"] < _TAPERED * opening, total, 0.0) + 0 * limit)


def _curves(cycles: Cycles, rows: Array, stretch: Array, whole: Array) -> Curves | None:
    rows, stretch = rows[whole[stretch]], stretch[whole[stretch]]
    drawn = cycles["drawn"][rows]
    total, first = np.cumsum(drawn), np.flatnonzero(changes(stretch))
    total -= np.repeat(total[first] - drawn[first], np.diff(first, append=len(rows)))
    age, load = cycles.numbers[cycles.discharged], cycles.load[cycles.discharged]
    return voltage_curves.of_samples(age, load, stretch, cycles["voltage"][rows], total)


def of_cycles(cycles: Cycles, own: _Features, whole: Array) -> tuple[pd.DataFrame, Curves | None]:
    """A row for each discharge, from its `features`; and the curves of those that are `whole`."""
    count, way = len(whole), cycles["way"]
    down = _rows_between(own["begin"], own["end"], way < 0)
    up = _rows_between(np.append(0, own["end"][:-1] + 1), own["begin"], way > 0)
    counted, passed = (_totals(up[1], cycles[name][up[0]], count) for name in ("put", "passed"))
    efficiency = own["capacity"] / np.where(np.isclose(counted, passed, _AGREES), counted, passed)
    charged = np.where(efficiency < _MOST_EFFICIENCY, 1.0, np.nan)
    charging, discharging = (_mean_voltage(cycles, *rows, count) for rows in (up, down))
    efficiency = np.where(whole, charged * efficiency, np.nan)
    signals = {
        "coulombic_efficiency": efficiency,
        "energy_efficiency": efficiency * discharging / np.where(charging, charging, np.nan),
        "mean_charge_voltage": charged * charging,
        "mean_discharge_voltage": discharging,
        "step_resistance": _step_resistance(cycles, own),
        "hold_time": charged * _hold_time(cycles, own, *up),
    }
    signals |= {name: np.full(count, np.nan) for name in CURVE_SIGNALS}
    if curves := _curves(cycles, *down, whole):
        at = np.searchsorted(cycles.numbers[cycles.discharged], curves.age)
        for name, values in voltage_curves.summaries(curves).items():
            signals[name][at] = values
    return pd.DataFrame(signals), curves
