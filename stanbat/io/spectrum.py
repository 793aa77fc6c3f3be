"""An impedance spectrum from one sheet."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.io.columns import Column, Unrecognised, squashed
from stanbat.io.numbers import to_numbers
from stanbat.io.roles import ROLES, optional
from stanbat.io.sheet import Sheet, where
from stanbat.report.text import counted

SPECTRUM = {name: ROLES[name] for name in ("frequency", "z_real", "z_imag")}
_POLAR = {name: ROLES[name] for name in ("frequency", "modulus", "phase")}


def has_spectrum(sheet: Sheet) -> bool:
    """A cycler's record may have columns for impedance, and leave them empty."""
    if set(sheet.settings.columns) & set(SPECTRUM):
        return True
    found = sheet.find({"frequency": replace(SPECTRUM["frequency"], required=False)})
    if found and len(sheet.find(optional("time", "current", "voltage"))) == 3:
        return bool((to_numbers(sheet.column(found["frequency"])) > 0).any())
    return bool(found)


def _negated(title: str) -> bool:
    return title.lstrip("( ").startswith(("-", "\u2212", "\u2013")) or squashed(title).startswith(
        ("minus", "neg")
    )


def _parts(sheet: Sheet) -> tuple[dict[str, Column], dict[str, Array]]:
    try:
        found = sheet.find(SPECTRUM)
    except Unrecognised:
        if len(found := sheet.find(optional(*_POLAR))) < 3 or sheet.settings.columns:
            raise
    sheet.require_rows()
    values = {role: sheet.measure(role, column) for role, column in found.items()}
    if "phase" in values:
        phase = np.radians(values.pop("phase"))
        if found["phase"].unit is None and np.fmax.reduce(np.abs(phase)) < np.radians(np.pi / 2):
            raise DataError(
                f"{found['phase'].title!r} could be in degrees or radians. Add (deg) or (rad) to "
                "its name."
            )
        modulus = values.pop("modulus")
        values |= {"z_real": modulus * np.cos(phase), "z_imag": modulus * np.sin(phase)}
    return found, values


def sweeps(frequency: Array) -> Array:
    """Numbered from 1. Another starts where the frequency jumps back."""
    known = pd.Series(np.log(frequency)).ffill().bfill().to_numpy()
    steps = np.diff(known)
    back = -np.sign(np.sign(steps).sum()) * steps > 2 * np.median(
        np.abs(steps) if len(steps) else 0
    )
    steady = abs(np.sign(steps).sum()) > len(steps) / 2
    return np.append(1, 1 + np.cumsum(back & steady))


def spectrum_of(sheet: Sheet, known: bool) -> pd.DataFrame:
    """`known` is true of a table that has been through this before."""
    found, values = _parts(sheet)
    frequency = values["frequency"]
    kept = np.ones(len(frequency), dtype=bool)
    if sheet.format.name or (sheet.path and len(sheet.find(optional("time", "voltage"))) == 2):
        kept = frequency > 0
        if not kept.any():
            raise Unrecognised(
                f"It holds no impedance: {found['frequency'].title!r} is never above 0. Read it "
                "with read_timeseries."
            )
        if not kept.all():
            sheet.notes.append(f"Set aside {counted(int((~kept).sum()), 'row')} with no frequency.")
    elif (odd := frequency <= 0).any():
        raise DataError(
            f"A frequency is zero or negative, at {where(sheet, int(odd.argmax()))}. Remove it."
        )
    low = values["z_imag"][kept][np.argsort(frequency[kept])[: max(kept.sum() // 3, 1)]]
    title = found.get("z_imag", found.get("phase", Column("", None))).title
    by_values = not (known or sheet.format.name) and (low > 0).mean() > 0.8
    if _negated(title) or by_values:
        values["z_imag"] = -values["z_imag"]
        why = "by its name" if _negated(title) else "being positive at low frequency"
        what = "imaginary part" if "z_imag" in found else "phase"
        sheet.notes.append(f"{title!r} is minus the {what}, {why}, so its sign was reversed.")
    sheet.describe(found)
    table = sheet.with_others(pd.DataFrame(values), [column.title for column in found.values()])
    return table if kept.all() else table[kept].reset_index(drop=True)
