"""Simulated records whose life to 80% of their first ageing reading is known."""

import itertools

import numpy as np

SHAPES = {
    "root": lambda s, rng: s**0.5,
    "linear": lambda s, rng: s,
    "knee": lambda s, rng: 0.5 * s + 0.5 * np.expm1((k := rng.uniform(3, 7)) * s) / np.expm1(k),
}
KINDS = list(itertools.product(SHAPES, ("dense", "sparse"), (False, True), (False, True)))


def record(shape, spacing, formation, checkups, rng):
    """Ages, capacities and the true life. Ages are fractions, so that no life is rounded."""
    life, noise = rng.uniform(300, 900), rng.choice([0.0005, 0.001, 0.003])
    gap = 1 if spacing == "dense" else life / rng.uniform(10, 25)
    ages = np.arange(0, life * rng.uniform(1.15, 1.4) + gap, gap)
    capacity = (1 - 0.2 * SHAPES[shape](ages / life, rng)).clip(0.3)
    if checkups:
        every, length = (50, 2) if spacing == "dense" else (4, 1)
        capacity += rng.uniform(0.03, 0.08) * ((np.arange(len(ages)) + length) % every < length)
    lead = rng.integers(1, 6) * formation
    ages = np.r_[np.arange(lead), lead + ages] + 0.5
    capacity = np.r_[np.full(lead, rng.uniform(1.06, 1.18)), capacity]
    return ages, 2 * (capacity + noise * rng.standard_normal(len(ages))), life + lead + 0.5
