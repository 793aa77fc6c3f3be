"""Questions about all cells of a kind: a B life, and whether a requirement is met."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stanbat.core.errors import OptionError, check_between
from stanbat.core.links import Array
from stanbat.core.result import interval
from stanbat.lifetime.lives import Lives
from stanbat.report.page import Banner
from stanbat.report.text import counted

_FINEST = 0.01  # of the cells
_SURE = 0.9
_FEW = 5  # tested cells


@dataclass(frozen=True)
class Requirement:
    """That `share` of the cells last to `age`."""

    age: float
    share: float = 0.9

    def __post_init__(self) -> None:
        check_between("The age that is required", self.age, 0, np.inf)
        if not _FINEST <= check_between("share", self.share, 0, 1) <= 1 - _FINEST:
            raise OptionError(f"share must be from 0.01 to 0.99; got {self.share!r}.")


def _ends(lives: Lives, share: float) -> dict[str, Array]:
    """For each kind, draws of the age by which that share of its cells have ended."""
    return {
        name: np.quantile(population, share, axis=1, method="inverted_cdf")
        for name, population in lives.kinds.items()
    }


def b_lives(lives: Lives, percent: float, level: float = 0.9) -> pd.DataFrame:
    if not _FINEST <= check_between("percent", percent, 0, 100) / 100 <= 1 - _FINEST:
        raise OptionError(
            f"percent must be from 1 to 99, such as 10 for the B10 life; got {percent!r}. A test "
            "of tens of cells says nothing of rarer ends."
        )
    rows = {
        name: np.quantile(ends, interval(level), method="inverted_cdf")
        for name, ends in _ends(lives, percent / 100).items()
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=["low", "median", "high"])
    return table[["median", "low", "high"]].rename_axis("cell")


def chances(lives: Lives, needed: Requirement) -> pd.Series:
    if needed.age > lives.horizon:
        raise OptionError(
            f"The forecast looks only as far as {lives.units.at(lives.horizon)}. To ask about "
            f"{lives.units.at(needed.age)}, forecast again with a later horizon=."
        )
    found = _ends(lives, 1 - needed.share)
    return pd.Series({name: float((ends >= needed.age).mean()) for name, ends in found.items()})


def doubts(lives: Lives) -> list[str]:
    if lives.population is not None or len(lives.cells) >= _FEW:
        return []
    return [
        f"With {counted(len(lives.cells), 'cell')}, the spread between cells rests mostly on an "
        "assumed one of about 15%. Test more cells before deciding."
    ]


def _chance(chance: float) -> str:
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def verdicts(lives: Lives, needed: Requirement) -> tuple[Banner, ...]:
    """One for each kind of cell."""
    percent, found = round(100 * (1 - needed.share), 6), []
    ends = b_lives(lives, percent).map(lambda age: lives.units.number(age, lives.horizon))
    for name, chance in chances(lives, needed).items():
        tone, answer = "caution", "Not yet decided"
        if max(chance, 1 - chance) >= _SURE:
            tone, answer = ("good", "Likely met") if chance > 0.5 else ("bad", "Likely not met")
        median, low, high = ends.loc[name]
        headline = (
            f"{answer}{f' for {name}' * (len(ends) > 1)}: the chance that {100 * needed.share:g}% "
            f"of such cells last {lives.units.span(needed.age)} is {_chance(chance)}."
        )
        detail = (
            f"{percent:g}% of them reach {lives.label} within {median} {lives.units.age} "
            f"(90% interval {low} to {high})."
        )
        found.append(Banner(tone, headline, [detail, *doubts(lives)]))
    return tuple(found)
