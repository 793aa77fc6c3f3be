"""What a command prints: each warning once, as it arises, and then the result."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import click

from stanbat.core.errors import WARNING, ConvergenceWarning, DataWarning, FailureWarning

_said: list[str] = []


def _show(message: Warning | str, category: type[Warning], *_at: object, **_to: object) -> None:
    """One about the data is part of the result, and so goes where that does."""
    from stanbat.report.text import printable

    if (text := printable(message)) not in _said:
        _said.append(text)
        click.echo(WARNING + text, err=not issubclass(category, DataWarning))


@contextmanager
def plain_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        for said_in_the_results in (ConvergenceWarning, FailureWarning):
            warnings.simplefilter("ignore", said_in_the_results)
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = _show
        try:
            yield
        finally:
            _said.clear()


def say(result: object) -> None:
    """Without the lines that repeat a warning."""
    from stanbat.report.text import printable

    lines = [line for line in printable(result).split("\n") if not line.endswith(tuple(_said))]
    click.echo("\n" * bool(_said) + "\n".join(lines).lstrip("\n"))
