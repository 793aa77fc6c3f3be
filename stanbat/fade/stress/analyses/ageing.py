"""The law's loss under a duty.

A duty of many rows is condensed to a few dozen states of stress. In each step of age, a part
advances under the mixture of states that the duty holds in just that step, so the order of
events is kept wherever a step is shorter than they are.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stanbat.core.links import Array
from stanbat.fade.stress.data.duty import Duty, Load
from stanbat.fade.stress.data.trial import MOST_LOG, advanced
from stanbat.fade.stress.specification.law import Law
from stanbat.fade.stress.specification.scatter import TINY
from stanbat.fade.stress.specification.stresses import Stress

STEP = 0.04  # in log age
_OPENING = 2.0 ** np.arange(-8, 0)  # shares of the first step, where a root of age is steep
_MOST_STATES, _MOST_EDGES = 32, 150
_BLOCK = 20_000  # pieces


class Ageing(NamedTuple):
    """Shares of capacity that are lost since the first age."""

    ages: Array
    parts: Array  # [age, draw, part or knee]
    exponents: Array  # the same: the mean with which each was lost
    settled: Array  # [age, draw]


def grid(law: Law, duty: Duty, start: float, end: float, step: float = STEP) -> Array:
    """From `start` to just past `end`. A later end only adds to it."""
    scale = start + law.layout.soon
    count = max(int(np.log1p(max(end - start, 0) / scale) / step) + 1, 1)
    ahead = scale * np.expm1(step * np.arange(count + 1))
    turns = np.empty(0)
    if not duty.steady and len(duty.edges) <= _MOST_EDGES:
        laps = np.arange(_MOST_EDGES // len(duty.edges))[:, None]
        turns = (duty.edges[-1] * laps + duty.edges[1:]).ravel()
    ahead = np.union1d(np.append(ahead, ahead[1] * _OPENING), turns[turns < ahead[-1]])
    return np.asarray(start + ahead)


def _clustered(stresses: list[Stress], load: Load) -> Array:
    """Each piece's state. The widest of the states is halved, until there are enough."""
    scale = [1e-3 if s.levels else s.high - s.low for s in stresses]  # levels part first
    places, state = load.stress / scale, np.zeros(len(load.row), int)

    def widths(own: Array) -> Array:
        return np.asarray(np.ptp(places[own], axis=0) ** 2 * load.ticks[own].sum() ** 0.5)

    members = [np.arange(len(state))]
    spreads = [widths(members[0])]
    while len(members) < _MOST_STATES and np.max(spreads) > 0:
        at, axis = np.unravel_index(np.argmax(spreads), np.shape(spreads))
        own, values = members[at], places[members[at], axis]
        upper = values > min((values.min() + values.max()) / 2, np.nextafter(values.max(), -np.inf))
        state[own[upper]], members[at], spreads[at] = len(members), own[~upper], widths(own[~upper])
        members.append(own[upper])
        spreads.append(widths(own[upper]))
    return state


def _states(stresses: list[Stress], load: Load) -> tuple[Array, Array]:
    """Each piece's state, and the states' stresses."""
    state = _clustered(stresses, load)
    sums = np.column_stack([np.bincount(state, load.ticks * own) for own in load.stress.T])
    means = sums / np.bincount(state, load.ticks)[:, None]
    return state, np.where([bool(s.levels) for s in stresses], means.round(), means)


def _spent(duty: Duty, row: Array, ticks: Array, state: Array, since: Array) -> Array:
    """`[step, state]`: how far a clock runs in each, between these ages `since` the duty began."""
    laps, phase = np.divmod(since, duty.edges[-1])
    totals = []
    for own in range(state.max() + 1):
        by_row = np.bincount(row, ticks * (state == own), len(duty.edges) - 1)
        running = np.append(0, by_row.cumsum())
        totals.append(laps * running[-1] + np.interp(phase, duty.edges, running))
    return np.asarray(np.diff(totals, axis=1).T.clip(min=0))


