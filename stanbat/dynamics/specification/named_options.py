"""Options that are a name, or a name with its numbers, such as `("geometric", 0.9)`."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

from stanbat.core.errors import OptionError, check_choice


def is_named(value: object) -> bool:
    """A saved fit gives a list for a tuple."""
    if isinstance(value, tuple | list) and len(value) > 1:
        return isinstance(value[0], str) and isinstance(value[1], numbers.Real)
    return isinstance(value, str)


def split(kind: str, value: Any, defaults: Mapping[str, Sequence[Any]]) -> tuple[str, list[Any]]:
    """The name, and its numbers with the defaults of those that were left out."""
    name, *given = value if isinstance(value, tuple | list) and value else [value]
    name = name.replace("-", "_") if isinstance(name, str) else name
    check_choice(kind, name, defaults)
    if len(given) > len(defaults[name]):
        raise OptionError(
            f"The {kind} {name!r} takes {len(defaults[name]) or 'no'} numbers; got {value!r}."
        )
    return name, [*given, *defaults[name][len(given) :]]


def joined(name: str, values: Sequence[Any]) -> Any:
    """The plain form that a model keeps, with all its numbers."""
    given = [value for value in values if value is not None]
    return (name, *given) if given else name
