"""Any circuit as a sum of the same first-order modes, which makes a linear-time filter possible.

The modes' time constants are fixed by the record. Their resistances are a least-squares fit to the
branch's step response, which is a sum of its impedance along a contour, so the whole is one matrix
product. The first mode has no delay, and the last never decays.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stanbat.circuit.data.record import Record
from stanbat.core.links import Array

_COUNTS = (24, 32, 48, 64)  # that the kernel has
_IN_A_DECADE = 3.8
_BELOW, _ABOVE = 12.0, 5.0  # how far the time constants reach past the short steps and the record
_NODES, _ANGLE = 20, 1.0236  # of a contour that serves one decade, to 8 digits
_KINDS = 4096  # of step, beyond which steps are rounded


def _kinds_of_step(steps: Array) -> tuple[Array, Array]:
    """Steps that agree to 9 digits, or to 4 if those are many, share their tables."""
    with np.errstate(divide="ignore"):
        logs = np.log(steps)
    for grain in (1e-9, 1e-4):
        distinct, kind = np.unique(np.round(logs / grain), return_inverse=True)
        if len(distinct) <= _KINDS:
            break
    return np.bincount(kind, steps) / np.bincount(kind), kind


def _inversion(times: Array) -> tuple[Array, Array]:
    """Nodes s, and a matrix whose product with Z(s) has the step response as its real part.

    Each decade of `times` has one of the hyperbolas of Weideman and Trefethen (2007).
    """
    wide = 4 * _ANGLE - math.pi
    reach = math.acosh((10 * (math.pi - 2 * _ANGLE) + wide) / (wide * math.sin(_ANGLE)))
    turn = 1j * reach / _NODES * (np.arange(_NODES) + 0.5) - _ANGLE
    decade = np.floor(np.log10(times / times[0]) * (1 - 1e-12))
    own = np.unique(decade)[:, None]
    size = math.pi * wide / reach * _NODES / (times[0] * 10 ** (own + 1))
    nodes, slope = (size * (1 + np.sin(turn))).ravel(), (size * np.cos(turn)).ravel()
    mine = decade[:, None] == np.repeat(own, _NODES)
    terms = mine * np.exp(mine * times[:, None] * nodes) * slope / nodes
    return nodes, terms * reach / (_NODES * math.pi)


class Modes(NamedTuple):
    """As in native/src/circuit/circuit.hpp."""

    nodes: Array
    projection: Array
    kept: Array
    gained: Array
    steps: Array
    step_kind: list[int]


def modes_of(record: Record) -> Modes:
    time = record.time
    steps, kind = _kinds_of_step(np.diff(time))
    short = float(np.quantile(np.diff(time)[np.diff(time) > 0], 0.01))
    fastest, slowest = short / _BELOW, _ABOVE * (time[-1] - time[0])
    wanted = 2 + _IN_A_DECADE * math.log10(slowest / fastest)
    count = next((count for count in _COUNTS if count >= wanted), _COUNTS[-1])
    constants = np.geomspace(fastest, slowest, count - 2)

    lags = np.geomspace(short, time[-1] - time[0] + short, 4 * count)[:, None]
    basis = np.hstack([np.ones_like(lags), -np.expm1(-lags / constants), lags / slowest])
    nodes, inversion = _inversion(lags[:, 0])
    parts = np.stack([inversion.real, -inversion.imag], axis=-1).reshape(len(lags), -1)
    weight = lags**-0.5  # between a resistor's response and a capacitor's
    projection = (np.linalg.pinv(weight * basis, rcond=1e-7) @ (weight * parts)).T

    kept = np.column_stack([steps == 0, np.exp(-steps[:, None] / constants), np.ones(len(steps))])
    gained = np.column_stack([steps > 0, -np.expm1(-steps[:, None] / constants), steps / slowest])
    return Modes(nodes, projection, kept, gained, steps, kind.tolist())
