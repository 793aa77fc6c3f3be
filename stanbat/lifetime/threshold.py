"""The capacity that counts as end of life."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np

from stanbat.core.errors import OptionError, check_between
from stanbat.core.links import Array

_TEXT = re.compile(r"\s*(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)\s*(%|m?ah)?\s*", re.IGNORECASE)
_FORMS = "a share such as '80%', or a capacity such as 0.88 or '880 mAh'"


def parse_amount(name: str, given: float | str) -> tuple[float, str | None]:
    """A number, and its unit: "%", "Ah", or None for a bare number."""
    if not isinstance(given, str):
        return check_between(name, given, 0, math.inf), None
    match = _TEXT.fullmatch(given)
    if not match:
        raise OptionError(f"Cannot read {name} {given!r}. Give {_FORMS}.")
    number, unit = check_between(name, float(match[1]), 0, math.inf), (match[2] or "").lower()
    if unit == "%" and not 1 < number < 100:
        raise OptionError(f"{name} {given!r} must lie between 1% and 100%, such as '80%'.")
    if unit in ("ah", "mah"):
        return number / (1000 if unit == "mah" else 1), "Ah"
    return number, unit or None


def _in_ah(number: float, unit: str | None, file_unit: float, typical: float) -> float:
    """A bare number is in the file's own unit if that suits the cells better than Ah does."""
    if unit is None and abs(math.log(number * file_unit / typical)) < abs(
        math.log(number / typical)
    ):
        return number * file_unit
    return number


@dataclass(frozen=True)
class Threshold:
    capacity: Array  # for each cell
    label: str
    share: float | None  # of each cell's own initial capacity, if that is how it was given
    notes: list[str]

    def lowered(self, by: float) -> str:
        """In the form that a user gives."""
        if self.share is None:
            return f"{self.capacity[0] * (1 - by):.6g} Ah"
        return f"{100 * self.share * (1 - by):.6g}%"


def resolve_threshold(
    threshold: float | str, nominal: float | str | None, initial: Array, file_unit: float = 1.0
) -> Threshold:
    """`initial` is each cell's initial capacity, and `file_unit` the Ah in a unit of the file."""
    number, unit = parse_amount("threshold", threshold)
    typical = float(np.median(initial))
    if unit == "%" and nominal is None:
        label = f"{number:g}% of initial capacity"
        return Threshold(initial * number / 100, label, number / 100, [])
    if nominal is None:
        capacity = _in_ah(number, unit, file_unit, typical)
        label = f"a capacity of {capacity:.4g}"
    else:
        rated, rated_unit = parse_amount("nominal", nominal)
        if unit != "%" or rated_unit == "%":
            raise OptionError(
                "nominal is the capacity that a percentage refers to, as in threshold='80%', "
                "nominal=1.1. With a threshold that is itself a capacity, leave it out."
            )
        rated = _in_ah(rated, rated_unit, file_unit, typical)
        capacity, label = rated * number / 100, f"{number:g}% of a nominal {rated:.4g}"

    share = capacity / typical
    meant = number if number >= 1 else 100 * number
    hint = (
        f" For {meant:g}% of initial capacity, write '{meant:g}%'."
        if unit is None and 1 < meant < 100
        else ""
    )
    if capacity >= initial.max():
        raise OptionError(
            f"The threshold, {label}, is above every cell's initial capacity (at most "
            f"{initial.max():.4g}). Check its unit.{hint}"
        )
    if unit is None and share < 0.2 and hint and meant >= 50:
        raise OptionError(
            f"The threshold {number:g} is only {share:.1%} of a typical cell's initial capacity "
            f"({typical:.4g}).{hint} If you do mean a capacity, write '{capacity:g} Ah'."
        )
    notes = [f"The threshold is only {share:.0%} of a typical cell's initial capacity.{hint}"]
    return Threshold(np.full(len(initial), capacity), label, None, notes if share < 0.5 else [])
