"""Learning the prior: cut many fleets at many ages, and minimise the CRPS of what came next."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import special

from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.core.seeds import stream
from stanbat.lifetime.history import History
from stanbat.outlook import curves, novelty
from stanbat.outlook.episodes import DEPTHS, Episodes, cut, started, times_taken
from stanbat.outlook.prior import (
    CURVE_TERMS,
    DAYS,
    ERROR_TERMS,
    OTHER,
    Clock,
    Company,
    LearntPrior,
    curve_terms,
    error_terms,
    softmax,
    with_tail,
)

_AGES = np.geomspace(0.02, 1.3, 28)  # as shares of a fleet's median record
_CELLS = 12  # at each age
_SPENT = 0.4  # a cell that has lost this much is past any forecast
_NEARLY = 0.3  # a record is carried on in a line, for this share of its time since the cut
_UNDER_WAY = 6  # a test has run for at least one part in this many of the time that is asked about
_IN_LOGS = 0.1  # the weight of errors in the log of the time, which keeps short forecasts honest
_STEPS, _BATCH, _STEP, _PULL = 400, 96, 0.05, 0.005
_TAILS, _CHECKED = np.linspace(0, 2, 21), 4000
_BY_DAYS = list(ERROR_TERMS).index("days")
# The few storage fleets cannot teach that such cells keep to the root of time, so it is assumed.
_START: list[dict[str, float]] = [
    {"fit": 3.0, "onset": -0.5, "little_loss_by_days": -3.5},
    {},
    {"constant": -1.8},
]


@dataclass(frozen=True)
class Lessons:
    """Arrays by episode, and then by depth or by curve."""

    curve_terms: Array
    error_terms: Array
    log_times: Array
    taken: Array  # the log of the spans that a further loss really took
    longer: Array  # whether it took longer still, the record having ended
    weight: Array
    early_weight: Array  # the same for one who asks however early
    occasion: Array  # one number for the episodes of one fleet at one age
    marks: Array  # by which a new record is called like these or not


def _future(record: History, episodes: Episodes, i: int) -> tuple[Array, Array]:
    times, age, level = times_taken(record, *episodes.state(i)), record.cycle, record.level
    left, recent = age[-1] - episodes.age[i], max(0.1 * np.ptp(age), age[-1] - age[-2])
    rate = (np.interp(age[-1] - recent, age, level) - level[-1]) / recent
    to_lose = np.maximum(level[-1] - (episodes.level[i] - DEPTHS * episodes.initial[i]), 0)
    more = np.minimum(to_lose / max(rate, 1e-300), _NEARLY * left)
    return np.where(np.isnan(times), left + more, times), np.isnan(times) & (more == _NEARLY * left)


def _weights(episodes: Episodes, times: Array, longer: Array, clock: Clock) -> tuple[Array, Array]:
    """How much each further loss is like a question that people ask.

    They ask about losses of 5% to 30%. Of cycled cells they ask once a test is under way, and
    seldom about a loss that most of its cells will never show. A storage test is run to ask that.
    """
    total, span = episodes.lost[:, None] + DEPTHS, episodes.span[:, None]
    weight = np.clip(total / 0.15, 0.02, 1) * np.where(total < 0.32, 1, 0.25) * (total < 0.7)
    if clock.kind == DAYS:
        return weight, weight
    weight = weight * np.where(longer.mean(axis=0) > 0.5, 0.1, 1)
    under_way = np.minimum(_UNDER_WAY * np.median(span / (span + times), axis=0), 1)
    return weight * under_way**2, weight


def _occasion(
    records: list[History], age: float, number: int, clock: Clock, rng: np.random.Generator
) -> Lessons | None:
    """One in four is thinned to a few check-ups, and one in seven has its unit of age hidden."""
    few, pairs = rng.integers(2, 16) if number % 4 == 1 else 0, []
    for j in rng.permutation(len(records)):
        seen = cut(whole := records[j], age)
        if few and len(seen) > 2 * few:
            seen = seen.only(np.linspace(0, len(seen) - 1, few).round().astype(int))
        going = seen.cycle[-1] < whole.cycle[-1] and seen.level[-1] > (1 - _SPENT) * seen.level[0]
        if started(seen) and going:
            pairs.append((seen, whole))
        if len(pairs) == _CELLS:
            break
    if not pairs:
        return None
    episodes = Episodes.of([seen for seen, _ in pairs])
    futures = [_future(whole, episodes, i) for i, (_, whole) in enumerate(pairs)]
    times, longer = map(np.array, zip(*futures, strict=True))
    fits = curves.fit_curves(episodes)
    log_times = curves.log_times(fits.rate)
    company, told = Company.of(fits, log_times), Clock(OTHER) if number % 7 == 3 else clock
    return Lessons(
        curve_terms(episodes, fits, company, told),
        error_terms(episodes, fits, log_times, company, told),
        log_times,
        np.log(times / episodes.span[:, None]).astype(np.float32),
        longer,
        *_weights(episodes, times, longer, clock),
        np.full(len(episodes), number),
        novelty.marks(episodes, clock),
    )


def _joined(parts: Sequence[Lessons]) -> Lessons:
    numbers = np.cumsum([0, *(part.occasion.max() + 1 for part in parts)])
    parts = [replace(p, occasion=p.occasion + n) for p, n in zip(parts, numbers, strict=False)]
    return Lessons(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Lessons)))


def lessons_of(records: Sequence[History], clock: Clock) -> Lessons:
    """From one fleet's clean records. Fleets weigh alike, but for those of very few cells."""
    long, rng = [r for r in records if len(r) > 2 and started(r)], stream(0, "lessons")
    first, last = np.median([r.cycle[[0, -1]] for r in long], axis=0) if long else (0, 0)
    found = [
        _occasion(long, first + a * (last - first), k, clock, rng) for k, a in enumerate(_AGES)
    ]
    if not any(found):
        raise DataError("There is nothing to learn from: no cell has readings at three ages.")
    lessons = _joined([part for part in found if part is not None])
    share = len(long) / (len(long) + 4) / lessons.weight.size
    return replace(
        lessons, weight=lessons.weight * share, early_weight=lessons.early_weight * share
    )


