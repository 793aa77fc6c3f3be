"""Running a sampler again: each says what it would run next, and the clock has the last word."""

from __future__ import annotations

import io
import pickle
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import IO

from stanbat.core import clock
from stanbat.core.errors import OutOfTimeError
from stanbat.core.sampling import Run

# No note holds a time, so that a seed gives the same notes on any machine that is fast enough.
_NOT_STARTED = "A further run was not started, since it would not have finished within max_time."
_STOPPED = "A further run was stopped by max_time, so these are the draws of the run before it."
_NO_ROOM = (
    "A further run was not started, since the temporary folder had no room to keep this one in "
    "case max_time should pass."
)

# Given the label for its progress bar: the run, and the one that should replace it.
Attempt = Callable[[str], tuple[Run, "Rerun | None"]]


@dataclass(frozen=True)
class Rerun:
    attempt: Attempt  # which must not hold on to the earlier draws
    cost: float  # as a multiple of the run before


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


def last_run(first: Attempt, label: str = clock.SAMPLING) -> Run:
    """The run that asks for no other, or else the last for which there was time."""
    began = clock.now()
    run, rerun = first(label)
    while rerun is not None:
        needed = rerun.cost * (clock.now() - began)
        if needed > clock.time_left():
            return _noted(run, _NOT_STARTED)
        try:
            kept = _put_away(run) if clock.limited() else io.BytesIO()
        except OSError:
            return _noted(run, _NO_ROOM)
        with kept:
            del run  # a large fleet has no room for two
            began = clock.now()
            try:
                run, rerun = rerun.attempt(f"{clock.SAMPLING} again, {clock.about(needed)}")
                continue
            except OutOfTimeError:
                pass  # its traceback holds the unfinished draws, until this block is left
            return _noted(pickle.load(kept), _STOPPED)
    return run
