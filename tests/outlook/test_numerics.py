"""Each closed form of the learnt forecast, against a slow and plain one."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from stanbat.lifetime.history import History
from stanbat.outlook import curves, learning, regression
from stanbat.outlook.episodes import DEPTHS, Episodes, times_taken
from stanbat.outlook.paths import Paths
from stanbat.workflow.backtest.scores import crps


def record(readings, seed=0):
    age = np.linspace(0, 400, readings)
    loss = 0.003 * np.sqrt(age) + 1e-3 * np.expm1(age / 130)
    return History(age, 2 * (1 - loss) + np.random.default_rng(seed).normal(0, 1e-3, readings))


@pytest.mark.parametrize("readings", [2, 7, 200])
def test_the_likelihood_and_the_rate_equal_dense_algebra(readings):
    episodes = Episodes.of([record(readings)])
    found, size = curves.fit_curves(episodes), curves.size_of(episodes)[0]
    used = episodes.bins[0, 2] > 0
    place, loss = episodes.bins[0, :2][:, used]
    chosen = np.argsort(-found.log_likelihood[0])[:200:20]
    logs, rates = [], []
    for k in chosen:
        trend = place ** curves.POWER[k]
        rest = loss - curves.HEIGHT[k] * np.expm1(curves.GROWTH[k] * place)
        each = [
            c[0][np.ix_(used, used)] + (2 * size) ** 2 * np.outer(trend, trend)
            for c in curves.covariances(episodes)
        ]
        log = [stats.multivariate_normal(cov=c, allow_singular=False).logpdf(rest) for c in each]
        means = [(2 * size) ** 2 * trend @ np.linalg.solve(c, rest) for c in each]
        rates.append(special.softmax(log) @ means)
        logs.append(special.logsumexp(log) - 2 * (min(rates[-1], 0) / size) ** 2)
    np.testing.assert_allclose(found.rate[0, chosen], rates, atol=1e-6)
    np.testing.assert_allclose(found.log_likelihood[0, chosen], np.array(logs) - logs[0], atol=1e-3)


@pytest.mark.parametrize("rate", [0.001, 0.03, 0.3])
def test_the_times_to_each_loss_solve_the_curve(rate):
    found = curves.log_times(np.full((1, len(curves.POWER)), rate, np.float32))[0]
    for k in range(0, len(curves.POWER), 13):

        def loss(place, k=k):
            knee = curves.HEIGHT[k] * np.expm1(min(curves.GROWTH[k] * place, 600))
            return rate * place ** curves.POWER[k] + knee

        exact = [
            optimize.brentq(lambda t, d=depth: loss(1 + t) - loss(1) - d, 0, 1e4)
            for depth in DEPTHS
        ]
        np.testing.assert_allclose(found[:, k], np.log(exact), atol=0.02)


def test_the_times_taken_are_those_of_a_line():
    age = np.arange(0.0, 301, 50)
    found = times_taken(History(age, 1 - age / 1000), 100, 0.9, 1.0)
    np.testing.assert_allclose(found[DEPTHS < 0.2], 1000 * DEPTHS[DEPTHS < 0.2])
    assert np.isnan(found[DEPTHS > 0.21]).all()


@pytest.mark.parametrize("longer", [False, True])
def test_the_gradients_of_the_crps_equal_differences(longer):
    rng = np.random.default_rng(1)
    point, rest = (
        rng.normal(size=(2, 4, 9)),
        (rng.normal(size=4), np.full(4, longer), np.arange(4) % 2),
    )
    _, *gradients = learning.crps_gradients(*point, *rest)
    for part, k in np.ndindex(2, 9):
        step = np.zeros_like(point)
        step[part, :, k] = 1e-6
        up, down = (learning.crps_gradients(*(point + s), *rest)[0] for s in (step, -step))
        np.testing.assert_allclose(gradients[part][:, k], (up - down) / 2e-6, atol=1e-6)


def test_what_is_minimised_is_the_crps():
    times, taken = np.random.default_rng(2).normal(size=(1, 50)), np.array([0.3])
    found = learning.crps_gradients(0 * times, times, taken, np.array([False]), np.zeros(1))[0]
    scaled = learning._scale(times[0], taken, 0)[0], learning._scale(taken, taken, 0)[0][0]
    assert found[0] == pytest.approx(crps(*scaled))


def test_the_process_equals_dense_algebra_over_its_whole_list(monkeypatch):
    monkeypatch.setattr(regression, "_KEPT", 20_000)
    rng, known, total, shared = np.random.default_rng(3), 9, 13, 0.4
    groups, batches = [rng.normal(size=(total, n)) for n in (1, 3)], np.arange(total) % 2
    expected, sd = rng.normal(size=total) / 3, rng.uniform(0.3, 0.5, total)
    error = 0.3 * groups[0][:known, 0] + 0.2 + 0.05 * rng.normal(size=known)
    process = regression.Process(groups, batches, known)
    found = process.predict(expected, sd, error, np.zeros(known), shared)

    df, typical = regression.PRIOR_DF, stats.gmean(sd[:known])
    prior = df * (regression._OWN * (1 - shared) * typical**2 + regression._APART * expected.var())
    guess = (prior + known * error.var()) / (df + known - 1)
    fleet, tilt = shared * np.outer(sd, sd), expected - expected[:known].mean()
    parts = np.array([fleet, fleet * (batches[:, None] == batches), np.outer(tilt, tilt)]) / guess
    products = np.array([g @ g.T / g.shape[1] for g in groups])
    squares = np.array([((g[:, None] - g) ** 2).mean(axis=2) for g in groups])
    logs, means, variances = [], [], []
    for e, sizes in enumerate(process._sizes):
        far = np.sqrt(np.tensordot(process._curved[e], squares, 1))
        whole = process._height[e] * (1 + far) * np.exp(-far) + process._noise[e] * np.eye(total)
        whole += np.tensordot(process._linear[e], products, 1) + np.tensordot(sizes, parts, 1)
        among, across = whole[:known, :known], whole[known:, :known]
        logs.append(stats.multivariate_t(shape=among * prior / df, df=df).logpdf(error))
        scale = (prior + error @ np.linalg.solve(among, error)) / (df + known)
        means.append(across @ np.linalg.solve(among, error))
        left = whole[known:, known:] - across @ np.linalg.solve(among, across.T)
        variances.append(scale * left.diagonal())
    weights = special.softmax(logs)
    mean = weights @ means
    np.testing.assert_allclose(found.mean, mean, atol=1e-3)
    spread = weights @ np.sqrt(variances + (means - mean) ** 2)
    np.testing.assert_allclose(found.sd, spread, rtol=5e-3)

    monkeypatch.undo()  # and the few entries that are really kept come close
    quick = process.predict(expected, sd, error, np.zeros(known), shared)
    assert np.abs((quick.mean - mean) / spread).max() < 0.2
    np.testing.assert_allclose(quick.sd, spread, rtol=0.15)


def test_peers_that_say_nothing_leave_the_prior():
    sd, process = np.full(5, 0.4), regression.Process([np.eye(5)], None, 3)
    found = process.predict(np.zeros(5), sd, np.ones(3), np.full(3, np.inf), 0.4)
    assert (list(found.mean), list(found.sd), found.peers) == ([0, 0], [0.4, 0.4], 0)


@given(st.integers(0, 10_000))
def test_lives_and_capacities_are_read_off_one_falling_path(seed):
    rng = np.random.default_rng(seed)
    paths = Paths.of(100, rng.uniform(0.9, 1, 6), 1.0, rng.normal(5, 1, (6, len(DEPTHS))))
    limits = np.sort(rng.uniform(0.3, 0.899, 8))[::-1]
    lives = np.array([paths.life(limit) for limit in limits])
    assert (np.diff(lives, axis=0) > 0).all()
    for draw, ages in enumerate(lives.T):
        np.testing.assert_allclose(paths.capacity(ages)[draw], limits, atol=1e-6)
    doubled = replace(paths, level=2 * paths.level, initial=2 * paths.initial)
    np.testing.assert_allclose(doubled.life(2 * limits[0]), lives[0])
