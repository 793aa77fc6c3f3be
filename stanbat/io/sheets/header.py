"""Which of a table's first rows holds its titles, and which its units."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from stanbat.io.columns.datetimes import DURATION, looks_like_date
from stanbat.io.columns.numbers import EMPTY, NUMBER
from stanbat.io.columns.recognition import by_position, matching, squashed, with_slashes
from stanbat.io.columns.roles import ROLES, is_measured

SEARCHED = 2000  # rows
_SURE_AFTER = 40  # rows of values under a header, after which no better one is looked for
_UNITS = {unit for role in ROLES.values() for unit in role.units}
_UNITS |= {"", "1", "c", "degc", "k", "w", "wh", "mwh", "cycle", "cycles", "n", "no", "count"}
_UNITS |= {"km", "mi", "miles", "weeks", "months", "years", "efc"}
_TABLE_UNIT = re.compile(
    r"(?i)(?:\bin |[(\[]|\bunits?\W+)([mµk]?[AW]h(?:/(?:k?g|cm2))?\b(?!/)|%)"
    r"(?![)\]:= ]*\d[\d.,]*(?: |$))"
)

Row = Sequence[str]


@dataclass(frozen=True)
class Header:
    at: int  # a position among the rows
    body: int  # where the values begin
    titles: list[str]
    units: dict[str, str]
    score: float  # about how many of its titles are known
    columns: dict[str, str]  # the user's, with a title for each position

    @property
    def absent(self) -> bool:
        """Then each column's position is its title."""
        return self.body == self.at

    def as_typed(self, rows: Sequence[Row]) -> Row:
        return [""] * len(self.titles) if self.absent else rows[self.at][: len(self.titles)]


def is_value(text: str) -> bool:
    return bool(NUMBER.fullmatch(text) or DURATION.fullmatch(text) or looks_like_date(text))


def _cell(row: Row, at: int) -> str:
    return row[at] if at < len(row) else ""


def _filled(row: Row) -> int:
    return sum(map(bool, row))


def _mostly_values(row: Row) -> bool:
    return 2 * sum(is_value(text) for text in row[:12] if text) >= max(_filled(row[:12]), 1)


def _by_names(rows: Sequence[Row], chosen: Collection[str]) -> tuple[int, float]:
    """The row with the most known titles that have values under them."""
    best, score, run = 0, 0.0, 0
    for at, row in enumerate(rows):
        known = [
            i
            for i, text in enumerate(row)
            if text in chosen or (text and not text[0].isdigit() and is_measured(text))
        ]
        below = [[is_value(_cell(under, i)) for under in rows[at + 1 : at + 4]] for i in known]
        own = sum(any(values) + 0.1 * values[0] for values in below if values)
        if own and _filled(row) * 2 < max(map(_filled, rows[at + 1 : at + 4])):
            own *= 0.5 * (_filled(row) > 1)  # a row of groups, or a title
        if own > score and not (score and at == best + 1 and _all_units(row)):
            best, score = at, own
        run = run + 1 if not known and _filled(row) > 1 and _mostly_values(row) else 0
        if run > _SURE_AFTER and score and _filled(row) * 2 > _filled(rows[best]) > 1:
            break
    return best, score


def _by_shape(rows: Sequence[Row]) -> int:
    """The last row of words above the first full row of values."""
    usual = Counter(map(_filled, rows[-50:])).most_common(1)[0][0]
    wide = [at for at, row in enumerate(rows) if _filled(row) >= 0.7 * usual]
    wordy = [at for at in wide if not any(map(is_value, rows[at]))]
    if not wordy or len(wordy) > len(wide) / 2 + 1 or wordy[0] > len(rows) / 2 + 1:
        return wide[0]
    at = wordy[0]
    while at + 1 in wordy and at + 2 < len(rows) and not _all_units(rows[at + 1]):
        at += 1
    return at if at == wide[0] or _filled(rows[at]) > 2 or len(rows[wide[0]]) > 1 else wide[0]


def _is_unit(text: str) -> bool:
    return squashed(text) in _UNITS or text[0] + text[-1] in ("[]", "()")


def _all_units(row: Row) -> bool:
    return all(_is_unit(text) for text in row if text) and not any(map(is_value, row))


def _above_values(row: Row, below: Sequence[Row]) -> list[str]:
    """Its words that stand over a column of values, if it holds no value itself."""
    if any(is_value(text) for text in row):
        return []
    return [
        text
        for i, text in enumerate(row)
        if text and text.lower() not in EMPTY and any(is_value(_cell(under, i)) for under in below)
    ]


