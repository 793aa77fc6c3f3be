"""Text as numbers, with either decimal mark and with thousands separators.

A column is worked on as one string, a value a line, so that each pattern runs once.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError
from stanbat.core.links import Array

EMPTY = ("na", "n/a", "#n/a", "nan", "null", "none", "-")
_EMPTY = re.compile(rf"(?im)^(?:{'|'.join(EMPTY)})$")
_OTHER = {".": ",", ",": "."}
_GROUP = r"[-+]?[1-9]\d{0,2}"
_SPACED = re.compile(r"(?m)^[-+]?\d{1,3}(?:[ ']\d{3})+(?!\d)")  # as 1 234 and 1'234 are
_POWER = r"(?:[eE][-+]?\d+)?"
_UNITS = r"(?i:%|[mµμu]?Ah|[mk]?Wh|m?[AV]|k?Hz|m?(?:ohm|Ω)|s|min|h|°?C)"
_UNIT = re.compile(rf"(?m)(?<=\d) ?({_UNITS})$")
NUMBER = re.compile(rf"[-+\u2212]?(?:\d[\d.,'\u2019\s]*|[.,]\d+){_POWER}(?: ?{_UNITS})?")


def _patterns(mark: str) -> tuple[re.Pattern[str], ...]:
    """With `mark` as the decimal mark: a line that proves it, one in doubt, and a bad one."""
    point, group = re.escape(mark), re.escape(_OTHER[mark])
    doubt = rf"{_GROUP}{point}\d{{3}}$"
    proof = rf"(?!{doubt})[-+]?[\d{group}]*{point}\d*{_POWER}$|{_GROUP}(?:{group}\d{{3}}){{2,}}$"
    whole = rf"[-+]?\d+|{_GROUP}(?:{group}\d{{3}})+"
    good = rf"(?:(?:{whole})(?:{point}\d*)?|[-+]?{point}\d+){_POWER}"
    return tuple(re.compile(f"(?ma)^(?:{p})") for p in (proof, doubt, rf"(?!(?:{good})?$)"))


_PROOF, _DOUBT, _BAD = (
    dict(zip(".,", pair, strict=True)) for pair in zip(*map(_patterns, ".,"), strict=True)
)


def lines(values: Iterable[str]) -> str:
    stripped = [value.strip() for value in values]
    text = "\n".join(stripped)
    if text.count("\n") >= len(stripped):
        text = "\n".join(value.replace("\n", "?") for value in stripped)
    return text


def as_text(column: pd.Series) -> pd.Series:
    """An empty value is ""."""
    return column.astype(object).where(column.notna(), "").astype(str)


class Spelling:
    """The values of one column, as typed."""

    def __init__(self, values: Iterable[str]) -> None:
        text = lines(values)
        if not text.isascii():
            text = unicodedata.normalize("NFKC", re.sub("[²³¹]", "?", text))
            text = text.replace("\u2212", "-").replace("\u2019", "'")
        if " " in text or "'" in text:
            text = _SPACED.sub(lambda match: re.sub("[ ']", "", match[0]), text)
        self.text = _EMPTY.sub("", text)

    def take_unit(self, strict: bool) -> str:
        """Removes a unit that stands behind every value. If `strict`, only one of capacity."""
        if not _UNIT.search(self.text.lstrip("\n").partition("\n")[0]):
            return ""
        units = _UNIT.findall(self.text)
        if len(set(units)) > 1 or len(units) < sum(map(bool, self.text.split("\n"))):
            return ""
        if strict and not units[0].lower().endswith(("%", "ah", "wh")):
            return ""
        self.text = _UNIT.sub("", self.text)
        return str(units[0])

    def proved(self) -> set[str]:
        """The decimal marks that some value proves, as 0,95 does and 1,234 does not."""
        marked = "." in self.text or "," in self.text
        if "," not in self.text and _PROOF["."].search(self.text):
            return {"."}
        return {mark for mark in ".," if marked and _PROOF[mark].search(self.text)}

    def in_doubt(self) -> str | None:
        """The mark that could be decimal or could separate thousands, as in 1,234."""
        marks = [mark for mark in ",." if mark in self.text and _DOUBT[mark].search(self.text)]
        return marks[0] if marks and not self.proved() else None

    def crosses_a_thousand(self, mark: str) -> bool:
        """As 998, 999 and 1,000 do."""
        bare = [int(value) for value in re.findall(r"(?ma)^[-+]?(\d{1,9})$", self.text)]
        marked = (abs(float(v.replace(mark, "."))) for v in _DOUBT[mark].findall(self.text))
        return bool(bare) and 10 * min(marked) < max(bare) < 1000

    def read(self, mark: str) -> Array | int:
        """The numbers, or else the position of a value that is not one."""
        if bad := _BAD[mark].search(self.text):
            return self.text.count("\n", 0, bad.start())
        plain = self.text.replace(_OTHER[mark], "").replace(mark, ".").split("\n")
        numbers = np.array([float(value) if value else np.nan for value in plain])
        odd = np.isinf(numbers)
        if _OTHER[mark] in self.text and mark in self.text:  # 1,100 among 0.95 is a slip
            slips = np.array([bool(_DOUBT[_OTHER[mark]].match(v)) for v in self.text.split("\n")])
            odd |= slips & (np.abs(numbers) > 50 * np.nanmax(np.abs(numbers[~slips]), initial=0))
        return int(odd.argmax()) if odd.any() else numbers

    def mark(self, usual: str | None = None) -> str | None:
        """The decimal mark, given the table's `usual` one, or None if it cannot be told."""
        if proved := self.proved():
            return max(sorted(proved, reverse=True), key=self._count_proofs)
        if (doubt := self.in_doubt()) is None or usual:
            return usual or "."
        if self.crosses_a_thousand(doubt):
            return _OTHER[doubt]
        return "." if doubt == "." else None

    def _count_proofs(self, mark: str) -> int:
        return len(_PROOF[mark].findall(self.text)) if "," in self.text else 0


