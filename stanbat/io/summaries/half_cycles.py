"""The discharges of a table whose rows are steps or half cycles."""

from __future__ import annotations

import numpy as np
import pandas as pd

from stanbat.core.errors import WARNING
from stanbat.core.links import Array
from stanbat.io.columns import health
from stanbat.io.columns.numbers import as_text
from stanbat.io.columns.recognition import squashed
from stanbat.io.columns.roles import optional
from stanbat.io.cycler.step_names import UNKNOWN, way_of
from stanbat.io.sheets.sheet import Sheet
from stanbat.report.text import counted

KEY = ["cell", "cycle"]
FEW = 5  # rows for a cycle
_GLANCE, _MOST_WORDS = 400, 12  # rows, and the kinds of step among them
_WAYS = {health.DISCHARGE: -1, health.EXTRACTION: -1, health.CHARGE: 1, health.INSERTION: 1}
_DIRECTIONS = ("direction", "dir", "sign", "richtung", "sens", "sentido", "方向", "방향")


def _by_words(column: pd.Series) -> Array:
    codes, names = pd.factorize(column)
    if len(names) > _MOST_WORDS * 5 or not len(names):
        return np.zeros(len(column))
    typed = as_text(pd.Series(names)).str.strip()
    if typed.str.fullmatch("[ABEF]").any():
        return np.zeros(len(column))  # so C and D are only the next letters
    ways = [
        _WAYS.get(health.side_in(name), {"+": 1, "-": -1}.get(name, way_of(name))) for name in typed
    ]
    return np.asarray(np.array([*(0 if way == UNKNOWN else way for way in ways), 0])[codes])


def _names_steps(column: pd.Series) -> bool:
    """At a glance."""
    names = pd.factorize(column.array[:_GLANCE])[1]
    return len(names) <= _MOST_WORDS and bool(_by_words(pd.Series(names)).any())


def _in_pairs(table: pd.DataFrame, ways: Array) -> bool:
    """Whether most cycles have both a charge and a discharge."""
    keys = [table["cell"], table.groupby("cell")["cycle"].ffill()]
    return bool((pd.Series(ways).where(ways != 0).groupby(keys).nunique() > 1).mean() >= 0.5)


def _signs(column: pd.Series) -> Array:
    values = column.to_numpy(float, na_value=np.nan)
    return np.asarray((values > 0).astype(np.int8) - (values < 0))


def _marked(table: pd.DataFrame, sheet: Sheet, title: str) -> tuple[Array, str, bool] | None:
    """+1 for each charge and -1 for each discharge, what marks them, and whether it is a sign."""
    if table.shape[1] == 3 and not (table["capacity"].to_numpy() < 0).any():
        return None
    found = sheet.find(optional("state", "current"))
    state = found["state"].title if "state" in found else None
    for own in table.columns[3:]:
        column = table[own]
        if column.dtype.kind != "O" or (own != state and not _names_steps(column)):
            continue
        ways = _by_words(column)
        sure = own == state and max(len(str(word)) for word in column.unique()) > 1
        if {-1, 1} <= set(np.unique(ways)) and (sure or _in_pairs(table, ways)):
            return ways, repr(own), False  # but C and D may be kinds of cell
        steps = own == state or squashed(own) in ("step", *_DIRECTIONS)
        if (
            steps
            and (ways > 0).all()
            and health.side_in(title) != health.DISCHARGE
            and len(str(column.iloc[0])) > 1
        ):
            sheet.notes.append(
                f"{WARNING}By {own!r}, every row is a charge, so {title!r} is not what the cell "
                "gave. Export the discharges too."
            )
    signed = {title: "capacity"} | {t: t for t in table.columns[3:] if squashed(t) in _DIRECTIONS}
    if "current" in found and found["current"].title in table:
        signed[found["current"].title] = found["current"].title
    for name, own in signed.items():
        if table[own].dtype.kind in "fi" and ((ways := _signs(table[own])) < 0).mean() > 0.2:
            if _in_pairs(table, ways):
                return ways, f"the sign of {name!r}", True
            if own == "capacity" and (ways[1:] * ways[:-1] < 0).mean() > 0.8:
                sheet.notes.append(
                    f"{WARNING}Each charge and each discharge has an age of its own. If those "
                    "number half cycles, every life will too: halve them."
                )
                return ways, f"the sign of {name!r}", True
    return None


def discharges(
    table: pd.DataFrame, sheet: Sheet, title: str, in_cycles: bool
) -> pd.DataFrame | None:
    """None unless some rows are of charge and some of discharge. `title` is the capacity's."""
    if not (marked := _marked(table, sheet, title)):
        return None
    ways, mark, by_sign = marked
    size = table["capacity"].abs()
    sheet.notes.append(
        f"Each cycle's capacity is that of its discharges, by {mark}. Set aside "
        f"{counted(int((ways >= 0).sum()), 'row')} of other steps."
    )
    if by_sign and size[ways < 0].median() > 1.001 * size[ways > 0].median():
        sheet.notes.append(
            f"{WARNING}Negative rows were taken as the discharges, by {mark}, but they hold more "
            "than the positive ones. If those are the discharges, reverse the signs."
        )
    cycle = table.groupby("cell")["cycle"].ffill()  # it may be given on its first step only
    table = table.assign(cycle=cycle, capacity=size)[ways < 0]
    groups = table.groupby(KEY, sort=False, dropna=False)["capacity"]
    if len(table) > FEW * groups.ngroups or not in_cycles:
        return table
    return table.assign(capacity=groups.transform("sum", min_count=1)).drop_duplicates(KEY)


def check_unmarked(table: pd.DataFrame, sheet: Sheet) -> None:
    """Two rows for every cycle, the same one always the larger, are a charge and a discharge."""
    head = table.head(_GLANCE)
    second = head.duplicated(KEY)
    if len(head) < 10 or not 0.45 < second.mean() <= 0.5:
        return
    change = head.groupby(KEY, sort=False)["capacity"].diff()[second]
    between = head.groupby("cell", sort=False)["capacity"].diff()[~second]
    if ((change < 0).mean() > 0.9 and (between > 0).mean() > 0.5) or (change > 0).mean() > 0.9:
        sheet.notes.append(
            f"{WARNING}Each cycle has two rows, and the same one is always the larger, as if they "
            "were a charge and a discharge. All were kept. Add a column that says 'charge' or "
            "'discharge', or remove the charges."
        )
