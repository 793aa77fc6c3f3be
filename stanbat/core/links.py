"""Maps between a parameter's range and the whole real line."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

Array = NDArray[Any]


@dataclass(frozen=True)
class Link:
    """The identity on all reals, log on the positive reals, or logit on an interval."""

    lower: float = -math.inf
    upper: float = math.inf

    @property
    def kind(self) -> str:
        if math.isfinite(self.upper):
            return "logit"
        return "log" if math.isfinite(self.lower) else "identity"

    def to_line(self, value: ArrayLike) -> Array:
        x = np.asarray(value, dtype=float)
        if self.kind == "logit":
            return np.asarray(special.logit((x - self.lower) / (self.upper - self.lower)))
        return np.log(x) if self.kind == "log" else x

    def from_line(self, value: ArrayLike) -> Array:
        u = np.asarray(value, dtype=float)
        if self.kind == "logit":
            return np.asarray(self.lower + (self.upper - self.lower) * special.expit(u))
        return np.exp(u) if self.kind == "log" else u

    def within(self, other: Link) -> Link:
        """The link for the range that both allow."""
        return Link(max(self.lower, other.lower), min(self.upper, other.upper))


REAL = Link()
POSITIVE = Link(0.0)
SHARE = Link(0.0, 1.0)
