"""The options with which a user settles what a file leaves in doubt."""

from __future__ import annotations

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypedDict

from stanbat.core.errors import OptionError, unknown

HOW_TO_JOIN = (
    "Say join=True (--join) if they are one cell's, or join=False (--no-join) if they are not."
)


class Options(TypedDict, total=False):
    """The keywords that every reader takes. `read_capacity` describes them."""

    units: Mapping[str, str | float] | None
    sheet: str | None
    decimal: str | None
    dayfirst: bool | None
    encoding: str | None
    join: bool | None


@dataclass(frozen=True)
class Settings:
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str | float] = field(default_factory=dict)
    sheet: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    join: bool | None = None
    cells: tuple[str, ...] = ()  # the columns that are each a cell's capacity

    @classmethod
    def of(
        cls, columns: Mapping[str, Any] | None, options: Mapping[str, Any], roles: Mapping[str, Any]
    ) -> Settings:
        """Checked. `roles` are those that `columns` and `units` may name."""
        for name in options:
            if name not in Options.__annotations__:
                raise unknown("option", name, ["columns", *Options.__annotations__])
        given = {k: v for k, v in {**options, "columns": columns}.items() if v is not None}
        for name, example in (("columns", "{'capacity': 'Qd'}"), ("units", "{'time': 'min'}")):
            if not isinstance(given.get(name, {}), Mapping):
                raise OptionError(f"{name} must be a dict, such as {example}; got {given[name]!r}.")
            valid = [role for role in roles if name == "columns" or roles[role].units]
            for role in given.get(name, {}):
                if role not in valid:
                    raise unknown(f"role in {name}=", role, valid)
        for name in ("dayfirst", "join"):
            if not isinstance(given.get(name, False), bool):
                raise OptionError(f"{name} must be True or False; got {given[name]!r}.")
        if given.get("decimal", ".") not in (".", ","):
            raise OptionError(f"decimal must be '.' or ','; got {given['decimal']!r}.")
        if not isinstance(given.get("sheet", ""), str):
            raise OptionError(f"sheet must be a sheet's name; got {given['sheet']!r}.")
        try:
            b"0000".decode(codecs.lookup(given.get("encoding", "utf-8")).name, "replace")
        except (LookupError, TypeError, ValueError):
            raise OptionError(
                f"Unknown encoding {given['encoding']!r}. Give one such as 'cp1251' or 'gbk'."
            ) from None
        named = dict(given.get("columns", {}))
        if isinstance(named.get("capacity"), list):
            given["cells"] = tuple(dict.fromkeys(map(str, named.pop("capacity"))))
        given["columns"] = {role: str(title) for role, title in named.items()}
        return cls(**given)


def how_to_name(role: str) -> str:
    return f"columns={{{role!r}: NAME}}, or --column {role}=NAME on the command line"


def how_to_give_unit(role: str, unit: str) -> str:
    quoted = unit if unit[0].isdigit() else repr(unit)
    return f"units={{{role!r}: {quoted}}} (--unit {role}={unit})"
