"""The cycles, cells and horizon that a user asks about, checked."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from stanbat.core.errors import OptionError, check_between, check_count
from stanbat.core.links import Array
from stanbat.core.numbers import finite_numbers
from stanbat.report.text import some

HORIZON, _FURTHEST = 20, 100  # times the longest record
_PAST_EXPECTED = 10  # times a typical life


def as_cycles(cycles: float | Iterable[float], name: str = "cycles") -> Array:
    """The user's cycles, or times, as a flat array."""
    if (array := finite_numbers(cycles)) is None or (array < 0).any():
        raise OptionError(f"{name} must be finite numbers, none negative, such as range(2000).")
    return array.astype(int) if (array % 1 == 0).all() and array.max() < 2**53 else array


def cycles_to_simulate(cycles: int | Iterable[float]) -> Array:
    """The cycles themselves or, for a count, 1 to that."""
    if isinstance(cycles, Iterable):
        return as_cycles(cycles)
    return np.arange(1, check_count("cycles", cycles, 1) + 1)


def positions_of(cells: str | Iterable[str] | None, known: list[str], hint: str = "") -> list[int]:
    """Where the cells that the user named are among a fit's own; all of them for None."""
    places = {name: j for j, name in enumerate(known)}
    if cells is None:
        return list(places.values())
    many = isinstance(cells, Iterable) and not isinstance(cells, str)
    names = [str(name) for name in cells] if many else [str(cells)]
    if not names or any(name not in places for name in names):
        raise OptionError(f"cells={names} must name cells of this fit: {some(known, 12)}.{hint}")
    return [places[name] for name in names]


def resolve_horizon(horizon: float | None, ages: Iterable[float], expected: float = 0) -> float:
    """The default goes further if the records are short beside the life that is `expected`."""
    longest = float(max(ages))
    if horizon is None:
        further = float(f"{min(_PAST_EXPECTED * expected, _FURTHEST * longest):.2g}")
        return max(HORIZON * longest, further)
    return check_between("horizon, an age past the longest record,", horizon, longest, np.inf)
