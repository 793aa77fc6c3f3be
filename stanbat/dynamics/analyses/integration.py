"""Many draws of a differential equation at once, each with its own step size (Dormand and Prince).

SciPy's solver takes one system, so a draw that blew up would stop the rest.
"""

from __future__ import annotations

import math
import time as clock
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from stanbat.core.errors import DataError, OptionError, check_between, unknown
from stanbat.core.links import Array
from stanbat.core.numbers import finite_numbers
from stanbat.core.progress import progress_bar
from stanbat.dynamics.data.readings import spaced
from stanbat.dynamics.data.trajectories import ColumnRoles

FINISHED, BLOWN_UP, TOO_STIFF = range(3)
_FAR = 1e6  # times a state's size in the data, at which it has blown up
_LEAST_STEPS, _MOST_STEPS = 2000, 100_000
_MOST_TIMES = 2000  # by default
_LAGGING = 10  # times the steps that half the draws needed, at which a draw is given up


def check_times(times: Any) -> Array:
    if (array := finite_numbers(times)) is None:
        raise OptionError("times must be finite numbers, such as numpy.linspace(0, 10, 500).")
    if (array[1:] < array[:-1]).any():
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
class InitialValueProblem:
    """`controls` holds times and values, between which each runs straight."""

    start: float
    initial: Array  # by state, and maybe by draw
    times: Array
    controls: list[tuple[Array, Array]]

    def variables(self, time: Array, states: Array) -> Array:
        return np.vstack([states, *(np.interp(time, *control) for control in self.controls)])

    def corners(self) -> Array:
        """The times at which a control bends, which no step may pass over."""
        with np.errstate(all="ignore"):
            bends = [t[1:-1][np.diff(np.diff(v) / np.diff(t)) != 0] for t, v in self.controls]
        return np.unique(np.concatenate([np.empty(0), *bends]))


def initial_value_problem(
    roles: ColumnRoles, known: Mapping[str, Array], times: Any, initial: Any, controls: Any
) -> InitialValueProblem:
    """`known` has a trajectory's columns, by rising time. The rest are the user's, and come first.

    Unless `initial` has every state, the start is the first row that has the others.
    """
    time = known[roles.time]
    initial = check_values("initial", initial, roles.states)
    steady = check_values("controls", controls, [c for c in roles.controls if c != roles.time])
    wanted = None if times is None else check_times(times)
    others = [state for state in roles.states if state not in initial]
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
    if (span := float(end) - float(start)) and not 1e-290 < span < 1e290:
        raise OptionError(
            f"The times span {span:.3g}, which cannot be integrated. Change their unit."
        )
    paths = []
    for name in roles.controls:
        values = known.get(name, np.nan * time)
        at, values = time[np.isfinite(values)], values[np.isfinite(values)]
        if name == roles.time or name in steady:
            at = np.array([start, end])
            values = np.full(2, steady[name]) if name in steady else at
        elif not len(at) or (np.ptp(values) > 0 and (start < at[0] or end > at[-1])):
            raise DataError(
                f"The control {name!r} is not known from {start:g} to {end:g}. Give a table that "
                f"has it for those times, or hold it with controls={{{name!r}: VALUE}}."
            )
        paths.append((at, values))
    state = [initial[s] if s in initial else known[s][first] for s in roles.states]
    return InitialValueProblem(float(start), np.array(state), wanted, paths)


def integrate(
    problem: InitialValueProblem,
    rates: Callable[[Array, Array], Array],
    sizes: Array,
    count: int,
    tolerance: float = 1e-6,
    progress: bool = False,
) -> tuple[Array, Array]:
    """Paths `[draw, time, state]`, NaN from where their draw failed, and each draw's outcome.

    `rates(variables, draws)` is `[state, draw]`, and `sizes` are the states' usual ones.
    """
    from scipy.integrate import RK45  # for its table of coefficients

    start, times, end, corners = problem.start, problem.times, problem.times[-1], problem.corners()
    initial = np.broadcast_to(np.c_[problem.initial], (len(sizes), count))
    sizes = np.where(sizes > 0, sizes, 1)[:, None]
    paths = np.full((count, len(times), len(initial)), np.nan)
    paths[:, times == start] = initial.T[:, None]
    outcome = np.full(count, TOO_STIFF if end > start else FINISHED)
    stops = np.append(corners[(corners > start) & (corners < end)], end)
    # Time is counted from the start, which keeps its digits.
    stops, times, span = stops - start, times - start, end - start
    draws = np.flatnonzero(outcome)
    now, state = np.zeros(len(draws)), initial[:, draws].astype(float)
    step, limit = np.full(len(draws), 1e-4 * span), _MOST_STEPS + 10 * len(stops)
    began, advance, shown, taken = clock.monotonic(), None, 0, 0
    with ExitStack() as stack, np.errstate(all="ignore"):
        slope = rates(problem.variables(start + now, state), draws)
        while len(draws) and (taken := taken + 1) <= limit:
            stop = stops[np.searchsorted(stops, now, side="right")]
            length = np.minimum(step, stop - now)
            stages = np.empty((7, *state.shape))
            stages[0] = slope
            for i in range(1, 7):
                weights, share = (RK45.A[i, :i], RK45.C[i]) if i < 6 else (RK45.B, 1)
                ahead = state + length * np.einsum("i,isd->sd", weights, stages[:i])
                stages[i] = rates(problem.variables(start + now + share * length, ahead), draws)
            miss = length * np.einsum("i,isd->sd", RK45.E, stages)
            error = np.abs(miss / (tolerance * (1e-3 * sizes + np.abs(state)))).max(axis=0)
            good = error <= 1
            later = np.where(good, np.where(step >= stop - now, stop, now + length), now)

            first = np.searchsorted(times, now, side="right")
            passed = np.searchsorted(times, later, side="right") - first
            if passed.any():
                who = np.repeat(np.arange(len(draws)), passed)
                at = np.arange(len(who)) + (first + passed - np.cumsum(passed))[who]
                powers = ((times[at] - now[who]) / length[who]) ** np.arange(1, 5)[:, None]
                change = np.einsum("id,isd->sd", RK45.P @ powers, stages[..., who])
                paths[draws[who], at] = (state[:, who] + length[who] * change).T

            growth = np.nan_to_num(np.clip(0.9 * error**-0.2, 0.2, 5), nan=0.2)
            step = np.where(good & (length < step), step, length * growth)
            now = later
            state, slope = np.where(good, ahead, state), np.where(good, stages[6], slope)
            lost = (np.abs(state) > _FAR * sizes).any(axis=0) | (step < 1e-13 * span)
            if (done := lost | (now >= span)).any():
                outcome[draws[done]] = np.where(lost[done], BLOWN_UP, FINISHED)
                draws, now, step = draws[~done], now[~done], step[~done]
                state, slope = state[:, ~done], slope[:, ~done]
                if 0 < len(draws) <= (outcome == FINISHED).sum():
                    limit = min(limit, max(_LEAST_STEPS, _LAGGING * taken))
            if advance is None and progress and clock.monotonic() > began + 2:
                advance = stack.enter_context(progress_bar("Integrating", 1000, True))
            if advance:
                reached = int(1000 * now.min(initial=span) / span)
                advance(reached - shown)
                shown = reached
    return paths, outcome
