"""What the signals did for the running cells' forecasts."""

from __future__ import annotations

from collections import Counter

import numpy as np
import pandas as pd
from scipy import special

from stanbat.core.errors import WARNING
from stanbat.core.links import Array
from stanbat.fade.result import RecordsResult
from stanbat.lifetime.signals.traits import trait_names
from stanbat.outlook.relevance import LEAST_PEERS
from stanbat.outlook.signals import Weighed
from stanbat.report.text import some

_FAR = 1.0  # of the peers' sds, beyond their range
_LIKELY = 0.5  # of the likeliest signal's chance


def _by_cell(result: RecordsResult, running: Array) -> dict[str, tuple[Weighed | None, int]]:
    """Its cohort's signals, and its place among that."""
    outlook = result.outlook
    places = {result.cells[j]: place for j, place in outlook.fleet.places.items() if running[j]}
    return {name: (outlook.weighed(cohort), i) for name, (cohort, i) in places.items()}


def signal_weights(result: RecordsResult, running: Array) -> pd.DataFrame:
    """By signal, the likeliest first: the `chance` that it matters, and its closest `trait`, with
    that one's `correlation` with the peers' log times. Each is a mean over the running cells
    whose forecasts the signals moved or, if they moved none, over all.
    """
    weighed = Counter(w for w, _ in _by_cell(result, running).values() if w is not None)
    moving = {own: count for own, count in weighed.items() if own.used}
    chances: dict[str, float] = {}
    sums: dict[str, Array] = {}
    for own, count in (moving or weighed).items():
        for name, chance, traits in zip(own.names, own.chances, own.correlations, strict=True):
            chances[name] = chances.get(name, 0) + count * chance * special.expit(own.log_odds)
            sums[name] = sums.get(name, 0) + count * np.append(traits, 1)
    rows = {}
    for name, (*traits, count) in sums.items():
        k = int(np.abs(traits).argmax())
        rows[name] = chances[name] / count, trait_names(name)[k], traits[k] / count
    table = pd.DataFrame.from_dict(rows, "index", columns=["chance", "trait", "correlation"])
    return table.sort_values("chance", ascending=False, kind="stable")


def signal_notes(result: RecordsResult, running: Array) -> list[str]:
    if result.data.signals is None or not (cells := _by_cell(result, running)):
        return []
    weighed = {name: (w, i) for name, (w, i) in cells.items() if w is not None}
    if not weighed:
        return [
            "The signals cannot be used yet: they must be known for the running cells, and differ "
            f"among {LEAST_PEERS} or more cells that have gone further. This forecast is from "
            "capacity alone."
        ]
    used = {name: w.beyond[i] for name, (w, i) in weighed.items() if w.used and not w.blind[i]}
    if not used:
        return ["No signal clearly says more than capacity does, so none has moved the forecast."]
    chances = signal_weights(result, running)["chance"]
    likely = list(chances.index[chances >= _LIKELY * chances.max()])
    notes = [f"The forecast uses signals, above all: {some(likely, 4)}."]
    if plain := [name for name in cells if name not in used]:
        notes.append(
            f"{some(plain)}: forecast from capacity alone, for want of signals, or of peers at "
            "that age whose signals say more."
        )
    if far := [name for name, beyond in used.items() if beyond > _FAR]:
        notes.append(
            f"{WARNING}{some(far)}: the signals lie well beyond those of any cell that has gone "
            "further. The intervals are wider for it, but check the measurements."
        )
    return notes
