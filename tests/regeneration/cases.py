"""Models, data and short cuts that the regeneration tests share."""

import warnings

import numpy as np

import stanbat as sb
from stanbat.regeneration.analyses.first_passage import FirstPassage
from tests.regeneration.twins import NAMES

CELL = dict(zip(NAMES, (-7e-4, 3e-3, 0.2, 0.02, 0.02, 0.004, 0.01), strict=True))
KEEP = sb.RegenerationWiener(outliers="keep")


def ecm(data, model=KEEP, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.ConvergenceWarning)
        return model.fit(data, **{"seed": 1, "progress": False, **options})


def ragged(seed, cells=2):
    """Unequal steps, and rests anywhere: first, last, or one after another."""
    rng = np.random.default_rng(seed)
    cycles = np.cumsum(rng.choice([0.5, 1, 1, 3], 25))
    rests = rng.choice(cycles[1:], rng.integers(0, 8), replace=False)
    return KEEP.simulate(cells, cycles, rests=rests, seed=seed)


def chance(count):
    """A Kolmogorov distance that so many draws pass but once in 10,000."""
    return 2.23 / np.sqrt(count)


def first_passage(p, margin, rests, transient=(0.0, 0.0), count=1):
    rows = np.tile([p[name] for name in NAMES], (count, 1))
    return FirstPassage(rows, margin, *np.full((count, 2), transient).T, np.array([rests], float))
