"""Which readings of a record are of one kind, and so can be followed to end of life.

Capacity depends on the rate and the depth at which it is measured. A record may mix ageing cycles
with formation cycles, check-ups and rate tests. They are told apart by the current where it is
recorded, and by the jumps between them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stanbat.core.links import Array
from stanbat.lifetime.history import DENSE, History

SERIES = ("auto", "ageing", "checkups", "all")
AGEING, FORMATION, CHECKUP, OTHER_RATE = range(4)
_LEAST_READINGS = 8
_SAME_RATE = 1.2  # currents within this factor of the next are one rate
_LEAST_JUMP, _PLAIN_JUMP, _LARGE_JUMP = 0.007, 0.015, 0.05  # as shares of capacity
_SPARSE_NOISE = 0.002
_LONGEST_CHECKUP, _LONGEST_TREAD, _LONGEST_FORMATION = 10, 20, 20  # readings
_SHORTEST_TREAD = 3
_SPENT = 0.6  # below this share of its capacity, a cell does what it likes
_PARTIAL = 0.2  # flat ageing cycles that fall this far short of the check-ups are of fixed charge


@dataclass(frozen=True)
class Series:
    kinds: Array  # of each reading
    followed: int = AGEING
    fixed_charge: bool = False  # whether the ageing cycles are, and so show no fade
    by_pattern: frozenset[int] = frozenset()  # the kinds that the current did not show
    doubtful: frozenset[int] = frozenset()  # those of them on which the answer hangs
    step: tuple[float, float] | None = None  # an unexplained one: its age, and share of capacity

    @property
    def kept(self) -> Array:
        return np.asarray(self.kinds == self.followed)


def _gauge_step(changes: Array) -> float:
    """For a gauge that reads in steps, and so mostly stands still: a little over one of them."""
    moves = np.abs(changes[changes != 0])
    return 1.5 * float(moves.min()) if 2 < len(moves) < len(changes) / 2 else 0.0


class _Jumps:
    """The changes between readings, less the fade that is usual there."""

    def __init__(self, history: History) -> None:
        self.age, self.capacity = history.cycle, history.capacity
        self.size = float(np.quantile(self.capacity, 0.8))
        self.changes, self.gaps = np.diff(self.capacity), np.diff(self.age)

    @cached_property
    def sizes(self) -> Array:
        rates = np.divide(self.changes, self.gaps, np.zeros(len(self.gaps)), where=self.gaps > 0)
        usual = np.sort(sliding_window_view(np.pad(rates, 3, "reflect"), 7))[:, 3].clip(max=0)
        # A rate that is mostly noise must not make a jump out of a long gap.
        return np.asarray(self.changes - np.maximum(usual * self.gaps, -np.abs(self.changes)))

    @cached_property
    def noise(self) -> float:
        """The sd of a reading, from the smaller changes, since half of them may be jumps."""
        lagged = (self.capacity[lag:] - self.capacity[:-lag] for lag in (1, 2))
        noise = float(min(np.quantile(np.abs(d - np.median(d)), 0.4) for d in lagged) / 0.7)
        # Between sparse readings, most of that is the bend of the fade.
        return noise if len(self.age) >= DENSE else min(noise, _SPARSE_NOISE * self.size)

    def abrupt(self, at: int) -> bool:
        """Whether the change to this reading stands out from those around it, unlike a knee's."""
        near = np.r_[self.changes[max(at - 3, 0) : at - 1], self.changes[at : at + 2]]
        return bool(abs(self.sizes[at - 1]) > 5 * np.median(np.abs(near)))

    def beyond(self, share: float) -> Array:
        """The readings that follow a jump of this share of capacity, clear of the noise."""
        least = max(share * self.size, 7 * self.noise, _gauge_step(self.changes))
        return np.flatnonzero(np.abs(self.sizes) > least) + 1


def _runs(chosen: Array) -> Array:
    """`[run, (start, stop)]`."""
    return np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)


