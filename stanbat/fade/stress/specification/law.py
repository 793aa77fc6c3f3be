"""The law of loss under stress, laid out for one test, with its priors."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stanbat.core.errors import OptionError
from stanbat.core.links import POSITIVE, REAL, Array, Link
from stanbat.core.prior_book import PriorBook
from stanbat.core.priors import Fixed, LogNormal, Normal, Prior, Scalar, around
from stanbat.fade.specification.covariates import parse_name
from stanbat.fade.stress.specification.scatter import TINY
from stanbat.fade.stress.specification.stresses import (
    CONSTANT,
    CURVATURE,
    INTERACTION,
    JOINT_BEND,
    LINEAR,
    Stress,
    Term,
    term_values,
    terms_of,
)

STORAGE, CYCLING, KNEE, SETTLING = "storage", "cycling", "knee", "settling"
RATE, EXPONENT = "rate", "exponent"
AT_THE_KNEE = 0.1  # the share of capacity that the knee has taken when it is said to come
# Each with its meaning, and the median and log sd of its default prior.
SPREADS = {
    "effect_sd": ("size of a stress's effect on log rate, over half its range", 0.4, 0.6),
    "curvature_sd": ("size of the bends in those effects", 0.2, 0.6),
    "interaction_sd": ("size of the joint effect of two stresses", 0.2, 0.6),
    "exponent_effect_sd": ("size of a stress's effect on log exponent", 0.1, 0.5),
    "exponent_curvature_sd": ("size of bends and joint effects in log exponent", 0.07, 0.5),
    "knee_effect_sd": ("size of a stress's effect on log knee_loss", 0.15, 0.35),
    "knee_curvature_sd": ("size of bends and joint effects in log knee_loss", 0.06, 0.4),
    "settling_effect_sd": ("size of a stress's effect on settling", 0.25, 0.6),
    "settling_curvature_sd": ("size of bends and joint effects in settling", 0.12, 0.7),
    "condition_sd": ("how far a condition's log rate departs from the law", 0.05, 0.8),
    "condition_exponent_sd": ("how far its log exponent does", 0.05, 0.6),
    "condition_knee_sd": ("how far its log knee_loss does", 0.1, 0.4),
    "condition_settling_sd": ("how far its settling does", 0.06, 0.7),
}
SCATTERS = {
    "cell_sd": ("spread of log pace between the cells of one condition", 0.04, 0.6),
    "cell_settling_sd": ("spread of their settling", 0.02, 0.5),
    "wander_sd": ("unsteadiness of a cell's pace, while its age grows e-fold", 0.08, 0.5),
    "drift_sd": ("random walk of log loss in that time, whatever the pace", 0.015, 0.5),
    "noise_sd": ("noise of a reading, as a share of capacity", 0.001, 0.5),
}
_GROUPS = {  # for linear terms, bends, joint effects, and a condition's departure
    RATE: ("effect_sd", "curvature_sd", "interaction_sd", "condition_sd"),
    EXPONENT: ("exponent_effect_sd", *["exponent_curvature_sd"] * 2, "condition_exponent_sd"),
    KNEE: ("knee_effect_sd", *["knee_curvature_sd"] * 2, "condition_knee_sd"),
    SETTLING: ("settling_effect_sd", *["settling_curvature_sd"] * 2, "condition_settling_sd"),
}
_KINDS = {LINEAR: 0, CURVATURE: 1, INTERACTION: 2, JOINT_BEND: 2}
_EXPONENTS = {STORAGE: around(0.55, 0.25), CYCLING: around(0.65, 0.3)}
_ENERGIES = {STORAGE: Normal(0.3, 0.25), CYCLING: Normal(0.0, 0.25)}
_KNEES = {STORAGE: 0.5, CYCLING: 0.3}
_NEVER = 100.0
# A free storage exponent levels off here. One late step would otherwise send it to 5 or more.
_STEEPEST, CAP_EDGE = 1.5, 8.0
_RATE_DOUBT = 1.2
_LOOSENESS = 0.5  # a small storage loss departs from the law by a larger share, to this power
_SHARPNESS = 4.0  # left free, it and settling_age give real tests several modes


@dataclass(frozen=True)
class Part:
    """`name` is "storage" or "cycling". Its clock is the data's `column`, counted in `unit`."""

    name: str
    unit: str
    column: str
    span: float  # of a typical record; at this clock the rate is the loss
    low: list[float]  # by stress, the range over which this part was tested
    high: list[float]
    pivot: list[float]  # by term, for the log of a record's length in spans: see `Law.at`

    def feels(self, stress: Stress) -> bool:
        return self.name == CYCLING or not stress.of_cycling


