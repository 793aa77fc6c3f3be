"""The open-circuit voltage: estimated, a constant, or a table against charge."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError, OptionError, check_between, check_choice
from stanbat.core.links import Array
from stanbat.io.columns.numbers import to_numbers
from stanbat.io.columns.recognition import recognise
from stanbat.io.readers.timeseries import TIMESERIES

# As a model holds it. A table is its charges (Ah), in order, and then its voltages.
Ocv: TypeAlias = str | float | tuple[tuple[float, ...], ...]
_OVERHANG = 0.02  # of a table's range
_FORMS = "ocv must be 'auto', a voltage, or a table with finite `charge` (Ah) and `voltage`."


def check_ocv(ocv: Any) -> Ocv:
    if isinstance(ocv, str):
        check_choice("ocv", ocv, ["auto"])
        return ocv
    if np.isscalar(ocv):
        return check_between("ocv", ocv, -math.inf, math.inf)
    if isinstance(ocv, pd.DataFrame | Mapping):
        try:
            table = pd.DataFrame(ocv).rename(columns=str)
        except ValueError:
            raise OptionError(_FORMS) from None
        roles = {name: TIMESERIES[name] for name in ("charge", "voltage")}
        titles = {"voltage": "ocv"} if "ocv" in table else None
        found = recognise(list(table.columns), roles, titles)
        ocv = [
            to_numbers(table[c.title]) * roles[name].units.get(c.unit or "", 1)
            for name, c in found.items()
        ]
    try:
        charge, voltage = np.array(ocv, dtype=float)
        usable = charge.ndim == 1 and np.isfinite(charge + voltage).all() and np.ptp(charge) > 0
    except (TypeError, ValueError):
        usable = False
    if not usable:
        raise OptionError(_FORMS)
    distinct, group = np.unique(charge, return_inverse=True)
    voltage = np.bincount(group, voltage) / np.bincount(group)
    if np.abs(np.diff(voltage)).sum() > 3 * np.ptp(voltage) > 0:
        raise OptionError(
            "The ocv table zigzags, as if it held both a charge and a discharge. Keep one, or "
            "their mean."
        )
    return tuple(distinct.tolist()), tuple(voltage.tolist())


def known_part(ocv: Ocv, charge: Array) -> Array:
    """At each sample; 0 if it is to be estimated."""
    if not isinstance(ocv, tuple):
        return np.full(len(charge), 0.0 if isinstance(ocv, str) else ocv)
    (low, *_, high), voltages = ocv
    spare = _OVERHANG * (high - low)
    if charge.min() < low - spare or charge.max() > high + spare:
        raise DataError(
            f"The record's charge runs from {charge.min():.4g} to {charge.max():.4g} Ah, beyond "
            f"the ocv table's {low:.4g} to {high:.4g}. Give the record a charge column with the "
            "table's origin."
        )
    return np.asarray(np.interp(charge, ocv[0], voltages))


def slope_impedance(slope: Array | float, frequency: Array) -> Array:
    """A slope in V/Ah is a capacitor of 3,600 / slope farads."""
    return np.asarray(slope / (3600 * 2j * np.pi * frequency))


def bend_shapes(count: int, charge: Array, least: float, span: float) -> Array:
    """`[bend, sample]`: sines that are flat outside the range of charge, less their values at 0."""
    share = np.clip((np.append(0, charge) - least) / span, 0, 1)
    waves = np.sin(np.pi * np.arange(1, count + 1)[:, None] * share)
    return np.asarray(waves[:, 1:] - waves[:, :1])