def _by_current(history: History, rate: Array) -> Array:
    """The commonest rate is the ageing one. Another counts only if capacity differs at it."""
    kinds, known = np.full(len(history), AGEING), rate > 0
    if not known.any() or rate[known].max() < _SAME_RATE * rate[known].min():
        return kinds
    ordered = np.sort(rate[known])
    groups = np.searchsorted(ordered[1:][ordered[1:] > _SAME_RATE * ordered[:-1]], rate, "right")
    main = np.bincount(groups[known]).argmax()
    groups[~known] = main
    changes = np.abs(np.diff(history.capacity))
    ageing = history.only(groups == main)
    least = max(3 * ageing.scatter, _LEAST_JUMP * float(np.median(ageing.capacity)))
    for group in np.setdiff1d(groups, main):  # the slowest first
        own = groups == group
        edges = (own[1:] & (groups[:-1] == main)) | (own[:-1] & (groups[1:] == main))
        if edges.any() and np.median(changes[edges]) < least:
            continue
        runs = _runs(own)
        recurs = len(runs) > 1 and np.ptp(runs, axis=1).max() <= _LONGEST_CHECKUP
        kinds[own] = CHECKUP if recurs and group < main and CHECKUP not in kinds else OTHER_RATE
    lead = kinds[: np.argmax(kinds == AGEING)]
    if len(lead) <= _LONGEST_FORMATION:
        lead[lead == OTHER_RATE] = FORMATION
    return kinds


def _rate_tests(jumps: _Jumps, believed: bool) -> Array:
    """Staircases. One that ends the record is `believed` a failure if the current held still."""
    count, at = len(jumps.capacity), jumps.beyond(_PLAIN_JUMP)
    at, found = np.array([i for i in at if jumps.abrupt(i)], int), np.zeros(count, bool)
    for chain in np.split(at, np.flatnonzero(np.diff(at) > _LONGEST_TREAD) + 1):
        steps = jumps.sizes[chain - 1]
        treads = np.diff(chain, append=count) >= _SHORTEST_TREAD
        down = treads & (steps < 0)
        if not (down[1:] & down[:-1]).any() or treads.mean() < 0.75:
            continue
        lengths = np.diff(chain)[treads[:-1]]
        if lengths.max() > 2.5 * lengths.min():  # a program gives each rate about as many cycles
            continue
        first, last, depth = chain[0], chain[-1], -np.cumsum(steps).min()
        outside = np.r_[jumps.changes[: first - 1], jumps.changes[last:], 0]
        if depth < 4 * abs(outside.mean()) * (last - first):  # no steeper than the cell's fade
            continue
        if first <= _LONGEST_TREAD and count - last > _LONGEST_TREAD:
            found[:last] = last > _LONGEST_FORMATION or steps[-1] > 0  # or else it is formation
        elif abs(steps.sum()) < 0.35 * depth:
            found[first:last] = depth > _LARGE_JUMP * jumps.size and down.sum() > 2
        elif count - last <= _LONGEST_TREAD < first and not believed:
            found[first:] = True
    return found


def _formation(history: History, in_cycles: bool) -> int:
    """How many readings come before the last early fall that is too sudden to be fade."""
    age, capacity = history.cycle - history.cycle[0], history.capacity
    gaps, falls = np.diff(age), -np.diff(capacity)
    least = max(_LEAST_JUMP * float(np.median(capacity)), 5 * history.scatter, _gauge_step(falls))
    early = age[:-1] <= max(_LONGEST_FORMATION * in_cycles, 0.02 * age[-1])
    # It falls from one cycle to the next, or else from a cluster of readings. Between two
    # check-ups, a real cell may lose any amount.
    sudden = (gaps <= 3) if in_cycles else (gaps <= 0.01 * age[-1]) & (age[:-1] > 0)
    early &= (sudden | ((gaps > 3 * age[:-1]) & (age[:-1] > 0))) & (falls > least)
    for at in np.flatnonzero(early[: min(_LONGEST_FORMATION, len(age) - 5)])[::-1] + 1:
        after, root = capacity[at : at + 40], np.sqrt(age[at - 1 : at + 5])
        fade = max(np.median(after[:2]) - np.median(after[3:5]), 0)
        by_root = fade * (root[1] - root[0]) / max(root[4:].mean() - root[1:3].mean(), 1e-9)
        steps = np.abs(falls[at : at + 20]) * (gaps[at - 1] / gaps[at : at + 20].clip(1e-9)).clip(
            0, 1
        )
        lasting = np.median(capacity[:at]) - np.quantile(after, 0.8)
        fall = min(capacity[at - 1] - after[:3].max(), lasting)
        if fall > max(least + 2 * by_root, 5 * np.quantile(steps, 0.75) * sudden[at - 1]):
            return int(at)
    return 0


