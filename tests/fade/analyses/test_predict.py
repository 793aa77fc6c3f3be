"""Capacity at cycles of the user's choice."""

import numpy as np
import pytest
import xarray as xr

import stanbat as sb
from tests.fade.twins import (
    RAW,
    ragged_fleet,
)
from tests.helpers import SIGMAS, quick_fit


def test_predictions(fit, fleet):
    seen = fit.predict(range(0, 1200, 100))
    assert seen.dims == ("sample", "cell", "cycle")
    measured = fleet.query("cell == 'simulated-01' and 495 <= cycle <= 505")["capacity"].median()
    here = seen.sel(cell="simulated-01", cycle=500)
    assert here.median() == pytest.approx(measured, abs=0.004)
    xr.testing.assert_equal(here, fit.predict(range(0, 1200, 100), cells="simulated-01")[:, 0, 5])
    assert fit.predict(500, new_cell=True).std() > 3 * here.std()
    assert fit.predict(500, cells="simulated-01", noise=True).std() > here.std()
    assert fit.predict(range(50_000, 50_003)).min() == 0
    with pytest.raises(sb.StanbatError, match="new_cell=True"):
        fit.predict(cells="absent")
    with pytest.raises(sb.StanbatError, match="cycles must"):
        fit.predict([-1])


def test_predictions_match_gaussian_process_algebra():
    data, at = ragged_fleet(0.01), np.array([0.0, 200, 500, 850, 1000, 1600])
    values = {"c0_sd": 0.03, "c1_sd": 0.02, "noise_sd": 0.01, "wander_sd": 1e-3}
    priors = {"c0": sb.Normal(0.9, 0.1), "c1": sb.Normal(-0.1, 0.05)}
    priors |= {name: sb.Fixed(value) for name, value in values.items()}
    model = sb.PolynomialFade(1, covariance="diagonal", noise_by_cell=False, priors=priors, **RAW)
    fit = quick_fit(model, data, draws=1500)

    t = np.concatenate([data["cycle"], at, at])
    cell = np.concatenate([data["cell"], ["b"] * len(at), ["new"] * len(at)])
    x, n = 2 * t / 1000 - 1, len(data)
    own = 0.03**2 + 0.02**2 * np.outer(x, x) + 1e-6 * np.minimum.outer(t, t)
    kernel = 0.1**2 + 0.05**2 * np.outer(x, x) + own * (cell[:, None] == cell)
    gain = np.linalg.solve(kernel[:n, :n] + 1e-4 * np.eye(n), kernel[:n, n:]).T
    mean = (0.9 - 0.1 * x)[n:] + gain @ (data["capacity"] - (0.9 - 0.1 * x)[:n])
    sd = np.sqrt(np.diag(kernel[n:, n:] - gain @ kernel[:n, n:]))

    drawn = np.hstack(
        [fit.predict(at, draws=6000, **who)[:, 0] for who in ({"cells": "b"}, {"new_cell": True})]
    )
    effective = min(fit.summary()[["ess_bulk", "ess_tail"]].min().min(), 6000) / 2
    assert np.abs((drawn.mean(axis=0) - mean) / sd).max() < SIGMAS / np.sqrt(effective)
    assert np.abs(drawn.std(axis=0) / sd - 1).max() < SIGMAS / np.sqrt(2 * effective)
