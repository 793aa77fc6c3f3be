"""What a source holds, for a user who has not said what to look for."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, Unpack

import pandas as pd

from stanbat.core.errors import DataError
from stanbat.io.columns.recognition import Unrecognised
from stanbat.io.cycler.partial_cycles import flagged
from stanbat.io.files.source import Source
from stanbat.io.options import Options, Settings
from stanbat.io.readers import capacity, curves
from stanbat.io.readers.spectrum import SPECTRUM, read_spectrum
from stanbat.io.readers.timeseries import TIMESERIES, read_timeseries
from stanbat.report.text import counted

_READERS: tuple[tuple[Callable[..., pd.DataFrame], Mapping[str, Any]], ...] = (
    (capacity.read_capacity, capacity.ROLES),
    (read_spectrum, SPECTRUM),
    (read_timeseries, TIMESERIES),
    (curves.read_curves, curves.ROLES),
)
_SHOWN = ("cell", "cycle", "capacity", "flag", "start_time", "sweep", *list(SPECTRUM)[:3])


def _headline(table: pd.DataFrame) -> str:
    kind = table.attrs["stanbat"]["kind"]
    if kind == "capacity":
        marked = f", {flagged(table).sum():,} flagged" * bool(flagged(table).any())
        cells = counted(table["cell"].nunique(), "cell")
        age = table.attrs["stanbat"]["age_unit"]
        rows = counted(len(table), "cycle" if age == "cycles" else "reading")
        return f"Capacities: {rows} of {cells}{f', by age in {age}' * (age != 'cycles')}{marked}."
    if kind == "spectrum":
        low, high = table["frequency"].min(), table["frequency"].max()
        return f"Impedance: {counted(len(table), 'point')} from {low:.4g} to {high:.4g} Hz."
    if kind == "curves":
        cycles = counted(table["cycle"].nunique(), "cycle")
        return f"Curves: {counted(len(table), 'sample')} in {cycles}."
    hours = (table["time"].max() - table["time"].min()) / 3600
    return f"A time series: {counted(len(table), 'sample')} over {hours:.4g} h."


def _text(table: pd.DataFrame, lacks: str) -> str:
    notes = [*table.attrs["stanbat"]["notes"], *filter(None, [lacks])]
    kind = table.attrs["stanbat"]["kind"]
    wanted = _SHOWN if kind in ("capacity", "spectrum") else ("cell", "cycle", *TIMESERIES)
    shown = [title for title in table.columns if title in wanted]
    if others := [title for title in table.columns if title not in shown]:
        more = f" and {len(others) - 12} more" * (len(others) > 12)
        notes.append(f"Other columns kept: {', '.join(map(repr, others[:12]))}{more}.")
    rows = table[shown].to_string(
        index=False, max_rows=30, min_rows=16, float_format="{:.6g}".format
    )
    return "\n".join([_headline(table), "", *(f"- {note}" for note in notes), "", rows])


def inspect(source: Source, columns: Mapping[str, str], **options: Unpack[Options]) -> str:
    """The account of the first reader that can use it, and some of its rows."""
    settings = Settings.of(columns, options, capacity.ROLES | SPECTRUM | TIMESERIES)
    named, errors = {*settings.columns, *settings.units}, []
    for read, roles in _READERS:
        if named <= set(roles):
            try:
                table = read(source, columns=columns, **options)
            except Unrecognised as error:
                errors.append(error)
            else:
                why = str(errors[0]).partition(" It can be read")[0] if errors else ""
                return _text(table, why * ("no capacity" in why and "spectrum" not in why))
    if not errors:
        raise DataError(f"No one kind of table has all of {', '.join(sorted(named))}. Name fewer.")
    nearest = [e for e in errors if not str(e).startswith(("No cycle", "No frequency", "It holds"))]
    raise (nearest if nearest and not str(nearest[0]).startswith("No time") else errors)[0]