def _raised_runs(jumps: _Jumps, asked: bool) -> Array:
    """Short runs that recur, each reached by a jump up and left by a like one down."""
    capacity, at = jumps.capacity, jumps.beyond(_LEAST_JUMP)
    found, heights, starts = np.zeros(len(capacity), bool), list[float](), list[int]()
    for start in at[jumps.sizes[at - 1] > 0]:
        rise, before = jumps.sizes[start - 1], capacity[:start][~found[:start]][-5:]
        if found[start] or capacity[start] - np.median(before) < 0.3 * rise:  # the end of a dip
            continue
        ahead = jumps.sizes[start : start + _LONGEST_CHECKUP]
        falls = np.flatnonzero(ahead < -0.7 * rise)
        if len(falls) or (len(ahead) < _LONGEST_CHECKUP and starts):
            found[start : start + falls[0] + 1 if len(falls) else None] = True
            heights.append(rise)
            starts.append(start)
    if not starts:
        return found
    opening = -jumps.sizes[: min(_LONGEST_CHECKUP, starts[0] - 1)]
    # Steep early fade may add to the fall from an opening check-up, or pass for one.
    due = len(starts) > 1 and abs(starts[1] - 2 * starts[0]) <= 0.1 * starts[0]
    falls = np.flatnonzero((opening > 0.5 * heights[0]) & (due | (opening < 1.5 * heights[0])))
    if like := [int(i) for i in falls if due or jumps.abrupt(int(i) + 1)]:
        last = max(like, key=lambda i: opening[i])
        found[: last + 1] = True
        heights, starts = [opening[last], *heights], [0, *starts]
    if len(starts) < 2:
        return np.zeros_like(found)
    apart = np.diff(jumps.age[starts])
    usual = np.median(apart)
    regular = len(starts) > 2 and np.mean(np.abs(apart - usual) < 0.15 * usual) > 0.6
    unlike = np.quantile(np.abs(np.diff(np.log(heights))), 0.75)
    # What a cell regains in its rests is a few percent, of any size and at any time.
    large = np.median(heights) > _LARGE_JUMP * jumps.size * (1 if len(starts) > 3 else 2)
    plain = large and unlike < 0.25 and (len(starts) > 3 or found[0])
    return found & (asked or plain or (regular and (large or unlike < 0.4)))


