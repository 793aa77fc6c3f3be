"""Whether a record's values are of a size that a cell could give, where no unit says so."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from stanbat.core.errors import WARNING, DataError
from stanbat.core.links import Array
from stanbat.io.columns.recognition import Column
from stanbat.io.cycler.timeline import changes
from stanbat.io.options import how_to_give_unit
from stanbat.io.sheets.sheet import Sheet

_LONGEST = 1000  # hours of one discharge: as long as 1C takes on a clock 3,600 times too fast
_LONG, _SHORT = 60, 0.09  # hours of a full discharge
_AMPS, _AMP_HOURS = 100, 400  # that few cells reach
_PACK = 20  # V, above which ten times as much is usual
_VOLTS = 1500
_SAMPLE = 10_000  # rows


def unitless(sheet: Sheet, found: Mapping[str, Column]) -> dict[str, str]:
    """By role, the titles of bare numbers to which no title, format or option gives a unit."""
    if "stanbat" in sheet.frame.attrs:  # it has been read, and converted, before
        return {}
    return {
        role: column.title
        for role, column in found.items()
        if sheet.unit(role, column)[0] is None and sheet.column(column).dtype.kind in "fiu"
    }


def _doubt(role: str, title: str, finding: str, unit: str, inside: str) -> str:
    return (
        f"{WARNING}{title!r} has no unit, and {finding}, which is implausible. If it is in {unit}, "
        f"read it with {how_to_give_unit(role, unit)}; if it is right, say so with "
        f"{how_to_give_unit(role, inside)}."
    )


def _usual_hours(time: Array, way: Array) -> float:
    """Of the longer charges and discharges."""
    first = np.flatnonzero(changes(way))
    hours = (time[np.append(first[1:], len(way)) - 1] - time[first]) * (way[first] != 0) / 3600
    hours = hours[hours > np.fmax.reduce(hours) / 10]
    return float(np.median(hours)) if len(hours) else 0.0


def check_length(sheet: Sheet, found: Column, time: Array, way: Array, bare: bool) -> bool:
    """Refuses steps that no test has. True if they are merely long, and the time is `bare`."""
    limit = _LONG if bare else _LONGEST
    if time[-1] - time[0] < 3600 * limit or "time" in sheet.settings.units:
        return False
    usual = _usual_hours(time, way)
    if usual <= _LONGEST:
        return usual > limit
    fault, unit = "seconds were taken for hours and converted", "1/3600"
    if bare:
        micro = usual > 100 * _LONGEST
        fault, unit = f"it is in {'micro' if micro else 'milli'}seconds", "1e-6" if micro else "ms"
    raise DataError(
        f"By {found.title!r}, one charge or discharge lasts {usual:,.0f} hours. Its unit looks "
        f"wrong, and so would every capacity. If {fault}, read it with "
        f"{how_to_give_unit('time', unit)}. If it is right, say so with "
        f"{how_to_give_unit('time', 's')}."
    )


def _peak(values: Array) -> float:
    return float(np.fmax.reduce(np.abs(values[:: 1 + len(values) // _SAMPLE])))


def _of_current(title: str, amps: float, amp_hours: float, voltage: Array) -> list[str]:
    scale = 10 if _PACK < _peak(voltage) <= _VOLTS else 1
    if not (amps >= scale * _AMPS or amp_hours >= scale * _AMP_HOURS):
        return []
    finding = f"gives {amps:,.0f} A" + f" and {amp_hours:,.0f} Ah" * bool(amp_hours)
    return [_doubt("current", title, finding, "uA" if amps >= 1000 * _AMPS else "mA", "A")]


def of_samples(bare: Mapping[str, str], values: Mapping[str, Array]) -> list[str]:
    """Warnings for a time series, whose `bare` columns are from `unitless`."""
    doubts, voltage = [], values.get("voltage", np.zeros(1))
    time, current = values["time"], values["current"]
    if "time" in bare and time[-1] - time[0] > 3600 * _LONG:
        way = np.where(np.abs(current) > _peak(current) / 20, np.sign(current), 0)
        if (hours := _usual_hours(time, way)) > _LONG:
            finding = f"by it one charge or discharge lasts {hours:,.0f} hours"
            doubts.append(_doubt("time", bare["time"], finding, "ms", "s"))
    if "current" in bare:
        doubts += _of_current(bare["current"], _peak(current), 0, voltage)
    if "voltage" in bare and (volts := _peak(voltage)) > _VOLTS:
        doubts.append(_doubt("voltage", bare["voltage"], f"gives {volts:,.0f} V", "mV", "V"))
    return doubts


def of_discharges(
    bare: Mapping[str, str], amps: float, amp_hours: float, voltage: Array
) -> list[str]:
    """Warnings for a record whose usual full discharge gives `amp_hours` at `amps`."""
    doubts, hours = [], amp_hours / amps
    if "time" in bare and (hours > _LONG or hours < _SHORT):
        unit = "ms" if hours > _LONG else "min" if 3600 * hours > 15 else "h"
        lasts = f"{hours:,.0f} hours" if hours > _LONG else f"{3600 * hours:.3g} s"
        doubt = _doubt("time", bare["time"], f"by it a discharge lasts {lasts}", unit, "s")
        other = {"min": "h", "h": "min"}.get(unit) if 5 < 3600 * hours < 50 else None
        doubts.append(doubt + f" It could also be in {other} (--unit time={other})." * bool(other))
        amp_hours = 0
    if "current" in bare:
        doubts += _of_current(bare["current"], amps, amp_hours, voltage)
    return doubts
