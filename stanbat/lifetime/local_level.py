"""The level behind a few neighbouring readings, with its doubt, from those readings alone.

    capacity = line + bend + root of age + random walk + noise

Each part but the line may be absent or of any size. The prior is over a fixed list of sizes, and
the noise is conjugate, so the posterior is enumerated: a straight stretch is averaged, and a steep
or a wandering one is followed.
"""

from __future__ import annotations

import itertools

import numpy as np

from stanbat.core.links import Array

PATHS = 400
_BENDS = 0.3 ** np.arange(6)  # the relative sds of Legendre terms from the second on
_POWERS, _ROOTS = np.array([0.5, 0.25, 0.75]), np.array([1, 0.3, 0.3])
_WAVES = np.pi * (np.arange(24) + 0.5)  # of a random walk's Karhunen-Loève series
_ABSENT = 0.8, 0.6, 0.9  # the prior chance of no bend, of no root, and of no walk


def _sizes() -> tuple[Array, Array]:
    """Each entry's variance for each feature, over that of the noise, and its log prior."""
    bends = [0, 1, 10, 100, 1e3, 1e4]
    roots = [(0, 0), *((s, 0) for s in (6, 15, 50, 3e3)), *((0, s) for s in (50, 3e3))]
    walks = [0, 3, 15]
    entries, priors = [], []
    for bend, root, walk in itertools.product(bends, roots, walks):
        parts = [bend * _BENDS, root[0] * _ROOTS, root[1] * _ROOTS, walk * np.sqrt(2) / _WAVES]
        entries.append(np.concatenate(parts) ** 2)
        counts = len(bends), len(roots), len(walks)
        chosen = zip((bend, sum(root), walk), counts, _ABSENT, strict=True)
        chances = [(1 - none) / (of - 1) if size else none for size, of, none in chosen]
        priors.append(np.log(chances).sum())
    return np.array(entries), np.array(priors)


_VARIANCES, _LOG_PRIOR = _sizes()


def _features(x: Array, births: Array) -> Array:
    bends = np.polynomial.legendre.legvander(2 * x - 1, len(_BENDS) + 1)[:, 2:]
    roots = [np.maximum(x - birth, 0)[:, None] ** _POWERS for birth in births]
    return np.column_stack([bends, *roots, np.sin(x[:, None] * _WAVES)])


def level_paths(
    age: Array,
    capacity: Array,
    count: Array,
    at: Array,
    *,
    births: tuple[float, float],
    noise: tuple[float, float],
    rng: np.random.Generator,
) -> Array:
    """`PATHS` draws of the level at ages `at`, from means of `count` readings at increasing ages.

    A root of age counts from either of `births`. `noise` is a guess at one reading's sd, and the
    number of readings that the guess is worth.
    """
    start, span = age[0], (age[-1] - age[0]) or 1.0
    x, wanted, born = ((np.asarray(v, float) - start) / span for v in (age, at, births))
    features, line = _features(x, born), np.vander(x, 2)
    # The line has a flat prior, so only what is orthogonal to it tells of the other parts.
    contrasts = np.linalg.qr(line, mode="complete")[0][:, 2:]
    seen, data = contrasts.T @ features, capacity @ contrasts
    covariance = (seen * _VARIANCES[:, None]) @ seen.T + contrasts.T / count @ contrasts
    precision = np.linalg.inv(covariance)
    guess, worth = noise
    squares, df = worth * guess**2 + (precision @ data @ data).clip(0), worth + len(data)
    evidence = _LOG_PRIOR - (np.linalg.slogdet(covariance)[1] + df * np.log(squares)) / 2
    weights = np.cumsum(np.exp(evidence - evidence.max()))

    pairs = PATHS // 2
    chosen = np.searchsorted(weights, (np.arange(pairs) + 0.5) / pairs * weights[-1])
    sd = np.sqrt(squares[chosen] / rng.chisquare(df, pairs))[:, None]
    z = sd * rng.standard_normal((pairs, features.shape[1] + len(x)))
    # Matheron's rule, on opposite pairs: draw from the prior, then correct by the misfit.
    chosen, z = np.tile(chosen, 2), np.vstack([z, -z])
    sizes = z[:, : -len(x)] * np.sqrt(_VARIANCES[chosen])
    errors = z[:, -len(x) :] / np.sqrt(count)
    pull = np.einsum("dij,dj->di", precision[chosen], data - sizes @ seen.T - errors @ contrasts)
    sizes += _VARIANCES[chosen] * (pull @ seen)
    errors += pull @ contrasts.T / count
    lines = (capacity - sizes @ features.T - errors) @ np.linalg.pinv(line).T
    return np.asarray(sizes @ _features(wanted, born).T + lines @ np.vander(wanted, 2).T)
