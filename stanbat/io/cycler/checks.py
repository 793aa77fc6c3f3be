"""A record's capacities against its voltage, its charges and the sizes that cells have."""

from __future__ import annotations

import numpy as np
import pandas as pd

from stanbat.core.errors import WARNING
from stanbat.core.links import Array
from stanbat.io.cycler import sizes
from stanbat.io.cycler.cycles import Cycles
from stanbat.io.cycler.joining import Chain

_LEAST, _MOST = 0.56, 1.5  # of its charge, that a cell gives back; nickel cells give 0.6
_CHECK_SIGN = "Check the sign of the current, which is negative in discharge, and the step types."


def _against_voltage(cycles: Cycles) -> list[str]:
    """A discharge's voltage does not climb far above its start."""
    runs = cycles.runs
    rows = np.linspace(runs["first"], runs["last"], 7).astype(int)
    volts, moved, down = cycles["voltage"][rows], runs["moved"].to_numpy(), runs["way"] < 0
    climbs = down & (volts.max(axis=0) - volts[0] > max(np.ptp(volts) / 2, 0.2))
    if not (volts.max() > 0 and moved[climbs].sum() < 0.3 * moved.min()):
        return []
    return [
        f"the voltage rises during {moved[climbs].sum() / moved[down].sum():.0%} of what was "
        f"taken for discharge, so capacities may be those of charges, or of both. {_CHECK_SIGN}"
    ]


def _against_charge(capacity: Array, charged: Array) -> list[str]:
    """The first cycle may be unlike the rest, and a charge may not be in the record."""
    ratios = (capacity / charged)[1:]
    ratios = np.sort(ratios[~np.isnan(ratios)])
    if len(ratios) < max(len(capacity) / 2, 2):
        return []
    if ratios[len(ratios) // 2] >= _LEAST and ratios[(len(ratios) - 1) // 2] <= _MOST:
        return []
    return [
        f"a discharge is usually {np.median(ratios):.2g} times the charge before it, where a cell "
        f"gives back about what it took. {_CHECK_SIGN} If the log lacks part of each charge, the "
        "capacities may still be right."
    ]


def doubts(cycles: Cycles, charged: Array, sound: Array) -> list[str]:
    """Warnings. `charged` is the Ah before each discharge, and `sound` marks the full ones."""
    given = np.bincount(cycles.runs["cycle"], np.maximum(-cycles.runs["moved"], 0))
    given = given[cycles.discharged][sound]  # by the current, as the charges are
    found = _against_voltage(cycles) or _against_charge(given, charged[sound])
    return [f"{WARNING}{cycles.chain.name}: {doubt}" for doubt in found]


def of_size(chain: Chain, table: pd.DataFrame) -> list[str]:
    """Warnings on the units that were assumed for a cell's `table` of capacities."""
    bare = {role: title for record in chain.records for role, title in record.unitless.items()}
    if not bare:
        return []
    amps, capacity = table["discharge_current"].to_numpy(), table["capacity"].to_numpy()
    if not (usual := (table["flag"].to_numpy() == "") & (amps > 0)).any():
        return []
    volts = chain.records[0]["voltage"]
    return sizes.of_discharges(bare, np.median(amps[usual]), np.median(capacity[usual]), volts)
