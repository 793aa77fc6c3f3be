"""First passage with regeneration, against closed forms and finely stepped paths."""

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

from stanbat.native import _kernels
from tests.regeneration.cases import CELL, KEEP, chance, first_passage
from tests.regeneration.twins import FIGURE_3, FIGURE_3_RESTS, NAMES, distance, stepped_lives

pytestmark = pytest.mark.native


@pytest.mark.parametrize("method", ["exact", "paper"])
@pytest.mark.parametrize(("drift", "diffusion"), [(-1e-3, 3e-3), (-1e-3, 1e-4), (-1e-4, 1e-2)])
def test_with_no_rests_life_is_inverse_gaussian(drift, diffusion, method):
    shape = (0.1 / diffusion) ** 2
    law = stats.invgauss(0.1 / -drift / shape, scale=shape)
    at = law.ppf(np.linspace(0.001, 0.99, 50))
    found = KEEP.life_distribution({"drift": drift, "diffusion": diffusion}, 0.1, at, method=method)
    np.testing.assert_allclose(found["density"], law.pdf(at), rtol=1e-9)
    np.testing.assert_allclose(
        found["distribution"], law.cdf(at), atol=1e-9 if method == "exact" else 3e-3
    )
    plain = dict.fromkeys(NAMES, 0) | {"drift": drift, "diffusion": diffusion, "decay": 1}
    lives = first_passage(plain, 0.1, []).draw(1e9, 100_000, np.random.default_rng(0))
    assert stats.kstest(lives.ravel(), law.cdf).pvalue > 1e-4


def test_a_rising_cell_may_never_end():
    found = KEEP.life_distribution({"drift": 1e-4, "diffusion": 5e-3}, 0.1, 1e7)
    assert found["distribution"].item() == pytest.approx(np.exp(-2 * 1e-4 * 0.1 / 5e-3**2))


CASES = {
    "usual": (CELL, 0.06, range(20, 400, 30), (0.02, 0.005)),
    "by jumps": (CELL | {"shift_mean": -0.03}, 0.08, range(5, 400, 7), (0, 0)),
    "cut-short transients": (
        CELL | {"decay": 0.03, "shift_mean": -0.02},
        0.05,
        [1, 2, 3, 10, 30],
        (-0.01, 0.01),
    ),
    "near, fast, no scatter": (
        CELL | {"decay": 1.5, "recovery_sd": 0, "shift_sd": 0},
        0.004,
        [4, 9],
        (0.003, 0),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_quadrature_and_paths_match_fine_steps(case):
    p, margin, rests, transient = CASES[case]
    rng, count, at = np.random.default_rng(1), 60_000, np.arange(0, 121)
    lives = stepped_lives(p, margin, rests, count, 0.125, 120, rng, rng.normal(*transient, count))
    found = first_passage(p, margin, list(rests), transient).distribution(at, "exact", rng)
    assert found.attrs["computed_by"] == "quadrature"
    assert distance(found, lives) < chance(count)

    drawn = first_passage(p, margin, list(rests), transient, 400_000).draw(200, 1, rng).ravel()
    assert distance(found, drawn) < chance(len(drawn))
    assert found["by_jump"][-1] == pytest.approx(
        np.isin(drawn[drawn <= 120], rests).sum() / len(drawn), abs=0.004
    )


def test_a_jump_at_the_last_time_asked_for_counts():
    p = CELL | {"shift_mean": -0.05}
    last, inner = (KEEP.life_distribution(p, 0.04, at, rests=[20]) for at in ([20], [20, 21]))
    assert inner["by_jump"][0] > 0.4
    xr.testing.assert_allclose(last, inner.isel(remaining=[0]))


def test_the_density_integrates_to_the_distribution():
    at = np.linspace(0, 90, 3601)
    one, many = (first_passage(CELL, 0.05, [20, 50], (0.02, 0.005), count) for count in (1, 2))
    many.rows[1, 0] *= 1 + 1e-9  # no longer one case, so it is done by paths
    for case, how in ((one, "quadrature"), (many, "exact paths")):
        found = case.distribution(at, "exact", np.random.default_rng(0))
        assert found.attrs["computed_by"] == how
        total = integrate.cumulative_trapezoid(found["density"], at, initial=0) + found["by_jump"]
        assert np.abs(total - found["distribution"]).max() < (0.003 if case is one else 0.02)


@pytest.mark.parametrize("case", FIGURE_3)
def test_figure_3_by_quadrature_and_by_paths(case):
    """`make validate` sets it beside fine steps, which take minutes at this length."""
    at = np.arange(0, 14_000, 50)
    found = KEEP.life_distribution(FIGURE_3[case], 60, at, rests=FIGURE_3_RESTS)
    drawn = first_passage(FIGURE_3[case], 60, FIGURE_3_RESTS).draw(
        2e4, 400_000, np.random.default_rng(0)
    )
    assert distance(found, drawn.ravel()) < chance(drawn.size)


def test_the_papers_density_is_its_triple_integral():
    p, rng, count = CELL, np.random.default_rng(0), 2_000_000
    age, margin = 3.0, 0.07  # in the phase that begins at cycle 60, the second rest
    before = rng.normal(
        margin + 60 * p["drift"] + p["shift_mean"],
        np.hypot(p["diffusion"] * 60**0.5, p["shift_sd"]),
        count,
    )
    level = before + rng.normal(p["shift_mean"], p["shift_sd"], count)
    left = rng.normal(p["recovery_mean"], p["recovery_sd"], count) * np.exp(-p["decay"] * age)
    height = stats.norm.pdf(level + left + p["drift"] * age, 0, p["diffusion"] * age**0.5)
    terms = (before > 0) * (level + left * (1 + p["decay"] * age)) / age * height
    found = KEEP.life_distribution(p, margin, 60 + age, rests=[25, 60], method="paper")
    assert found["density"].item() == pytest.approx(
        terms.mean(), abs=4.5 * terms.std() / count**0.5
    )


def test_a_grid_that_would_be_too_fine_gives_way_to_paths():
    found = KEEP.life_distribution(CELL | {"diffusion": 1e-7}, 0.05, [10, 2000], rests=[20, 40])
    assert found.attrs["computed_by"] == "exact paths"
    assert list(found["distribution"]) == [0, 1]


ROW, ONE = np.array([list(CELL.values())]), np.ones(1)


@pytest.mark.parametrize(
    "call",
    [
        lambda: _kernels.Phases(ONE, ONE, np.zeros(2)),
        lambda: _kernels.Phases(0 * ONE, ONE, -ONE),
        lambda: _kernels.Phases(ONE, ONE, ONE),
        lambda: _kernels.Phases(ONE, ONE, -ONE).in_means(ROW[:, :6]),
        lambda: _kernels.Phases(ONE, ONE, -ONE).amounts(-ROW),
        lambda: _kernels.ecm(
            _kernels.Phases(ONE, ONE, -ONE), ROW, [1] * 7, [0] * 7, 1, 1, 1, print
        ),
        lambda: _kernels.passage_distribution(list(ROW[0]), 1, 0, 0, np.ones(2), ONE, print),
        lambda: _kernels.passage_distribution(list(ROW[0]), 1, 0, 0, ONE, ONE[:0], print),
        lambda: _kernels.passage_draws(ROW, 1, np.ones(2), ONE[None], 1, 1, [1] * 4, 1, print),
        lambda: _kernels.passage_draws(ROW, 1, ONE, np.nan * ONE[None], 1, 1, [1] * 4, 1, print),
    ],
)
def test_the_kernels_refuse_bad_input(call):
    with pytest.raises(ValueError, match=r"must|needs"):
        call()
