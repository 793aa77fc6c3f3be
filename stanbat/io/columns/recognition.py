"""Which column plays which role, and in which unit, from the names that people give them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from stanbat.core.errors import DataError, OptionError, unknown
from stanbat.io.options import how_to_name

RELATIVE = ("percent", "mahg", "ahkg", "mahcm2")  # a column in these is second best
_POWER = r"\^?[-\u2212\u2013⁻]"
_PER = re.compile(rf"(?i)(?<=h)[ .·*_]?(?:(k?g){_POWER}[1¹]|cm{_POWER}[2²])| ?/ ?cm\^?[2²]")
_REFERENCE = re.compile(r"\bvs\.? ?(?:li|na|k|zn|ag|sce|she|ref)\b[^()\[\]]*")  # an electrode


class Unrecognised(DataError):
    """A file or a sheet is not of the kind asked for. Among others that are, it is left out."""


@dataclass(frozen=True)
class Role:
    """`names` are groups of spellings, the surest group first, without case, spaces or marks."""

    names: tuple[str, ...]
    units: Mapping[str, float] = field(default_factory=dict)  # factors to the unit used inside
    required: bool = True
    first: bool = False  # of several columns in one group, take the first and do not ask


@dataclass(frozen=True)
class Column:
    title: str
    unit: str | None


def with_slashes(text: str) -> str:
    """With mAh g⁻¹ as mAh/g and mAh cm⁻² as mAh/cm2, however the power is typed."""
    return _PER.sub(lambda match: f"/{match[1] or 'cm2'}", text)


@lru_cache(maxsize=8192)
def words(title: str) -> tuple[str, ...]:
    title = unicodedata.normalize("NFKC", with_slashes(title).replace("\u2033", "''")).lower()
    title = _REFERENCE.sub("", title)
    title = re.sub(r"μ|[\ufffd?](?=a)", "u", title).replace("%", " percent ")  # or a mangled µ
    title = re.sub("[\u2019\u2032]", "'", title)
    title = re.sub(r"\bz ?'(\(a\))?", "zreal ", re.sub(r"\bz ?(''|\")(\(b\))?", "zimag ", title))
    title = re.sub(r"\b([mu]?a)(?:mp)?[ .·*-]?h(?:rs?|ours?)?\b", r"\1h", title.replace("_", " "))
    return tuple(re.findall(r"[^\W_]+", re.sub(r"/ 1$", "", title)))


def squashed(title: str) -> str:
    return "".join(words(title))


@lru_cache(maxsize=65536)
def _split(title: str, names: tuple[str, ...], units: tuple[str, ...]) -> tuple[str, str | None]:
    whole = squashed(title)
    spellings = {name for group in names for name in group.split()}
    for unit in sorted(units, key=len, reverse=True):
        stem = whole.removesuffix(unit)
        if stem != whole:
            for name in (stem, stem.removesuffix("in")):
                if name in spellings:
                    return name, unit
            if any("".join(words(title)[-count:]) == unit for count in (1, 2)):
                return (stem if stem or whole not in spellings else whole), unit
    within = {squashed(text) for text in re.findall(r"[(\[]([^)\]]*)", title)} & set(units)
    return whole, within.pop() if len(within) == 1 else None  # as in "Q (mAh) at C/3"


def parse(title: str, role: Role, unit: str = "") -> tuple[str, str | None]:
    """A title's squashed name, and the unit in it or else the `unit` written apart from it."""
    name, own = _split(title, role.names, tuple(role.units))
    return name, own or (squashed(unit) if squashed(unit) in role.units else None)


def matching(titles: Sequence[str], role: Role) -> list[list[str]]:
    """The titles that could play the role, by group. Empty groups are left out."""
    names = [parse(title, role)[0] for title in titles]
    groups = (set(group.split()) for group in role.names)
    found = ([t for t, name in zip(titles, names, strict=True) if name in g] for g in groups)
    return [group for group in found if group]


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
            )
    found, free = {}, [title for title in titles if title not in chosen.values()]
    for name, role in roles.items():
        groups = [[t for t in titles if t == str(chosen[name])]] if name in chosen else None
        every = [
            [Column(t, parse(t, role, apart.get(t, ""))[1]) for t in group]
            for group in groups or matching(free, role)
        ]
        absolute = ([c for c in group if c.unit not in RELATIVE] for group in every)
        matches = next(filter(None, [*absolute, *every]), [])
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
                f"names. If the column is there, name it with {how_to_name(name)}."
            )
    return found
