"""`read_spectrum`: impedance against frequency."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from stanbat.core.errors import WARNING, DataError
from stanbat.core.files import Columns
from stanbat.core.links import Array
from stanbat.io.columns.numbers import as_text, to_numbers
from stanbat.io.columns.recognition import Column, Role, Unrecognised, matching, parse
from stanbat.io.columns.roles import ANGULAR, PER_AREA, ROLES, optional
from stanbat.io.columns.titles import is_negated
from stanbat.io.files.source import Source, SourceReader
from stanbat.io.options import Options, Settings, how_to_give_unit
from stanbat.io.readers import spectrum_checks as checks
from stanbat.io.sheets.header import is_value
from stanbat.io.sheets.sheet import Sheet, require_rows, spans, where
from stanbat.report.text import counted

_CARTESIAN = {name: ROLES[name] for name in ("frequency", "z_real", "z_imag")}
_POLAR = {name: ROLES[name] for name in ("frequency", "modulus", "phase")}
SPECTRUM = _CARTESIAN | _POLAR
_VAGUE = (("z1", "z2"), ("r rs resistance", "x xs reactance"))  # titles that mean it only in pairs
_SURE = 1.5  # a lead over other readings of the same numbers
_NEGATIVE = 0.2  # the share of real parts that noise or the leads may make negative


def _lead(sheet: Sheet) -> float:
    """Above 1 for three columns with no titles, whose numbers show that they are a spectrum."""
    if sheet.titles != ["0", "1", "2"] or any(kind.kind not in "fi" for kind in sheet.frame.dtypes):
        return 0
    return 0 if sheet.settings.columns else checks.lead_as_parts(*sheet.frame.to_numpy(float).T)


def has_spectrum(sheet: Sheet) -> bool:
    """A cycler's record may have columns for impedance, and leave them empty."""
    if set(sheet.settings.columns) & set(SPECTRUM) or _lead(sheet) > 1:
        return True
    found = sheet.find({"frequency": replace(SPECTRUM["frequency"], required=False)})
    if found and len(sheet.find(optional("time", "current", "voltage"))) == 3:
        return bool((to_numbers(sheet.column(found["frequency"])) > 0).any())
    return bool(found)


def _complex(column: pd.Series) -> Array | None:
    """From NumPy's complex numbers, or from text such as (1-2j) or 1-2i."""
    if column.dtype.kind in "fiubM":
        return None
    text = as_text(column).str.replace(r"\s", "", regex=True).str.replace(r"i$", "j", regex=True)
    try:
        z = np.array([complex(cell or "nan") for cell in text])
    except ValueError:
        return None
    return z if z.imag.any() else None


def _split_complex(sheet: Sheet) -> dict[str, Column] | None:
    """An impedance in one column becomes two."""
    found = sheet.find({"frequency": ROLES["frequency"]} | optional("modulus"))
    whole = found.pop("modulus", None)
    if whole is None or (z := _complex(sheet.column(whole))) is None:
        return None
    parts = {f"Re {whole.title}": z.real, f"Im {whole.title}": z.imag}
    sheet.frame = sheet.frame.drop(columns=whole.title).assign(**parts)
    sheet.units |= {
        title: sheet.units[whole.title] for title in parts if whole.title in sheet.units
    }
    real, imaginary = (replace(whole, title=title) for title in parts)
    return found | {"z_real": real, "z_imag": imaginary}


def _columns(sheet: Sheet) -> dict[str, Column]:
    named = set(sheet.settings.columns)
    if named & {"modulus", "phase"}:
        return sheet.find(_POLAR)
    try:
        return sheet.find(_CARTESIAN)
    except Unrecognised:
        if named & {"z_real", "z_imag"}:
            raise
        if (lead := _lead(sheet)) > 1:
            sheet.notes.append(
                f"{WARNING * (lead < _SURE)}By their numbers, the columns are a frequency, a real "
                "and an imaginary part. If the last two are a modulus and a phase, give "
                "columns={'frequency': 0, 'modulus': 1, 'phase': 2} (--column)."
            )
            return {role: Column(str(at), None) for at, role in enumerate(_CARTESIAN)}
        if all(matching(sheet.titles, ROLES[name]) for name in ("modulus", "phase")):
            return sheet.find({name: replace(role, first=True) for name, role in _POLAR.items()})
        if found := _split_complex(sheet):
            return found
        for pair in _VAGUE:
            real, imaginary = (Role((names,), ROLES["z_real"].units) for names in pair)
            if matching(sheet.titles, real) and matching(sheet.titles, imaginary):
                return sheet.find(_CARTESIAN | {"z_real": real, "z_imag": imaginary})
        raise