def _spread(groups: Row, width: int) -> list[str]:
    """A group's name stands over the first of its columns only."""
    names = [_cell(groups, i) for i in range(width)]
    for i in range(1, width):
        names[i] = names[i] or names[i - 1]
    return names


def _is_data(row: Row, below: Row, placed: bool) -> bool:
    """Whether the first row is like the next. `placed` if the user chose a column by position."""
    typed = [text for text in row if text]
    if not any(map(is_value, typed)) or typed == [str(n) for n in range(len(typed))]:
        return False
    fractions = [text for text in typed if is_value(text) and re.search(r"[.,]\d*[1-9]", text)]
    return 2 * len(fractions) > len(typed) or all(
        is_value(text)
        or text.lower() in EMPTY
        or text == under
        or (placed and text and not is_value(under) and not matching([text], ROLES["cell"]))
        for text, under in zip(row, below, strict=False)
    )


def _only_values(row: Row) -> bool:
    return all(is_value(text) for text in row if text)


def find(rows: Sequence[Row], columns: Mapping[str, str]) -> Header:
    """`rows` are stripped, and none is blank. `columns` are the user's."""
    named = [title for title in columns.values() if not title.isdecimal()]
    at, score = _by_names(rows, named)
    if not score:
        at = _by_shape(rows)
    near = rows[at : at + _SURE_AFTER]
    indent = min(next(i for i, text in enumerate([*row, "end"]) if text) for row in near)
    if not score and len(near) > 1 and _is_data(near[0], near[1], len(named) < len(columns)):
        while at and len(rows[at - 1]) == len(rows[at]) > 1 and _only_values(rows[at - 1]):
            at -= 1
        width = max(i + 1 for row in near for i, text in enumerate(row) if text)
        titles = [*[""] * indent, *map(str, range(width - indent))]
        return Header(at, at, titles, {}, 0, dict(columns))
    titles, body, apart = _titles(rows, at)
    titles, columns = by_position(titles, columns, indent)
    units = {t: unit for t, unit in zip(titles, apart, strict=False) if unit and unit != "NA"}
    return Header(at, body, titles, units, score, columns)


def _titles(rows: Sequence[Row], at: int) -> tuple[list[str], int, Row]:
    """Those that begin in row `at`, the row at which the values begin, and any row of units."""
    titles, body = [" ".join(t.splitlines()).lstrip("~") for t in rows[at]], at + 1
    if titles[0] in ("#", "%") and {*map(_filled, rows[body : body + 3])} == {_filled(titles) - 1}:
        del titles[0]  # it marks a comment, and has no column
    if at and len(set(filter(None, titles))) < _filled(titles) and _filled(rows[at - 1]) > 1:
        counts, groups = Counter(titles), _spread(rows[at - 1], len(titles))
        titles = [
            f"{group} {title}".strip() if title and counts[title] > 1 else title
            for group, title in zip(groups, titles, strict=True)
        ]
    elif at and not all(titles):  # a title merged over two rows
        above = rows[at - 1] if _filled(rows[at - 1]) > 1 else []
        titles = [t or _cell(above, i) * is_measured(_cell(above, i)) for i, t in enumerate(titles)]
    for second in rows[body : body + 2]:
        over = _above_values(second, rows[body + 1 : body + 4])
        dashes = not any(map(squashed, second))
        if dashes or (
            over and 2 * sum(map(_is_unit, over)) >= len(over) and not _names(titles, second)
        ):
            return titles, body + 1, second
        if body > at + 1 or len(over) < 2 or not _names(titles, second):
            break
        groups = _spread(titles, max(len(titles), len(second)))
        titles = [f"{group} {_cell(second, i)}".strip() for i, group in enumerate(groups)]
        body += 1
    return titles, body, []


def _names(titles: Row, second: Row) -> bool:
    """Whether `second` names columns to which `titles` give only a group."""
    return any(text and not _cell(titles, i) for i, text in enumerate(second))


def unit_in(lines: Sequence[str]) -> str:
    """The capacity's unit, if the lines above a table give one, as in "Capacity in mAh".

    One that a number follows, as in "Depth of discharge (%): 80", is that number's.
    """
    found = [unit for line in lines for unit in _TABLE_UNIT.findall(with_slashes(line))]
    return str(found[0]) if len(set(found)) == 1 else ""
