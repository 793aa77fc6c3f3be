"""What was learnt across fleets: how likely each curve is, and how far the future strays."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from stanbat.core.errors import StorageError
from stanbat.core.files import PathLike
from stanbat.core.links import Array
from stanbat.core.model import PriorTable
from stanbat.core.priors import Fixed
from stanbat.lifetime.units import Units
from stanbat.outlook import curves
from stanbat.outlook.curves import ONSET, POWER, SHARPNESS, Fits
from stanbat.outlook.episodes import DEPTHS, Episodes

SHIPPED = Path(__file__).with_name("prior.json")
CYCLES, DAYS, OTHER = range(3)  # what an age counts
_USUAL_ONSET, _USUAL_LOSS = 1000, 0.12  # only the centres of two terms, each with a learnt tilt
_CLEAR_LOSS, _MONTH = 0.005, 30
_STORED_LOSS = 0.25  # a stored cell seldom turns a knee before the root of time has taken this

# The terms of a curve's log weight, with what a positive figure means.
CURVE_TERMS = {
    "fit": "the power of the record's likelihood; below 1, since its misfits are correlated",
    "company": "curves that fit the fleet's other cells are likelier",
    "onset": "a knee is likelier the further off it is",
    "onset_squared": "and more so when it is far off",
    "no_knee": "there is no knee in sight",
    "onset_in_cycles": "a knee is likelier after 1,000 cycles than before",
    "onset_off_usual": "a knee is likelier the further it is from 1,000 cycles",
    "onset_by_days": "in storage, a knee is likelier the further off it is",
    "little_loss_by_days": "in storage, a knee is likelier the less has been lost by then",
    "onset_by_other": "where age is neither cycles nor a time, knees come later",
    "loss_at_onset": "a fading cell's knee is likelier after a loss of 12% than before",
    "loss_off_usual": "a fading cell's knee is likelier the further it is from that loss",
    "sharpness": "sharp knees are likelier",
    "power": "straight fade is likelier than fade that slows",
    "power_squared": "the extreme powers are likelier",
    "power_by_days": "where age is a time, straight fade is likelier",
}
# The terms of the shift in the log of the time to a further loss, and of the log of its blur.
ERROR_TERMS = {
    "constant": "always",
    "depth": "for a greater loss",
    "reach": "for a time that is long beside the record",
    "noise": "for a loss that is small beside the record's noise",
    "few": "for a record of few readings",
    "company": "where the fleet's other cells look longer lived",
    "days": "where age is a time",
}


@dataclass(frozen=True)
class Clock:
    """What an age counts, and how many cycles or days there are in one unit of it."""

    kind: int
    factor: float = 1.0

    @classmethod
    def of(cls, units: Units) -> Clock:
        if units.days is not None:
            return cls(DAYS, units.days)
        return cls(CYCLES if units.age.endswith("cycles") else OTHER)


@dataclass(frozen=True)
class LearntPrior:
    """Plain figures, as they stand in its file."""

    curve: dict[str, float]
    shift: dict[str, float]
    blur: dict[str, float]
    tail: float  # by which the later curves' times are put further off
    shared: float  # of the variance of its errors, the share that a fleet's cells have in common
    seen: dict[str, list[float]]  # the range of the records that it was learnt on
    fleets: dict[str, str]  # each one's credit
    cells: int

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> LearntPrior:
        prior = cls(**saved)
        for figures, terms in prior.parts():
            if figures.keys() != terms.keys() or not np.isfinite(list(figures.values())).all():
                raise ValueError(f"it needs a number for each of {', '.join(terms)}")
        if not (0 < prior.shared < 1 and 0 <= prior.tail < 10):
            raise ValueError("shared must lie between 0 and 1, and tail between 0 and 10")
        return prior

    def parts(self) -> list[tuple[dict[str, float], dict[str, str]]]:
        return [(self.curve, CURVE_TERMS), (self.shift, ERROR_TERMS), (self.blur, ERROR_TERMS)]

    @property
    def vectors(self) -> list[Array]:
        """The figures of `curve`, `shift` and `blur`, in the order of their terms."""
        return [np.array([part[t] for t in terms], np.float32) for part, terms in self.parts()]

    def as_text(self) -> str:
        return json.dumps(asdict(self), indent=1, ensure_ascii=False) + "\n"


def read_prior(path: PathLike) -> LearntPrior:
    try:
        return LearntPrior.from_dict(json.loads(Path(path).read_text("utf-8")))
    except (OSError, ValueError, TypeError, AttributeError) as error:
        raise StorageError(
            f"Cannot read a learnt prior from {path}: {error}. `stanbat learn` writes one."
        ) from None


@cache
def shipped_prior() -> LearntPrior:
    return read_prior(SHIPPED)


def prior_table(prior: LearntPrior) -> PriorTable:
    parts = [
        ("curve", prior.curve, CURVE_TERMS, "in a curve's log weight"),
        ("shift", prior.shift, ERROR_TERMS, "added to the log of a time"),
        ("blur", prior.blur, ERROR_TERMS, "in the log of its blur"),
    ]
    rows = {
        f"{part}_{term}": (figures[term], f"{role}: {meaning}")
        for part, figures, terms, role in parts
        for term, meaning in terms.items()
    }
    rows["tail"] = prior.tail, "stretches the log times that are over half an sd above their mean"
    rows["shared"] = prior.shared, "the share of an error's variance that is common to a fleet"
    figures = {name: Fixed(figure) for name, (figure, _) in rows.items()}
    meanings = {name: meaning for name, (_, meaning) in rows.items()}
    return PriorTable(figures, meanings, lambda *_, **__: prior_table(prior))


def softmax(logs: Array) -> Array:
    weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def plain_weights(fits: Fits) -> Array:
    """Under a prior that needs no learning. By these, cells are compared with their company."""
    return softmax(fits.log_likelihood - np.log(ONSET, dtype=np.float32))


@dataclass(frozen=True)
class Company:
    """What a fleet's cells show at about one age."""

    weights: Array  # by curve
    log_time: Array  # by depth

    @classmethod
    def of(cls, fits: Fits, log_times: Array) -> Company:
        weights = plain_weights(fits)
        return cls(weights.mean(axis=0), np.median(log_times @ weights[..., None], axis=0)[:, 0])


