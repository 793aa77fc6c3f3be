"""How fast each row of a capacity table was discharged."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from stanbat.core.links import Array
from stanbat.io.columns.glossary import Glossary
from stanbat.io.columns.numbers import as_text

_GLOSSARY = Glossary(
    {
        "rate": "current curr cur i amps rate crate strom stromstarke courant regime corriente "
        "tasa 电流 電流 倍率 レート 전류 율속 방전율 idis idch idchg",
        "discharge": "discharge discharging disch dischg dis dchg dch dsg load entlade entladung "
        "decharge descarga 放电 放電 방전 방전율 idis idch idchg",
        "milli": "ma",
        "": "c a ua g kg cm2 density specific mean avg average applied dichte densite densidad "
        "密度 平均 밀도 평균",
    }
)
_NUMBER = r"(\d+(?:[.,]\d+)?|\.\d+)"
_TYPED = re.compile(
    rf"(?i)-?{_NUMBER}? ?(?:[cd](?: ?/ ?{_NUMBER})?|(m?)a(?: ?/ ?(?:g|cm[2²])| g-1)?)?"
)


def _typed(text: str) -> float:
    """Such as "0.5C", "C/10" or "200 mA"."""
    if not text or not (match := _TYPED.fullmatch(text)):
        return np.nan
    times, over = (float((number or "1").replace(",", ".")) for number in match.groups()[:2])
    return times / over * (1e-3 if match[3] else 1.0) if over else np.nan


def _rates(column: pd.Series) -> Array:
    if column.dtype.kind in "fiu":
        rates = np.abs(column.to_numpy(float, na_value=np.nan))
    else:
        codes, values = pd.factorize(column)
        typed = as_text(pd.Series(values)).str.strip()
        rates = np.array([*map(_typed, typed), np.nan])[codes]
    return np.where(np.isfinite(rates) & (rates > 0), rates, np.nan)


def discharge_rate(table: pd.DataFrame) -> Array:
    """Each row's discharge current or C-rate, above 0, or NaN where it is not known.

    The unit is the column's, so only ratios within a cell mean anything. A column that says
    "discharge" comes before a plain current or rate, and one of the charge is never taken.
    """
    meanings = [_GLOSSARY.meanings(str(title)) for title in table.columns]
    found = [at for at, own in enumerate(meanings) if "rate" in own]
    said = [at for at in found if "discharge" in meanings[at]]
    rates, cells = np.full(len(table), np.nan), table.get("cell", np.zeros(len(table)))
    for at in said or found:  # cells from different files may have different columns
        known = ~np.isnan(rates)
        if known.all():
            break
        if known.any():
            known = pd.Series(known).groupby(np.asarray(cells)).transform("any").to_numpy()
        own = _rates(table.iloc[:, at]) * (1e-3 if "milli" in meanings[at] else 1.0)
        rates = np.where(known, rates, own)
    return rates
