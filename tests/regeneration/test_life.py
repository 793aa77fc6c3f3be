"""First passage with regeneration, against closed forms and finely stepped paths."""

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

import stanbat as sb
from stanbat.core.fit import result_of
from stanbat.native import _kernels
from stanbat.regeneration.analyses import future_rests
from stanbat.regeneration.analyses.first_passage import FirstPassage
from tests.regeneration.test_fit import KEEP, ecm
from tests.regeneration.twins import FIGURE_3, FIGURE_3_RESTS, NAMES, dense, distance, stepped_lives

pytestmark = pytest.mark.native
CELL = dict(zip(NAMES, (-7e-4, 3e-3, 0.2, 0.02, 0.02, 0.004, 0.01), strict=True))


def chance(count):
    """A Kolmogorov distance that so many draws pass but once in 10,000."""
    return 2.23 / np.sqrt(count)


def first_passage(p, margin, rests, transient=(0.0, 0.0), count=1):
    rows = np.tile([p[name] for name in NAMES], (count, 1))
    return FirstPassage(rows, margin, *np.full((count, 2), transient).T, np.array([rests], float))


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


@pytest.fixture(scope="module")
def fit():
    """Its last rest was two cycles ago."""
    return ecm(KEEP.simulate(1, 303, rests=30, params=CELL | {"recovery_mean": 0.05}, seed=3))


def test_a_forecast_starts_from_the_decaying_transient(fit):
    p, data, rng, count = fit.estimates, fit.data, np.random.default_rng(0), 40_000
    _, mean, covariance = dense(data, p)
    left = rng.normal(mean[9], np.sqrt(covariance[9, 9]), count) * np.exp(-2 * p["decay"])
    forecast = fit.forecast(
        data["capacity"].iloc[-1] - 0.04, rests=[100, 320, 350], uncertainty=False
    )
    lives = stepped_lives(p, 0.04, [17, 47], count, 0.25, 100, rng, left)
    found = forecast.distribution(range(100))
    assert distance(found, lives) < chance(count)
    assert distance(found, forecast.draws.values.ravel() - 303) < chance(4000)
    assert distance(found, stepped_lives(p, 0.04, [17, 47], 2000, 0.25, 100, rng)) > 0.1


def test_rests_and_uncertainty_shape_a_forecast(fit):
    limit = fit.data["capacity"].iloc[-1] - 0.15

    def life(**options):
        return fit.forecast(limit, **options).summary().iloc[0]

    same = fit.forecast(limit, rests={"sim1": range(331, 6000, 30)}, seed=2).draws.values.ravel()
    assert (
        stats.ks_2samp(fit.forecast(limit).draws.values.ravel(), same).pvalue > 1e-4
    )  # all gaps were 30
    sure, unsure = life(rests="none", uncertainty=False), life(rests="none")
    assert unsure["eol_high"] - unsure["eol_low"] > 1.1 * (sure["eol_high"] - sure["eol_low"])
    forecast = fit.forecast(limit)
    assert distance(forecast.distribution(), forecast.draws.values.ravel() - 303.5) < chance(4000)
    assert "one in about 30 cycles" in forecast.notes[0]


def test_a_schedule_that_is_all_past_says_so(fit):
    assert "no more rests (none of those given" in fit.forecast(0.5, rests=[20, 40]).notes[0]
    assert "rests as scheduled" in fit.forecast(0.5, rests=iter([20, 400])).notes[0]
    assert "no more rests, and" in fit.forecast(0.5, rests=[]).notes[0]


def test_a_cell_that_begins_below_the_threshold_is_named():
    table = KEEP.simulate(2, 30, rests=10, seed=1)
    table.loc[table["cell"] == "sim2", "capacity"] -= 0.3
    both = ecm(table, draws=10)
    assert "sim2: already below the threshold at the first reading." in both.forecast(0.8).notes
    assert len(both.plot(0.8, kind="remaining", cells="sim2").axes) == 1


