"""From screened readings and their table to the arrays that are fitted, and the model's layout."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stanbat.core.errors import WARNING, DataError
from stanbat.core.links import Array
from stanbat.fade.data.readings import OUTLIER, USED, Readings, screen
from stanbat.fade.stress.data import design
from stanbat.fade.stress.data.clocks import Clock, read_clocks
from stanbat.fade.stress.data.columns import read_stress
from stanbat.fade.stress.data.trial import Trial
from stanbat.fade.stress.specification.law import CYCLING, Layout, Part
from stanbat.fade.stress.specification.stresses import (
    LINEAR,
    SAME,
    Stress,
    apart,
    term_values,
    terms_of,
)
from stanbat.lifetime.history import History
from stanbat.report.text import counted, some

_EVERY_CYCLE = 100  # readings; a longer record is smoothed, and a shorter one is of check-ups
_MOST_CHANGES = 30  # of stress within a record
_GAIN = 0.93  # a first check-up that is below this share of the next is a dip
_LEAST_LOSS = 0.005
_OFFSET = 0.25  # of the usual loss
_SOON = 0.03  # of the usual age


@dataclass(frozen=True)
class Test:
    trial: Trial
    layout: Layout
    conditions: list[str]
    notes: list[str]


def screened(table: pd.DataFrame, outliers: str, series: str) -> Readings:
    """Between check-ups, a steep first fall is fade and no spike, and a first gain is real too."""
    readings = screen(table, outliers, series, least=2)
    reason = readings.reason.copy()
    for name, history in readings.whole.items():
        if len(history) < _EVERY_CYCLE and history.capacity[0] > _GAIN * history.clean.capacity[0]:
            first = readings.rows[name][0]
            reason[first] = USED if reason[first] == OUTLIER else reason[first]
    notes = [note for note in readings.series_notes if "the first reading is far" not in note]
    return replace(readings, reason=reason, series_notes=notes)


def level_of_record(history: History) -> Array:
    return history.level if len(history) >= _EVERY_CYCLE else history.capacity


def _spells(stresses: Sequence[Stress], values: Array) -> Array:
    """The last row of each run of nearly constant stress. The first row has had none yet."""
    ends, began = [], 1
    for row in range(2, len(values)) if np.ptp(values[1:], axis=0).any() else ():
        if apart(stresses, values[row], values[began]).max() > SAME:
            ends.append(row - 1)
            began = row
    return np.array([*ends, len(values) - 1])


def _chosen(age: Array, loss: Array, count: int) -> Array:
    """Rows spread along the curve, so that its start and any knee both have their share."""
    if len(age) <= count:
        return np.arange(len(age))
    worst = np.maximum.accumulate(loss)
    along = 2 * ((age - age[0]) / np.ptp(age)) ** 0.75 + worst / max(worst[-1], _LEAST_LOSS)
    nearest = np.abs(along - np.linspace(0, along[-1], count)[:, None]).argmin(axis=1)
    order = np.arange(count)  # no row is taken twice
    return np.asarray(np.maximum.accumulate(nearest - order).clip(max=len(age) - count) + order)


def _record(
    stresses: Sequence[Stress], history: History, rows: Array, bins: int
) -> tuple[Array, bool]:
    """`[point, (capacity, age, clocks, stresses)]`, from `rows` of the clocks and the stresses.

    Also whether the stress changed too often to be followed.
    """
    age, first, place = np.unique(history.cycle, return_index=True, return_inverse=True)
    level = np.bincount(place, level_of_record(history)) / np.bincount(place)
    clocks, values = np.split(rows[first], [rows.shape[1] - len(stresses)], axis=1)
    if len(age) == 1:
        return np.column_stack([level, age, clocks, values]), False
    kept, ends = _chosen(age, 1 - level / level[0], bins), _spells(stresses, values)
    if restless := len(ends) > _MOST_CHANGES:
        ends = _chosen(age, np.zeros(len(age)), _MOST_CHANGES)[1:]
    gaps, means = np.diff(age, prepend=age[0]), values.copy()
    for began, end in zip([0, *ends[:-1] + 1], ends + 1, strict=True):
        mean = np.average(values[began:end], axis=0, weights=gaps[began:end])
        kept_as_is = (np.ptp(values[max(began, 1) : end], axis=0) == 0) | [
            bool(s.levels) for s in stresses
        ]
        means[began:end] = np.where(kept_as_is, values[end - 1], mean)
    return np.column_stack([level, age, clocks, means])[np.union1d(kept, ends)], restless


def _part(clock: Clock, stresses: Sequence[Stress], ticks: Array, stress: Array) -> Part:
    """From its clock `[point, cell]`, in its own unit."""
    ran, ends = np.diff(ticks, axis=0, prepend=0) > 0, ticks[-1]
    span = float(f"{np.median(ends[ends > 0]):.3g}")
    part = Part(clock.part, clock.unit, clock.column, span, [], [], [])
    plain = [t.kind == LINEAR and part.feels(t.stresses[0]) for t in terms_of(stresses)]
    plain[0] = True
    terms = term_values(stresses, stress[-1, ends > 0]) * plain
    lengths = np.log(ends[ends > 0] / span)
    pivot = np.linalg.solve(terms.T @ terms + np.eye(len(plain)), terms.T @ lengths)
    low, high = stress[ran].min(axis=0), stress[ran].max(axis=0)
    return replace(part, low=low.tolist(), high=high.tolist(), pivot=pivot.tolist())


def _layout(trial: Trial, stresses: list[Stress], parts: list[Part], knee: bool | None) -> Layout:
    exponents, long = [], trial.used[1]
    for age, loss in zip(trial.age.T[long], trial.loss.T[long], strict=True):
        early, half = np.interp(age[-1] * np.array([0.25, 0.5]), age, loss)
        exponents += [np.log2(half / early)] if half > early > _LEAST_LOSS else []
    usual = float(np.clip(np.median(trial.loss.max(axis=0)[long]), _LEAST_LOSS, 0.2))
    return Layout(
        stresses,
        parts,
        knee=knee is not False,
        dormant=knee is None and parts[-1].name != CYCLING,
        usual_loss=usual,
        usual_exponent=float(np.clip(np.median(exponents or [0.6]), 0.5, 1)),
        offset=max(_OFFSET * usual, -2 * float(trial.loss.min())),
        first_age=float(np.median(trial.age[0])),
        last_age=float(trial.age.max()),
        soon=_SOON * float(np.median(trial.age[-1, long])),
    )


def read_test(
    table: pd.DataFrame,
    readings: Readings,
    *,
    stresses: Sequence[str],
    cycling: Sequence[str],
    named: tuple[str | None, str | None],
    knee: bool | None,
    bins: int,
) -> Test:
    """`named` are the model's `time` and `throughput`."""
    rows = {name: at[readings.reason[at] == USED] for name, at in readings.rows.items()}
    every = np.concatenate([rows[name] for name in readings.fitted])
    clocks, notes = read_clocks(table, readings.units, every, named, bool(cycling))
    fitted = np.isin(np.arange(len(table)), every)
    worked = pd.Series(clocks[-1].values * fitted).groupby(readings.cell).transform("max") > 0
    read = [read_stress(name, False, table, fitted) for name in stresses]
    read += [read_stress(name, True, table, fitted & worked.to_numpy()) for name in cycling]
    found = [stress for stress, _ in read]
    columns = np.column_stack([clock.values for clock in clocks] + [values for _, values in read])
    records = {n: _record(found, h, columns[rows[n]], bins) for n, h in readings.fitted.items()}
    lengths = np.array([len(record) for record, _ in records.values()])
    points = np.stack(
        [np.pad(r, ((0, lengths.max() - len(r)), (0, 0)), "edge") for r, _ in records.values()], 1
    )
    if (points[0, :, 1] < 0).any():
        raise DataError("An age is negative. Count each cell's from the start of its test.")
    ticks, stress = np.moveaxis(points[..., 2 : 2 + len(clocks)], -1, 0), points[..., -len(found) :]
    parts = [_part(clock, found, own, stress) for clock, own in zip(clocks, ticks, strict=True)]
    busy = ticks[-1, -1] > 0
    trial = Trial(
        condition=design.group(found, stress, busy),
        initial=points[0, :, 0],
        age=points[..., 1],
        loss=1 - points[..., 0] / points[0, :, 0],
        used=np.arange(len(points))[:, None] < lengths,
        growth=np.zeros(points.shape[:2]),
        slopes=np.zeros((0, *points.shape[:2])),
        clock=ticks / np.array([part.span for part in parts])[:, None, None],
        stress=stress,
    )
    for part, own in zip(parts, ticks, strict=True):
        notes += design.design_notes(found, part, stress[1:][np.diff(own, axis=0) > 0])
    if restless := [name for name, (_, often) in records.items() if often]:
        notes.append(
            f"{WARNING}The stress of {some(restless)} changes more than {_MOST_CHANGES} times, so "
            "it was averaged over that many spells. That understates what its peaks do."
        )
    if lengths.sum() < len(every):
        notes.append(
            f"Fitted {lengths.sum():,} points that stand for {len(every):,} readings (see bins)."
        )
    notes.append(
        f"{counted(len(lengths), 'cell')} in {counted(trial.conditions, 'condition')}. Loss is "
        f"{', plus '.join(f'{part.name} by {part.unit}' for part in parts)}."
    )
    layout = _layout(trial, found, parts, knee)
    return Test(trial, layout, design.labels(found, stress, trial.condition, busy), notes)
