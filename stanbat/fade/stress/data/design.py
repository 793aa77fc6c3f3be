"""Which cells share a condition, and what the conditions together can and cannot show."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stanbat.core.errors import WARNING, DataError
from stanbat.core.links import Array
from stanbat.fade.stress.specification.law import Part
from stanbat.fade.stress.specification.stresses import SAME, Stress, apart
from stanbat.report.text import counted, some

_TIED = 0.95  # of a stress's variance, explained by the others
_SPARE = 3  # conditions beyond the number of stresses, with which a law can be checked


def group(stresses: Sequence[Stress], stress: Array, busy: Array) -> Array:
    """Each cell's condition, from `stress[point, cell, stress]` and whether it is cycled.

    Cells are alike if their first, mean and last stresses are, since a measured stress is never
    quite the same twice.
    """
    marks = np.stack([stress[0], stress.mean(axis=0), stress[-1]], axis=1)
    place, centres = np.zeros(len(marks), int), np.empty((0, *marks.shape[1:]))
    for j, own in enumerate(marks):
        gap = apart(stresses, centres, own).max(axis=(1, 2), initial=0)
        gap[place[:j][busy[:j] != busy[j]]] = np.inf
        if not (gap <= SAME).any():
            place[j], centres = len(centres), np.concatenate([centres, own[None]])
            continue
        place[j] = at = gap.argmin()
        centres[at] = marks[: j + 1][place[: j + 1] == at].mean(axis=0)
    return place


def labels(stresses: Sequence[Stress], stress: Array, condition: Array, busy: Array) -> list[str]:
    """Such as "temperature_c 45, soc 0.5"; no two are the same."""
    found: list[str] = []
    for at in range(condition.max() + 1):
        own, cycled = stress[:, condition == at], busy[condition == at].any()
        first, last = np.median(own[0], axis=0), np.median(own[-1], axis=0)
        label = ", ".join(
            f"{s.column} {' to '.join(dict.fromkeys([s.shown(a), s.shown(b)]))}"
            for s, a, b in zip(stresses, first, last, strict=True)
            if cycled or not s.of_cycling
        )
        label = label if cycled else ", ".join(filter(None, ["stored", label]))
        found.append(f"{label} ({at + 1})" if label in found else label)
    return found


def _tied(columns: dict[str, Array]) -> list[str]:
    centred, tied = {name: v - v.mean(axis=0) for name, v in columns.items()}, []
    for name, own in centred.items() if len(centred) > 1 else ():
        rest = np.column_stack([v for other, v in centred.items() if other != name])
        left = own - rest @ np.linalg.lstsq(rest, own)[0]
        if (left**2).sum() < (1 - _TIED) * (own**2).sum():
            tied.append(name)
    return tied


def design_notes(stresses: Sequence[Stress], part: Part, settings: Array) -> list[str]:
    """Warnings for one part, from the stresses `[setting, stress]` under which its clock ran."""
    felt = {s.column: s.linear(settings[:, i]) for i, s in enumerate(stresses) if part.feels(s)}
    if not felt:
        return []
    count = len(np.unique(np.round(np.column_stack([*felt.values()]) / (2 * SAME)), axis=0))
    have = f"{counted(count, 'condition')} for {len(felt)} stress{'es' * (len(felt) > 1)}"
    if count <= len(felt):
        raise DataError(
            f"Too few conditions: the {part.name} part has {have} ({some(list(felt), 8)}), and "
            f"needs at least {len(felt) + 1}. Name fewer stresses, or add cells tested otherwise."
        )
    notes = [
        f"{WARNING}The {part.name} part has only {have}, too few to check the law. How far an "
        "untested condition departs from it rests on the priors."
    ] * (count < len(felt) + _SPARE)
    if tied := _tied(felt):
        notes.append(
            f"{WARNING}The test cannot part the effects of {' and '.join(tied)} on {part.name}, "
            "since they change together. Forecasts where they do not rest on the priors."
        )
    return notes