def _scale(log_time: Array, taken: Array, by_days: Array | float) -> tuple[Array, Array]:
    """Where errors are measured, and its slope: as a share of the life, and a little in the log.

    By the calendar it is all in the log. A share punishes a life that is too long without limit,
    so one record that pauses would teach that every stored cell is about to fail.
    """
    share, logs = np.exp(log_time) / (1 + np.exp(taken)) * (1 - by_days), _IN_LOGS + by_days / 3
    return share + logs * log_time, share + logs


def crps_gradients(
    logs: Array, log_times: Array, taken: Array, longer: Array, by_days: Array
) -> tuple[Array, Array, Array]:
    """Each row's CRPS, and its gradients in the curves' log weights and in their log times.

    Where the true time is only known to be `longer`, the score stops at what was seen.
    """
    order, weights = log_times.argsort(axis=1), softmax(logs)
    ordered = np.take_along_axis(weights, order, 1)
    at, slope = _scale(np.take_along_axis(log_times, order, 1), taken[:, None], by_days[:, None])
    truth, known = _scale(taken, taken, by_days)[0][:, None], ~longer[:, None]
    below = ordered.cumsum(axis=1)
    early = np.diff(np.minimum(at, truth), axis=1, append=truth)
    late = np.diff(np.maximum(at, truth), axis=1, append=at[:, -1:]) * known
    late[:, -1] = 0
    before_all = np.maximum(at[:, 0] - truth[:, 0], 0) * ~longer
    score = (below**2 * early + (1 - below) ** 2 * late).sum(axis=1) + before_all
    by_below = 2 * (below * early + (below - 1) * late)
    middle = 2 * below - ordered
    by_weight, by_time = np.empty_like(weights), np.empty_like(weights)
    np.put_along_axis(by_weight, order, by_below[:, ::-1].cumsum(axis=1)[:, ::-1], 1)
    pull = np.where(at < truth, -middle, (2 - middle) * known)
    np.put_along_axis(by_time, order, ordered * pull * slope, 1)
    return score, weights * (by_weight - (weights * by_weight).sum(axis=1, keepdims=True)), by_time


def _draw(weight: Array, shape: tuple[int, ...], rng: np.random.Generator) -> tuple[Array, ...]:
    weight = weight.ravel()
    return np.divmod(rng.choice(len(weight), shape, p=weight / weight.sum()), len(DEPTHS))


