"""The stresses of a test, from its columns."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.fade.data.conditions import find_column, level_of
from stanbat.fade.specification.covariates import parse_name
from stanbat.fade.stress.specification.stresses import Stress, scale_of
from stanbat.report.text import some

_MOST_LEVELS = 30


def as_numbers(series: pd.Series, levels: Sequence[str]) -> Array:
    """NaN where it is empty. A category gives places among its `levels`."""
    series = series.astype(object).where(series.astype(str).str.strip() != "")
    if levels:
        places = {level: place for place, level in enumerate(levels)}
        numbers = series.map(lambda value: places.get(level_of(value)), na_action="ignore")
        fix = f"The test had only {some(list(levels), 12)}."
    else:
        numbers = pd.to_numeric(series, errors="coerce")
        fix = f"It must be a number. For a category, declare it as 'category({series.name})'."
    values = np.asarray(numbers.astype(float))
    if (bad := series.notna().to_numpy() & ~np.isfinite(values)).any():
        raise DataError(f"The stress {series.name!r} has {series[bad].iloc[0]!r}. {fix}")
    return values


def read_stress(
    name: str, of_cycling: bool, table: pd.DataFrame, felt: Array
) -> tuple[Stress, Array]:
    """With its value on each row, from the cell's nearest if it has none. `felt` rows need one."""
    kind, column = parse_name(name)
    series = find_column(column, table, "stress")
    if kind == "number" and pd.to_numeric(series, errors="coerce").isna().all():
        kind = "category" if series.notna().any() else kind
    levels = []
    if kind == "category":
        levels = [x for x in dict.fromkeys(map(level_of, series.dropna())) if x]
        if len(levels) > _MOST_LEVELS:
            raise DataError(
                f"{column!r} has {len(levels):,} levels, and a stress may have {_MOST_LEVELS}. "
                "Group them, or describe them by numbers."
            )
    cell = table["cell"].to_numpy()
    filled = pd.Series(as_numbers(series, levels)).groupby(cell).ffill().groupby(cell).bfill()
    values = filled.to_numpy()
    if (empty := felt & np.isnan(values)).any():
        raise DataError(
            f"The stress {column!r} has no value for {some(list(pd.unique(cell[empty])))}. Fill it "
            "in on at least one row of each cell (for a cell that is cycled, its mean), or leave "
            "the stress out."
        )
    low, high = float(values[felt].min()), float(values[felt].max())
    unit = scale_of(column, values[felt]) if kind == "arrhenius" else ""
    stress = Stress(column, kind, low, high, of_cycling, unit, levels)
    if unit:
        stress.kelvin(values[felt])
    if high - low <= 1e-9 * abs(high):
        raise DataError(
            f"The stress {column!r} never varies: it is {stress.shown(low)} for every cell"
            f"{' that is cycled' * of_cycling}, so the test cannot show its effect. Leave it out; "
            "forecasts then hold for that value alone."
        )
    return stress, np.where(felt, values, low)
