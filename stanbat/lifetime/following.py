"""A fleet's series: the rows that are not followed, and what to tell the user of them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from stanbat.core.errors import WARNING, OptionError
from stanbat.core.links import Array
from stanbat.lifetime.history import History
from stanbat.lifetime.series import AGEING, CHECKUP, FORMATION, OTHER_RATE, Series, series_of
from stanbat.lifetime.units import CYCLES, Units
from stanbat.report.text import counted, some

KINDS = ("ageing cycle", "formation cycle", "check-up", "another rate")  # why a row is set aside
FOLLOWED = -1
_ALL = "series='all' (--series all) fits every reading."
_SAID = {
    AGEING: "followed the check-ups, and set aside {rows} of ageing{why}. For those, give "
    "series='ageing' (--series ageing).",
    CHECKUP: "followed the ageing cycles, and set aside {rows} of check-ups, told by {how}. For "
    "those, give series='checkups' (--series checkups).",
    FORMATION: "set aside {rows} before the first ageing cycle as formation, told by {how}. The "
    f"reference capacity is that of the first ageing cycle{{start}}. {_ALL}",
    OTHER_RATE: "set aside {rows} as a rate test or another rate, told by {how}. If the test did "
    f"not change there, the cell may have failed: {_ALL}",
}


def _notes(found: Mapping[str, tuple[History, Series]], units: Units) -> list[str]:
    cases: dict[tuple[int, bool, bool, bool], list[str]] = {}
    for name, (_, series) in found.items():
        for kind in np.unique(series.kinds[~series.kept]).tolist():
            # What lies at another rate at either end of a record hides the cell's start or its end.
            hides = kind == OTHER_RATE and OTHER_RATE in series.kinds[[0, -1]]
            key = kind, kind in series.by_pattern, kind in series.doubtful or hides
            cases.setdefault((*key, kind == AGEING and series.fixed_charge), []).append(name)
    notes = []
    for (kind, by_pattern, doubtful, fixed), names in sorted(cases.items()):
        starts = {found[name][0].cycle[found[name][1].kept][0] for name in names}
        said = _SAID[kind].format(
            rows=counted(sum(int((found[n][1].kinds == kind).sum()) for n in names), "reading"),
            how="the jumps in capacity" if by_pattern else "the current",
            why=", which seem to be of fixed charge and so show no fade" * fixed,
            start=f" ({units.at(starts.pop())})" if len(starts) == 1 else "",
        )
        notes.append(f"{WARNING * doubtful}{some(names)}: {said}")
    if steps := {name: series.step for name, (_, series) in found.items() if series.step}:
        shown = [f"{name} ({size:+.0%} at {units.at(age)})" for name, (age, size) in steps.items()]
        notes.append(
            f"{WARNING}Capacity takes a lasting step in {some(shown, 3)}, which is taken as real. "
            "If the rate, temperature or limits changed there, give only the rows of one test."
        )
    return notes


def follow(
    rows: Mapping[str, Array],
    readings: History,
    rate: Array,
    wanted: str,
    units: Units,
    *,
    regains: bool = False,
) -> tuple[Array, list[str]]:
    """For each row, its place in `KINDS` or else `FOLLOWED`; and notes.

    `rows` are each cell's, among all the `readings`. For `regains`, see `series_of`.
    """
    kinds, found = np.full(len(readings), FOLLOWED), {}
    for name, at in rows.items():
        history = readings.only(at)
        series = series_of(
            history, rate[at], wanted, in_cycles=units.age.endswith(CYCLES), regains=regains
        )
        kinds[at], found[name] = np.where(series.kept, FOLLOWED, series.kinds), (history, series)
    notes = _notes(found, units)
    without = [name for name, (_, series) in found.items() if series.followed != CHECKUP]
    if wanted == "checkups" and without:
        if len(without) == len(found):
            raise OptionError(
                "series='checkups' needs check-ups among ageing cycles, and the readings are all "
                "of one kind. Leave it out, or add a column of the discharge current."
            )
        notes.append(f"{WARNING}{some(without)}: no check-ups were found, so all are followed.")
    return kinds, notes
