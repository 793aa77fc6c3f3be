"""The curves of any cycles, past or future: their voltage, and the capacity that they give."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from stanbat.core.errors import OptionError, check_between, check_count
from stanbat.core.links import Array
from stanbat.core.seeds import stream
from stanbat.core.thinning import draws_to_predict
from stanbat.discharge.analyses.departures import courses
from stanbat.discharge.data.records import SAME_CURRENT
from stanbat.discharge.result import DischargeResult
from stanbat.discharge.specification import spline
from stanbat.lifetime.arguments import as_cycles


def values_at(result: DischargeResult, count: int, cycles: Array, seed: int) -> Array:
    """A fitted cycle's own parameters, and any other's from their course and its scatter."""
    unknowns, fitted = result.draws.thinned(count), result.data.curves.cycles
    size = (len(unknowns.theta), len(spline.NAMES))
    z = [stream(seed, "curve", repr(float(cycle))).standard_normal(size) for cycle in cycles]
    theta = courses(result, count, seed).curves(cycles, np.stack(z, axis=1))
    seen = np.isin(cycles, fitted)
    theta[:, seen] = unknowns.theta[:, np.searchsorted(fitted, cycles[seen])]
    return result.specification.values(theta)


@dataclass(frozen=True)
class Load:
    cutoff: float
    current: float

    def capacity(self, values: Array) -> Array:
        return spline.time_to(values, self.cutoff) * self.current / 3600


def resolve_load(result: DischargeResult, cutoff: float | None, current: float | None) -> Load:
    measured, scales = result.data.current, result.specification.scales
    if current is not None:
        current = abs(check_between("current", current, -math.inf, math.inf))
        if not current or (measured and abs(current / measured - 1) > SAME_CURRENT):
            raise OptionError(
                f"current={current:g} must be the one at which the curves were measured"
                f"{f', {measured:.3g} A' if measured else ''}. They say nothing of other loads."
            )
    if (current := current or measured) is None:
        raise OptionError(
            "The data have no current. Give that of the discharge, as current=2.0 (A)."
        )
    usual = scales.end_voltage
    limits = (usual - scales.span / 2, scales.voltage)
    cutoff = usual if cutoff is None else check_between("cutoff, in V,", cutoff, *limits)
    return Load(cutoff, current)


def predict_voltage(
    result: DischargeResult,
    cycles: float | Iterable[float] | None,
    times: float | Iterable[float] | None,
    noise: bool,
    draws: int | None,
    seed: int | None,
) -> xr.DataArray:
    at = as_cycles(result.data.curves.cycles[-1] + 1 if cycles is None else cycles)
    if times is None:
        times = np.linspace(0, result.data.curves.durations.max(), 200)
    time = as_cycles(times, "times")
    draws, seed = draws_to_predict(draws, len(at) * len(time)), result.seed(seed)
    values, noise_sd = values_at(result, draws, at, seed), result.draws.thinned(draws).noise_sd
    volts = np.empty((len(values), len(at), len(time)))
    for i, cycle in enumerate(at):
        volts[:, i] = spline.voltage(values[:, i, None], time)
        if noise:
            z = stream(seed, "noise", repr(float(cycle))).standard_normal(volts[:, i].shape)
            volts[:, i] += noise_sd[:, None] * z
    coords = {"sample": np.arange(len(volts)), "cycle": at, "time": time}
    return xr.DataArray(volts.clip(min=0, out=volts), coords, tuple(coords), name="voltage")


def predict_capacity(
    result: DischargeResult,
    load: Load,
    cycles: float | Iterable[float] | None,
    draws: int,
    seed: int | None,
) -> xr.DataArray:
    at = as_cycles(result.data.curves.cycles if cycles is None else cycles)
    values = values_at(result, check_count("draws", draws, 1), at, result.seed(seed))
    coords = {"sample": np.arange(len(values)), "cycle": at}
    return xr.DataArray(load.capacity(values), coords, tuple(coords), "capacity", vars(load))
