"""Which samples of one cycle's record were taken under a steady discharge load."""

from __future__ import annotations

import numpy as np

from stanbat.core.links import Array

_STEADY = 0.25  # how far the current may stray from the load, as a share of it
_GLITCH = 2  # samples off the load that do not end a discharge
_AHEAD = 4  # later drops in voltage that a step is set against
_ELSEWHERE = 0.05  # share of the discharge time that may lie outside the main stretch


def _mean_fall(voltage: Array, within: Array) -> float:
    both = within[1:] & within[:-1]
    return -float(np.diff(voltage)[both].mean()) if both.any() else 0.0


def discharge_sign(voltage: Array, current: Array) -> int:
    """-1, unless it is a positive current under which the voltage falls."""
    strong = np.abs(current) > np.quantile(np.abs(current), 0.99) / 20
    falls = _mean_fall(voltage, strong & (current < 0)) > 0
    return -1 if falls or not (strong & (current > 0)).any() else 1


def spikes(voltage: Array) -> Array:
    """Lone samples far off a stretch that is otherwise smooth and not rising."""
    odd = np.zeros(len(voltage), dtype=bool)
    if len(voltage) >= 5:
        far = np.ptp(np.quantile(voltage, [0.02, 0.98])) / 10
        before, here, after, later = voltage[:-3], voltage[1:-2], voltage[2:-1], voltage[3:]
        off = np.abs(here - (before + after) / 2)
        odd[1:-2] = (off > far) & (np.abs(before - after) < off / 5) & (later - after < off / 50)
    return odd


def by_current(time: Array, voltage: Array, drawn: Array) -> tuple[Array, bool]:
    """The positions of the longest stretch under load, and whether it is nearly all there is.

    `drawn` is the current, positive in discharge.
    """
    weight = np.maximum(drawn, 0) * (np.diff(voltage, prepend=voltage[0]) < 0)
    if not weight.any():
        return np.empty(0, dtype=int), True
    order = np.argsort(drawn)
    load = drawn[order][np.searchsorted(np.cumsum(weight[order]), weight.sum() / 2)]
    on = np.flatnonzero(np.abs(drawn - load) <= _STEADY * load)
    breaks = (np.diff(on) > _GLITCH + 1) | (np.diff(time[on]) < 0)
    runs = [r for r in np.split(on, np.flatnonzero(breaks) + 1) if voltage[r[-1]] < voltage[r[0]]]
    if not runs:
        return np.empty(0, dtype=int), True
    lengths = np.array([time[run[-1]] - time[run[0]] for run in runs])
    return runs[lengths.argmax()], bool(lengths.max() >= (1 - _ELSEWHERE) * lengths.sum())


def by_voltage(time: Array, voltage: Array) -> Array:
    """The positions from the load's first step down, if it shows, to the lowest voltage."""
    end = int((np.maximum.accumulate(voltage) - voltage).argmax())
    begin = end - int(voltage[end::-1].argmax())
    drops = -np.diff(voltage[begin : end + 1])
    if len(drops) > _AHEAD:
        drop, fallen = drops[:-_AHEAD], np.cumsum(drops)[:-_AHEAD]
        ahead = np.convolve(np.abs(drops[1:]), np.ones(_AHEAD) / _AHEAD, "valid")
        abrupt = (drop > 4 * ahead) & (drop > drops.sum() / 100) & (fallen < 4 * drop)
        begin += int((drop * abrupt).argmax()) + 1 if abrupt.any() else 0
    resets = np.flatnonzero(np.diff(time[begin : end + 1]) < 0)
    return np.arange(begin + (resets[-1] + 1 if len(resets) else 0), end + 1)


def onset(time: Array, kept: Array) -> float:
    """When the load came on: half way back to the sample before, as the trapezoid rule has it."""
    first, step = time[kept[0]], float(np.median(np.diff(time[kept])))
    if kept[0] > 0 and time[kept[0] - 1] <= first:
        return float(first - min(first - time[kept[0] - 1], 1.5 * step) / 2)
    return 0.0 if 0 <= first <= 3 * step else float(first)  # a clock that starts with the load
