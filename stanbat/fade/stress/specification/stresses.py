"""The stresses of a test, and the terms by which they move a rate or an exponent."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError, OptionError
from stanbat.core.links import Array
from stanbat.fade.specification.covariates import parse_name

BOLTZMANN = 8.617333e-5  # eV / K
CONSTANT, LINEAR, CURVATURE = "constant", "linear", "curvature"
INTERACTION, JOINT_BEND = "interaction", "joint bend"
EXAMPLE = "such as stresses=['arrhenius(temperature_c)', 'soc'], cycling=['dod']"
SAME = 0.05  # of a stress's range: closer values are one condition
_BENDS = 3
_JOINT_BEND = 0.5  # its size, beside that of a plain interaction
_BEND_DECAY = 1.5
_MEAN_BEND = 0.5  # of the first wave, over a test's usual levels
_SHARES = re.compile(r"soc|dod|depth|state.of.charge", re.IGNORECASE)
_SCALES = {
    "°C": re.compile(r"(celsius|(\b|_|deg|°)c)\W*$", re.IGNORECASE),
    "K": re.compile(r"(kelvin|(\b|_|deg)k)\W*$", re.IGNORECASE),
    "°F": re.compile(r"(fahrenheit|(\b|_|deg|°)f)\W*$", re.IGNORECASE),
}
_COLDEST, _HOTTEST = 173.0, 423.0  # K: no cell is tested outside these


def check_names(stresses: object, cycling: object) -> tuple[tuple[str, ...], tuple[str, ...]]:
    def listed(given: object) -> tuple[str, ...]:
        many = isinstance(given, Iterable) and not isinstance(given, str)
        names = () if given is None else tuple(given) if many else (given,)  # type: ignore[arg-type]
        if isinstance(given, Mapping | pd.DataFrame) or not all(isinstance(n, str) for n in names):
            raise OptionError(f"stresses and cycling must be names of columns, {EXAMPLE}.")
        return tuple(map(str, names))

    general, own = listed(stresses), listed(cycling)
    own = tuple(name for name in own if name not in general)  # those act on cycling already
    columns = [parse_name(name)[1] for name in general + own]
    if not columns:
        raise OptionError(f"Name at least one stress, {EXAMPLE}.")
    if len(set(columns)) < len(columns):
        raise OptionError(f"A column is named twice among the stresses: {columns}.")
    if taken := {"cell", "cycle", "capacity"} & set(columns):
        raise OptionError(f"{taken.pop()!r} cannot be a stress. Name a condition, {EXAMPLE}.")
    return general, own


def scale_of(column: str, values: Array) -> str:
    """Of a temperature: by the column's title, or else by its values."""
    named = (unit for unit, pattern in _SCALES.items() if pattern.search(column))
    return next(named, "K" if np.median(values) > _COLDEST else "°C")


@dataclass(frozen=True)
class Stress:
    """`kind` is "number", "arrhenius" or "category". A category's values are places in `levels`."""

    column: str
    kind: str
    low: float  # the range that was tested
    high: float
    of_cycling: bool = False  # it acts on the cycling part alone
    unit: str = ""  # of a temperature
    levels: list[str] = field(default_factory=list)

    @property
    def is_share(self) -> bool:
        """Of capacity, and so given as a percentage by some."""
        return bool(_SHARES.search(self.column))

    def kelvin(self, values: Array) -> Array:
        celsius = {"°C": values, "K": values - 273.15, "°F": (values - 32) / 1.8}[self.unit]
        kelvin = np.asarray(celsius + 273.15)
        if (odd := (kelvin < _COLDEST) | (kelvin > _HOTTEST)).any():
            value = float(np.asarray(values)[odd][0])
            guess = {"K": " It looks like °C."}.get(self.unit, "") if value < _COLDEST else ""
            guess += " It looks like kelvin." * (self.unit != "K" and _COLDEST < value < _HOTTEST)
            raise DataError(
                f"{self.column!r} is a temperature in {self.unit}, and no cell is kept at "
                f"{value:g} {self.unit}.{guess} Give every value in {self.unit}, or end the "
                "column's name in _c, _k or _f to say which it holds."
            )
        return kelvin

    def _line(self, values: Array) -> Array:
        return -1 / (BOLTZMANN * self.kelvin(values)) if self.kind == "arrhenius" else values

    @property
    def reach(self) -> float:
        """Half of the tested range; for a temperature, in 1 / eV."""
        return float(np.ptp(self._line(np.array([self.low, self.high])))) / 2

    def position(self, values: Array) -> Array:
        """From -1 to 1 over the tested range."""
        return np.asarray((self._line(values) - self._line(np.array([self.low]))) / self.reach - 1)

    def linear(self, values: Array) -> Array:
        if not self.levels:
            return self.position(values)[..., None]
        return np.asarray((values[..., None] == np.arange(len(self.levels))) - 1 / len(self.levels))

    def bends(self, values: Array) -> Array:
        """Waves that are zero at both ends of the range, and go straight on beyond it."""
        place, waves = self.position(values)[..., None], np.arange(1, _BENDS + 1)
        inside = place.clip(-1, 1)
        angle = waves * np.pi / 2 * (inside + 1)
        onward = waves * np.pi / 2 * np.cos(angle) * (place - inside)
        return np.asarray((np.sin(angle) + onward) / waves**_BEND_DECAY)

    def shown(self, value: float) -> str:
        return self.levels[int(value)] if self.levels else f"{value:.4g}"


class Term(NamedTuple):
    name: str
    kind: str
    stresses: tuple[Stress, ...]


def terms_of(stresses: Sequence[Stress]) -> list[Term]:
    """In the order of the columns of `term_values`."""
    numbers = [s for s in stresses if not s.levels]
    return [
        Term(CONSTANT, CONSTANT, ()),
        *(
            Term(name, LINEAR, (s,))
            for s in stresses
            for name in [f"{s.column}={level}" for level in s.levels] or [s.column]
        ),
        *(
            Term(f"{s.column} bend {k + 1}", CURVATURE, (s,))
            for s in numbers
            for k in range(_BENDS)
        ),
        *(
            Term(f"{a.column} x {b.column}", INTERACTION, (a, b))
            for a, b in itertools.combinations(numbers, 2)
        ),
        *(
            Term(f"{a.column} x {b.column} bend", JOINT_BEND, (a, b))
            for a, b in itertools.permutations(numbers, 2)
        ),
    ]


def term_values(stresses: Sequence[Stress], values: Array) -> Array:
    """From `values[..., stress]` to `[..., term]`."""
    pairs = [(s, values[..., i]) for i, s in enumerate(stresses)]
    numbers = [(s, own) for s, own in pairs if not s.levels]
    places = [s.linear(own) for s, own in numbers]
    columns = [
        np.ones((*values.shape[:-1], 1)),
        *(s.linear(own) for s, own in pairs),
        *(s.bends(own) for s, own in numbers),
        *(a * b for a, b in itertools.combinations(places, 2)),
        *(
            _JOINT_BEND * a.linear(x) * (b.bends(y)[..., :1] - _MEAN_BEND)
            for (a, x), (b, y) in itertools.permutations(numbers, 2)
        ),
    ]
    return np.concatenate(columns, axis=-1)


def apart(stresses: Sequence[Stress], first: Array, second: Array) -> Array:
    """By `[..., stress]`, how far two settings differ, as shares of the tested ranges."""
    ranges = [1.0 if s.levels else s.high - s.low for s in stresses]
    return np.asarray(np.abs(first - second) / ranges)
