"""A fit's `max_time`. Every progress bar looks at the clock, so every sampler can be stopped."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from time import monotonic
from typing import ParamSpec, TypeVar

from stanbat.core.errors import OutOfTimeError, check_between

OPTION = "max_time"
SAMPLING = "Sampling"  # the label of the step that gives the draws
_P = ParamSpec("_P")
_T = TypeVar("_T")


@dataclass
class _Step:
    label: str
    total: int
    began: float
    done: int = 0


@dataclass
class _Clock:
    limit: float
    began: float
    step: _Step | None = None


_CLOCK: ContextVar[_Clock | None] = ContextVar("clock", default=None)


def now() -> float:
    return monotonic()


def time_left() -> float:
    """In seconds; infinite with no limit, and outside a fit."""
    clock = _CLOCK.get()
    return math.inf if clock is None else clock.began + clock.limit - now()


def limited() -> bool:
    return _CLOCK.get() is not None


def about(seconds: float) -> str:
    """A time that is only an estimate, to two figures at most."""
    size, unit = (1, "s") if seconds < 100 else (60, "min") if seconds < 6000 else (3600, "h")
    return f"about {float(f'{max(round(seconds / size), 1):.2g}'):,.0f} {unit}"


def timed(fit: Callable[_P, _T]) -> Callable[_P, _T]:
    """For a model's `fit`: takes `max_time` out of its options, and starts the clock."""

    @functools.wraps(fit)
    def within_limit(*given: _P.args, **options: _P.kwargs) -> _T:
        if (limit := options.pop(OPTION, None)) is None:
            return fit(*given, **options)
        seconds = check_between(f"{OPTION}, in seconds,", limit, 0, math.inf)
        token = _CLOCK.set(_Clock(seconds, now()))
        try:
            return fit(*given, **options)
        finally:
            _CLOCK.reset(token)

    return within_limit


def check_time(steps: int = 0) -> None:
    """Counts finished steps, and stops the fit if its time is up. Work that is whole is kept."""
    if (clock := _CLOCK.get()) is None:
        return
    if (step := clock.step) is not None:
        step.done += steps
        if step.done >= step.total:
            return
    if time_left() < 0:
        raise OutOfTimeError(_how_far(clock))


def keep_time(steps: int) -> None:
    """In place of a progress bar, for a kernel whose steps are no part of any."""
    check_time()


@contextmanager
def watched(label: str, total: int) -> Iterator[None]:
    """A part of a fit, whose steps `check_time` is to count."""
    if (clock := _CLOCK.get()) is None:
        yield
        return
    outer, clock.step = clock.step, _Step(label, total, now())
    try:
        check_time()
        yield
    finally:
        clock.step = outer


def _how_far(clock: _Clock) -> str:
    step, at = clock.step, now()
    stopped = f"The fit was stopped by {OPTION}={clock.limit:g} (seconds)"
    if step is None or not step.done:
        where = "before it began to sample" if step is None else f"at the start of {step.label!r}"
        return (
            f"{stopped}, {where}. It took {about(at - clock.began)} to get there, and it is too "
            f"early to say how long the rest needs. Raise {OPTION} several times over, or fit less "
            "data."
        )
    share = step.done / step.total
    needed = about(step.began - clock.began + (at - step.began) / share)
    stopped += f", {math.floor(100 * share)}% of the way through {step.label!r}."
    if step.label == SAMPLING:
        return (
            f"{stopped} It needs {needed} in all. Raise {OPTION}, or ask for a shorter run with "
            "draws and warmup, or fit less data."
        )
    return (
        f"{stopped} It needs {needed} to the end of that step, and the draws are still to come. "
        f"Raise {OPTION} well above that, or fit less data."
    )
