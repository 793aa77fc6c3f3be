"""Where an integration starts, the times that it reports, and the controls on the way."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stanbat.core.errors import DataError, OptionError, check_between, unknown
from stanbat.core.links import Array
from stanbat.core.numbers import finite_numbers
from stanbat.dynamics.integrate import System
from stanbat.dynamics.readings import spaced
from stanbat.dynamics.trajectories import Layout

_MOST_TIMES = 2000  # by default


def check_times(times: Any) -> Array:
    if (array := finite_numbers(times)) is None:
        raise OptionError("times must be finite numbers, such as numpy.linspace(0, 10, 500).")
    if (np.diff(array) < 0).any():
        raise OptionError("times must rise. Sort them.")
    return array


def check_values(kind: str, values: Any, valid: Sequence[str]) -> dict[str, float]:
    if not isinstance(values, Mapping | None):
        raise OptionError(f"{kind} must be a dict of values by name; got {values!r}.")
    for name in values or ():
        if name not in valid:
            raise unknown(f"name in {kind}", name, valid or ["none"])
    given = (values or {}).items()
    return {name: check_between(f"{kind}[{name!r}]", v, -math.inf, math.inf) for name, v in given}


@dataclass(frozen=True)
class Course:
    """`controls` holds times and values, between which each runs straight."""

    start: float
    initial: Array
    times: Array
    controls: list[tuple[Array, Array]]

    def system(self, rates: Callable[[Array, Array], Array], sizes: Array) -> System:
        """`rates(variables, draws)` is `[state, draw]`."""

        def at(time: Array, states: Array, draws: Array) -> Array:
            return rates(np.vstack([states, *(np.interp(time, *c) for c in self.controls)]), draws)

        corners = [np.empty(0)]
        for time, values in self.controls:
            with np.errstate(all="ignore"):
                corners.append(time[1:-1][np.diff(np.diff(values) / np.diff(time)) != 0])
        sizes = np.maximum(sizes, np.abs(self.initial))
        return System(at, np.where(sizes > 0, sizes, 1), np.unique(np.concatenate(corners)))


def course_of(
    layout: Layout, known: Mapping[str, Array], times: Any, initial: Any, controls: Any
) -> Course:
    """`known` has a trajectory's columns, by rising time. The rest are the user's, and come first.

    Unless `initial` has every state, the start is the first row that has the others.
    """
    time = known[layout.time]
    initial = check_values("initial", initial, layout.states)
    steady = check_values("controls", controls, [c for c in layout.controls if c != layout.time])
    wanted = None if times is None else check_times(times)
    others = [state for state in layout.states if state not in initial]
    complete = np.all(
        [np.isfinite(time), *(np.isfinite(known.get(s, np.nan * time)) for s in others)], 0
    )
    if not complete.any():
        raise DataError(
            f"No row has a time and a value for {', '.join(others) or 'the controls'}. Give the "
            "start with initial={NAME: VALUE}."
        )
    first = int(complete.argmax())
    wanted = spaced(np.unique(time[first:]), _MOST_TIMES) if wanted is None else wanted
    start, end = time[first] if others else wanted[0], wanted[-1]
    if wanted[0] < start:
        raise OptionError(
            f"times begin at {wanted[0]:g}, before the first reading at {start:g}. Begin there, or "
            "give every state's value at your first time with initial=."
        )
    paths = []
    for name in layout.controls:
        values = known.get(name, np.nan * time)
        at, values = time[np.isfinite(values)], values[np.isfinite(values)]
        if name == layout.time or name in steady:
            at = np.array([start, end])
            values = np.full(2, steady[name]) if name in steady else at
        elif not len(at) or (np.ptp(values) > 0 and (start < at[0] or end > at[-1])):
            raise DataError(
                f"The control {name!r} is not known from {start:g} to {end:g}. Give a table that "
                f"has it for those times, or hold it with controls={{{name!r}: VALUE}}."
            )
        paths.append((at, values))
    state = [initial[s] if s in initial else known[s][first] for s in layout.states]
    return Course(float(start), np.array(state), wanted, paths)
