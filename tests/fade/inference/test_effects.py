"""The effects of covariates and batches: both samplers against dense algebra and the truth."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stanbat as sb
from tests.fade.lots import NOISE, line, lot
from tests.helpers import (
    assert_same_moments,
    moments,
    quick_fit,
    slow_but,
)


@cache
def exact(batches):
    """Moments by dense algebra, with quadrature over the two unknown scales."""
    table = lot(18, batches)
    x, heat = 2 * table["cycle"].to_numpy() / 300 - 1, table["heat"].to_numpy()
    same = np.equal.outer(*[table["cell"].to_numpy(str)] * 2)
    levels = pd.get_dummies(table["lot"]).to_numpy(float)
    levels = levels - 1 / levels.shape[1]  # their effects sum to zero
    heat = (heat - heat.mean()) / heat.std()
    rest = (0.1**2 + 0.01**2 * same) + NOISE**2 * np.eye(len(x))
    rest += np.outer(x, x) * (
        0.1**2 + 0.004**2 * same + 0.006**2 * (np.outer(heat, heat) + levels @ levels.T)
    )
    away, rows, weights = table["capacity"].to_numpy() - 1, [], []
    grid = np.linspace(-4, 4, 25)
    for a, b in np.stack(np.meshgrid(grid, grid), axis=-1).reshape(-1, 2):
        of_heat, of_lot = np.exp(-4 + 0.7 * np.array([a, b]))
        total = rest + of_heat**2 * np.outer(heat, heat) + of_lot**2 * levels @ levels.T
        weights.append(stats.multivariate_normal.logpdf(away, cov=total) - (a * a + b * b) / 2)
        unit = table["heat"].std(ddof=0)
        across = np.array([0.006**2 * x * heat / unit, of_lot**2 * levels[:, 0], 0.01 + 0 * x])
        before = np.array([(0.006 / unit) ** 2, of_lot**2 * (1 - 1 / levels.shape[1]), 0.01])
        gain = np.linalg.solve(total, across.T).T
        mean = np.append(gain @ away + [0, 0, 1], [of_heat, of_lot])
        rows.append([mean, mean**2 + np.append(before - (gain * across).sum(axis=1), [0, 0])])
    mean, square = np.average(rows, axis=0, weights=np.exp(weights - np.max(weights)))
    names = ["c1_effect[heat]", "c0_effect[lot=0]", "c0_typical"]
    names += ["c0_effect_sd[heat]", "c0_effect_sd[lot]"]
    return pd.DataFrame({"mean": mean, "sd": np.sqrt(square - mean**2)}, names)


@pytest.mark.native
@pytest.mark.parametrize(
    ("batches", "options"),
    [
        (3, {"method": "gibbs"}),
        (9, {"method": "gibbs", "thin": 3}),  # a large pool is moved in another way
        (3, {"method": "gibbs", "scheme": "paper", "thin": 5}),
        (3, {"method": "nuts"}),
    ],
)
def test_effects_match_dense_algebra(batches, options):
    table = lot(18, batches)
    fit = quick_fit(line(covariates="heat", batch="lot"), table, draws=2000, warmup=300, **options)
    assert_same_moments(moments(fit), exact(batches))


@cache
def knee_effects(method, parameterization="auto"):
    priors = {"power": sb.Fixed(0.9), "sharpness": sb.Fixed(1.0), "knee_share": sb.Fixed(0.3)}
    options = {"priors": priors, "covariates": ["arrhenius(heat)"], "noise_by_cell": False}
    model = sb.KneeFade(0.95, parameterization=parameterization, **options)
    fit = quick_fit(model, lot(), draws=600, warmup=250, method=method)
    return moments(fit).filter(regex="effect|typical", axis=0)


@pytest.mark.parametrize("parameterization", slow_but("auto", ["auto", "centered", "non_centered"]))
def test_the_samplers_agree_on_a_curve_that_is_not_linear(parameterization):
    assert_same_moments(knee_effects("nuts", parameterization), knee_effects("gibbs"))


def test_an_arrhenius_effect_on_life_is_the_activation_energy():
    kelvin = np.repeat([288.15, 303.15, 318.15], 4)
    life = 1000 * np.exp(0.4 / 8.617333e-5 * (1 / kelvin - 1 / 303.15))
    rng, share = np.random.default_rng(1), np.linspace(0, 1.1, 12)
    table = pd.concat(
        pd.DataFrame({"cell": j, "cycle": share * life[j] * rng.lognormal(0, 0.03), "t": kelvin[j]})
        for j in range(12)
    )
    table["capacity"] = np.tile(1 - 0.1 * share - 0.1 * share**4, 12) + rng.normal(0, 1e-3, 144)
    model = sb.KneeFade(covariates="arrhenius(t)")
    for offset in (0, 273.15):
        fit = quick_fit(model, table.assign(t=table["t"] - offset), method="gibbs", thin=1)
        energy = fit.summary().loc["life_effect[arrhenius(t)]", "median"]
        assert energy == pytest.approx(0.4, abs=0.05)
