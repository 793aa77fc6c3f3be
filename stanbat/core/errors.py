"""The errors and warnings that a user can cause, and the checks that raise them."""

from __future__ import annotations

import difflib
import inspect
import numbers
import os
import warnings
from collections.abc import Iterable
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1]) + os.sep
WARNING = "Warning: "  # begins a note that is a `DataWarning`, and that heads every result


class StanbatError(Exception):
    """Something that the user can put right; the message names the cause and the fix."""


class OptionError(StanbatError, ValueError):
    """An argument has a value that cannot be used."""


class DataError(StanbatError, ValueError):
    """The data cannot be read, or cannot support the request."""


class EngineError(StanbatError, RuntimeError):
    """A sampler could not be built or run."""


class OutOfTimeError(StanbatError):
    """A fit's `max_time` passed before it had any draws to give."""


class StorageError(StanbatError, OSError):
    """A file cannot be written, or is not a fit that this version can open."""


class ConvergenceWarning(UserWarning):
    """A fit did not pass its diagnostics."""


class DataWarning(UserWarning):
    """The data left something open, and the guess that was made could change the answer."""


class ExtrapolationWarning(UserWarning):
    """A cell's conditions lie outside those that were fitted."""


class FailureWarning(UserWarning):
    """Some of a batch of fits failed. The result has the others, and lists these."""


def warn(message: str, category: type[Warning]) -> None:
    """A warning that points at the user's own line, however deep in the package it arose."""
    frame, depth = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, category, stacklevel=depth)


def warnings_among(notes: Iterable[str]) -> list[str]:
    return [note for note in notes if note.startswith(WARNING)]


def warn_of(notes: Iterable[str]) -> None:
    for note in warnings_among(notes):
        warn(note.removeprefix(WARNING), DataWarning)


def unknown(kind: str, value: object, valid: Iterable[str]) -> OptionError:
    """The error for a name that is not among the valid ones."""
    names = list(valid)
    close = difflib.get_close_matches(str(value), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return OptionError(f"Unknown {kind} {value!r}.{hint} Valid: {', '.join(names)}.")


def check_choice(kind: str, value: object, valid: Iterable[str]) -> None:
    names = list(valid)
    if not isinstance(value, str) or value not in names:
        raise unknown(kind, value, names)


def check_count(name: str, value: object, least: int, most: int | None = None) -> int:
    """`value` as an int, if it is a whole number within the limits."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        count = int(value)
        if count >= least and (most is None or count <= most):
            return count
    limits = f"of at least {least}" if most is None else f"from {least} to {most}"
    raise OptionError(f"{name} must be a whole number {limits}; got {value!r}.")


def check_between(name: str, value: object, low: float, high: float) -> float:
    """`value` as a float, if it is a number strictly between the limits."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if low < number < high:
            return number
    limits = f" between {low:g} and {high:g}"
    if high == float("inf"):
        limits = f" above {low:g}" if low > -high else ""
    raise OptionError(f"{name} must be a finite number{limits}; got {value!r}.")
