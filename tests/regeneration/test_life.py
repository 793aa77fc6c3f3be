"""Forecasts and predictions from a regeneration fit."""

import numpy as np
import pytest
from scipy import stats

import stanbat as sb
from stanbat.core.fit import result_of
from stanbat.regeneration.analyses import future_rests
from tests.regeneration.cases import CELL, KEEP, chance, ecm
from tests.regeneration.twins import NAMES, dense, distance, stepped_lives

pytestmark = pytest.mark.native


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


@pytest.mark.usefixtures("few_paths")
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


@pytest.mark.usefixtures("few_paths")
def test_a_rolling_forecast_uses_no_later_reading(fit):
    forecast = fit.forecast(fit.data["capacity"].min() + 0.01, rests="recorded", horizon=600)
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
