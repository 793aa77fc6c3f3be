"""Draws of one cell's loss: along its record, onward from its end, or from new."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stanbat.core.links import Array
from stanbat.core.seeds import stream
from stanbat.fade.stress.analyses.ageing import Ageing, age_under, grid
from stanbat.fade.stress.data.duty import Duty
from stanbat.fade.stress.result import StressResult
from stanbat.fade.stress.specification.draws import Draws
from stanbat.fade.stress.specification.scatter import TINY
from stanbat.fade.stress.specification.stresses import SAME, apart

_LIKE_PACE = 0.2
_SLIP = 0.05  # a test shows that its curves are smooth, but not that they keep their power
_STRETCH = 0.7  # in log age


class Paths(NamedTuple):
    ages: Array
    loss: Array  # [age, draw], as a share of the initial capacity

    def at(self, ages: Array, draws: Draws) -> Array:
        """`[age, draw]`. Before the first age, it is as it is then."""
        layout = draws.law.layout
        marks, wanted = np.log(self.ages + layout.soon), np.log(ages + layout.soon)
        place = np.interp(wanted, marks, np.arange(len(marks)))
        before = place.astype(int).clip(max=max(len(marks) - 2, 0))
        logs = np.log(np.maximum(self.loss + layout.offset, TINY))
        step = logs[np.minimum(before + 1, len(logs) - 1)] - logs[before]
        return np.asarray(np.exp(logs[before] + (place - before)[:, None] * step) - layout.offset)

    def life(self, limit: Array | float) -> Array:
        """When each draw first reaches that loss; inf if it does not."""
        reached = self.loss >= limit
        after = reached.argmax(axis=0)
        before, draws = np.maximum(after - 1, 0), np.arange(len(after))
        low, high = self.loss[before, draws], self.loss[after, draws]
        share = np.where(after > 0, (limit - low) / np.maximum(high - low, TINY), 0)
        life = self.ages[before] + share * (self.ages[after] - self.ages[before])
        return np.where(reached.any(axis=0), life, np.inf)


def walk_variances(draws: Draws, ages: Array, size: Array) -> Array:
    """`[step, draw]`, from a size `[age, draw]`.

    Steepness is taken over as long a stretch as lies between fitted points. Over ever shorter
    steps, a root of age would give the start of a curve a variance without limit.
    """
    marks, logs = np.log(ages + draws.law.layout.soon), np.log(size)
    back = np.minimum(np.searchsorted(marks, marks[1:] - _STRETCH), np.arange(len(ages) - 1))
    steepness = (logs[1:] - logs[back]) / np.maximum(marks[1:] - marks[back], _STRETCH / 2)[:, None]
    folds = np.diff(marks)[:, None]
    growth = np.sqrt(np.abs(steepness * np.diff(logs, axis=0)) * folds)
    return draws.scatter.walked(growth[..., None], folds[..., None])[..., 0]


def _walk(variances: Array, rng: np.random.Generator) -> Array:
    steps = np.sqrt(variances) * rng.standard_normal(variances.shape)
    return np.vstack([np.zeros((1, steps.shape[1])), steps.cumsum(axis=0)])


def size_of(ageing: Ageing, start: Array | float, pace: Array | float = 0.0) -> Array:
    """`[age, draw]`: the loss plus the offset, of a cell that ages exp(`pace`) times as fast."""
    faster = np.exp(ageing.exponents * np.reshape(pace, (-1, 1)))
    return np.asarray(np.maximum(start + (ageing.parts * faster).sum(-1) + ageing.settled, TINY))


def tested_like(result: StressResult, duty: Duty) -> int | None:
    """The tested condition that a duty repeats, if there is one."""
    trial = result.trial
    if not duty.steady:
        return None
    gap = apart(result.layout.stresses, trial.stress, duty.by_age.stress[0]).max(axis=(0, 2))
    alike = (np.abs(trial.pace.T - duty.pace) <= _LIKE_PACE * duty.pace).all(axis=1)
    gap = np.where(alike, gap, np.inf)
    return int(trial.condition[gap.argmin()]) if gap.min() <= SAME / 2 else None


def fresh_departures(draws: Draws, seed: int) -> Array:
    """The same for every duty, so that two can be compared draw by draw."""
    sds = draws.departure_sds
    return np.asarray(sds * stream(seed, "condition").standard_normal(sds.shape))


def fresh_slip(draws: Draws, seed: int) -> Array:
    """`[draw]`: by how much the law's exponent is wrong, past the end of the test."""
    return _SLIP * stream(seed, "slip").standard_normal(len(draws))


def _slipped(draws: Draws, slip: Array, ages: Array) -> Array:
    """`[age, draw]`, in log size."""
    return np.outer(np.log(np.maximum(ages / draws.law.layout.last_age, 1)), slip)


