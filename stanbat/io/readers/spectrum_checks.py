"""A spectrum against physics, and against the other columns of its file.

By Bode's relation, a passive system's phase is near π/2 times the slope of log |Z| against log f.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from stanbat.core.errors import WARNING
from stanbat.core.links import Array
from stanbat.io.columns.recognition import Column
from stanbat.io.columns.roles import ROLES, optional
from stanbat.io.cycler.timeline import filled
from stanbat.io.options import how_to_give_unit
from stanbat.io.sheets.sheet import Sheet

FEWEST, _DECADES = 8, 1.5  # points and their span, to know a spectrum by its numbers alone
_MISFIT = 0.5  # of the variation in log |Z|, that Bode's relation may leave
_CLEAR = 0.3  # an agreement of sign that noise does not explain
_MODULUS, _PHASE = 0.05, np.radians(3)  # by which a column may differ through rounding


def sweeps(frequency: Array) -> Array:
    """Numbered from 1. Another starts where the frequency jumps back."""
    steps = np.diff(filled(np.log(frequency)))
    back = -np.sign(np.sign(steps).sum()) * steps > 2 * np.median(
        np.abs(steps) if len(steps) else 0
    )
    steady = abs(np.sign(steps).sum()) > len(steps) / 2
    return np.append(1, 1 + np.cumsum(back & steady))


def _steps(frequency: Array, z: Array) -> tuple[Array, Array, Array]:
    """From each point to the next of its sweep: the rise in log f and in log |Z|, and the phase."""
    usable = np.isfinite(z) & (z != 0) & (frequency > 0)
    frequency, z = frequency[usable], z[usable]
    if len(z) < 2:
        return np.empty(0), np.empty(0), np.empty(0)
    within, phase = np.diff(sweeps(frequency)) == 0, np.arctan2(z.imag, np.abs(z.real))
    step, rise = np.diff(np.log(frequency)), np.diff(np.log(np.abs(z)))
    return step[within], rise[within], (phase[1:] + phase[:-1])[within] / 2


def sign_by_physics(frequency: Array, z: Array) -> int:
    """1 if the phase is negative where |Z| falls with frequency, -1 if positive, 0 if unclear."""
    step, rise, phase = _steps(frequency, z)
    votes = np.sign(step) * np.clip(rise, -np.abs(step), np.abs(step)) * phase
    votes = np.sign(votes) * np.sqrt(np.abs(votes))  # so that no outlier decides
    return int(np.sign(votes.sum())) * bool(abs(votes.sum()) > _CLEAR * np.abs(votes).sum())


def _misfit(frequency: Array, z: Array) -> float:
    """The share of the variation in log |Z| that the phase, of either sign, does not explain."""
    step, rise, phase = _steps(frequency, z)
    seen, expected = np.cumsum(rise), np.cumsum(2 / np.pi * phase * step)
    if len(step) < 2 or not seen.std():
        return np.inf
    return float(min((seen - expected).std(), (seen + expected).std()) / seen.std())


def lead_as_parts(frequency: Array, first: Array, second: Array) -> float:
    """How many times better the numbers fit as a real and an imaginary part than as anything else.

    It is 0 unless the frequencies are a sweep's, and the fit is good.
    """
    if len(frequency) < FEWEST or not (frequency > 0).all() or (first > 0).mean() < 0.9:
        return 0
    own = sweeps(frequency) == 1
    frequency, first, second = frequency[own], first[own], second[own]
    steps = np.diff(np.log10(frequency))
    if len(steps) + 1 < FEWEST or abs(steps.sum()) < _DECADES:
        return 0
    usual = np.median(steps)
    if (steps * usual <= 0).any() or (np.abs(steps / usual - 1) < 0.6).mean() < 0.8:
        return 0
    polar = [second * size for size in (1, np.pi / 180) if np.abs(second * size).max() < 2]
    rivals = [second + 1j * first, *(first * np.exp(1j * phase) for phase in polar)]
    misfit = _misfit(frequency, first + 1j * second) + 1e-9
    return min(_misfit(frequency, z) for z in rivals) / misfit if misfit < _MISFIT else 0


def _beside(sheet: Sheet, role: str, found: Mapping[str, Column]) -> tuple[Column, Array] | None:
    """A column of numbers for the role, which varies and is not itself used."""
    column = sheet.find(optional(role)).get(role)
    if column is None or column in found.values() or sheet.column(column).dtype.kind not in "fi":
        return None
    values = np.abs(sheet.column(column).to_numpy(float, na_value=np.nan))
    return (column, values) if np.fmax.reduce(values) > np.fmin.reduce(values) else None


def _typical(differences: Array) -> float:
    usable = differences[np.isfinite(differences)]
    return float(np.median(usable)) if len(usable) else 0.0


def against_other_columns(
    sheet: Sheet, found: Mapping[str, Column], z: Array, kept: Array
) -> list[str]:
    """Warnings. `z` is of the rows that are `kept`."""
    if "z_real" not in found:
        return []
    clashes = []
    if modulus := _beside(sheet, "modulus", found):
        column, values = modulus[0], modulus[1][kept]
        with np.errstate(divide="ignore", invalid="ignore"):
            gap = np.log(values * ROLES["modulus"].units.get(column.unit or "", 1))
            gap -= np.log(np.abs(z))
        if column.unit is None:  # it may share their prefix
            gap -= np.log(1e3) * round(_typical(gap) / np.log(1e3))
        given = "z_real" in sheet.settings.units  # which may be meant for the modulus too
        shared = np.log(abs(sheet.unit("z_real", found["z_real"])[1])) if given else 0.0
        if min(_typical(np.abs(gap)), _typical(np.abs(gap + shared))) > _MODULUS:
            clashes.append(f"the modulus in {column.title!r}")
    if phase := _beside(sheet, "phase", found):
        column, values = phase[0], phase[1][kept]
        sizes = [np.radians(ROLES["phase"].units[unit]) for unit in {column.unit or "rad", "deg"}]
        gaps = (np.abs(np.abs(np.angle(z)) - values * size) for size in sizes)
        if min(map(_typical, gaps)) > _PHASE:
            clashes.append(f"the phase in {column.title!r}")
    if not clashes:
        return []
    return [
        f"{WARNING}{found['z_real'].title!r} and {found['z_imag'].title!r} do not give "
        f"{' or '.join(clashes)}. Check that they are the right columns (columns=, --column), and "
        f"their units, as in {how_to_give_unit('z_imag', 'mohm')}."
    ]
