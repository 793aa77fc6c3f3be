"""The MATLAB files of NASA's battery ageing data: for each cell, a list of its operations."""

from __future__ import annotations

import io
import struct
import zlib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError
from stanbat.io.columns.recognition import Unrecognised
from stanbat.io.files import limits
from stanbat.io.files.binary import damaged
from stanbat.io.sheets import instruments
from stanbat.io.sheets.sheet import Sheet

_COMPRESSED = 15
_NOTE = "Each discharge is a cycle, and impedance measurements are left out."
_SIGNALS = {
    "Time": "time_s",
    "Voltage_measured": "voltage_v",
    "Current_measured": "current_a",
    "Temperature_measured": "temperature_c",
}


def _check_unpacked(data: bytes, name: str) -> None:
    at, size, order = 128, 0, "<" if data[126:128] == b"IM" else ">"
    while at + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, at)
        rest, stream = data[at + 8 : at + 8 + length], zlib.decompressobj()
        while kind == _COMPRESSED and rest and not stream.eof:
            size += len(stream.decompress(rest, 2**26))
            limits.check_bytes(name, size, unpacked=True)
            rest = stream.unconsumed_tail
        at += 8 + length


def _start(operation: dict[str, Any]) -> pd.Timestamp:
    year, month, day, hour, minute, second = map(float, operation["time"])
    seconds = pd.Timedelta(seconds=round(3600 * hour + 60 * minute + second, 3))
    return pd.Timestamp(int(year), int(month), int(day)) + seconds


def _number(fields: dict[str, Any], name: str) -> float:
    value = fields.get(name, [])
    return float(np.real(np.ravel(value)[0])) if np.size(value) else np.nan


def _capacities(operations: list[dict[str, Any]]) -> pd.DataFrame:
    rows = [
        (_number(o["data"], "Capacity"), _start(o), _number(o, "ambient_temperature"))
        for o in operations
        if o["type"] == "discharge"
    ]
    table = pd.DataFrame(rows, columns=["capacity_ah", "start_time", "ambient_temperature_c"])
    return table.assign(cycle=np.arange(1, len(table) + 1))


def _samples(operations: list[dict[str, Any]], whole: bool) -> pd.DataFrame:
    """The discharges, each on its own clock; or the `whole` record on one."""
    parts, cycle = [], 1
    for operation in operations:
        if operation["type"] == "discharge" or (whole and operation["type"] == "charge"):
            given = operation["data"]
            signals = {new: given[old] for old, new in _SIGNALS.items() if old in given}
            part = pd.DataFrame({name: np.real(np.ravel(v)) for name, v in signals.items()})
            if whole:
                part["time_s"] += (_start(operation) - _start(operations[0])).total_seconds()
            parts.append(part.assign(cycle=cycle))
        cycle += operation["type"] == "discharge"
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def read_nasa(data: bytes, blank: Sheet, purpose: str) -> list[Sheet]:
    from scipy.io import loadmat

    sheets, blank = [], replace(blank, container="a MATLAB file", format=instruments.NASA)
    try:
        if not data.startswith(b"MATLAB 7.3"):
            _check_unpacked(data, blank.label)
            for name, cell in loadmat(io.BytesIO(data), simplify_cells=True).items():
                found = cell.get("cycle") if isinstance(cell, dict) else None
                operations = [found] if isinstance(found, dict) else found
                if isinstance(operations, list) and {"type", "time", "data"} <= set(operations[0]):
                    if purpose in ("curves", "timeseries"):
                        frame = _samples(operations, whole=purpose == "timeseries")
                    else:
                        frame = _capacities(operations)
                    frame = frame.assign(cell=name).set_axis(np.arange(1, len(frame) + 1))
                    sheets.append(replace(blank, frame=frame, part=name, notes=[_NOTE]))
    except DataError:
        raise
    except Exception as error:
        raise damaged(blank.label, "a MATLAB file", error) from None
    if not sheets:
        raise Unrecognised(
            f"{blank.label} is a MATLAB file, but not in NASA's layout: a struct whose field "
            "'cycle' lists each 'type', 'time' and 'data'. Export its table as CSV."
        )
    if purpose == "spectrum":
        raise Unrecognised(
            f"{blank.label} is in NASA's layout, which gives no frequency for its impedances. "
            "Make a table with frequency, z_real and z_imag."
        )
    return sheets
