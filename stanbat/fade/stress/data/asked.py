"""`conditions=`: constant duties, and how a user names a stress or a pace."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from stanbat.core.errors import WARNING, DataError, OptionError, unknown
from stanbat.core.links import Array
from stanbat.fade.stress.data.clocks import AGE, age_of
from stanbat.fade.stress.data.columns import as_numbers
from stanbat.fade.stress.data.duty import Duty
from stanbat.fade.stress.data.trial import Trial
from stanbat.fade.stress.specification.law import CYCLING, Layout, Part
from stanbat.fade.stress.specification.scatter import TINY
from stanbat.fade.stress.specification.stresses import SAME, Stress, apart
from stanbat.io.columns.ages import CYCLES, DAYS, EQUIVALENT

NEW_CELL = "new cell"
Conditions: TypeAlias = Mapping[str, Any] | pd.DataFrame
_PER_DAY = re.compile(r"(.+?)[ _]*(?:per[ _]|/)day", re.IGNORECASE)


def title_of(table: pd.DataFrame, column: str) -> Any:
    """None if the table lacks it."""
    return next((t for t in table if str(t).strip().lower() == column.strip().lower()), None)


def counts(title: object, part: Part) -> bool:
    """Whether a column of this title is the part's clock."""
    age, named = age_of(title), str(title).strip().lower()
    return bool(age and age.unit == part.unit) or named == part.column.lower() != AGE


def pace_name(part: Part) -> str:
    short = {EQUIVALENT: "efc", CYCLES: CYCLES}.get(part.unit)
    return f"{short or (part.unit if part.column == AGE else part.column)}_per_day"


def pace_title(table: pd.DataFrame, part: Part) -> Any:
    """Of a column such as `efc_per_day`; None if there is none."""
    found = ((t, _PER_DAY.fullmatch(str(t).strip())) for t in table)
    return next((t for t, m in found if m and (m[1] == "throughput" or counts(m[1], part))), None)


def amounts(table: pd.DataFrame, title: Any) -> Array:
    """A column that may not be empty or negative."""
    values = np.asarray(pd.to_numeric(table[title], errors="coerce"), float)
    if (bad := ~(np.isfinite(values) & (values >= 0))).any():
        raise DataError(
            f"{title!r} must be a number, and not negative, but is {table[title][bad].iloc[0]!r} "
            f"on row {table.index[bad][0]}. Correct it."
        )
    return values


def stress_values(stresses: list[Stress], table: pd.DataFrame) -> Array:
    """`[row, stress]`, with NaN for what is empty or not there."""
    titles = [title_of(table, stress.column) for stress in stresses]
    return np.column_stack(
        [
            np.full(len(table), np.nan) if title is None else as_numbers(table[title], s.levels)
            for s, title in zip(stresses, titles, strict=True)
        ]
    )


def at_rest(stresses: list[Stress], values: Array, cycled: Array) -> Array:
    """Where nothing is cycled, the stresses of cycling are set as they are for a stored cell."""
    unfelt = np.outer(~cycled, [s.of_cycling for s in stresses])
    return np.where(unfelt, [s.low for s in stresses], values)


def _as_table(conditions: Conditions, layout: Layout) -> pd.DataFrame:
    if isinstance(conditions, pd.DataFrame):
        table = conditions.set_axis(list(map(str, conditions.get("cell", conditions.index))))
        if not len(table) or table.index.has_duplicates:
            raise OptionError("conditions needs one row for each cell, under a name of its own.")
        return table
    if not isinstance(conditions, Mapping) or any(np.ndim(v) for v in conditions.values()):
        raise OptionError(
            "conditions must be a dict with one value for each stress, or a DataFrame with a row "
            "for each cell. For stresses that change, use usage=."
        )
    table, last = pd.DataFrame([dict(conditions)], [NEW_CELL]), layout.parts[-1]
    valid = [s.column for s in layout.stresses] + [pace_name(last)] * (len(layout.parts) == 2)
    known = [title_of(table, name) for name in valid] + [pace_title(table, last)]
    for title in table.columns.difference(known, sort=False):
        raise unknown("stress", title, valid)
    return table


