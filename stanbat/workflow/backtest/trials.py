"""True lives, and the tables that a forecaster is allowed to see."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError, OptionError, check_count
from stanbat.core.links import Array
from stanbat.core.seeds import stream
from stanbat.fade.data.readings import Readings
from stanbat.lifetime.passage import recorded_crossing
from stanbat.lifetime.threshold import Threshold, parse_amount
from stanbat.lifetime.units import Units
from stanbat.report.text import some

Origins = float | str | Iterable[float | str]
USUAL_ORIGINS, EARLY_ORIGINS = ("25%", "50%", "75%"), ("10%", "20%", "40%", "70%")
_FEW = 20
_WAY = np.array([0.25, 0.5, 0.75, 1.0])  # shares of the way to the threshold


@dataclass(frozen=True)
class Lives:
    """By cell: the `first` cycle, and the `life`, which is NaN if it is not in the record."""

    table: pd.DataFrame
    threshold: Threshold

    @classmethod
    def of(cls, readings: Readings, threshold: float | str, nominal: float | str | None) -> Lives:
        limits, whole = readings.threshold(threshold, nominal), readings.units.in_cycles
        rows = {}
        for (name, history), limit in zip(readings.whole.items(), limits.capacity, strict=True):
            clean, life = history.clean, np.nan
            if clean.level.min() <= limit:
                life = recorded_crossing(clean.cycle, clean.level, np.array([limit]))[0]
                life = np.ceil(life - 1e-9) if whole and (clean.cycle % 1 == 0).all() else life
            rows[name] = clean.cycle[0], life
        return cls(pd.DataFrame.from_dict(rows, "index", columns=["first", "life"]), limits)

    @property
    def median(self) -> float:
        """A cell that never crosses counts as outliving the rest, unless most cells are such."""
        lives = self.table["life"]
        median = float(lives.fillna(np.inf).median())
        return median if np.isfinite(median) else float(lives.median())


@dataclass(frozen=True)
class Trial:
    """The `held` cells are cut at `origin`, and the `scored` ones are those still alive there."""

    fold: int
    origin: float
    held: list[str]
    scored: list[str]
    conditions: dict[str, dict[str, Any]] | None = None  # if they are unseen, all that is known

    def marks(self, readings: Readings, lives: Lives) -> tuple[Array, Array, Array]:
        """Where capacity is scored: `[scored cell, mark]` of ages and capacities, and its scale.

        The marks are where each cell first fell by so much of the way from the origin to its end.
        """
        ages, levels, at = [], [], lives.table.index.get_indexer(pd.Index(self.scored))
        for name, limit in zip(self.scored, lives.threshold.capacity[at], strict=True):
            clean = readings.whole[name].clean
            now, later = np.interp(self.origin, clean.cycle, clean.level), clean.cycle > self.origin
            levels.append(now - _WAY * max(now - limit, 0))
            rest = np.append(self.origin, clean.cycle[later]), np.append(now, clean.level[later])
            ages.append(recorded_crossing(*rest, levels[-1]))
        return np.array(ages), np.array(levels), lives.threshold.reference[at]

    def cut(self, rows: pd.DataFrame) -> pd.DataFrame:
        hidden = rows["cell"].isin(self.held) & ~(
            (rows["cycle"] <= self.origin) & (not self.conditions)
        )
        return rows[~hidden].reset_index(drop=True)

    def seen(self, data: pd.DataFrame) -> pd.DataFrame:
        table = self.cut(data)
        reading = {**data.attrs["stanbat"], "notes": []}  # those describe the whole record
        table.attrs = {"stanbat": reading, "simulated": data.attrs.get("simulated", False)}
        return table


def _ages(origins: Origins, median: float, units: Units) -> list[float]:
    """A number below 1 is a share, unless lives are so few years, say, that it could be an age."""
    below = 1 if units.in_cycles or median > _FEW else 0
    many = isinstance(origins, Iterable) and not isinstance(origins, str)
    ages = set()
    for origin in origins if many else [origins]:  # type: ignore[union-attr]
        share = isinstance(origin, str) and origin.strip().endswith("%")
        number, unit = parse_amount("origin", origin.strip()[:-1] if share else origin)  # type: ignore[union-attr, arg-type]
        if unit is not None:
            raise OptionError(
                f"An origin is a number of {units.age} or a share, such as '50%'; got {origin!r}."
            )
        ages.add(median * number / 100 if share else median * number if number < below else number)
    if not ages:
        raise OptionError("Give at least one origin, such as origins=['50%'].")
    return sorted(ages)


def _held_out(cells: Iterable[str], names: list[str]) -> list[str]:
    many = isinstance(cells, Iterable) and not isinstance(cells, str)
    held = list(dict.fromkeys(map(str, cells if many else [cells])))
    if not held or not set(held) <= set(names):
        raise OptionError(f"held_out={held} must name cells of the data: {some(names, 12)}.")
    return held


def _all_but(lives: pd.Series, finished: int, seed: int) -> list[str]:
    ended = lives.dropna().index
    if finished >= len(ended):
        raise OptionError(
            f"finished={finished} leaves no cell to score, since only {len(ended)} reached the "
            "threshold. Leave fewer whole, or backtest at a higher threshold."
        )
    return list(
        lives.index.drop(ended[stream(seed, "finished").permutation(len(ended))[:finished]])
    )


def check_ended(lives: Lives) -> None:
    if lives.table["life"].isna().all():
        raise DataError(
            f"No cell has reached {lives.threshold.label}, so there is no life to score against. "
            "Backtest at a higher threshold, one that some cells have passed."
        )


def plan(
    lives: Lives,
    origins: Origins,
    folds: int,
    held_out: Iterable[str] | None,
    seed: int,
    units: Units,
    finished: int | None = None,
) -> list[Trial]:
    table, names = lives.table, list(lives.table.index)
    check_ended(lives)
    folds = min(check_count("folds", folds, 1), len(names))
    if held_out is not None and finished is not None:
        raise OptionError("Give either held_out, the cells to cut, or finished, not both.")
    if finished is not None:
        parts = [_all_but(table["life"], check_count("finished", finished, 0), seed)]
    elif held_out is not None:
        parts = [_held_out(held_out, names)]
    elif folds == 1:
        parts = [names]
    else:
        order = table.iloc[stream(seed, "folds").permutation(len(names))]
        parts = [list(order["life"].iloc[k::folds].dropna().index) for k in range(folds)]
    trials = []
    for origin in _ages(origins, lives.median, units):
        alive = set(table.index[(table["life"] > origin) & (table["first"] <= origin)])
        trials += [
            Trial(fold, origin, held, [name for name in held if name in alive])
            for fold, held in enumerate(parts, 1)
            if alive & set(held)
        ]
    if not trials:
        raise OptionError(
            "No held-out cell with a known life is running at these origins. The median life is "
            f"{units.span(lives.median)}; choose origins between the first readings and that."
        )
    return trials
