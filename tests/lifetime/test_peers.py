"""The regression on peers against dense algebra, and what it does to a forecast."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import stanbat as sb
from stanbat.core.fit import result_of
from stanbat.lifetime import regression
from stanbat.lifetime.history import History
from stanbat.lifetime.model_error import with_model_error
from stanbat.lifetime.peers import Fleet, learn_from_peers
from stanbat.lifetime.traits import outline
from tests.helpers import SIGMAS, quick_fit, tidy


def test_draws_follow_the_posterior_that_dense_algebra_gives(monkeypatch):
    monkeypatch.setattr(regression, "_KERNELS", 4)
    monkeypatch.setattr(regression, "_CONCENTRATION", 1e12)  # errors are then Student's t
    rng = np.random.default_rng(0)
    groups = [rng.normal(size=(9, 2)), rng.normal(size=(9, 1))]
    lives = 300 * np.exp(0.4 * groups[1][:8, 0] + 0.1 * rng.normal(size=8))
    found = regression.LifeRegression(groups, np.tile(lives, (40_000, 1)), rng).predict([8])[:, 0]

    at, df, weights, below = np.quantile(found, [0.05, 0.5, 0.95]), regression._PRIOR_DF, [], []
    for kernel, variance in zip(*regression._kernels(groups, 8), strict=True):
        for noise in regression._NOISE:
            for offset in regression._OFFSETS * np.median(lives):
                logs = np.log(lives + offset)
                away, total = logs - logs.mean(), kernel[:8] + noise * np.eye(8)
                prior = (regression._PRIOR_SD * stats.gmean(lives / (lives + offset))) ** 2
                prior /= noise + 0.3
                # Centring takes one degree of freedom, and leaves the prior's scale as it was.
                density = stats.multivariate_t(shape=total * prior * df / (df - 1), df=df - 1)
                weights.append(density.pdf(away) * np.sqrt(prior) / np.exp(logs).prod())
                gain = np.linalg.solve(total, kernel[8])
                scale = (away @ np.linalg.solve(total, away) + df * prior) / (7 + df)
                sd = np.sqrt(scale * (variance[8] + noise - gain @ kernel[8]))
                below.append(
                    stats.t(7 + df, logs.mean() + gain @ away, sd).cdf(np.log(at + offset))
                )
    shares = np.array([0.05, 0.5, 0.95])
    error = np.sqrt(shares * (1 - shares) / len(found))
    assert (abs(np.average(below, axis=0, weights=weights) - shares) < SIGMAS * error).all()


def two_kinds(count, seed):
    """A quick early fade goes with a long life here, which no curve would guess."""
    rng = np.random.default_rng(seed)
    kind = rng.uniform(size=count)
    lives = 400 * np.exp(kind + 0.05 * rng.normal(size=count))
    histories = []
    for early, life in zip(0.02 + 0.04 * kind, lives, strict=True):
        cycle = np.arange(0, 1.05 * life, 4)
        first = early * np.minimum(cycle / 150, 1)
        capacity = 1 - first - (0.2 - early) * (np.maximum(cycle - 250, 0) / (life - 250)) ** 3
        histories.append(History(cycle, capacity + 3e-4 * rng.normal(size=len(cycle))))
    return histories, lives


def from_peers(histories, lives, running, guess=1500):
    cut = [h.only(h.cycle <= 200) if r else h for h, r in zip(histories, running, strict=True)]
    fleet = Fleet([str(j) for j in range(len(cut))], cut, np.full(len(cut), 0.8), running)
    curve = np.tile(np.where(running, guess, lives), (1000, 1))
    return learn_from_peers(fleet, curve, 1e5, 1, lambda steps: None)


def test_peers_overrule_a_wrong_curve_with_honest_intervals():
    histories, lives = two_kinds(260, 1)
    running = np.arange(260) >= 60
    draws, peers = from_peers(histories, lives, running)
    low, median, high = np.quantile(draws[:, running], [0.05, 0.5, 0.95], axis=0)
    assert np.abs(np.log(median / lives[running])).mean() < 0.055  # the best possible is 0.04
    assert 0.8 < ((low < lives[running]) & (lives[running] < high)).mean() < 0.98
    assert (draws[:, ~running] == lives[~running]).all()
    assert (draws[:, running] > 200).all()
    assert peers[running].min() > 30


def test_with_no_peer_the_curve_stands_and_is_widened():
    histories, lives = two_kinds(5, 2)
    draws, peers = from_peers(histories, lives, np.ones(5, dtype=bool), guess=300)
    low, median, high = np.quantile(draws[:, 0] - 200, [0.05, 0.5, 0.95])
    assert not peers.any()
    assert 85 < median < 110
    assert high / low > 4


def test_model_error_ends_a_curve_that_never_would_only_while_no_cell_has_finished():
    never = np.full(4000, np.inf)
    assert np.median(with_model_error(never, 100, 1.0, 1, "a")) < 1000
    assert np.quantile(with_model_error(never, 100, 0.01, 1, "a"), 0.05) > 1e5


@given(st.lists(st.floats(0, 3000), min_size=1, max_size=80), st.floats(0, 1), st.integers(0, 99))
def test_any_record_has_a_finite_outline(cycles, share, seed):
    cycle = np.sort(np.round(cycles))
    history = History(
        cycle, 1 - cycle / 2e4 + np.random.default_rng(seed).normal(0, 1e-3, len(cycle))
    )
    first = history.clean.cycle[0]
    found = outline(history, first + share * (cycle[-1] - first), 0.8)
    assert np.isfinite(found.opening).all()
    assert (np.abs(found.level * 0.8 - 0.925) < 0.15).all()


@pytest.fixture(scope="module")
def default():
    histories, _ = two_kinds(14, 3)
    table = tidy(**{f"c{j}": (h.cycle, h.capacity) for j, h in enumerate(histories)})
    table = table[(table["cell"] != "c0") | (table["cycle"] <= 200)]
    with pytest.warns(sb.ConvergenceWarning):
        return sb.forecast(table, 0.8, seed=1, progress=False, draws=100, warmup=100, thin=1)


def test_the_default_forecast_uses_peers_and_survives_saving(default, tmp_path):
    assert default.fit.model.peers
    assert default.fit.settings["method"] == "gibbs"
    life = two_kinds(14, 3)[1][0]
    assert (
        default.summary(0.98).loc["c0", "eol_low"]
        < life
        < default.summary(0.98).loc["c0", "eol_high"]
    )
    again = sb.load(default.fit.save(tmp_path / "fit.nc")).forecast(0.8)
    pd.testing.assert_frame_equal(again.summary(), default.summary())


def test_predicted_paths_end_where_the_forecast_does(default):
    cycles = np.arange(200, 3000, 2)
    paths = default.fit.predict(cycles, cells="c0", threshold=0.8).values[:, 0]
    crossings = np.quantile(cycles[(paths <= 0.8).argmax(axis=1)], [0.25, 0.5, 0.75])
    assert crossings == pytest.approx(np.quantile(default.draws[:, 0], [0.25, 0.5, 0.75]), rel=0.02)


def test_a_young_fleet_is_called_an_extrapolation_and_has_wider_intervals():
    young = sb.datasets.simulated_fleet().query("cycle <= 200")
    fit = quick_fit(sb.KneeFade(peers=True), young, method="gibbs", thin=1)
    curve = type(fit)(sb.KneeFade(), fit.idata, result_of(fit).record).forecast().summary()
    forecast = fit.forecast()
    assert "extrapolation" in forecast.notes[0]
    assert "widened" in forecast.notes[0]
    wide = forecast.summary()
    assert (wide["rul_high"] / wide["rul_low"]).median() > 1.5 * (
        curve["rul_high"] / curve["rul_low"]
    ).median()
