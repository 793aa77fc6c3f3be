"""The reference capacity, and the life of a cell that has reached its end."""

import numpy as np
import pandas as pd
import pytest

import stanbat as sb
from stanbat.lifetime import local_level
from stanbat.lifetime.history import History
from stanbat.lifetime.landmarks import initial_of, past_crossing
from stanbat.lifetime.series import series_of
from tests.helpers import SIGMAS, rough_fit
from tests.lifetime.known_lives import KINDS, SHAPES, record


def interval(ages, capacity, rng):
    whole = History(ages, capacity)
    history = whole.only(series_of(whole, np.full(len(ages), np.nan), "auto").kept).clean
    initial = initial_of([history])
    limits = 0.8 * rng.normal(initial.capacity, initial.sd, 1000)
    lives = past_crossing(history, 0.8 * initial.capacity[0], limits, rng)
    return np.quantile(lives, [0.05, 0.5, 0.95])


def coverage(each, seed):
    rng, rows = np.random.default_rng(seed), []
    for kind in KINDS * each:
        ages, capacity, life = record(*kind, rng)
        low, _, high = interval(ages, capacity, rng)
        rows.append((*kind, low <= life <= high))
    return pd.DataFrame(rows, columns=["shape", "spacing", "formation", "checkups", "held"])


def test_a_life_that_was_reached_is_within_its_interval():
    assert 0.85 <= coverage(8, seed=11)["held"].mean() <= 0.97


@pytest.mark.validate
def test_that_holds_for_each_kind_of_record():
    found = coverage(100, seed=13)
    for factor in found.columns[:-1]:
        print(shares := found.groupby(factor)["held"].mean())
        assert shares.between(0.85, 0.97).all()
    print(found.groupby(list(found.columns[:-1]))["held"].mean(), found["held"].mean())


@pytest.mark.filterwarnings("ignore::stanbat.DataWarning")
@pytest.mark.parametrize("spacing", ["dense", "sparse"])
def test_a_forecast_gives_those_intervals(spacing):
    rng = np.random.default_rng(3)
    cells = {shape: record(shape, spacing, True, True, rng) for shape in SHAPES}
    parts = [pd.DataFrame({"cell": n, "cycle": a, "capacity": q}) for n, (a, q, _) in cells.items()]
    summary = rough_fit(sb.PolynomialFade(2), pd.concat(parts), draws=500).forecast().summary()
    for name, (ages, capacity, _) in cells.items():
        ends = interval(ages, capacity, rng)
        found = summary.loc[name, ["eol_low", "eol_median", "eol_high"]].to_numpy(float)
        np.testing.assert_allclose(found, ends, atol=0.15 * np.ptp(ends))


def test_storage_checkups_are_within_two_percent():
    rng, misses = np.random.default_rng(5), []
    for _ in range(60):
        life, days = rng.uniform(300, 600), np.arange(0, 700, 28.0)
        health = 1 - 0.2 * np.sqrt(days / life) + 0.0005 * rng.standard_normal(len(days))
        misses.append(interval(days, 3 * health, rng)[1] / life - 1)
    assert np.abs(misses).max() < 0.02


@pytest.mark.parametrize("count", [1, 2, 3, 6, 30, 300])
@pytest.mark.parametrize("power", [0.3, 0.5, 1])
def test_exact_readings_start_at_the_first(count, power):
    ages = np.arange(count, dtype=float)
    found = initial_of([History(ages, 2 - 0.4 * (ages / max(count, 10)) ** power).clean])
    assert found.capacity[0] == pytest.approx(2, abs=2e-3 if count > 3 else found.sd[0])


def test_records_that_were_divided_by_their_first_reading_leave_no_doubt():
    found = initial_of([History(np.arange(4.0), np.array([100, 97, 96.5, 95]))])
    assert (found.capacity[0], found.sd[0]) == (100, 0)


def test_the_paths_are_those_of_dense_algebra(monkeypatch):
    """With one entry in the list, a Gaussian process whose line has a very wide prior."""
    entry = local_level._VARIANCES[[len(local_level._VARIANCES) // 2 + 4]]
    monkeypatch.setattr(local_level, "_VARIANCES", entry)
    monkeypatch.setattr(local_level, "_LOG_PRIOR", np.zeros(1))
    monkeypatch.setattr(local_level, "PATHS", 20_000)
    rng, x, at = np.random.default_rng(2), np.linspace(0, 1, 9), np.array([0, 0.3, 1])
    y, count, births = 30 * np.cos(2 * x) + rng.normal(size=9), 1 + np.arange(9) % 3, (0, -0.1)
    paths = local_level.level_paths(x, y, count, at, births=births, noise=(1, 1e9), rng=rng)

    every = np.append(x, at)
    features, line = local_level._features(every, np.array(births)), np.vander(every, 2)
    prior = features * entry @ features.T + 1e9 * line @ line.T
    weights = np.linalg.solve(prior[:9, :9] + np.diag(1 / count), prior[:9, 9:]).T
    sd = np.sqrt(np.diag(prior[9:, 9:] - weights @ prior[:9, 9:]))
    np.testing.assert_allclose(paths.mean(axis=0), weights @ y, atol=1e-3)
    np.testing.assert_allclose(paths.std(axis=0), sd, rtol=SIGMAS / np.sqrt(len(paths)))