def _paces(layout: Layout, trial: Trial, values: Array, per_day: float) -> tuple[Array, list[str]]:
    """Of two clocks, for a unit of age. Unless it is given, cycling is as in the nearest test."""
    time, work = layout.parts
    day, notes = 1 / DAYS.get(time.unit, 1.0), []
    own = [s.of_cycling for s in layout.stresses]
    if np.isnan(per_day) and (np.nan_to_num(values[own]) == 0).all():
        per_day = 0.0
        notes += [
            f"{WARNING}No {pace_name(work)} was given, so the cell is taken to be stored."
        ] * (not any(own))
    elif np.isnan(per_day):
        busy = np.flatnonzero(trial.pace[1] > 0)
        gap = np.nan_to_num(apart(layout.stresses, trial.stress[-1, busy], values)).max(axis=1)
        alike = trial.pace[:, busy[gap <= gap.min() + SAME]]
        per_day = float(np.median(alike[1] / alike[0])) * work.span / time.span * day
        notes.append(
            f"{WARNING}No {pace_name(work)} was given, so it is {per_day:.3g}, as in the nearest "
            "test. A cell in service is usually cycled far less."
        )
    if work.column != AGE:
        return np.array([1 / time.span, per_day / day / work.span]), notes
    if not per_day:
        raise OptionError(
            f"Age is in {work.unit}, so a cell that is only stored never ages. Fit by time, with "
            f"columns={{'cycle': {time.column!r}}}."
        )
    return np.array([day / per_day / time.span, 1 / work.span]), notes


def read_conditions(layout: Layout, trial: Trial, conditions: Conditions) -> dict[str, Duty]:
    """By the name of each untested cell."""
    table, stresses, last = _as_table(conditions, layout), layout.stresses, layout.parts[-1]
    title, duties = pace_title(table, last), {}
    per_day = pd.Series(np.nan, table.index)
    if title is not None:
        per_day[table[title].notna()] = amounts(table.dropna(subset=[title]), title)
    for name, values in zip(table.index, stress_values(stresses, table), strict=True):
        pace, notes = np.median(trial.pace, axis=1), list[str]()
        if len(layout.parts) == 2:
            pace, notes = _paces(layout, trial, values, per_day[name])
        elif title is not None:
            notes = [f"{WARNING}{title} was not used: this fit counts loss by {last.unit} alone."]
        cycled = np.array([last.name == CYCLING and pace[-1] > 0])
        stress = at_rest(stresses, values[None], cycled)[0]
        if missing := [s.column for s, v in zip(stresses, stress, strict=True) if np.isnan(v)]:
            middle = np.median(trial.stress[-1], axis=0).tolist()
            example = {
                s.column: s.levels[0] if s.levels else float(f"{value:.3g}")
                for s, value in zip(stresses, middle, strict=True)
            }
            raise OptionError(
                f"The conditions lack {' and '.join(missing)}. An untested cell needs each of this "
                f"fit's stresses, as in conditions={example}."
            )
        duties[name] = replace(Duty.constant(stress, pace), notes=notes)
    return duties


def conditions_of(layout: Layout, trial: Trial) -> pd.DataFrame:
    """Each tested cell's last duty, as `conditions=` takes it."""
    table = pd.DataFrame(
        {
            s.column: np.array(s.levels)[own.astype(int)] if s.levels else own
            for s, own in zip(layout.stresses, trial.stress[-1].T, strict=True)
        }
    )
    if len(layout.parts) == 2:
        time, work = layout.parts
        days = trial.pace[0] * time.span * DAYS.get(time.unit, 1.0)
        table[pace_name(work)] = trial.pace[1] * work.span / np.maximum(days, TINY)
    return table