def _periodic_checkups(history: History) -> Array:
    """For a sparse record, whose fade between readings hides the jumps.

    Fourth differences take out the fade. What is left must be one height, every so many readings.
    """
    gaps, found = np.diff(history.cycle), np.zeros(len(history), bool)
    first = int(np.argmax(gaps > np.median(gaps) / 2))  # past any formation cycles
    capacity = history.capacity[first:]
    rough, least = np.diff(capacity, 4), _PLAIN_JUMP * float(np.median(capacity))
    if len(capacity) <= _LEAST_READINGS or np.abs(rough).max() < 3 * least:
        return found
    place = np.arange(len(capacity))
    patterns = np.array(
        [
            (place + shift) % period < length
            for period in range(3, len(place) // 2 + 1)
            for length in range(1, min(3, (period - 1) // 2) + 1)
            for shift in range(period)
        ]
    )
    # One bump may be a kink in the fade, and at either end a bump cannot be seen.
    patterns = patterns[(patterns[:, 2:-2] & ~patterns[:, 1:-3]).sum(axis=1) > 1]
    marks = np.diff(patterns.astype(float), 4)
    heights = marks @ rough / (marks**2).sum(axis=1)
    best = (heights * (marks @ rough) * (heights > 0)).argmax()
    if heights[best] > least and heights[best] * (marks[best] @ rough) > 0.9 * rough @ rough:
        found[first:] = patterns[best]
    return found


def _checkups(history: History, asked: bool) -> Array:
    """A user who has `asked` for them has said that there are some."""
    if len(history) < DENSE and (found := _periodic_checkups(history)).any():
        return found
    return _raised_runs(_Jumps(history), asked)


def _of_fixed_charge(history: History, kinds: Array) -> bool:
    """Whether the ageing cycles stay flat while the check-ups fade, or stand far above them."""
    ageing, runs = history.only(kinds == AGEING), _runs(kinds == CHECKUP)
    if len(runs) < 2:
        return False
    full = np.array([np.median(history.capacity[a:b]) for a, b in runs[[0, -1]]])
    beside = np.searchsorted(ageing.cycle, history.cycle[runs[[0, -1], 0]])
    part = np.array([np.median(ageing.capacity[max(at - 5, 0) : at + 5]) for at in beside])
    if min(full[0], part[0]) <= 0:
        return False
    lost, shown = 1 - full[1] / full[0], abs(1 - part[1] / part[0])
    if part[0] < (1 - _PARTIAL) * full[0] and shown < _LEAST_JUMP / 2:
        return True
    return bool(lost > 2 * _PLAIN_JUMP and shown < min(0.1 * lost, _PLAIN_JUMP))


def _lasting_step(jumps: _Jumps) -> tuple[float, float] | None:
    for at in jumps.beyond(_LARGE_JUMP):
        before, after = jumps.capacity[max(at - 20, 0) : at], jumps.capacity[at : at + 20]
        size = jumps.sizes[at - 1]
        if max(before[-1], after[0]) < _SPENT * jumps.size:
            continue
        if min(len(before), len(after)) >= _SHORTEST_TREAD and jumps.abrupt(at):
            ends = np.quantile(after, [0.1, 0.9]) - np.quantile(before, [0.9, 0.1])
            if (ends / size > 0.5).all():
                return float(jumps.age[at]), float(size / jumps.size)
    return None


def series_of(
    history: History, rate: Array, wanted: str, *, in_cycles: bool = True, regains: bool = False
) -> Series:
    """`rate` is each reading's discharge current, or NaN. `wanted` is one of `SERIES`.

    For a model in which capacity `regains`, rises among cycles that fade need no explaining.
    """
    if wanted == "all" or len(history) < _LEAST_READINGS:
        return Series(np.full(len(history), AGEING))
    kinds, marked = _by_current(history, rate), {}

    def mark(kind: int, find: Callable[[History], Array], among: int = AGEING) -> None:
        rows = np.flatnonzero((kinds == among) & (history.capacity > 0))
        if len(rows) >= _LEAST_READINGS and (found := find(history.only(rows))).any():
            kinds[rows[found]], marked[kind] = kind, rows[found]

    mark(OTHER_RATE, lambda rest: _rate_tests(_Jumps(rest), believed=bool((rate > 0).all())))
    if CHECKUP not in kinds:
        mark(CHECKUP, lambda rest: _checkups(rest, wanted == "checkups"))
    fixed = _of_fixed_charge(history, kinds)
    if regains and not fixed:
        kinds[marked.pop(CHECKUP, [])] = AGEING
    to_checkups = CHECKUP in kinds and (wanted == "checkups" or (wanted == "auto" and fixed))
    followed = CHECKUP if to_checkups else AGEING
    mark(FORMATION, lambda rest: np.arange(len(rest)) < _formation(rest, in_cycles), followed)

    kept = history.only((kinds == followed) & (history.capacity > 0))
    doubtful = marked.keys() & {OTHER_RATE}
    if CHECKUP in marked and to_checkups and wanted == "auto":
        doubtful.add(AGEING)
    if FORMATION in marked:
        fall = 1 - kept.capacity[0] / np.median(history.capacity[marked[FORMATION]])
        doubtful |= {FORMATION} if fall > _PLAIN_JUMP else set()
    step = _lasting_step(_Jumps(kept)) if len(kept) >= _LEAST_READINGS else None
    step = None if step and regains and step[1] > 0 else step
    return Series(kinds, followed, fixed, frozenset(marked), frozenset(doubtful), step)
