"""Which column plays which role, and in which unit, from the names that people give them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from stanbat.core.errors import DataError, OptionError, unknown


@dataclass(frozen=True)
class Role:
    """`names` are groups of spellings, the surest group first, without case, spaces or marks."""

    names: tuple[str, ...]
    units: Mapping[str, float] = field(default_factory=dict)  # factors to the unit used inside
    required: bool = True


@dataclass(frozen=True)
class Column:
    title: str
    unit: str | None


@lru_cache(maxsize=1024)
def _words(title: str) -> tuple[str, ...]:
    title = title.lower().replace("µ", "u").replace("μ", "u").replace("%", " percent ")
    title = re.sub(r"\b([mu]?a)[ .·*-]?hr?\b", r"\1h", title.replace("_", " "))
    return tuple(re.findall(r"[^\W_]+", title))


def _parse(title: str, role: Role) -> tuple[str, str | None]:
    """A title's squashed name, and the unit at its end."""
    squashed = "".join(_words(title))
    spellings = {name for group in role.names for name in group.split()}
    for unit in sorted(role.units, key=len, reverse=True):
        stem = squashed.removesuffix(unit)
        if stem != squashed:
            for name in (stem, stem.removesuffix("in")):
                if name in spellings:
                    return name, unit
            if _words(title)[-1] == unit:
                return stem, unit
    return squashed, None


def recognise(
    titles: Sequence[str], roles: Mapping[str, Role], chosen: Mapping[str, str] | None
) -> dict[str, Column]:
    """The column for each role. `chosen` is the user's `columns=`, and settles any doubt."""
    if chosen is not None and not isinstance(chosen, Mapping):
        raise OptionError(f"columns must be a dict, such as {{'capacity': 'Qd'}}; got {chosen!r}.")
    chosen = dict(chosen or {})
    listed = ", ".join(map(repr, titles[:30]))
    for name, title in chosen.items():
        if name not in roles:
            raise unknown("role in columns=", name, roles)
        if str(title) not in titles:
            raise DataError(f"There is no column {title!r} for {name}. The columns are {listed}.")
    found = {}
    for name, role in roles.items():
        matches = [t for t in titles if name in chosen and t == str(chosen[name])]
        for group in role.names:
            free = (t for t in titles if t not in chosen.values())
            matches = matches or [t for t in free if _parse(t, role)[0] in group.split()]
        how = f"columns={{{name!r}: NAME}}, or --column {name}=NAME on the command line"
        if len(matches) > 1:
            raise DataError(
                f"More than one column could be the {name}: {', '.join(map(repr, matches))}. "
                f"Rename one, or choose with {how}."
            )
        if matches:
            found[name] = Column(matches[0], _parse(matches[0], role)[1])
        elif role.required:
            raise DataError(
                f"No {name} column was recognised among {listed}. The header must be the first "
                f"row. If the column is there, name it with {how}."
            )
    return found
