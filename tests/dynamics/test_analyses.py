"""Predictions, integration and the checks on residuals."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import stanbat as sb
from stanbat.core.fit import result_of
from stanbat.dynamics.analyses.integration import (
    BLOWN_UP,
    FINISHED,
    TOO_STIFF,
    InitialValueProblem,
    integrate,
)
from tests.dynamics.cases import PLAIN, QUADRATIC, fitted


def test_predictions_cover_new_rows(linear_fit):
    new = PLAIN.simulate(1000, params={"x1": 3, "x4": -0.5}, seed=2)
    low, high = linear_fit.predict(new.drop(columns="y"), noise=True).quantile(
        [0.05, 0.95], "sample"
    )
    assert 0.82 < new["y"].between(low.values, high.values).mean() < 0.96
    assert linear_fit.predict(draws=7).sizes == {"sample": 7, "row": 100}


def test_a_prediction_finds_renamed_candidates(linear, linear_fit):
    other = linear.rename(columns={"x1": "x4", "x4": "Load", "y": "Q"})
    found = linear_fit.predict(other, columns={"x1": "x4", "x4": "Load", "target": "Q"}, draws=5)
    assert found.identical(linear_fit.predict(draws=5))
    for columns, message in (
        ({"x9": "Load"}, "Unknown role in columns="),
        ({"x1": "load"}, "no column 'load'"),
        ("Load", "must be a dict"),
    ):
        with pytest.raises(sb.StanbatError, match=message):
            linear_fit.predict(other, columns=columns)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_simulated_noise_follows_any_unit(linear, unit):
    plain, scaled = (PLAIN.simulate(linear, params={"x1": u}, seed=1)["y"] for u in (1, unit))
    np.testing.assert_allclose(scaled / unit, plain)


def test_forecasts_are_scipys(counts, counts_fit):
    times = np.linspace(0, 33, 40)
    found = counts_fit.predict(times=times, draws=3)
    for path, coefficients in zip(found.values, result_of(counts_fit).thinned(3)[0], strict=True):

        def rates(_, state, coefficients=coefficients):
            x, y = state
            return np.array([1, x, y, x * x, x * y, y * y]) @ coefficients

        exact = solve_ivp(
            rates, (0, 33), counts.values[0, 1:], "DOP853", times, rtol=1e-10, atol=1e-10
        )
        np.testing.assert_allclose(path, exact.y.T, rtol=1e-3)
    assert found.dims == ("sample", "time", "state")
    assert found.attrs == {"blown_up": 0, "too_stiff": 0}
    noise = counts_fit.predict(times=times, draws=3, noise=True) - found
    assert noise.std().item() == pytest.approx(
        0.01 * np.sqrt((counts.values[:, 1:] ** 2).mean()), 0.3
    )


def test_one_draws_failure_spares_the_others(monkeypatch):
    monkeypatch.setattr("stanbat.dynamics.analyses.integration._LEAST_STEPS", 300)
    square, pull = np.array([1.0, -1, -1, 0]), np.array([0, 0, 0, 1e7])
    problem = InitialValueProblem(0, one := np.ones(1), np.array([0, 0.5, 3]), [])
    paths, outcome = integrate(problem, lambda x, i: square[i] * x**2 - pull[i] * (x - 2), one, 4)
    assert list(outcome) == [BLOWN_UP, FINISHED, FINISHED, TOO_STIFF]
    np.testing.assert_allclose(paths[:2, :, 0], [[1, 2, np.nan], [1, 2 / 3, 1 / 4]], rtol=1e-4)


def test_draws_that_blow_up_are_counted():
    table = QUADRATIC.simulate(np.linspace(0, 0.07, 80), params={"x": {"x^2": 1}}, seed=1)
    fit = fitted(QUADRATIC, table)
    found = fit.predict(times=[0.1], initial=None, draws=200)
    assert 0 < found.attrs["blown_up"] == found.isnull().sum() < 200
    assert (
        "draws lost" in fit.plot("trajectories", times=[0, 0.05, 0.2]).axes[0].texts[0].get_text()
    )


def test_patterned_residuals_are_pointed_out():
    x = np.linspace(0, 1, 200)
    fit = fitted(PLAIN, pd.DataFrame({"x": x, "y": x**2}))
    assert "neighbouring residuals are alike" in repr(fit)
