"""Cycles in a trace of the state of charge, by rainflow counting (ASTM E1049)."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from stanbat.core.links import Array

# What a stress is, by its title. The first that matches counts.
_MEANINGS = {
    "depth": r"dod|depth|(delta|swing).?soc|soc.?(swing|range|delta)",
    "top": r"soc.?(max|high|upper)|(max|upper).?soc",
    "bottom": r"soc.?(min|low)|(min|lower).?soc",
    "mean": r"soc|state.of.charge",
    "discharge_rate": r"(dis|dch).*rate|rate.*(dis|dch)",
    "charge_rate": r"(charg|chg).*rate|rate.*(charg|chg)",
    "rate": r"c.?rate",
}
RATES = ("discharge_rate", "charge_rate", "rate")


def meaning_of(title: object) -> str | None:
    return next((k for k, p in _MEANINGS.items() if re.search(p, str(title), re.IGNORECASE)), None)


class Cycles(NamedTuple):
    """Each runs from one turning point to the next, over the rows `first` to before `last`.

    Those count on past the end of the trace, into its next period.
    """

    first: Array
    last: Array
    number: Array  # 1, or a half
    depth: Array
    mean: Array

    def average(self, values: Array, weights: Array, reach: int = 0) -> Array:
        """Of values by row, over each cycle's rows, and `reach` times as many on either side."""
        count, margin = len(values), reach * (self.last - self.first)

        def within(amounts: Array) -> Array:
            running = np.append(0, amounts.cumsum())
            laps, row = np.divmod([self.first - margin, self.last + margin], count)
            return np.asarray(np.diff(laps * running[-1] + running[row], axis=0)[0])

        total = within(weights)
        usual = np.full(len(total), np.average(values, weights=weights))
        return np.asarray(
            np.divide(within(values * weights), total, usual, where=total > 1e-9 * weights.max())
        )

    def measured(self, meaning: str, soc: Array, hours: Array) -> Array:
        """As shares of capacity, or C-rates. `hours` are the lengths of the rows."""
        if meaning not in RATES:
            ends = {"top": self.mean + self.depth / 2, "bottom": self.mean - self.depth / 2}
            return {"depth": self.depth, "mean": self.mean, **ends}[meaning]
        change = np.roll(soc, -1) - soc
        moved = {"charge_rate": change, "discharge_rate": -change, "rate": np.abs(change)}[meaning]
        return self.average(np.abs(change) / hours, moved.clip(min=0), reach=1)


def count_cycles(soc: Array) -> Cycles:
    """The trace repeats, so it is counted from its highest point round to that again."""
    import rainflow

    top = int(soc.argmax())
    closed = np.append(np.roll(soc, -top), soc[top])
    depth, mean, number, first, last = np.reshape(
        [cycle for cycle in rainflow.extract_cycles(closed.tolist()) if cycle[0] > 0], (-1, 5)
    ).T
    return Cycles(first.astype(int) + top, last.astype(int) + top, number, depth, mean)
