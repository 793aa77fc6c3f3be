"""The capacity that counts as end of life."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stanbat.core.errors import OptionError, check_between
from stanbat.core.links import Array
from stanbat.lifetime.landmarks import Initial
from stanbat.lifetime.units import SHARE, Units

_TEXT = re.compile(r"\s*(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)\s*(%|m?ah|[mk]?wh)?\s*", re.IGNORECASE)
_IN_ONE = {"m": 1000, "": 1, "k": 1e-3}
_MARGIN = 0.05  # how far past the threshold a trimmed record is still fitted, as a share of it
_MOST_SHARE = 1.5  # a column of shares that is above this has since been multiplied
GIVEN = _NOMINAL, _OWN_SHARE = "nominal", "the data's 100%"  # references that are not estimated
_FORMS = "a share such as '80%', or a capacity such as 0.88 or '880 mAh'"


def parse_amount(name: str, given: float | str) -> tuple[float, str | None]:
    """A number, and its unit: "%", "Ah", "Wh", or None for a bare number."""
    if not isinstance(given, str):
        return check_between(name, given, 0, math.inf), None
    match = _TEXT.fullmatch(given)
    if not match:
        raise OptionError(f"Cannot read {name} {given!r}. Give {_FORMS}.")
    number, unit = check_between(name, float(match[1]), 0, math.inf), (match[2] or "").lower()
    if unit == "%" and not 1 < number < 100:
        raise OptionError(f"{name} {given!r} must lie between 1% and 100%, such as '80%'.")
    if unit.endswith("h"):
        return number / _IN_ONE[unit[:-2]], unit[-2:].title()
    return number, unit or None


def _shown(amount: float) -> str:
    return f"{amount:.4g}" if amount < 1e4 else f"{amount:,.0f}"


def _as_in_the_table(number: float, unit: str | None, units: Units, typical: float) -> float:
    """A bare number is in the file's own unit if that suits the cells better than Ah does."""
    if unit is None:
        return min(number, number * units.file_unit, key=lambda n: abs(math.log(n / typical)))
    if (unit == "Wh") != units.of_energy and (units.capacity or unit == "Wh"):
        raise OptionError(
            f"The data are {'in ' + units.capacity if units.capacity else 'not in Wh'}, and cannot "
            f"be set against {unit}. Give a share such as '80%', or a number in the data's unit."
        )
    return number * _IN_ONE.get(units.capacity[:-2], 1) if unit == "Wh" else number


@dataclass(frozen=True)
class Threshold:
    """Arrays are by cell. The `reference` is what a share is of, or else the initial capacity."""

    capacity: Array
    label: str
    lowered: str  # a little below it, in the form that a user gives
    reference: Array
    reference_from: list[str]
    share: float | None = None  # of each cell's own initial capacity, if that is how it was given
    sd: Array | None = None  # which then leaves it in this doubt
    notes: list[str] = field(default_factory=list)

    def draws(self, cell: int, count: int, rng: np.random.Generator) -> Array:
        doubt = np.zeros(count) if self.sd is None else self.sd[cell] * rng.standard_normal(count)
        return np.asarray(self.capacity[cell] + doubt)

    def columns(self) -> dict[str, Any]:
        """For a forecast's table."""
        references = {"reference": self.reference, "reference_from": self.reference_from}
        return {"threshold": self.capacity, **references}


def resolve_threshold(
    threshold: float | str, nominal: float | str | None, initial: Initial, units: Units
) -> Threshold:
    number, unit = parse_amount("threshold", threshold)
    start, typical = initial.capacity, float(np.median(initial.capacity))
    reference, origin, ones = start, [units.at(age) for age in initial.age], np.ones(len(start))
    if unit == "%" and nominal is None:
        share, lowered = number / 100, f"{number * (1 - _MARGIN):.6g}%"
        if units.capacity == SHARE and typical < _MOST_SHARE:
            label, origin = f"a state of health of {number:g}%", [_OWN_SHARE] * len(start)
            return Threshold(share * ones, label, lowered, ones, origin)
        label = f"{number:g}% of initial {'energy' if units.of_energy else 'capacity'}"
        return Threshold(start * share, label, lowered, start, origin, share, initial.sd * share)
    if nominal is None:
        capacity = _as_in_the_table(number, unit, units, typical)
        label = f"{'an energy' if units.of_energy else 'a capacity'} of {_shown(capacity)}"
    else:
        rated, rated_unit = parse_amount("nominal", nominal)
        if unit != "%" or rated_unit == "%":
            raise OptionError(
                "nominal is the capacity that a percentage refers to, as in threshold='80%', "
                "nominal=1.1. With a threshold that is itself a capacity, leave it out."
            )
        rated = _as_in_the_table(rated, rated_unit, units, typical)
        capacity, label = rated * number / 100, f"{number:g}% of a nominal {_shown(rated)}"
        reference, origin = rated * ones, [_NOMINAL] * len(start)

    share = capacity / typical
    meant = number if number >= 1 else 100 * number
    hint = (
        f" For {meant:g}% of initial capacity, write '{meant:g}%'."
        if unit is None and 1 < meant < 100
        else ""
    )
    if capacity >= start.max():
        raise OptionError(
            f"The threshold, {label}, is above every cell's initial capacity (at most "
            f"{start.max():.4g}). Check its unit.{hint}"
        )
    named = units.capacity if units.of_energy else "Ah"
    if unit is None and share < 0.2 and hint and meant >= 50:
        raise OptionError(
            f"The threshold {number:g} is only {share:.1%} of a typical cell's initial capacity "
            f"({typical:.4g}).{hint} If you do mean a capacity, write '{capacity:g} {named}'."
        )
    note = f"The threshold is only {share:.0%} of a typical cell's initial capacity.{hint}"
    lowered = f"{capacity * (1 - _MARGIN):.6g} {named}"
    return Threshold(
        capacity * ones, label, lowered, reference, origin, notes=[note] * (share < 0.5)
    )