@dataclass(frozen=True)
class Layout:
    """What a test settles of the model. A knee runs on the clock of the last part."""

    stresses: list[Stress]
    parts: list[Part]
    knee: bool
    dormant: bool  # the knee never comes, but keeps its place in the Stan program
    usual_loss: float  # of a typical record, as a share of capacity
    usual_exponent: float
    offset: float  # added to a loss before its logarithm is taken; more than any cell gained
    first_age: float  # of a typical record
    last_age: float  # of the longest
    soon: float  # an age that is small beside that record's

    @classmethod
    def of(cls, stresses: list[Any], parts: list[Any], **rest: Any) -> Layout:
        """From what `asdict` gave."""
        return cls([Stress(**s) for s in stresses], [Part(**p) for p in parts], **rest)

    @property
    def names(self) -> list[str]:
        """Of the terms that add up to the loss."""
        return [part.name for part in self.parts] + [KNEE] * self.knee

    @property
    def shown(self) -> list[str]:
        """Those of the `names` that can be other than zero."""
        return self.names[: -1 if self.dormant else None]

    @property
    def clock_of(self) -> list[int]:
        """For each of those, the part whose clock it runs on."""
        return [min(at, len(self.parts) - 1) for at in range(len(self.names))]


def usual_layout(stresses: Sequence[str], cycling: Sequence[str], knee: bool) -> Layout:
    """Stands in for a test with both parts, to show a model that has seen no data."""
    found = []
    for name in (*stresses, *cycling):
        kind, column = parse_name(name)
        ends, unit = ((25, 55), "°C") if kind == "arrhenius" else ((0, 1), "")
        found.append(
            Stress(column, kind, *ends, name in cycling, unit, [*"AB"] * (kind == "category"))
        )
    pivot = [0.0] * len(terms_of(found))
    parts = [
        Part(name, unit, unit, span, [], [], pivot)
        for name, unit, span in ((STORAGE, "days", 365), (CYCLING, "equivalent cycles", 1000))
    ]
    return Layout(
        found, parts, knee, False, 0.1, 0.6, offset=0.025, first_age=0, last_age=365, soon=11
    )


class Coefficient(NamedTuple):
    """It is Normal(`mean`, `sd` times its `group`), and is shown as `name`, by `link` and `per`."""

    slot: int
    term: int
    mean: float
    sd: float
    group: str | None
    name: str
    link: Link = REAL
    per: float = 1.0


class Rates(NamedTuple):
    log_rate: Array  # [draw, part or knee, state]
    exponent: Array
    turn: Array  # [part, state]: the log clock about which a change of exponent turns the curve
    loose: Array  # [draw, part, state]: by how much a condition's departure in rate is multiplied
    settling: Array  # [draw, state], the share of capacity that it takes in the end