def _without_lines_around(sheet: Sheet, found: Mapping[str, Column]) -> None:
    """Such as the count of points above the table, or "Points, 34" under it."""

    columns = [sheet.column(column).to_numpy() for column in found.values()]

    def is_stray(at: int) -> bool:
        frequency, *parts = (is_value(str(column[at])) for column in columns)
        if all(parts):
            return False
        return not frequency or (as_text(sheet.frame.iloc[at]).str.strip() != "").sum() < 2

    rows = range(len(sheet.frame))
    first = next((at for at in rows if not is_stray(at)), None)
    if first is not None:
        last = next(at for at in reversed(rows) if not is_stray(at))
        if lines := [*sheet.frame.index[:first], *sheet.frame.index[last + 1 :]]:
            sheet.notes.append(f"Set aside line {spans(lines)}, outside the table of impedances.")
            sheet.frame = sheet.frame.iloc[first : last + 1]


def _with_units(sheet: Sheet, found: dict[str, Column]) -> bool:
    """Adds those that the titles imply. True if the impedance is in Ω·cm², which it then says."""
    given, frequency = sheet.settings.units, found["frequency"]
    if not frequency.unit and parse(frequency.title, ROLES["frequency"])[0] in ANGULAR.split():
        found["frequency"] = replace(frequency, unit="rads")
    parts = [role for role in found if role not in ("frequency", "phase")]
    units = {role: sheet.unit(role, found[role]) for role in parts}
    for role, other in zip(parts, parts[::-1], strict=True):
        if units[role][0] is None and other not in given and (unit := units[other][0]):
            found[role], units[role] = replace(found[role], unit=unit), units[other]
            if units[other][1] != 1:
                sheet.notes.append(
                    f"{WARNING}{found[role].title!r} has no unit, and was taken to have that of "
                    f"{found[other].title!r}. If not, give {how_to_give_unit(role, 'ohm')}."
                )
        elif units[role][0] is None and abs(units[other][1]) != 1:
            sheet.notes.append(
                f"{WARNING}units= is given for {other} only, so {found[role].title!r} was taken "
                f"as ohm. Give it for {role} too."
            )
    per_area = [unit in PER_AREA for unit, _ in units.values()]
    if any(per_area) and not all(per_area):
        raise DataError(
            "One part of the impedance is in Ω·cm² and the other is not. Give both one unit, or a "
            f"factor, as in {how_to_give_unit(parts[per_area.index(True)], '0.4')} for 2.5 cm²."
        )
    if any(per_area):
        sheet.notes.append(
            f"{WARNING * (parts[0] not in given)}The impedance stays in Ω·cm², and so will every "
            "fitted resistance. For ohms, give each part one over the area as a factor, as in "
            f"{how_to_give_unit(parts[0], '0.4')} for 2.5 cm²."
        )
    return any(per_area)


def _impedance(sheet: Sheet, found: Mapping[str, Column]) -> Array:
    first, second = (sheet.measure(role, found[role]) for role in found if role != "frequency")
    if "phase" not in found:
        z = first.astype(complex)
        z.imag = second
        return z
    largest = np.fmax.reduce(np.abs(second))
    if sheet.unit("phase", found["phase"])[0] is None and largest < np.pi:
        raise DataError(
            f"{found['phase'].title!r} could be in degrees or radians. Say which, as in "
            f"{how_to_give_unit('phase', 'deg')}."
        )
    return np.asarray(first * np.exp(1j * np.radians(second)))


def _with_a_frequency(sheet: Sheet, found: Column, frequency: Array) -> Array:
    """An instrument may log rows between its sweeps."""
    if sheet.format.name or (sheet.path and len(sheet.find(optional("time", "voltage"))) == 2):
        kept = frequency > 0
        if not kept.any():
            raise Unrecognised(
                f"It holds no impedance: {found.title!r} is never above 0. Read it with "
                "read_timeseries."
            )
        if not kept.all():
            sheet.notes.append(f"Set aside {counted(int((~kept).sum()), 'row')} with no frequency.")
        return kept
    if (odd := frequency <= 0).any():
        raise DataError(
            f"A frequency is zero or negative, at {where(sheet, int(odd.argmax()))}. Remove it."
        )
    return np.ones(len(frequency), dtype=bool)


