"""Calibration of NUTS, for `make validate`. It prints figures of docs/correctness.md."""

import numpy as np
import pytest
from scipy import stats

import stanbat as sb
from stanbat.fade.analyses.simulate import readings_for
from stanbat.fade.inference.pilot import rounds
from stanbat.fade.specification import draws
from stanbat.fade.specification.curves import Scales
from tests.fade.twins import CURVES
from tests.helpers import quick_fit

pytestmark = pytest.mark.validate
REPLICATES, RANKS = 200, 50


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("polynomial", {"residuals": "independent", "noise": "skew_normal"}),
        ("double_exponential", {"noise": "student_t", "covariance": "diagonal"}),
        ("spline", {}),
        ("knee", {}),
        ("custom", {"parameterization": "non_centered"}),
    ],
)
def test_simulation_based_calibration(name, options, monkeypatch):
    """The rank of a truth drawn from the prior, among posterior draws, must be uniform."""
    monkeypatch.setattr(rounds, "_STARTS", 1)  # quicker, and the posterior must not depend on it
    monkeypatch.setattr(rounds, "_ROUNDS", 2)
    make, _, chosen = CURVES[name]
    options = {**options, "bins": None, "outliers": "keep"}
    chosen = {**chosen, "noise_sd": sb.LogNormal(-5, 0.4)}
    model = make(priors=dict(make(priors=chosen, **options).priors), **options)  # none from data
    spec, rng = model._specification(Scales()), np.random.default_rng(7)
    ranks = {}
    while len(ranks.get("noise_sd", [])) < REPLICATES:
        population = draws.population_from_prior(spec, 1, rng)
        data = readings_for(spec, population, 4, np.arange(0, 1001, 100), rng)
        if data["capacity"].min() <= 0:  # a choice made on the data leaves the ranks uniform
            continue
        run = {"chains": 1, "draws": 245, "warmup": 150, "target_accept": 0.85}
        fit = quick_fit(model, data, seed=int(rng.integers(2**31)), **run)
        for key, variable in fit.idata["posterior"].data_vars.items():
            sample = variable.values.reshape(245, -1)[::5, 0]  # of the first cell or pair
            ranks.setdefault(key, []).append((sample < np.ravel(data.attrs["truth"][key])[0]).sum())
    p_values = {
        key: stats.chisquare(np.bincount(np.array(found) * 10 // RANKS, minlength=10)).pvalue
        for key, found in ranks.items()
    }
    print(f"\n| {name} | {options} | {len(p_values)} | {min(p_values.values()):.4f} |")
    assert min(p_values.values()) > 0.01 / len(p_values), p_values