class Law:
    """Each part has two slots, its log rate and its log exponent, which are sums of terms.

    A knee has two more: the log of the loss at which it comes, and of its sharpness. The
    last two are the size of settling, and the log of the age that it takes.
    """

    def __init__(self, layout: Layout, chosen: Mapping[str, Prior]) -> None:
        self.layout, self.terms = layout, terms_of(layout.stresses)
        self._book = book = PriorBook(chosen, ())
        self.named: dict[str, Scalar] = {}
        self.coefficients: list[Coefficient] = []
        self.slots: list[str] = []
        # The ways in which a condition departs from the law, each with the name of its sd.
        self.departures = {k: names[-1] for k, names in _GROUPS.items() if layout.knee or k != KNEE}
        for part in layout.parts:
            meaning = f"share lost in {part.span:,.4g} {part.unit}, at the middle stresses"
            rate = around(layout.usual_loss / len(layout.parts), _RATE_DOUBT)
            self._add_slot(f"{part.name}_rate", meaning, rate, part, RATE)
            meaning = f"power of {part.unit}, at the middle stresses"
            self._add_slot(f"{part.name}_exponent", meaning, _EXPONENTS[part.name], part, EXPONENT)
        if layout.knee:
            last = layout.parts[-1]
            meaning = f"about how much {last.name} has taken when a knee has taken 10% more"
            onset = Fixed(_NEVER) if layout.dormant else around(_KNEES[last.name], 0.4)
            self._add_slot("knee_loss", meaning, onset, last, KNEE)
            self._add_slot("knee_sharpness", "power of the knee", Fixed(_SHARPNESS), last, None)
        meaning = f"early loss or gain: the share lost is {layout.offset:.2g} * (exp(this) - 1)"
        self._add_slot(SETTLING, meaning, Normal(0, 0.5), layout.parts[-1], SETTLING, REAL)
        soon = Fixed(layout.soon)
        self._add_slot("settling_age", "by which 63% of that is done", soon, layout.parts[-1], None)
        self.spreads, self.scatters = (
            {
                name: book.scalar(name, meaning, around(median, doubt), POSITIVE)
                for name, (meaning, median, doubt) in table.items()
                if layout.knee or KNEE not in name
            }
            for table in (SPREADS, SCATTERS)
        )
        book.close()
        self.priors, self.meanings = book.priors, book.meanings
        self.pivots = np.array([part.pivot for part in layout.parts])
        self.bendable = np.array([not self.named[f"{p.name}_exponent"].fixed for p in layout.parts])
        self.looseness = np.array([_LOOSENESS * (part.name == STORAGE) for part in layout.parts])
        capped = self.bendable & [part.name == STORAGE for part in layout.parts]
        self.log_caps = np.log(np.where(capped, _STEEPEST, _NEVER))
        self.settles = not self.named[SETTLING].fixed

    @property
    def scales(self) -> Layout:
        """What a fit saves, to lay the law out again."""
        return self.layout

    def _own(self, name: str, meaning: str, default: Prior, link: Link) -> tuple[float, float]:
        """The mean and sd, on the line, of a coefficient with a prior of its own."""
        self.named[name] = scalar = self._book.scalar(name, meaning, default, link)
        prior = scalar.prior
        if isinstance(prior, Fixed):
            return float(link.to_line(prior.value)), 0.0
        if isinstance(prior, LogNormal) and link == POSITIVE:
            return prior.log_mean, prior.log_sd
        if isinstance(prior, Normal) and link == REAL:
            return prior.mean, prior.sd
        family = "LogNormal" if link == POSITIVE else "Normal"
        raise OptionError(
            f"{name!r} takes a {family} prior or sb.Fixed, not {prior!r}. Its "
            f"default is sb.{default!r}."
        )

    def _add_slot(
        self,
        name: str,
        meaning: str,
        default: Prior,
        part: Part,
        kind: str | None,
        link: Link = POSITIVE,
    ) -> None:
        """But for a rate, what is fixed does not follow the stresses."""
        slot, (mean, sd) = len(self.slots), self._own(name, meaning, default, link)
        self.slots.append(name)
        self.coefficients.append(Coefficient(slot, 0, mean, sd, None, name, link))
        if kind is None or (kind != RATE and not sd):
            return
        self.coefficients += [
            self._effect(slot, place, term, part, kind)
            for place, term in enumerate(self.terms)
            if term.kind != CONSTANT and all(map(part.feels, term.stresses))
            if kind == RATE or term.kind != JOINT_BEND
        ]

    def _effect(self, slot: int, place: int, term: Term, part: Part, kind: str) -> Coefficient:
        stress = term.stresses[0]
        if (kind, term.kind, stress.kind) != (RATE, LINEAR, "arrhenius"):
            group = _GROUPS[kind][_KINDS[term.kind]]
            return Coefficient(slot, place, 0.0, 1.0, group, f"{self.slots[slot]}: {term.name}")
        name = f"{part.name}_activation_energy"
        name += f"_{stress.column}" * (name in self.named)
        meaning = f"in eV, of the {part.name} rate over the tested range of {stress.column}"
        mean, sd = self._own(name, meaning, _ENERGIES[part.name], REAL)
        reach = stress.reach
        return Coefficient(slot, place, mean * reach, sd * reach, None, name, per=reach)

    def table(self, coefficients: Array) -> Array:
        """`[draw, slot, term]`, from `[draw, coefficient]`."""
        full = np.zeros((len(coefficients), len(self.slots), len(self.terms)))
        slots, terms = zip(*((c.slot, c.term) for c in self.coefficients), strict=True)
        full[:, slots, terms] = coefficients
        return full

    def settled(self, table: Array, age: Array) -> Array:
        """`[age, draw, ...]`: the share of settling that is done."""
        soon = np.exp(table[:, -1, 0]).reshape(-1, *[1] * (age.ndim - 1))
        return np.asarray(-np.expm1(-age[:, None] / soon))

    def at(self, table: Array, stress: Array, departures: Array | None = None) -> Rates:
        """For clocks that are counted in spans.

        `stress` is `[state, stress]`, and `departures` are `[draw, way]`. A change of exponent
        turns the curve about the age at which tests of such stresses end, where they pin it down.
        """
        terms, count = term_values(self.layout.stresses, stress), len(self.layout.parts)
        sums = table @ terms.T
        rate, power, settling = sums[:, 0:-2:2], sums[:, 1:-2:2], sums[:, -2]
        harsher = rate[:, :count] - table[:, 0 : 2 * count : 2, :1]
        loose = np.exp(-self.looseness[:, None] * harsher.clip(-2, 2))
        tied, turn = rate[:, count - 1].copy(), self.pivots @ terms.T
        if departures is not None:
            rate[:, :count] += departures[:, 0, None, None] * loose
            power[:, :count] += departures[:, 1, None, None] * self.bendable[:, None]
            rate[:, count:] += departures[:, 2, None, None]
            settling += departures[:, -1, None] * self.settles
        over = CAP_EDGE * (power[:, :count] - self.log_caps[:, None])
        power[:, :count] -= np.logaddexp(0, over) / CAP_EDGE
        power = np.exp(power.clip(-5, 5))
        rate[:, :count] += (np.exp(table[:, 1 : 2 * count : 2, :1]) - power[:, :count]) * turn
        if self.layout.knee:
            soon = (tied - rate[:, -1]) / self.layout.usual_exponent
            rate[:, -1] = math.log(AT_THE_KNEE) + power[:, -1] * soon
        return Rates(rate, power, turn, loose, self.layout.offset * np.expm1(settling.clip(max=20)))

    def slopes(self, rates: Rates, parts: Array, done: Array) -> Array:
        """`[way, ..., draw, state]`: the change in loss for each way of departing, and for pace.

        `parts` are the losses `[..., draw, part or knee, state]`, and `done` is from `settled`.
        """
        count, layout = len(self.layout.parts), self.layout
        main, levered = parts[..., :count, :], rates.exponent * parts
        pivot = rates.log_rate[:, :count] + rates.exponent[:, :count] * rates.turn
        bend = main * (np.log(main + TINY) - pivot) * self.bendable[:, None]
        knee = [-levered[..., -1, :] / layout.usual_exponent] * layout.knee
        settling = (rates.settling + layout.offset) * done * self.settles
        return np.array(
            [(main * rates.loose).sum(-2), bend.sum(-2), *knee, settling, levered.sum(-2)]
        )