def place(column: pd.Series, position: int) -> str:
    """Where a value is, in the user's terms."""
    return f"{'line' if column.index.name == 'line' else 'row'} {column.index[position]}"


def to_numbers(column: pd.Series) -> pd.Series:
    """Floats, with NaN for an empty value. Anything else that is not a number is an error."""
    if pd.api.types.is_numeric_dtype(column) or column.empty:
        if column.dtype.kind == "c":
            raise DataError(f"Column {column.name!r} is complex. Give each part its own column.")
        numbers = column if column.dtype == float else column.astype(float)
        if column.dtype.kind in "iub" or not (infinite := np.isinf(numbers.to_numpy())).any():
            return numbers
        at = int(infinite.argmax())
    else:
        spelling = Spelling(as_text(column).tolist())
        mark = spelling.mark()
        found = spelling.read(mark or ",")
        if not isinstance(found, int):
            if mark is None:
                at = spelling.text.count("\n", 0, spelling.text.index(","))
                raise DataError(
                    f"Column {column.name!r}, {place(column, at)}: the comma in "
                    f"{column.iloc[at]!r} could be a decimal mark or separate thousands. Read the "
                    "file with decimal=',' or decimal='.' (--decimal on the command line)."
                )
            return pd.Series(found, column.index, name=column.name)
        at = found
    raise DataError(
        f"Column {column.name!r}, {place(column, at)}: {str(column.iloc[at])[:60]!r} is not a "
        "plain finite number like the others. Write it without words or units and with their "
        "decimal mark, or leave it empty."
    )


def to_cycles(column: pd.Series) -> pd.Series:
    cycle = to_numbers(column)
    if (odd := (cycle.to_numpy() < 0) | (cycle.to_numpy() > 1e15)).any():
        at = int(odd.argmax())
        raise DataError(
            f"Column {cycle.name!r}, {place(cycle, at)}: the cycle is {cycle.iloc[at]:g}. "
            "Count cycles from 0 or 1."
        )
    return cycle


def whole_if_possible(numbers: Array) -> Array:
    with np.errstate(invalid="ignore"):
        whole = numbers.astype(np.int64)
    return whole if (whole == numbers).all() else numbers
