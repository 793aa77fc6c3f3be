"""The parameters of one circuit along a line of spectra, with each arc keeping its name."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stanbat.circuit.result import CircuitResult
from stanbat.circuit.specification.elements import EXPONENT, RESISTANCE
from stanbat.circuit.specification.parameters import Values
from stanbat.circuit.specification.topology import Part, Topology
from stanbat.core.links import Array
from stanbat.core.result import interval
from stanbat.report.text import some

_DRAWS = 1000
_MOST_MATCHED = 5  # alike arcs; more are left in the order of their time constants
_EXPONENT_STEP = 0.2  # as large a change as a factor of e in a resistance or a time
_JUMP = math.log(10)  # of one arc's time constant, beyond what the others did


def time_name(arc: Part) -> str:
    """The column for an arc's time constant, such as `R1_time`."""
    return f"{arc.elements[0].name}_time"


def quantities(topology: Topology) -> list[str]:
    return [*topology.names, *map(time_name, topology.arcs)]


def _looks(arc: Part, values: Values) -> Array:
    """`[draw, feature]`: its time constant, its resistances and its exponents."""
    sizes = [np.log(values[n]) for n, measure in arc.measures.items() if measure == RESISTANCE]
    shapes = [
        values[n] / _EXPONENT_STEP for n, measure in arc.measures.items() if measure == EXPONENT
    ]
    return np.column_stack([arc.rank.of(values), *sizes, *shapes])


def _matched(arcs: list[Part], values: Values, before: Values) -> tuple[Values, float]:
    """In each draw, the naming that is nearest to `before`; and the share that were renamed.

    By squared distances, a change that all the arcs share makes no difference.
    """
    now = np.array([_looks(arc, values) for arc in arcs])
    then = np.array([np.median(_looks(arc, before), axis=0) for arc in arcs])
    orders = np.array(list(itertools.permutations(range(len(arcs)))))
    best = ((now[orders] - then[:, None]) ** 2).sum(axis=(1, 3)).argmin(axis=0)
    renamed = dict(values)
    for names in zip(*(arc.names for arc in arcs), strict=True):
        drawn = np.array([values[name] for name in names])
        renamed |= zip(names, np.take_along_axis(drawn, orders[best].T, 0), strict=True)
    return renamed, float((best > 0).mean())


def _jumped(arcs: list[Part], values: Values, before: Values) -> list[str]:
    moves = np.array(
        [np.median(arc.rank.of(values)) - np.median(arc.rank.of(before)) for arc in arcs]
    )
    if len(arcs) < 2:
        return []
    usual = moves[np.abs(moves).argsort()[(len(arcs) - 1) // 2]]
    return [
        f"{arc} jumped" for arc, move in zip(arcs, moves, strict=True) if abs(move - usual) > _JUMP
    ]


def along(results: Sequence[CircuitResult], level: float) -> list[dict[str, Any]]:
    """A row for each. A spectrum is matched to the last before it that converged."""
    rows, shares, before = [], interval(level), None
    for result in results:
        spec, values, remarks = result.specification, result.thinned(_DRAWS), list[str]()
        arcs = spec.topology.arcs
        if before is not None:
            for alike in spec.orders:
                if alike[0] in arcs and len(alike) <= _MOST_MATCHED:
                    values, renamed = _matched(alike, values, before)
                    remarks += ["arcs have crossed"] * (renamed > 0.5)
            remarks += _jumped(arcs, values, before)
        if points := result.consistency.far_points():
            remarks.append(f"far off at {some(points)}")
        if result.converged or before is None:
            before = values
        with np.errstate(over="ignore"):
            drawn = values | {time_name(arc): np.exp(arc.rank.of(values)) for arc in arcs}
        row: dict[str, Any] = {}
        for name in quantities(spec.topology):
            low, median, high = np.quantile(drawn[name], shares, method="nearest")
            row |= {name: median, f"{name}_low": low, f"{name}_high": high}
        row["rms_error"] = float(np.sqrt(np.mean(np.abs(result.relative_errors) ** 2)))
        row |= {"converged": result.converged, "kramers_kronig": result.consistency.verdict}
        rows.append(row | {"remark": "; ".join(remarks)})
    return rows
