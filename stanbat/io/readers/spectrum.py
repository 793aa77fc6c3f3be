"""`read_spectrum`: impedance against frequency."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.io.columns.numbers import to_numbers
from stanbat.io.columns.recognition import Column, Unrecognised, squashed
from stanbat.io.columns.roles import ROLES, optional
from stanbat.io.cycler.timeline import filled
from stanbat.io.files.source import Source, SourceReader
from stanbat.io.options import Options, Settings
from stanbat.io.sheets.sheet import Sheet, require_rows, where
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
    require_rows(sheet.frame)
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


def _sweeps(frequency: Array) -> Array:
    """Numbered from 1. Another starts where the frequency jumps back."""
    steps = np.diff(filled(np.log(frequency)))
    back = -np.sign(np.sign(steps).sum()) * steps > 2 * np.median(
        np.abs(steps) if len(steps) else 0
    )
    steady = abs(np.sign(steps).sum()) > len(steps) / 2
    return np.append(1, 1 + np.cumsum(back & steady))


def _of_sheet(sheet: Sheet, known: bool) -> pd.DataFrame:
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
    table = sheet.with_others(pd.DataFrame(values), found)
    return table if kept.all() else table[kept].reset_index(drop=True)


def spectra(reader: SourceReader) -> pd.DataFrame:
    """Those of every sheet, as one table."""
    known = reader.earlier.get("kind") == "spectrum"
    parts = reader.each(lambda sheet: (sheet.label, _of_sheet(sheet, known)))
    tables, count = [], 0
    for label, table in parts:
        numbers = _sweeps(table["frequency"].to_numpy()) + count
        count = int(numbers[-1])
        # Each file's own numbers would start again.
        own = table.rename(columns={"sweep": "sweep_other"}) if len(parts) > 1 else table
        added = {"sweep": numbers} | ({"source_file": label} if len(parts) > 1 else {})
        tables.append(own.assign(**{k: v for k, v in added.items() if k not in own}))
    if count == 1 or not reader.files:
        return reader.finish(parts[0][1])
    reader.notes.append(
        f"There are {count} sweeps, numbered in the column 'sweep'. Fit one at a time (--sweep)."
    )
    unique = [table.loc[:, ~table.columns.duplicated()] for table in tables]
    return reader.finish(pd.concat(unique, ignore_index=True))


def read_spectrum(
    source: Source, *, columns: Mapping[str, str] | None = None, **options: Unpack[Options]
) -> pd.DataFrame:
    """Read a table with `frequency` (Hz), `z_real` and `z_imag` (ohm, negative when capacitive).

    Usual names and units are recognised, and `columns={"z_real": "Z1"}` settles the rest. Every row
    with a frequency is kept, and every column. If the files hold several sweeps, `sweep` numbers
    them from 1. `read_capacity` describes `source` and `options`.
    """
    return spectra(SourceReader(source, Settings.of(columns, options, SPECTRUM), "spectrum"))
