"""What a tester says of its log in the lines above the table, or in the file's name."""

from __future__ import annotations

import re
from collections.abc import Sequence

import pandas as pd

from stanbat.io.columns import datetimes
from stanbat.io.columns.cell_names import date_in

_CUT_OFF = re.compile(
    r"(?i)(?:cut[ _-]?off|\b(?:end|stop|final|termination)[ _-]?volt|截止电压|终止电压|終止電圧|"
    r"종지 ?전압|schlussspannung|tension d'arrêt|de corte)"
    r"[^\d\n]{0,20}(\d+(?:[.,]\d+)?) ?(m?)(?=v|$)"
)
_BEGAN = re.compile(
    r"(?i)^\W*(?:(?:test )?(?:start(?:ed)?(?: date| time)?|date(?: of test)?)|开始时间|datum|fecha)"
    r"\W+(\d.+)"
)


def cut_offs(lines: Sequence[str]) -> list[float]:
    """The voltages at which a step was to end."""
    return [
        float(number.replace(",", ".")) / (1000 if milli else 1)
        for line in lines
        for number, milli in _CUT_OFF.findall(line)
    ]


def began(lines: Sequence[str], stem: str, dayfirst: bool | None) -> datetimes.DatesByOrder:
    """A date that is good enough to put files in order, though it may be that of the export."""
    said = [found[1] for line in lines if (found := _BEGAN.match(line))]
    for text in filter(None, [*said, date_in(stem)]):
        if dates := datetimes.dates_by_order(pd.Series([text]), dayfirst):
            return dates
    return {}
