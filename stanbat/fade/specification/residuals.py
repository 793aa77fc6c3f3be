"""How readings depart from the curve: measurement noise on top of a random walk.

The Kalman filter turns the departures into independent one-step surprises, and the `noise`
option is the distribution of those. With normal noise this is exactly a random walk plus white
noise. Arrays have the points on their last axis.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from stanbat.core.links import Array


@dataclass(frozen=True)
class Filter:
    gain: Array  # the share of each surprise that lasts
    sd: Array  # of each surprise
    doubt: Array  # variance of the walk, once that point is known

    @classmethod
    def of(cls, noise_variance: Array, walk_variance: Array) -> Filter:
        """From the variance of each point's noise, and of the walk since the point before."""
        noise_variance, walk_variance = np.broadcast_arrays(noise_variance, walk_variance)
        ahead: Array = np.zeros(noise_variance.shape)
        if walk_variance.any():
            doubt = np.zeros(ahead.shape[:-1])
            for m in range(ahead.shape[-1]):
                ahead[..., m] = doubt + walk_variance[..., m]
                doubt = 1 / (1 / np.maximum(ahead[..., m], 1e-300) + 1 / noise_variance[..., m])
        gain = ahead / (ahead + noise_variance)
        return cls(gain, np.sqrt(ahead + noise_variance), gain * noise_variance)

    def walk(self, departure: Array) -> Array:
        """The walk's expected level, once each point is known."""
        level: Array = np.zeros(np.broadcast_shapes(departure.shape, self.gain.shape))
        if self.gain.any():
            now = level[..., 0]
            for m in range(level.shape[-1]):
                level[..., m] = now = now + self.gain[..., m] * (departure[..., m] - now)
        return level

    def surprises(self, departure: Array) -> Array:
        """Each departure less what the earlier ones predict, in sds."""
        level = self.walk(departure)
        expected = np.concatenate([np.zeros_like(level[..., :1]), level[..., :-1]], axis=-1)
        return np.asarray((departure - expected) / self.sd)

    def departures(self, surprises: Array) -> Array:
        """The inverse of `surprises`."""
        shocks = surprises * self.sd
        lasting = self.gain * shocks
        return np.asarray(np.cumsum(lasting, axis=-1) - lasting + shocks)


def _skew_moments(skew: Any) -> tuple[Any, Any]:
    mean = math.sqrt(2 / math.pi) * skew / np.sqrt(1 + skew**2)
    return mean, np.sqrt(1 - mean**2)


def log_density(noise: str, z: Array, values: Mapping[str, Any]) -> Array:
    """Of a surprise `z`. The skew-normal is shifted and scaled to mean 0 and sd 1."""
    if noise == "student_t":
        df = values["noise_df"]
        norm = -special.betaln(df / 2, 0.5) - np.log(df) / 2
        return np.asarray(norm - (df + 1) / 2 * np.log1p(z**2 / df))
    extra = 0.0
    if noise == "skew_normal":
        mean, sd = _skew_moments(values["noise_skew"])
        z = mean + sd * z
        extra = np.log(2 * sd) + special.log_ndtr(values["noise_skew"] * z)
    return np.asarray(extra - (z**2 + math.log(2 * math.pi)) / 2)


def draw_surprises(
    noise: str, shape: tuple[int, ...], values: Mapping[str, Any], rng: np.random.Generator
) -> Array:
    if noise == "student_t":
        return np.asarray(rng.standard_t(values["noise_df"], shape))
    z = rng.standard_normal(shape)
    if noise == "skew_normal":
        skew = values["noise_skew"]
        mean, sd = _skew_moments(skew)
        skewed = (skew * np.abs(rng.standard_normal(shape)) + z) / np.sqrt(1 + skew**2)
        return np.asarray((skewed - mean) / sd)
    return z


def variances(values: Mapping[str, Any], floor: float) -> tuple[Any, Any]:
    """A cell's noise variance for one reading, and its walk's variance for one cycle."""
    factor = values.get("noise_factor", 1.0)
    return (factor * values["noise_sd"]) ** 2 + floor**2, (
        factor * values.get("wander_sd", 0.0)
    ) ** 2
