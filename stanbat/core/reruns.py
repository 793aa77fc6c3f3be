"""Running a sampler again: whether that can help, what it may cost, and whether there is time.

Cost is work that the sampler counts, such as sweeps or gradients, and never seconds. So without
`max_time` a seed gives the same runs on any machine.
"""

from __future__ import annotations

import io
import math
import pickle
import tempfile
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import IO

from stanbat.core import clock, diagnostics
from stanbat.core.errors import OutOfTimeError
from stanbat.core.sampling import Run

LIMIT = 3  # on all of a fit's reruns together, as a multiple of its first run
_APART = 1.2  # an R-hat that length alone does not mend

# No note holds a time, so that a seed gives the same notes on any machine that is fast enough.
_FURTHER = "A further run was"
_NOT_STARTED = f"{_FURTHER} not started, since it would not have finished within max_time."
_STOPPED = f"{_FURTHER} stopped by max_time, so these are the draws of the run before it."
_NO_ROOM = (
    f"{_FURTHER} not started, since the temporary folder had no room to keep this one in "
    "case max_time should pass."
)


def not_started(why: str) -> str:
    """The note for a fit that is returned as it stands."""
    return f"{_FURTHER} not started, since {why}"


def reasons_among(notes: Iterable[str]) -> list[str]:
    """Why a fit that failed its checks was not run again."""
    return [note for note in notes if note.startswith(_FURTHER)]


TOO_DEAR = not_started(
    f"one that could help would cost too much: reruns may together take {LIMIT} times the first "
    "run's work, and less if that is very large. Set the length yourself, for a longer run."
)


@dataclass
class Budget:
    """The work of one fit's runs. Trials count with the run that they prepare."""

    runs: list[float] = field(default_factory=lambda: [0.0])

    def spend(self, work: float) -> None:
        self.runs[-1] += work

    @property
    def left(self) -> float:
        return LIMIT * self.runs[0] - sum(self.runs[1:])

    @property
    def spent(self) -> float:
        return sum(self.runs)


# Given the label for its progress bar: the run, and what should follow it.
Attempt = Callable[[str], tuple[Run, "Next"]]


@dataclass(frozen=True)
class Rerun:
    attempt: Attempt  # which must not hold on to the earlier draws
    work: float  # as foreseen. The attempt itself tells the budget what it took
    asked: bool = False  # it gives the run that the user set, and so is outside the budget


@dataclass(frozen=True)
class Trial:
    """For a rerun whose cost is known only once it has warmed up."""

    plan: Callable[[], Rerun | str]
    work: float  # the least that the trial and the rerun should take


Next = Rerun | Trial | str | None  # a str is the note that says why nothing follows a failure


def futile(ess: float, r_hat: float, times: float, hope: float) -> str | None:
    """Why a run `times` as long would fail too, even if each step did `hope` times as much."""
    if r_hat >= _APART:
        return not_started(
            f"the chains are so far apart (R-hat {r_hat:.2f}), perhaps in separate modes, that "
            "it would not bring them together. Try tighter priors or another model."
        )
    if times < 1:
        return TOO_DEAR
    if ess * times * hope < diagnostics.MIN_ESS:
        wanted = math.ceil(diagnostics.MIN_ESS / max(ess, 1))
        return not_started(
            f"an ESS of {ess:.0f} calls for one at least {wanted} times as long, and reruns may "
            f"together take {LIMIT} times the first run's work. Set the length yourself, or try "
            "tighter priors or another model."
        )
    return None


def _noted(run: Run, note: str) -> Run:
    return run if note in run.notes else replace(run, notes=[*run.notes, note])


def _put_away(run: Run) -> IO[bytes]:
    """In a file that has no name, and goes when it is closed."""
    with ExitStack() as on_failure:
        file = on_failure.enter_context(tempfile.TemporaryFile())
        pickle.dump(run, file, pickle.HIGHEST_PROTOCOL)
        file.seek(0)
        on_failure.pop_all()
    return file


def last_run(first: Attempt, budget: Budget, label: str = clock.SAMPLING) -> Run:
    """The run that asks for no other, or else the last for which there was budget and time."""
    began, before = clock.now(), budget.spent
    run, following = first(label)
    tried = False
    while following is not None:
        if isinstance(following, str):
            return _noted(run, following)
        if following.work > budget.left and not (isinstance(following, Rerun) and following.asked):
            return _noted(run, TOO_DEAR)
        needed = following.work * (clock.now() - began) / (budget.spent - before)
        if needed > clock.time_left():
            return _noted(run, _NOT_STARTED)
        if not tried:
            budget.runs.append(0.0)
        tried = isinstance(following, Trial)
        if isinstance(following, Trial):
            try:
                following = following.plan()
            except OutOfTimeError:
                following = _STOPPED
            continue
        try:
            kept = _put_away(run) if clock.limited() else io.BytesIO()
        except OSError:
            return _noted(run, _NO_ROOM)
        with kept:
            del run  # a large fleet has no room for two
            try:
                run, following = following.attempt(f"{clock.SAMPLING} again, {clock.about(needed)}")
                continue
            except OutOfTimeError:
                pass  # its traceback holds the unfinished draws, until this block is left
            return _noted(pickle.load(kept), _STOPPED)
    return run