def _with_its_sign(sheet: Sheet, found: Mapping[str, Column], frequency: Array, z: Array) -> Array:
    """Many write minus the imaginary part under a plain title."""
    role, what = ("phase", "phase") if "phase" in found else ("z_imag", "imaginary part")
    title, factor = found[role].title, sheet.unit(role, found[role])[1]
    if (negative := (z.real < 0).mean()) > _NEGATIVE:
        first = "z_real" if "z_real" in found else "phase"
        sheet.notes.append(
            f"{WARNING}The real part is negative at {negative:.0%} of the frequencies, which a "
            f"cell's cannot be. Check {found[first].title!r}: columns= (--column) chooses another, "
            "and a negative factor in units= (--unit) reverses it."
        )
    if str(sheet.settings.units.get(role, "")).startswith(("-", "+")):  # the user gave the sign
        return z
    low = z.imag[np.argsort(frequency)[: max(len(z) // 3, 1)]]
    inductive, physics = (low > 0).mean() > 0.8, checks.sign_by_physics(frequency, z)
    if inductive and physics <= 0 and not (sheet.format.name or is_negated(title)):
        note = f"{title!r} is minus the {what}, being positive at low frequency, so its sign was "
        keep = how_to_give_unit(role, f"{factor:+g}")
        sheet.notes.append(
            f"{note}reversed." if physics else f"{WARNING}{note}reversed. To keep it, give {keep}."
        )
        return z.conj()
    if physics < 0 and (inductive or len(z) >= checks.FEWEST):
        sheet.notes.append(
            f"{WARNING}The sign of {title!r} looks wrong: as read, the {what} is positive where "
            f"the impedance falls with frequency. To reverse it, give "
            f"{how_to_give_unit(role, f'{-factor:+g}')}."
        )
    return z


def _of_sheet(sheet: Sheet, known: bool) -> tuple[pd.DataFrame, bool]:
    """And whether it is in Ω·cm². `known` is true of a table that has been through this before."""
    found = _columns(sheet)
    require_rows(sheet.frame)
    if sheet.path:
        _without_lines_around(sheet, found)
    per_area = _with_units(sheet, found)
    frequency, z = sheet.measure("frequency", found["frequency"]), _impedance(sheet, found)
    kept = _with_a_frequency(sheet, found["frequency"], frequency)
    frequency, z = frequency[kept], z[kept]
    if not known:
        z = _with_its_sign(sheet, found, frequency, z)
        sheet.notes += checks.against_other_columns(sheet, found, z, kept)
    sheet.describe(found)
    sheet.frame = sheet.frame if kept.all() else sheet.frame[kept]
    table = pd.DataFrame({"frequency": frequency, "z_real": z.real, "z_imag": z.imag})
    return sheet.with_others(table, found), per_area


def spectra(reader: SourceReader) -> pd.DataFrame:
    """Those of every sheet, as one table."""
    known = reader.earlier.get("kind") == "spectrum"
    parts = reader.each(lambda sheet: (sheet.label, *_of_sheet(sheet, known)))
    if not known or reader.settings.units:
        reader.earlier = {**reader.earlier, "per_area": all(part[2] for part in parts)}
    tables, count = [], 0
    for label, table, _ in parts:
        numbers = checks.sweeps(table["frequency"].to_numpy()) + count
        count = int(numbers[-1])
        # Each file's own numbers would start again.
        own = table.rename(columns={"sweep": "sweep_other"}) if len(parts) > 1 else table
        added = {"sweep": numbers} | ({"source_file": label} if len(parts) > 1 else {})
        tables.append(own.assign(**{k: v for k, v in added.items() if k not in own}))
    if count == 1 or not reader.files:
        return reader.finish(parts[0][1])
    reader.notes.append(
        f"There are {count} sweeps, numbered in the column 'sweep'. --sweep fits only one."
    )
    unique = [table.loc[:, ~table.columns.duplicated()] for table in tables]
    return reader.finish(pd.concat(unique, ignore_index=True))


def read_spectrum(
    source: Source, *, columns: Columns | None = None, **options: Unpack[Options]
) -> pd.DataFrame:
    """Read a table with `frequency` (Hz), `z_real` and `z_imag` (ohm, negative when capacitive).

    Usual names and units are recognised, and `columns={"z_real": "Z1"}` settles the rest, by title
    or by position. A `modulus` and a `phase` will do for the two parts, or one column of complex
    numbers. Ω·cm² stays as it is. Every row with a frequency is kept, and every column. If the
    files hold several sweeps, `sweep` numbers them from 1. `read_capacity` describes `source` and
    `options`.
    """
    return spectra(SourceReader(source, Settings.of(columns, options, SPECTRUM), "spectrum"))
