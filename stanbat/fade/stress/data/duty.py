"""What a cell is put through: stresses against age, over a period that repeats."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stanbat.core.errors import WARNING, DataError
from stanbat.core.links import Array
from stanbat.fade.stress.specification.law import Layout
from stanbat.fade.stress.specification.stresses import Stress

_SLIGHT = 0.02  # of a stress's range, and of a duty
_ABSURD = 10  # times the range


class Load(NamedTuple):
    """How one clock runs: in so many pieces, each spread over a row of the duty."""

    row: Array
    ticks: Array
    stress: Array  # [piece, stress]

    def running(self) -> Load:
        return Load(*(values[self.ticks > 0] for values in self))


@dataclass(frozen=True)
class Duty:
    edges: Array  # the ages at which its rows begin, from 0, and at which the last ends
    by_age: Load  # whose ticks are ages
    loads: list[Load]  # of each part, in its spans
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of_rows(cls, ages: Array, stress: Array, ticks: Sequence[Array]) -> Duty:
        """From each row's length in age, its stresses, and how far each part's clock runs in it."""
        rates = np.column_stack([stress, *(t / np.maximum(ages, 1e-300) for t in ticks)])
        new = np.append(True, ~np.isclose(rates[1:], rates[:-1], 1e-9, 0).all(axis=1))
        first, rows = np.flatnonzero(new), np.arange(new.sum())
        by_age, *loads = (
            Load(rows, np.add.reduceat(own, first), stress[first]).running()
            for own in (ages, *ticks)
        )
        return cls(np.append(0, np.add.reduceat(ages, first).cumsum()), by_age, loads)

    @classmethod
    def constant(cls, stress: Array, pace: Array) -> Duty:
        """`pace` is each part's clock for a unit of age."""
        return cls.of_rows(np.ones(1), stress[None], list(pace[:, None]))

    @property
    def steady(self) -> bool:
        return len(self.edges) == 2

    @property
    def pace(self) -> Array:
        return np.array([load.ticks.sum() / self.edges[-1] for load in self.loads])


def _check_unit(stress: Stress, values: Array) -> None:
    if stress.unit:
        stress.kelvin(values)
        return
    reach, typical = stress.high - stress.low, float(np.median(np.abs(values)))
    if typical > abs(stress.high) + _ABSURD * reach or (
        stress.low >= 2 and 20 < stress.high <= 100 and stress.is_share and values.max() <= 1
    ):
        raise DataError(
            f"{stress.column!r} is about {typical:.3g} here, but was tested from {stress.low:g} to "
            f"{stress.high:g}. Give it in the test's unit: one may be a percentage and the other a "
            "share, or one in kelvin and the other in °C."
        )


def range_notes(layout: Layout, duty: Duty) -> list[str]:
    """Warnings, where a part runs at stresses that it was not tested at."""
    notes = []
    for part, load in zip(layout.parts, duty.loads, strict=True):
        for i, stress in enumerate(layout.stresses):
            if stress.levels or not part.feels(stress) or not len(load.row):
                continue
            values, low, high = load.stress[:, i], part.low[i], part.high[i]
            _check_unit(stress, values)
            beyond = np.maximum(low - values, values - high) / (stress.high - stress.low)
            if (share := np.average(beyond > _SLIGHT, weights=load.ticks)) > _SLIGHT / 4:
                worst = f"{values[beyond.argmax()]:.3g}"
                what = (
                    f"is {worst}," if share == 1 else f"reaches {worst}, and {share:.0%} of it is"
                )
                notes.append(
                    f"{WARNING}In {part.name}, {stress.column} {what} outside the {low:.3g} to "
                    f"{high:.3g} that was tested. That is an extrapolation, and another kind of "
                    "ageing may set in there."
                )
    return notes
