"""What a table's age counts and its capacity measures, and how to write them for a person."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from stanbat.core.links import Array

CYCLES, SHARE = "cycles", "share"
_DAYS = {"seconds": 1 / 86400, "minutes": 1 / 1440, "hours": 1 / 24, "days": 1.0, "weeks": 7.0}
_DAYS |= {"months": 365.25 / 12, "years": 365.25}
_LAST_DAY = 1e5  # a date further off than this is not given


@dataclass(frozen=True)
class Units:
    """The age is in the column `cycle`, whatever it counts."""

    age: str = CYCLES  # as it follows a number: "days", "equivalent cycles", "km"
    capacity: str = ""  # "Ah", "mAh/g", "Wh" and the like, SHARE, or "" if the data give none
    file_unit: float = 1.0  # the table's capacity for one unit of the file's
    age_zero: Mapping[str, str] = field(default_factory=dict)  # by cell, the date at an age of 0

    @classmethod
    def of(cls, account: Mapping[str, Any]) -> Units:
        """From `table.attrs["stanbat"]`, or from a fit's record, which may predate these keys."""
        return cls(
            account.get("age_unit", CYCLES),
            account.get("capacity_unit", ""),
            account.get("unit", 1.0),
            account.get("age_zero", {}),
        )

    def to_record(self) -> dict[str, Any]:
        units = {"age_unit": self.age, "capacity_unit": self.capacity, "unit": self.file_unit}
        return units | {"age_zero": dict(self.age_zero)}

    @property
    def in_cycles(self) -> bool:
        return self.age == CYCLES

    @property
    def days(self) -> float | None:
        """In one unit of age, if that is a time."""
        return _DAYS.get(self.age)

    @property
    def of_energy(self) -> bool:
        return self.capacity.endswith("Wh")

    @property
    def one(self) -> str:
        return self.age.removesuffix("s")

    @property
    def age_axis(self) -> str:
        return "Cycle" if self.in_cycles else f"Age ({self.age})"

    @property
    def capacity_axis(self) -> str:
        if self.capacity == SHARE:
            return "State of health"
        kind = "Energy" if "Wh" in self.capacity else "Capacity"
        return f"{kind} ({self.capacity})" if self.capacity else kind

    def number(self, age: float, horizon: float | None = None) -> str:
        """To three figures or so, but cycles are whole. An age of inf is over the `horizon`."""
        if horizon is not None and np.isinf(age):
            return f"over {self.number(horizon)}"
        if self.in_cycles or age == 0 or not abs(age) < 100:
            return f"{age:,.0f}"
        return f"{age:.3g}"

    def span(self, age: float) -> str:
        """Such as "12 days"."""
        number = self.number(age)
        return f"{number} {self.one if number == '1' else self.age}"

    def at(self, age: float) -> str:
        """Such as "cycle 12" or "12 km", to follow "at" or "by"."""
        counted = self.age in (CYCLES, "days")
        return f"{self.one} {self.number(age)}" if counted else self.span(age)

    def reworded(self, text: str) -> str:
        """One of our own phrases about cycles, in the real unit."""
        return re.sub(r"\bcycle(s?)\b", lambda found: self.age if found[1] else self.one, text)

    def between(self, earlier: str, later: str) -> float:
        """The age that passes from one date to another."""
        return float(
            (pd.Timestamp(later) - pd.Timestamp(earlier)) / pd.Timedelta(days=_DAYS[self.age])
        )

    def dates(self, cells: pd.Index, ages: Array) -> pd.DatetimeIndex:
        """When each cell is of its age; NaT where that is not known."""
        zero = pd.to_datetime([self.age_zero.get(cell) for cell in cells], format="ISO8601")
        days = np.asarray(ages, float) * _DAYS.get(self.age, np.nan)
        return zero + pd.to_timedelta(np.where(days < _LAST_DAY, days, np.nan), "D").round("s")
