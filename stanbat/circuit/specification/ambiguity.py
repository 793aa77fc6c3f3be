"""Parts of a circuit that the data cannot tell apart, or from nothing."""

from __future__ import annotations

import itertools

import numpy as np

from stanbat.circuit.specification.ocv import slope_impedance
from stanbat.circuit.specification.parameters import Specification, Values, as_columns
from stanbat.core.links import Array

_SHARED = 0.2  # the spread of a sum over that of its parts, below which one stands in for the other
_LOOSE = 0.25  # the spread of a part over its size, from which that matters
_IDLE = 10.0  # the ratio of the ends of a part's 90% interval, from which it may not be there
_ADVICE = "Drop one of the two, or give it narrower priors."


def shared_sums(spec: Specification, values: Values, loose: float = _LOOSE) -> list[str]:
    """On the two parts, if any, whose impedances wander in the draws while their sum stays put."""
    at, columns, ratios = spec.scales.frequencies(30), as_columns(values), {}
    for group in spec.topology.groups():
        power = -1 if group.parallel else 1
        parts = {str(part): part.impedance(columns, at) ** power for part in group.parts}
        whole = np.abs(sum(parts.values())).mean(axis=0)
        if group is spec.topology and "ocv_slope" in spec.free:
            parts["ocv_slope"] = slope_impedance(columns["ocv_slope"], at)
        for one, other in itertools.combinations(parts, 2):
            a, b = parts[one] / whole, parts[other] / whole
            least = min(_spread(a), _spread(b))
            size = min(np.sqrt(np.mean(np.abs(z) ** 2)) for z in (a, b))
            if least > max(1e-9, loose * size):
                ratios[one, other] = _spread(a + b) / least
    if min(ratios.values(), default=1) >= _SHARED:
        return []
    one, other = min(ratios, key=ratios.__getitem__)
    return [f"The data show only the sum of {one} and {other}, not how they share it. {_ADVICE}"]


def _spread(impedance: Array) -> float:
    return float(np.sqrt(impedance.var(axis=0).mean()))


def swaps(spec: Specification, values: Values) -> list[str]:
    """On arcs whose time constants have 90% intervals that overlap."""
    spans = {str(arc): np.quantile(arc.rank.of(values), [0.05, 0.95]) for arc in spec.topology.arcs}
    return [
        f"{one} and {other} can swap: the data do not say which is the faster, so neither stands "
        f"for one process. {_ADVICE}"
        for one, other in itertools.combinations(spans, 2)
        if spans[one][0] < spans[other][1] and spans[other][0] < spans[one][1]
    ]


def idle_parts(spec: Specification, values: Values) -> list[str]:
    """On the part in series, if any, whose share of the impedance is unknown to a decade."""
    at, columns, ratios = spec.scales.frequencies(30), as_columns(values), {}
    whole = np.abs(spec.topology.impedance(columns, at)).mean(axis=0)
    for part in spec.topology.parts:
        shares = (np.abs(part.impedance(columns, at)) / whole).max(axis=1)
        low, high = np.quantile(shares, [0.05, 0.95])
        ratios[str(part)] = high / max(low, 1e-300)
    if ratios[loosest := max(ratios, key=ratios.__getitem__)] < _IDLE:
        return []
    return [
        f"The data do not show that {loosest} is there: it could as well be a tenth of the size. "
        "Drop it, or give it narrower priors."
    ]


def ambiguities(spec: Specification, values: Values, loose: float = _LOOSE) -> list[str]:
    return shared_sums(spec, values, loose) + swaps(spec, values) or idle_parts(spec, values)