def test_random_rests_come_at_the_recorded_rate():
    rests = [12, 50, 90]  # too few gaps to resample
    result = result_of(ecm(KEEP.simulate(1, 121, rests=rests, seed=1), draws=4))
    plan = future_rests.RestPlan("random", result)
    schedules = plan.schedules(result.data.cells[0], 20_000, 400, np.random.default_rng(0))
    counts = (schedules <= 400).sum(axis=1)
    assert (schedules[:, -1] >= 400).all()
    assert counts.mean() == pytest.approx(10, rel=0.03)
    assert counts.var() > 3 * counts.mean()  # since the rate is in doubt


def test_predictions_have_the_models_mean_and_variance(fit):
    p = CELL | {"drift": -7e-4}
    rows, rng = np.tile([p[n] for n in NAMES], (100_000, 1)), np.random.default_rng(0)
    change, *_ = future_rests.changes(
        rows, np.full(len(rows), 0.03), np.array([[4.0, 6]]), np.array([3.0, 3.5, 9]), rng
    )
    fade = np.exp(-p["decay"] * np.array([3, 1, 3]))
    mean = 0.03 * (fade[0] - 1) + np.array([3, 3.5, 9]) * p["drift"]
    mean[2] += p["recovery_mean"] * fade[1:].sum() + 2 * p["shift_mean"]
    variance = (
        9 * p["diffusion"] ** 2
        + p["recovery_sd"] ** 2 * (fade[1:] ** 2).sum()
        + 2 * p["shift_sd"] ** 2
    )
    assert (np.abs(change.mean(axis=0) - mean) < 4.5 * change.std(axis=0) / len(rows) ** 0.5).all()
    assert change[:, 2].var() == pytest.approx(variance, rel=4.5 * (2 / len(rows)) ** 0.5)
    drawn = fit.predict([400, 303, 10])
    assert (drawn[:, 0, 1:] == fit.data["capacity"].to_numpy()[[302, 9]]).all()
    assert drawn[:, 0, 0].std() > 0.02


def test_a_rolling_forecast_uses_no_later_reading(fit):
    forecast = fit.forecast(fit.data["capacity"].min() + 0.01, rests="recorded")
    before = forecast.rolling(400).loc["sim1"]
    assert (before["rul_true"] + before.index).nunique() == 1
    result_of(fit).data.cells[0].capacity[50:] += 0.01
    after = forecast.rolling(400).loc["sim1"]
    result_of(fit).data.cells[0].capacity[50:] -= 0.01
    assert before.loc[:50, "rul_median"].equals(after.loc[:50, "rul_median"])
    assert not before.loc[51:60, "rul_median"].equals(after.loc[51:60, "rul_median"])


def test_real_cells_from_one_call(real):
    forecast = sb.forecast(real("nasa"), 1.4, model="regeneration", seed=1, progress=False)
    summary = forecast.summary()
    assert list(summary["status"]) == ["reached", "reached", "running", "reached"]
    assert list(summary["eol_median"].iloc[[0, 1, 3]]) == [125, 109, 97]
    assert 168 < summary.loc["B0007", "eol_median"] < 200


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.forecast(rests="weekly"), "Valid: random, none, recorded"),
        (lambda fit: fit.forecast(rests={"other": [400]}), "Unknown cell in rests"),
        (lambda fit: fit.forecast(rests=[np.nan]), "rests must be finite"),
        (lambda fit: fit.forecast(0.5).distribution(method="quick"), "Valid: exact, paper"),
        (
            lambda fit: ecm(fit.data, sb.RegenerationWiener(rests="none")).forecast(rests=[400]),
            "saw no rest",
        ),
        (lambda fit: KEEP.life_distribution(CELL, -1, 5), "margin must be"),
        (lambda fit: KEEP.simulate(params=[1]), "params must be a dict"),
        (lambda fit: KEEP.simulate(cycles=200.0), "cycles must be a whole number"),
        (
            lambda fit: ecm(fit.data, sb.RegenerationWiener(priors={"drift": sb.Uniform(-2, -1)})),
            "'drift', Uniform.* rules out every value",
        ),
    ],
)
def test_refusals(fit, call, message):
    with pytest.raises(sb.StanbatError, match=message):
        call(fit)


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