def _speeds(law: Law, table: Array, stress: Array) -> Array:
    """`[part or knee, piece]`: the log of the loss for a tick, once the usual loss is reached."""
    blocks = (law.at(table, stress[at : at + _BLOCK]) for at in range(0, len(stress), _BLOCK))
    usual = np.log(law.layout.usual_loss / len(law.layout.parts))
    return np.hstack([(np.log(r.exponent) + (r.log_rate - usual) / r.exponent)[0] for r in blocks])


def _mixed(loss: Array, log_rate: Array, exponent: Array, spent: Array) -> tuple[Array, Array]:
    """The loss `[draw]` after a step that is spent in several states, and its mean exponent.

    It solves d loss = sum(spent * exponent * rate**(1 / exponent) * loss**(1 - 1 / exponent)), by
    the midpoint rule in a power of the loss that makes it exact where the exponents are equal.
    """
    alone = log_rate + exponent * np.log(spent)
    before = np.log(loss + TINY)
    middle = np.maximum(before, alone.max(axis=1) - exponent.mean(axis=1) * np.log(2))
    for _ in range(2):
        shares = np.exp(np.minimum((alone - middle[:, None]) / exponent, 10 * MOST_LOG)) + TINY
        gained = (shares * exponent).sum(axis=1)
        mean = gained / shares.sum(axis=1)
        start = np.exp((before - middle) / mean)
        after = middle + mean * np.log(start + gained / mean)
        middle = middle + mean * np.log(start + gained / mean / 2)
    return np.exp(np.minimum(after, MOST_LOG)), mean


def _part(start: Array, log_rate: Array, exponent: Array, spent: Array) -> tuple[Array, Array]:
    """`[age, draw]`: what one part loses from `start`, and its mean exponent."""
    if spent.shape[1] == 1:
        clock = np.append(0, spent.cumsum())[:, None]
        losses = advanced(start, log_rate[:, 0], exponent[:, 0], clock)
        return (losses - losses[0]), np.broadcast_to(exponent[:, 0], losses.shape)
    losses, levered = np.tile(start, (len(spent) + 1, 1)), np.zeros((len(spent) + 1, len(start)))
    for k, own in enumerate(spent):
        losses[k + 1], mean = losses[k], np.zeros(len(start))
        if (felt := own > 0).any():
            losses[k + 1], mean = _mixed(losses[k], log_rate[:, felt], exponent[:, felt], own[felt])
        levered[k + 1] = levered[k] + mean * (losses[k + 1] - losses[k])
    losses -= start
    return losses, (levered / (losses + TINY)).clip(0, exponent.max(axis=1))


def age_under(
    law: Law, table: Array, departures: Array, duty: Duty, ages: Array, start: Array | None = None
) -> Ageing:
    """The duty begins at the first of the `ages`, when the parts are at `start[draw, part]`."""
    layout, since = law.layout, ages - ages[0]
    parts = np.zeros((len(ages), len(table), len(layout.names)))
    exponents, start = np.zeros_like(parts), parts[0].copy() if start is None else start
    typical = table.mean(axis=0, keepdims=True)
    for clock, load in enumerate(duty.loads):
        if not len(load.row):
            continue
        state, stress = _states(layout.stresses, load)
        rates = law.at(table, stress, departures)
        # A piece counts for more or less than its state, as the typical law has it.
        worth = _speeds(law, typical, load.stress) - _speeds(law, typical, stress)[:, state]
        for at in np.flatnonzero(np.equal(layout.clock_of, clock)):
            spent = _spent(duty, load.row, load.ticks * np.exp(worth[at].clip(-9, 9)), state, since)
            own = rates.log_rate[:, at], rates.exponent[:, at]
            parts[..., at], exponents[..., at] = _part(start[:, at], *own, spent)
    state, stress = _states(layout.stresses, duty.by_age)
    spent = _spent(duty, duty.by_age.row, duty.by_age.ticks, state, since)
    shares = spent / (spent.sum(axis=1, keepdims=True) + TINY)
    steps = shares @ law.at(table, stress, departures).settling.T
    steps *= np.diff(law.settled(table, ages), axis=0)
    return Ageing(ages, parts, exponents, np.vstack([0 * steps[:1], steps.cumsum(axis=0)]))
