"""A record of current and voltage, and whether it can identify a circuit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stanbat.circuit.specification.ocv import Ocv, known_part
from stanbat.circuit.specification.parameters import Scales
from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.report.text import counted

_LEAST_SAMPLES = 20
_REVERSED = -4.0  # standard errors
_JITTER = 0.1  # of a step, which the explicit scheme lets pass
_GAP = 100  # usual steps


@dataclass(frozen=True)
class Record:
    """`rest` is the part of the open-circuit voltage that is known.

    `counter` is what its charge column, if it has one, read at the first sample.
    """

    time: Array
    current: Array
    voltage: Array
    rest: Array
    counter: float | None = None

    @cached_property
    def step(self) -> float:
        """The usual one."""
        steps = np.diff(self.time)
        return float(steps.mean() if self.equal() else np.median(steps[steps > 0]))

    def equal(self, within: float = _JITTER) -> bool:
        return self._unevenness <= within

    @cached_property
    def _unevenness(self) -> float:
        steps = np.diff(self.time)
        return float(np.abs(steps / steps.mean() - 1).max())

    @cached_property
    def charge(self) -> Array:
        """In Ah, since the first sample."""
        return _charge_passed(self.time, self.current)

    def head(self, count: int) -> Record:
        return Record(
            self.time[:count], self.current[:count], self.voltage[:count], self.rest[:count]
        )

    def scales(self) -> Scales:
        change, kick = np.diff(self.voltage - self.rest), np.diff(self.current)
        instant, swing = change @ kick / (kick @ kick), max(float(np.ptp(self.voltage)), 1e-9)
        steps = np.diff(self.time)
        whole = np.std(self.voltage - self.rest) / np.std(self.current)
        low, high = max(instant, whole / 10, 1e-12), max(min(whole, 10 * abs(instant)), 1e-12)
        line = np.column_stack([np.ones(len(self.time)), self.current, self.charge])
        slope = np.linalg.lstsq(line, self.voltage)[0][2]
        return Scales(
            resistance=float(np.sqrt(low * high)),
            fastest=float(np.quantile(steps[steps > 0], 0.1)),
            slowest=float(np.ptp(self.time)),
            noise=max(float(np.std(change - instant * kick)) / 2**0.5, 1e-6 * swing),
            voltage=float(self.voltage[0] - instant * self.current[0]),
            swing=swing,
            charge=max(float(np.ptp(self.charge)), 1e-30),
            drift=float(np.clip(slope * np.ptp(self.charge), 0, swing)),
            least_charge=float(self.charge.min()),
        )


def _charge_passed(time: Array, current: Array) -> Array:
    return np.append(0, np.cumsum(current[:-1] * np.diff(time) / 3600))


def record_of(table: Mapping[str, Any], ocv: Ocv) -> tuple[Record, Array]:
    """The record, and which of the table's rows are in it. With no voltage column, that is 0."""
    voltage = table.get("voltage", np.zeros(len(table["time"])))
    columns = np.array([table["time"], table["current"], voltage], dtype=float)
    kept = ~np.isnan(columns.sum(axis=0))
    time, current, voltage = (column[kept] for column in columns)
    if len(time) < 2 or time[-1] == time[0]:
        raise DataError(
            "The record needs complete rows at two different times, at least. Check its time "
            "column."
        )
    charge, counter = _charge_passed(time, current), None
    if "charge" in table and (known := ~np.isnan(given := np.asarray(table["charge"])[kept])).any():
        # Where the counter is empty, it is carried on by the current.
        offset = np.interp(time, time[known], (given - charge)[known])
        charge = np.where(known, given, charge + offset)
        counter = float(charge[0])
    return Record(time, current, voltage, known_part(ocv, charge), counter), kept


def check_informative(record: Record) -> list[str]:
    """Refuses a record that cannot identify a circuit, and notes what may mislead."""
    current, kick, change = record.current, np.diff(record.current), np.diff(record.voltage)
    if len(current) < _LEAST_SAMPLES:
        raise DataError(
            f"The record has {counted(len(current), 'complete row')}, and a fit needs "
            f"{_LEAST_SAMPLES}."
        )
    if np.ptp(current) <= 0.02 * np.abs(current).max():
        raise DataError(
            f"The current is constant, at {current.mean():.3g} A, so nothing tells a resistance "
            "from the open-circuit voltage. Include the rest before the load and after it, or "
            "use a pulse or sb.prbs."
        )
    if not change.any():
        raise DataError("The voltage is constant. Check that its column is the right one.")
    # What follows a change in current, at once and over the next step.
    following = change + np.append(change[1:], 0)
    slope = following @ kick / (kick @ kick)
    instant = change @ kick / (kick @ kick)
    error = np.std(change - instant * kick) / np.sqrt(kick @ kick)
    if instant < _REVERSED * error and slope < 0:
        raise DataError(
            "The current's sign looks reversed: the voltage falls when the current rises. stanbat "
            "takes a positive current as charge, so multiply it by -1, or pass --reverse-current "
            "on the command line."
        )
    notes = []
    if abs(current[0]) > 0.05 * np.abs(current).max():
        notes.append(
            "The record starts under load. The cell is taken to have been at rest until then."
        )
    if (longest := np.diff(record.time).max()) > _GAP * record.step:
        notes.append(
            f"The record has a gap of {longest:.4g} s, over which the current is taken to have "
            "stayed as it was."
        )
    return notes