def _descend(lessons: Lessons, rng: np.random.Generator) -> list[Array]:
    """By Adam, with a weak pull towards the plain prior that it starts from."""
    terms = CURVE_TERMS, ERROR_TERMS, ERROR_TERMS
    start = [part.get(t, 0.0) for part, names in zip(_START, terms, strict=True) for t in names]
    figures, ends = np.array(start, np.float32), np.cumsum([len(names) for names in terms[:2]])
    mean, square = np.zeros_like(figures), np.zeros_like(figures)
    for step, (i, k) in enumerate(
        zip(*_draw(lessons.weight, (_STEPS, _BATCH), rng), strict=True), 1
    ):
        curve, shift, blur = np.split(figures, ends)
        of_curves, errors = lessons.curve_terms[i], lessons.error_terms[i, k]
        strays = np.exp(errors @ blur)[:, None] * rng.logistic(size=of_curves.shape[:2])
        times = lessons.log_times[i, k] + (errors @ shift)[:, None] + strays.astype(np.float32)
        _, by_log, by_time = crps_gradients(
            of_curves @ curve, times, lessons.taken[i, k], lessons.longer[i, k], errors[:, _BY_DAYS]
        )
        parts = [by_log.ravel() @ of_curves.reshape(-1, len(curve))]
        parts += [by_time.sum(axis=1) @ errors, (by_time * strays).sum(axis=1) @ errors]
        slope = np.concatenate(parts) / _BATCH + _PULL * (figures - start)
        mean += 0.1 * (slope - mean)
        square += 0.01 * (slope**2 - square)
        move = mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.99**step)) + 1e-8)
        figures -= _STEP * min(1, 1.5 * (1 - step / _STEPS)) * move
    return np.split(figures, ends)


def _shared(lessons: Lessons, curve: Array, shift: Array) -> float:
    """The correlation between the errors of two cells of one fleet, cut at one age."""
    mean = (lessons.log_times @ softmax(lessons.curve_terms @ curve)[..., None])[..., 0]
    weight = np.sqrt(lessons.weight) * ~lessons.longer
    error = (lessons.taken - mean - lessons.error_terms @ shift) * weight
    starts = np.flatnonzero(np.diff(lessons.occasion, prepend=-1))
    sums, squares, count = (
        np.add.reduceat(x, starts) for x in (error, error**2, 1.0 * (weight > 0))
    )
    pairs = count > 1
    together = ((sums**2 - squares)[pairs] / (count[pairs] - 1)).sum()
    return float(np.clip(together / max(squares[pairs].sum(), 1e-300), 0.2, 0.9))


def _tail(lessons: Lessons, vectors: list[Array], rng: np.random.Generator) -> float:
    """The least that leaves one outcome in twenty above the 95% point, however early it is asked.

    The CRPS hardly sees a tail, and the rest is learnt mostly from tests that are under way.
    """
    (curve, shift, blur), (i, k) = vectors, _draw(lessons.early_weight, (_CHECKED,), rng)
    weights, errors = softmax(lessons.curve_terms[i] @ curve), lessons.error_terms[i, k]
    for tail in _TAILS:
        times = with_tail(lessons.log_times[i, k, None], weights, tail)[:, 0]
        past = (lessons.taken[i, k] - errors @ shift)[:, None] - times
        below = (weights * special.expit(past / np.exp(errors @ blur)[:, None])).sum(axis=1)
        if (below > 0.95).mean() <= 0.05:
            break
    return round(float(tail), 3)


def learn(parts: Sequence[Lessons], fleets: dict[str, str], cells: int) -> LearntPrior:
    """The same lessons give the same figures."""
    lessons = _joined(parts)
    vectors = _descend(lessons, stream(0, "learning"))
    curve, shift, blur = [
        {name: round(float(figure), 3) for name, figure in zip(names, vector, strict=True)}
        for names, vector in zip((CURVE_TERMS, ERROR_TERMS, ERROR_TERMS), vectors, strict=True)
    ]
    shared = round(_shared(lessons, *vectors[:2]), 3)
    tail, seen = _tail(lessons, vectors, stream(0, "tail")), novelty.ranges(lessons.marks)
    return LearntPrior(curve, shift, blur, tail, shared, seen, fleets, cells)
