"""Many draws of a differential equation at once, each with its own step size (Dormand and Prince).

SciPy's solver takes one system, so a draw that blew up would stop the rest.
"""

from __future__ import annotations

import time as clock
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from stanbat.core.links import Array
from stanbat.core.progress import progress_bar

FINISHED, BLOWN_UP, TOO_STIFF = range(3)
FAR = 1e6  # times a state's size in the data, at which it has blown up
_LEAST_STEPS, _MOST_STEPS = 2000, 100_000
_LAGGING = 10  # times the steps that half the draws needed, at which a draw is given up


@dataclass(frozen=True)
class System:
    """`rates(time, states, draws)` is `[state, draw]`. No step passes over any of the `corners`."""

    rates: Callable[[Array, Array, Array], Array]
    sizes: Array
    corners: Array


def integrate(
    system: System,
    start: float,
    initial: Array,
    times: Array,
    tolerance: float = 1e-6,
    progress: bool = False,
) -> tuple[Array, Array]:
    """From `initial[state, draw]`, paths `[draw, time, state]` and each draw's outcome.

    `times` rise from `start`. A path is NaN from where its draw failed.
    """
    from scipy.integrate import RK45  # for its table of coefficients

    count, end, sizes = initial.shape[1], times[-1], system.sizes[:, None]
    paths = np.full((count, len(times), len(initial)), np.nan)
    paths[:, times == start] = initial.T[:, None]
    outcome = np.full(count, TOO_STIFF if end > start else FINISHED)
    stops = np.append(system.corners[(system.corners > start) & (system.corners < end)], end)
    # Time is counted from the start, which keeps its digits.
    stops, times, span = stops - start, times - start, end - start
    draws = np.flatnonzero(outcome)
    now, state = np.zeros(len(draws)), initial[:, draws].astype(float)
    step, limit = np.full(len(draws), 1e-4 * span), _MOST_STEPS + 10 * len(stops)
    began, advance, shown, taken = clock.monotonic(), None, 0, 0
    with ExitStack() as stack, np.errstate(all="ignore"):
        slope = system.rates(start + now, state, draws)
        while len(draws) and (taken := taken + 1) <= limit:
            stop = stops[np.searchsorted(stops, now, side="right")]
            length = np.minimum(step, stop - now)
            stages = np.empty((7, *state.shape))
            stages[0] = slope
            for i in range(1, 7):
                weights, share = (RK45.A[i, :i], RK45.C[i]) if i < 6 else (RK45.B, 1)
                ahead = state + length * np.einsum("i,isd->sd", weights, stages[:i])
                stages[i] = system.rates(start + now + share * length, ahead, draws)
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
            lost = (np.abs(state) > FAR * sizes).any(axis=0) | (step < 1e-13 * span)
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
