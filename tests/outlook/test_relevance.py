"""The evidence for signals, against sums over every set with whole covariance matrices."""

from itertools import combinations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from stanbat.outlook.relevance import evidence
from stanbat.outlook.signals import Outcomes, weigh


def drawn(seed, peers, count):
    rng = np.random.default_rng(seed)
    background = [rng.standard_normal((peers, width)) for width in (1, 4)]
    expected, noise = rng.standard_normal((2, peers))
    error = 0.3 + 0.1 * (noise + background[0][:, 0] - expected)
    return background, rng.standard_normal((peers, count, 3)), expected, error


def by_every_set(background, signals, expected, error):
    """With the noise's scale integrated out, the errors are Student's t."""
    peers, count, _ = signals.shape
    always = np.eye(peers) + 1e3 * (1 + np.outer(*2 * [expected - expected.mean()]))
    usual = sum(group @ group.T / group.shape[1] for group in background)

    def log_density(chosen):
        own = sum(signals[:, k] @ signals[:, k].T / 3 for k in chosen)
        sizes = product([0.05, 0.5, 5], [0.5, 5, 50])
        each = [
            stats.multivariate_t(None, 0.005 * (always + a * usual + b * own), 1) for a, b in sizes
        ]
        return special.logsumexp([t.logpdf(error - error.mean()) for t in each])

    most = peers // 10
    sets = [s for length in range(1, most + 1) for s in combinations(range(count), length)]
    logs = [log_density(s) - np.log(most * special.comb(count, len(s))) for s in sets]
    chances = special.softmax(logs) @ [[k in s for k in range(count)] for s in sets]
    return special.logsumexp(logs) - log_density(()), chances


@pytest.mark.parametrize("effect", [0, 0.1])
@pytest.mark.parametrize("peers", [15, 30])
def test_it_is_the_posterior_over_every_set(effect, peers, monkeypatch):
    monkeypatch.setattr("stanbat.outlook.relevance._BEAM", 6)  # so that every set is tried
    background, signals, expected, error = drawn(1, peers, 4)
    error = error + effect * (signals[:, 1, 0] - signals[:, 3, 2])
    found = evidence(background, signals, expected, error, np.ones(peers))
    for own, exact in zip(found, by_every_set(background, signals, expected, error), strict=True):
        assert_allclose(own, exact, atol=1e-6)


def test_two_that_matter_are_found_among_forty():
    background, signals, expected, error = drawn(2, 50, 40)
    error = error + 0.2 * (signals[:, 7, 0] - signals[:, 31, 2])
    log_odds, chances = evidence(background, signals, expected, error, np.ones(50))
    assert log_odds > 10
    assert np.flatnonzero(chances > 0.5).tolist() == [7, 31]


@pytest.mark.parametrize("peers", [5, 30])
def test_noise_seldom_has_good_odds(peers):
    """Odds of 13 come by chance at most once in 13 times, which is 4.6 in 60."""
    odds = [evidence(*drawn(seed, peers, 12), np.ones(peers))[0] for seed in range(60)]
    assert (np.array(odds) > np.log(13)).sum() <= 4


def test_a_signal_that_surely_matters_but_says_little_is_given_little_weight():
    rng, peers = np.random.default_rng(0), 150
    traits, other, noise = rng.standard_normal((3, peers + 1, 3))

    def size(slope):
        error = np.tile(0.1 * (slope * traits[:peers, :1] + noise[:peers, :1]), 14)
        ones, given = np.ones_like(error), []
        weighed = weigh({"x": traits}, [other], Outcomes(0 * ones, ones, error, ones))
        assert weighed.used
        weighed.predictions(lambda groups: given.extend(groups) or [])
        return given[0].std()

    assert size(0.5) < size(2) / 3