def _stored(episodes: Episodes, clock: Clock) -> Array:
    """How far each record is like storage: weeks long by the calendar, and with a clear fade."""
    lost = np.maximum(episodes.lost, np.median(episodes.lost))
    like = np.clip(lost / _CLEAR_LOSS, 0, 1) * np.minimum(episodes.span * clock.factor / _MONTH, 1)
    return np.asarray(like * (clock.kind == DAYS))


def curve_terms(episodes: Episodes, fits: Fits, company: Company, clock: Clock) -> Array:
    """`[episode, curve, term]`. Each is of order 1, and grows slowly far from what was seen."""
    onset, power = np.log(ONSET), 4 * (POWER - 0.7)
    age = (np.log(episodes.span / _USUAL_ONSET)[:, None] + onset) * (clock.kind == CYCLES)
    loss = np.log(np.maximum(fits.rate, 0.002) / _USUAL_LOSS) + POWER * onset
    stored = _stored(episodes, clock)[:, None]
    short = np.log(_STORED_LOSS / episodes.lost.clip(_CLEAR_LOSS))[:, None]
    fading = np.clip(fits.rate / 0.02, 0, 1) * (1 - stored)
    terms = {
        "fit": np.maximum(fits.log_likelihood, -400) / 4,
        "company": np.log(company.weights * len(ONSET) * ONSET + 0.3),
        "onset": onset * (1 - stored),
        "onset_squared": onset**2 / 4 * (1 - stored),
        "no_knee": 2.0 * (ONSET.max() == ONSET),
        "onset_in_cycles": 2 * np.tanh(age / 2),
        "onset_off_usual": 2 * np.log1p(age**2 / 4),
        "onset_by_days": onset * stored,
        "little_loss_by_days": np.maximum(short - onset / 2, 0) * stored,
        "onset_by_other": onset * (clock.kind == OTHER),
        "loss_at_onset": np.tanh(loss) * fading,
        "loss_off_usual": np.log1p(loss**2) * fading,
        "sharpness": 2 * np.log(SHARPNESS),
        "power": power,
        "power_squared": power**2 / 1.6,
        "power_by_days": power * (clock.kind == DAYS),
    }
    return _stacked(fits.rate.shape, [terms[name] for name in CURVE_TERMS])


def error_terms(
    episodes: Episodes, fits: Fits, log_times: Array, company: Company, clock: Clock
) -> Array:
    """`[episode, depth, term]`."""
    plain = (log_times @ plain_weights(fits)[..., None])[..., 0]
    terms = {
        "constant": 1.0,
        "depth": np.log(DEPTHS / 0.1) / 2,
        "reach": np.tanh(plain / 2),
        "noise": np.tanh(3 * (episodes.scatter[:, None] + curves.LEAST_RATE) / DEPTHS),
        "few": 1 / (episodes.readings[:, None] - 1),
        "company": np.tanh(company.log_time - plain),
        "days": float(clock.kind == DAYS),
    }
    return _stacked(plain.shape, [terms[name] for name in ERROR_TERMS])


def _stacked(shape: tuple[int, ...], terms: list[Any]) -> Array:
    stack = np.empty((*shape, len(terms)), np.float32)
    for k, term in enumerate(terms):
        stack[..., k] = term
    return stack


def _moments(log_times: Array, weights: Array) -> tuple[Array, Array]:
    mean = log_times @ weights[..., None]
    return mean, (log_times - mean) ** 2 @ weights[..., None]


def with_tail(log_times: Array, weights: Array, tail: float) -> Array:
    mean, variance = _moments(log_times, weights)
    beyond = np.maximum(log_times - mean - np.sqrt(variance) / 2, 0)
    return np.asarray(log_times + np.float32(tail) * np.minimum(beyond, 2))


@dataclass(frozen=True)
class Belief:
    """The log of the spans to each depth, given a cell's own record and its company.

    It is that of a curve drawn by its weight, plus the shift, plus the blur times a logistic error.
    """

    weights: Array  # [episode, curve]
    log_times: Array  # [episode, depth, curve]
    shift: Array  # [episode, depth]
    blur: Array

    @classmethod
    def of(
        cls, episodes: Episodes, fits: Fits, company: Company, clock: Clock, prior: LearntPrior
    ) -> Belief:
        curve, shift, blur = prior.vectors
        log_times = curves.log_times(fits.rate)
        errors = error_terms(episodes, fits, log_times, company, clock)
        weights = softmax(curve_terms(episodes, fits, company, clock) @ curve)
        return cls(
            weights,
            with_tail(log_times, weights, prior.tail),
            errors @ shift,
            np.exp(errors @ blur),
        )

    def moments(self) -> tuple[Array, Array]:
        """The mean and the sd, as `[episode, depth]`."""
        mean, variance = _moments(self.log_times, self.weights)
        variance = variance[..., 0] + (np.pi * self.blur) ** 2 / 3
        return (mean[..., 0] + self.shift).astype(float), np.sqrt(variance).astype(float)
