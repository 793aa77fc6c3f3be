"""What lies beyond the records, by the learnt prior and the peers, and what that rests on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stanbat.core.errors import WARNING
from stanbat.core.links import Array
from stanbat.core.seeds import stream
from stanbat.fade.result import RecordsResult
from stanbat.lifetime.landmarks import noise_of
from stanbat.outlook import novelty
from stanbat.outlook.paths import Paths
from stanbat.outlook.prior import DAYS
from stanbat.outlook.untested import Population
from stanbat.report.text import some


def terms_of(result: RecordsResult) -> dict[str, Array]:
    return {c.column: c.columns(result.conditions[c.column]) for c in result.design.covariates}


def terms_at(result: RecordsResult, conditions: Mapping[str, Any]) -> dict[str, Array]:
    return {c.column: c.columns([conditions[c.column]])[0] for c in result.design.covariates}


class Futures:
    """The same result and seed give the same paths, for a forecast, a prediction or a plot."""

    def __init__(self, result: RecordsResult, seed: int) -> None:
        self.result, self._seed = result, seed

    @cached_property
    def _population(self) -> Population:
        return Population(self.result.outlook, terms_of(self.result), self.result.count, self._seed)

    def of_untested(self, name: str, conditions: Mapping[str, Any]) -> Paths:
        return self._population.paths(name, terms_at(self.result, conditions))

    def of_cell(self, cell: int) -> Paths:
        """A cell with one reading goes on from it as an untested cell would from that age."""
        result, name = self.result, self.result.cells[cell]
        if cell in result.outlook.fleet.places:
            return result.outlook.paths(cell, result.count, self._seed)
        record = result.outlook.fleet.records[cell]
        new = self.of_untested(name, {c: values[cell] for c, values in result.conditions.items()})
        noise = stream(self._seed, "level", name).standard_normal(result.count) * noise_of(record)
        return replace(new.from_age(float(record.cycle[-1])), level=record.level[-1] + noise)

    def peers(self, cells: pd.DataFrame) -> Array:
        """For each running cell of a forecast's table, how many whole peers it has."""
        outlook, found = self.result.outlook, np.full(len(cells), np.nan)
        left = (cells["capacity"] - cells["threshold"]) / self.result.data.initial.capacity
        for j in np.flatnonzero(cells["status"] == "running").tolist():
            if j in outlook.fleet.places:
                found[j] = outlook.peers(j, left.iloc[j])
        return found


def borrowed(result: RecordsResult, peers: Array) -> Array:
    """The weight that is left on other fleets, in what this one's cells are expected to do."""
    shared = result.outlook.fleet.prior.shared
    return np.asarray(1 / (1 + peers * shared / (1 - shared)))


def basis_notes(result: RecordsResult, cells: pd.DataFrame) -> list[str]:
    prior, peers = result.outlook.fleet.prior, cells["peers"].dropna().to_numpy()
    notes = list(result.record.get("batch_notes", []))
    if len(peers):
        low, high = np.quantile(borrowed(result, peers), [0, 1])
        share = f"{low:.0%}" if high - low < 0.05 else f"{low:.0%} to {high:.0%}"
        rest = "otherwise on the cells here that have gone further"
        rest = "since no cell here has gone further" if low > 0.995 else f"and {rest}"
        notes.append(
            f"Beyond each cell's own record, the forecast rests {share} on {prior.cells:,} cells "
            f"of other fleets, {rest}."
        )
    if len(peers) and peers.min() < 1 and result.outlook.fleet.clock.kind == DAYS:
        notes.append(
            "Age is a time, so the cells are expected to fade as stored ones do, with no early "
            "knee. If they are being cycled, give their age in cycles: the forecast is then better."
        )
    if single := list(cells.index[(cells["status"] == "running") & cells["peers"].isna()]):
        notes.append(f"{some(single)}: one reading shows no fade, so the fleet's is taken.")
    return notes


def unlike_notes(result: RecordsResult, running: Array) -> list[str]:
    fleet = result.outlook.fleet
    names, asked = np.array(fleet.names, object)[fleet.started], running[fleet.started]
    return [
        f"{WARNING}{some(list(names[hit & asked]))}: unlike the cells that the prior was learnt "
        f"on, since the record {way} than nearly any of theirs. Check the units, and trust the "
        "forecast less until some of these cells have finished."
        for way, hit in novelty.unlike(fleet.now, fleet.clock, fleet.prior.seen).items()
        if (hit & asked).any()
    ]
