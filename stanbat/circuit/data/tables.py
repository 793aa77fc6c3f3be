"""From a tidy table to what is fitted, and to the groups that a fit keeps of it."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.circuit.data.record import Record, check_informative, record_of
from stanbat.circuit.data.spectrum import Spectrum, spectrum_of
from stanbat.circuit.specification.elements import IN_TIME, INDUCTORS
from stanbat.circuit.specification.parameters import Specification
from stanbat.circuit.specification.topology import Topology
from stanbat.core.errors import OptionError
from stanbat.core.links import Array
from stanbat.io.readers.spectrum import SPECTRUM
from stanbat.io.readers.timeseries import TIMESERIES
from stanbat.report.text import counted

_OBSERVED = ("voltage", "z_real", "z_imag")
_CHANGE = 0.05  # of the current's range


def prepare(table: pd.DataFrame, spec: Specification) -> tuple[Record | Spectrum, Array, list[str]]:
    """What is fitted, which rows are in it, and notes."""
    found, kept = spectrum_of(table) if "frequency" in table else record_of(table, spec.ocv)
    topology, notes = spec.topology, []
    if not kept.all():
        notes.append(f"Set aside {counted(int((~kept).sum()), 'row')} with an empty value.")
    if isinstance(found, Record):
        check_in_time(topology)
        notes += _unseen_current(table, kept, found) + check_informative(found)
    elif (
        (found.impedance.imag > 0).any()
        and topology.parts
        and not topology.letters_used & INDUCTORS
    ):
        notes.append(
            "The spectrum is inductive in part, which this circuit cannot follow. Add 'L0-' "
            "before it."
        )
    return found, kept, notes


def is_per_area(table: pd.DataFrame) -> bool:
    """Whether its reader left the impedance in Ω·cm²."""
    return bool(table.attrs["stanbat"].get("per_area"))


def check_in_time(topology: Topology) -> None:
    """Refuses a circuit that a record of current and voltage cannot be fitted with."""
    if others := [element.name for element in topology.elements if element.letters not in IN_TIME]:
        raise OptionError(
            f"{', '.join(others)} can be fitted only in a spectrum. A record of current and "
            "voltage takes R, C, CPE, W, Wo and Ws: leave out any inductor, and write K as p(R,C) "
            "and Zarc as p(R,CPE)."
        )
    if topology.letters_used == {"R"}:
        raise OptionError(
            f"The circuit {topology} has no capacitive branch. Add one, as in 'R0-p(R1,C1)'."
        )


def _unseen_current(table: pd.DataFrame, kept: Array, record: Record) -> list[str]:
    """A row with no voltage takes its current away too, which matters if that had changed."""
    time, current = (table[name].to_numpy(float)[~kept] for name in ("time", "current"))
    before = np.searchsorted(record.time, time, side="right") - 1
    held = np.where(before < 0, 0, record.current[before])
    lost = (np.abs(current - held) > _CHANGE * np.ptp(record.current)) & (time < record.time[-1])
    if not lost.any():
        return []
    return [
        f"The current had changed in {counted(int(lost.sum()), 'row')} with no voltage, first at "
        f"{time[lost][0]:.6g} s. The fit does not see that, and may be biased. Fill in those "
        "voltages, or use a part of the record without them."
    ]


def to_groups(table: pd.DataFrame, kept: Array) -> dict[str, xr.Dataset]:
    roles = SPECTRUM if "frequency" in table else TIMESERIES
    columns = {name: table[name].to_numpy(float) for name in roles if name in table}
    axis = next(iter(columns))
    seen = {name: ("point", v[kept]) for name, v in columns.items() if name in _OBSERVED}
    given = {f"reading_{name}": ("reading", v) for name, v in columns.items()}
    return {
        "observed_data": xr.Dataset(seen, {f"point_{axis}": ("point", columns[axis][kept])}),
        "constant_data": xr.Dataset(given | {"reading_set_aside": ("reading", ~kept)}),
    }


def to_table(constant_data: xr.Dataset) -> pd.DataFrame:
    given = constant_data.data_vars
    table = pd.DataFrame({str(n).removeprefix("reading_"): v.values for n, v in given.items()})
    return table.assign(set_aside=np.where(table["set_aside"], "empty", ""))