@dataclass(frozen=True)
class Untested:
    """New cells under one duty. Loss is counted from the age of a typical first reading."""

    draws: Draws
    ageing: Ageing
    slip: Array

    @classmethod
    def of(cls, draws: Draws, departures: Array, slip: Array, duty: Duty, end: float) -> Untested:
        law, first = draws.law, draws.law.layout.first_age
        ages = np.union1d(grid(law, duty, 0, max(end, first)), first)
        whole, at = age_under(law, draws.table, departures, duty, ages), ages >= first
        parts, settled = (values[at] - values[at][0] for values in (whole.parts, whole.settled))
        return cls(draws, Ageing(ages[at], parts, whole.exponents[at], settled), slip)

    @classmethod
    def under(cls, result: StressResult, duty: Duty, end: float, seed: int) -> Untested:
        """It takes a tested condition's own departures, and otherwise draws new ones."""
        like = tested_like(result, duty)
        own = fresh_departures(result.draws, seed) if like is None else result.departures(like)
        return cls.of(result.draws, own, fresh_slip(result.draws, seed), duty, end)

    def only(self, rows: Array, last: int) -> Untested:
        """Some of the draws, and the first so many ages."""
        ages, *rest = self.ageing
        return Untested(
            self.draws.only(rows),
            Ageing(ages[:last], *(v[:last, rows] for v in rest)),
            self.slip[rows],
        )

    @property
    def size(self) -> Array:
        return size_of(self.ageing, self.draws.law.layout.offset)

    def walk(self, share: float, rng: np.random.Generator) -> Array:
        """With that share of its variance."""
        return _walk(share * walk_variances(self.draws, self.ageing.ages, self.size), rng)

    def paths(self, pace: Array | float, settling: Array | float, walk: Array) -> Paths:
        """`pace` and `settling` are in sds between cells."""
        draws, ages, offset = self.draws, self.ageing.ages, self.draws.law.layout.offset
        done = draws.law.settled(draws.table, ages - ages[0])
        apart = walk + settling * draws.sds["cell_settling_sd"] * done
        apart += _slipped(draws, self.slip, ages)
        size = size_of(self.ageing, offset, pace * draws.sds["cell_sd"])
        return Paths(ages, size * np.exp(apart.clip(max=50)) - offset)

    def cell(self, rng: np.random.Generator) -> Paths:
        pace, settling = rng.standard_normal((2, len(self.draws)))
        return self.paths(pace, settling, self.walk(1, rng))


def onward(result: StressResult, cell: int, duty: Duty | None, end: float, seed: int) -> Paths:
    """From a tested cell's last point: under a new duty, or else as it was being tested."""
    draws, law, rng = result.draws, result.specification, stream(seed, "on", result.cells[cell])
    condition = int(result.trial.condition[cell])
    own, departures = result.trial.alone(cell), result.departures(condition)
    course, _ = own.course(draws)
    pace, walk = own.filtered(draws, departures[..., None])[2].drawn(rng)
    shift = (course.slopes[:, -1, :, 0] * departures.T).sum(axis=0)
    size = course.size[-1, :, 0] * np.exp(shift + (course.leverage[-1] * pace + walk)[:, 0])
    start = own.losses(draws, departures).parts[-1, :, :, 0]
    if duty is None:
        duty = Duty.constant(own.stress[-1, 0], own.pace[:, 0])
    elif (like := tested_like(result, duty)) != condition:
        departures = fresh_departures(draws, seed) if like is None else result.departures(like)
    ages = grid(law, duty, float(own.age[-1, 0]), end)
    sizes = size_of(age_under(law, draws.table, departures, duty, ages, start), size, pace[:, 0])
    walked = _walk(walk_variances(draws, ages, sizes), rng)
    walked += _slipped(draws, fresh_slip(draws, seed), ages)
    return Paths(ages, sizes * np.exp(walked.clip(max=50)) - law.layout.offset)


def along(result: StressResult, cell: int, ages: Array, rows: Array, seed: int) -> Array:
    """`[age, draw]`: the loss within a record. It follows the law from each point to the next."""
    draws, own = result.draws.only(rows), result.trial.alone(cell)
    rng, known = stream(seed, "along", result.cells[cell]), own.age[:, 0]
    fine = own.at_ages(ages)
    every = fine.age[:, 0]
    loss = fine.losses(draws, result.departures(result.trial.condition[cell])[rows]).total
    offset = draws.law.layout.offset
    size = np.maximum(loss + offset, TINY)[..., 0]
    logs = np.log(size) + _walk(walk_variances(draws, every, size), rng)
    noise = draws.sds["noise_sd"] * rng.standard_normal((len(known), len(draws)))
    seen = np.log(np.maximum(own.loss + noise * (known > known[0])[:, None] + offset, offset / 9))
    missed = Paths(known, np.exp(seen - logs[np.searchsorted(every, known)]) - offset)
    return Paths(every, np.exp(logs) * (missed.at(every, draws) + offset) - offset).at(ages, draws)
