"""The long checks of the regeneration model. They print figures of docs/regeneration.md."""

import numpy as np
import pytest
from scipy import stats

from tests.regeneration.cases import KEEP, ecm, first_passage
from tests.regeneration.twins import (
    BAD_START,
    FIGURE_3,
    FIGURE_3_RESTS,
    NAMES,
    TABLE_2,
    distance,
    stepped_lives,
)

pytestmark = pytest.mark.validate
SEEDS = 200


@pytest.mark.parametrize("case", FIGURE_3)
def test_figure_3_beside_fine_steps(case):
    p, at, rng = FIGURE_3[case], np.arange(0, 14_001, 5), np.random.default_rng(1)
    lives = stepped_lives(p, 60, FIGURE_3_RESTS, 300_000, 1, 14_000, rng)
    exact, papers = (
        KEEP.life_distribution(p, 60, at, rests=FIGURE_3_RESTS, method=m)
        for m in ("exact", "paper")
    )
    plain = KEEP.life_distribution(p, 60, at)
    paths = first_passage(p, 60, FIGURE_3_RESTS).draw(14_001, 10_000_000, rng).ravel()
    print(
        f"\n| {case} | {distance(exact, lives):.4f} | {distance(exact, paths):.4f} | "
        f"{distance(papers, lives):.3f} | "
        f"{papers['distribution'][-1]:.3f} | {distance(plain, lives):.3f} |"
    )
    assert distance(exact, lives) < 0.005


def test_table_2_over_many_seeds():
    estimates, errors, iterations = [], [], []
    for seed in range(SEEDS):
        data = KEEP.simulate(10, 11_000, rests=1000, initial=200, params=TABLE_2, seed=seed)
        fit = ecm(data, start=BAD_START, chains=1, draws=4)
        assert fit.diagnose().ok
        estimates.append([fit.estimates[name] for name in NAMES])
        errors.append([fit.standard_errors[name] for name in NAMES])
        iterations.append(fit.diagnose().figures["iterations"])
    held = (np.abs(np.array(estimates) - list(TABLE_2.values())) < 1.96 * np.array(errors)).sum(
        axis=0
    )
    columns = (
        NAMES,
        TABLE_2.values(),
        np.mean(estimates, 0),
        np.std(estimates, 0),
        np.mean(errors, 0),
        held / SEEDS,
    )
    for row in zip(*columns, strict=True):
        print("\n| {} | {} | {:.4g} | {:.2g} | {:.2g} | {:.1%} |".format(*row), end="")
    print(f"\nIterations: {min(iterations)} to {max(iterations)}")
    assert min(stats.binomtest(int(count), SEEDS, 0.95).pvalue for count in held) > 0.001
