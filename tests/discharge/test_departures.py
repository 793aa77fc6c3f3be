"""The enumerated model of departures, against the same model by dense algebra."""

import numpy as np
from scipy import stats

from stanbat.discharge.analyses import departures


def test_draws_have_the_posterior_of_a_slow_twin(monkeypatch):
    shapes, sizes, scatters = [(0.2, 1), (0.95, 0)], np.array([0.5, 4.0]), np.array([0.1, 0.6])
    for name, value in (("_SHAPES", shapes), ("_SIZES", sizes), ("_SCATTERS", scatters)):
        monkeypatch.setattr(departures, name, value)
    rng, count = np.random.default_rng(1), 20_000
    places, seen = np.linspace(0, 1.5, 16), np.array([0, 1, 2, 4, 5, 7, 8, 9, 10])
    design = np.column_stack([np.ones(16), 2 * places - 1]) * [2.0, 0.5]
    away = np.sin(5 * places[seen]) + rng.normal(0, 0.2, len(seen))
    effects, course, _ = departures.Departures(places, seen).draw(
        design[seen], away, rng.standard_normal((3, count, 16)), rng
    )
    drawn = effects @ design.T + course

    # The rate is an Ornstein-Uhlenbeck process, and is summed on a fine grid.
    fine = (np.arange(1500) + 0.5) / 1000
    so_far = fine < places[:, None]
    lasting = so_far @ np.exp(-np.abs(fine[:, None] - fine) / 0.5) @ so_far.T
    size = np.std(away - np.polyval(np.polyfit(places[seen], away, 1), places[seen]))
    weights, means, squares = [], [], []
    for share, length in shapes:
        passing = np.exp(-np.abs(places[:, None] - places) / [0.02, 0.06][length])
        for sd in size * sizes:
            prior = sd**2 * ((1 - share) * passing + share * lasting / lasting[10, 10])
            prior += design @ design.T
            for scatter in size * scatters:
                own = prior[np.ix_(seen, seen)] + scatter**2 * np.eye(len(seen))
                gain = np.linalg.solve(own, prior[seen]).T
                weights.append(stats.multivariate_normal(cov=own).pdf(away))
                means.append(gain @ away)
                squares.append(np.diag(prior - gain @ prior[seen]) + means[-1] ** 2)
    for power, exact in ((1, means), (2, squares)):
        error = (drawn**power).mean(axis=0) - np.average(exact, axis=0, weights=weights)
        assert (np.abs(error) < 4.5 * (drawn**power).std(axis=0) / np.sqrt(count)).all()
