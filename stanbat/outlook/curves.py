"""The curves that a record may be following, and how well each one fits it.

    loss = rate * place**power + knee(place) + settling + random walk + noise
    knee(place) = 0.1 * expm1(sharpness * place / onset) / expm1(sharpness)

A place is an age as a share of the record so far. The power, onset and sharpness are on a grid, and
all the rest is Gaussian at one of a few sizes. So every likelihood is in closed form.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stanbat.core.links import Array
from stanbat.lifetime.history import DENSE
from stanbat.outlook.episodes import BINS, DEPTHS, Episodes

POWERS = np.array([0.35, 0.5, 0.65, 0.8, 1.0])
ONSETS = np.geomspace(0.6, 150, 28)  # the last stands for no knee in sight
_SHARPNESSES = np.array([3.0, 5.0, 8.0])
_KNEE_LOSS = 0.1  # at its onset
_ONSET, _SHARPNESS = (axis.ravel() for axis in np.meshgrid(ONSETS, _SHARPNESSES))
_HEIGHT, _GROWTH = _KNEE_LOSS / np.expm1(_SHARPNESS), _SHARPNESS / _ONSET
# By curve:
POWER = np.repeat(POWERS, len(_ONSET))
ONSET, SHARPNESS, HEIGHT, GROWTH = (
    np.tile(part, len(POWERS)) for part in (_ONSET, _SHARPNESS, _HEIGHT, _GROWTH)
)

_SETTLING = np.array([0.02, 0.08, 0.3])  # places by which an early rise or fall dies away
# Each is the walk's sd, over the record's size, and a factor on the noise.
_ROUGHNESS = [(0.06, 0.3), (0.18, 0.3), (0.6, 0.3), (0.09, 1), (0.3, 1), (0.09, 3), (0.3, 3)]
_CHECKUP_NOISE, _LEAST_NOISE, _LEAST_SIZE, LEAST_RATE = 1e-3, 1e-4, 3e-3, 1e-4  # as losses
_NEWTON_STEPS = 3


@dataclass(frozen=True)
class Fits:
    """Arrays `[episode, curve]`."""

    log_likelihood: Array  # less that of the episode's best curve
    rate: Array  # its posterior mean
    rate_sd: Array

    def only(self, kept: Array | slice) -> Fits:
        return Fits(self.log_likelihood[kept], self.rate[kept], self.rate_sd[kept])


def size_of(episodes: Episodes) -> Array:
    """The loss that the Gaussian parts scale with."""
    return np.asarray(np.abs(episodes.bins[:, 1]).max(axis=1) + _LEAST_SIZE)


def covariances(episodes: Episodes) -> Array:
    """Of all but the power and the knee, as `[roughness, episode, bin, bin]`."""
    place, _, count = episodes.bins.transpose(1, 0, 2)
    size, used = size_of(episodes)[:, None, None], count > 0
    settling = np.exp(-place[..., None] / _SETTLING)
    shared = 1e-3 + size**2 * (settling @ settling.mT)
    walk, both = np.minimum(place[:, :, None], place[:, None]), used[:, :, None] & used[:, None]
    dense, scatter = episodes.readings >= DENSE // 2, np.maximum(episodes.scatter, _LEAST_NOISE)
    found = []
    for wander, factor in _ROUGHNESS:
        sd = np.where(dense, scatter * max(factor, 1), _CHECKUP_NOISE * factor)
        noise = np.where(used, sd[:, None] ** 2 / np.maximum(count, 1), 1)
        found.append(
            (shared + (wander * size) ** 2 * walk) * both + noise[..., None] * np.eye(BINS)
        )
    return np.array(found)


def fit_curves(episodes: Episodes) -> Fits:
    place, loss, count = episodes.bins.transpose(1, 0, 2)
    size = size_of(episodes)[:, None, None]
    rest = loss[..., None] - _HEIGHT * np.expm1(place[..., None] * _GROWTH)  # [episode, bin, knee]
    trends = place[:, None] ** POWERS[:, None] * (count > 0)[:, None]  # [episode, power, bin]
    roots = np.linalg.cholesky(covariances(episodes))
    unroots = np.linalg.inv(roots)
    rest, trends = unroots @ rest, trends @ unroots.mT
    # The rate is Normal(0, 2 size), and is integrated out.
    precision = (trends**2).sum(axis=-1, keepdims=True) + (2 * size) ** -2
    rate = trends @ rest / precision  # [roughness, episode, power, knee]
    logs = (rate**2 * precision - (rest**2).sum(axis=2, keepdims=True) - np.log(precision)) / 2
    logs -= np.log(roots.diagonal(axis1=2, axis2=3)).sum(axis=-1)[..., None, None]
    best = logs.max(axis=0)
    weights = np.exp(logs - best)
    total = weights.sum(axis=0)
    mean = (weights * rate).sum(axis=0) / total
    sd = np.sqrt((weights * ((rate - mean) ** 2 + 1 / precision)).sum(axis=0) / total)
    logs = best + np.log(total) - 2 * (np.minimum(mean, 0) / size) ** 2  # cells do not grow
    logs -= logs.max(axis=(1, 2), keepdims=True)
    return Fits(*(part.reshape(len(episodes), -1).astype(np.float32) for part in (logs, mean, sd)))


def log_times(rate: Array) -> Array:
    """`[episode, depth, curve]`: the log of the spans that each curve takes to that depth."""
    depth, power = DEPTHS[:, None].astype(np.float32), POWER.astype(np.float32)
    growth, knee = GROWTH.astype(np.float32), (HEIGHT * np.exp(GROWTH)).astype(np.float32)
    rate = np.maximum(rate, LEAST_RATE)[:, None]
    time = np.minimum((1 + depth / rate) ** (1 / power) - 1, np.log1p(depth / knee) / growth)
    for _ in range(_NEWTON_STEPS):
        slow, fast = rate * (1 + time) ** power, knee * np.exp(growth * time)
        excess = slow - rate + fast - knee - depth
        time = np.maximum(time - excess / (slow * power / (1 + time) + fast * growth), time / 3)
    return np.asarray(np.log(time))
