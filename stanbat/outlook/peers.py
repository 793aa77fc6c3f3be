"""A cohort's peers: the cells that were once where it is, and how the prior would have erred."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stanbat.core.links import Array
from stanbat.core.thinning import evenly
from stanbat.lifetime.history import History
from stanbat.outlook.episodes import DEPTHS, Episodes, cut, started, times_taken
from stanbat.outlook.fleet import Fleet
from stanbat.outlook.paths import interpolated

MOST_PEERS = 150
_OLDER = 1.1  # times the cohort's age
_FURTHER = 0.05  # of capacity, beyond the cohort's usual loss
_MOST_UNSEEN = 0.6  # of the prior's variance, in a time that is partly a forecast


@dataclass(frozen=True)
class Peers:
    places: Array  # in the fleet's `now`
    then: Episodes
    younger: Array  # whether it was taken at the cohort's loss, which it reached sooner


def _at_loss(record: History, lost: float) -> History:
    level = record.level
    return record.only(slice(max(int(np.argmax(level < level[0] * (1 - lost))), 2)))


def peers_of(fleet: Fleet, cohort: Array) -> Peers | None:
    """Each is cut at a member's age if it has lived well past it, or else at the cohort's loss.

    Of too many, those that go furthest are preferred.
    """
    now, found = fleet.now, []
    ages, lost = now.age[cohort], max(float(np.median(now.lost[cohort])), DEPTHS[0])
    order = np.flatnonzero((now.age > _OLDER * ages.min()) | (now.lost > lost + _FURTHER))
    older = np.minimum(now.age[order] / ages.max(), 1.5)
    order = np.sort(
        order[np.argsort(-older, kind="stable")][: max((older == 1.5).sum(), MOST_PEERS)]
    )
    for k, i in enumerate(order[evenly(len(order), MOST_PEERS)]):
        record, age = fleet.records[fleet.started[i]], ages[k % len(ages)]
        younger = now.age[i] <= _OLDER * age
        if now.lost[i] > lost + _FURTHER if younger else now.first[i] < age:
            seen = _at_loss(record, lost) if younger else cut(record, age)
            if started(seen) and len(seen) < len(record):
                found.append((i, seen, younger))
    if not found:
        return None
    places, records, flags = zip(*found, strict=True)
    return Peers(np.array(places), Episodes.of(records), np.array(flags))


def errors_of(
    fleet: Fleet, peers: Peers, then: tuple[Array, Array], now: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Errors and their doubts, as `[peer, depth]`, from the prior's means and sds then and now.

    A loss that a peer has not reached is forecast from its last reading. Dividing that forecast by
    the earlier one leaves what the readings between them have to say. A younger peer was picked
    for being fast, so it counts only for what it was seen to do, and is in the prior's own doubt.
    """
    was, end = peers.then, fleet.now.only(peers.places)
    records = [fleet.records[j] for j in fleet.started[peers.places]]
    taken = np.array([times_taken(record, *was.state(i)) for i, record in enumerate(records)])
    to_lose = DEPTHS - ((was.level - end.level) / was.initial)[:, None]
    more = end.span[:, None] * np.exp([interpolated(now[0], depth) for depth in to_lose.T]).T
    within = np.log(to_lose.clip(DEPTHS[0]))
    sd = np.array(
        [np.interp(x, np.log(DEPTHS), sds) for x, sds in zip(within, now[1], strict=True)]
    )
    whole = (end.age - was.age)[:, None] + more
    unseen = np.where(np.isnan(taken), (sd * more / whole / then[1]) ** 2, 0)
    seen = 1 - unseen.clip(max=_MOST_UNSEEN)
    error = np.log(np.where(np.isnan(taken), whole, taken) / was.span[:, None]) - then[0]
    doubt = np.where(unseen < _MOST_UNSEEN, then[1] * np.sqrt(unseen / seen), np.inf)
    hasty = np.where(np.isnan(taken), np.inf, then[1])
    return error / seen, np.where(peers.younger[:, None], hasty, doubt)
