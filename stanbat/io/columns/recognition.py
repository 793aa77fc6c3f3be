"""Which column plays which role, and in which unit, from the names that people give them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from stanbat.core.errors import DataError, OptionError, unknown
from stanbat.io.columns.titles import Vocabulary, named, split, vocabulary
from stanbat.io.columns.titles import squashed as squashed
from stanbat.io.columns.titles import with_slashes as with_slashes
from stanbat.io.columns.titles import words as words
from stanbat.io.options import how_to_name

# A column in these is second best, and one of energy is third.
RELATIVE = ("percent", "mahg", "ahkg", "mahcm2")
ENERGY = ("wh", "mwh", "kwh", "uwh", "megawh")


class Unrecognised(DataError):
    """A file or a sheet is not of the kind asked for. Among others that are, it is left out."""


@dataclass(frozen=True)
class Role:
    """`names` are groups of spellings, the surest group first, without case, spaces or marks."""

    names: tuple[str, ...]
    units: Mapping[str, float] = field(default_factory=dict)  # factors to the unit used inside
    required: bool = True
    first: bool = False  # of several columns in one group, take the first and do not ask

    @cached_property
    def vocabulary(self) -> Vocabulary:
        return vocabulary(self.names, tuple(self.units))


@dataclass(frozen=True)
class Column:
    title: str
    unit: str | None


def parse(title: str, role: Role, unit: str = "") -> tuple[str, str | None]:
    """A title's squashed name, and the unit in it or else the `unit` written apart from it."""
    own = split(title, role.vocabulary)
    if own.odd:
        return squashed(title), None
    return own.name, own.unit or (squashed(unit) if squashed(unit) in role.units else None)


def matching(titles: Sequence[str], role: Role) -> list[list[str]]:
    """The titles that could play the role, by group. A translation follows its English."""
    known = role.vocabulary
    groups: dict[tuple[int, bool], list[str]] = {}
    for title in titles:
        if own := named(title, known):
            groups.setdefault((known.names[own.name], own.foreign), []).append(title)
    return [groups[rank] for rank in sorted(groups)]


def in_unknown_units(titles: Sequence[str], role: Role) -> list[str]:
    """The titles that have one of the role's names, and then something that is not its unit."""
    splits = ((title, split(title, role.vocabulary)) for title in titles if role.units)
    return [title for title, own in splits if own.odd and own.name in role.vocabulary.names]


def recognise(
    titles: Sequence[str],
    roles: Mapping[str, Role],
    chosen: Mapping[str, str] | None,
    units: Mapping[str, str] | None = None,
) -> dict[str, Column]:
    """The column for each role. `chosen` is the user's `columns=`, and settles any doubt.

    `units` are those written apart from a title, as in a row of their own.
    """
    if chosen is not None and not isinstance(chosen, Mapping):
        raise OptionError(f"columns must be a dict, such as {{'capacity': 'Qd'}}; got {chosen!r}.")
    chosen, apart = dict(chosen or {}), units or {}
    listed = ", ".join(repr(title[:60]) for title in titles[:30])
    for name, title in chosen.items():
        if name not in roles:
            raise unknown("role in columns=", name, roles)
        if str(title) not in titles:
            raise Unrecognised(
                f"There is no column {title!r} for {name}. The columns are {listed}."
                + " Positions count from 0." * str(title).lstrip("-").isdecimal()
            )
    found, free = {}, [title for title in titles if title not in chosen.values()]
    for name, role in roles.items():
        groups = [[t for t in titles if t == str(chosen[name])]] if name in chosen else None
        every = [
            [Column(t, parse(t, role, apart.get(t, ""))[1]) for t in group]
            for group in groups or matching(free, role)
        ]
        worse = ((*RELATIVE, *ENERGY), ENERGY, ())
        best = ([c for c in group if c.unit not in units] for units in worse for group in every)
        matches = next(filter(None, best), [])
        if len(matches) > 1 and not role.first:
            raise DataError(
                f"More than one column could be the {name}: "
                f"{', '.join(repr(c.title) for c in matches[:30])}. "
                f"Rename one, or choose with {how_to_name(name)}."
            )
        if matches:
            found[name] = matches[0]
        elif role.required:
            raise Unrecognised(
                f"No {name} column was recognised among {listed}. The table needs a row of "
                f"names. If the column is there, name it with {how_to_name(name)}. Its position, "
                "from 0, will do for NAME."
            )
    return found


def by_position(
    titles: Sequence[str], chosen: Mapping[str, str], first: int = 0
) -> tuple[list[str], dict[str, str]]:
    """The titles, and `chosen` with a title for each position, counted from the column `first`.

    A number that is itself a title means that column. A title that is empty, or that another column
    has too, is made unique.
    """
    given, titles, chosen = set(titles), list(titles), dict(chosen)
    for role, text in chosen.items():
        if text not in given and text.isdecimal() and (at := first + int(text[:9])) < len(titles):
            titles[at] = titles[at] or text
            while titles.count(titles[at]) > 1:
                titles[at] += " "
            chosen[role] = titles[at]
    return titles, chosen
