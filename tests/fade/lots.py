"""Small lots of cells that several files fit, and a linear model that takes a moment."""

import numpy as np
import pandas as pd

import stanbat as sb
from tests.helpers import quick_fit

CYCLES = np.array([0.0, 100, 200, 300])
NOISE, SPREADS = 0.004, np.array([0.01, 2e-5])


def lot(cells=12, batches=3, seed=0):
    """Warmer cells fade faster, and each batch starts at its own capacity."""
    rng = np.random.default_rng(seed)
    batch, heat = np.arange(cells) % batches, rng.uniform(20, 45, cells).round()
    start = 1 + 0.02 * rng.normal(size=batches)[batch] + SPREADS[0] * rng.normal(size=cells)
    slope = -2e-4 - 5e-6 * (heat - 30) + SPREADS[1] * rng.normal(size=cells)
    capacity = start[:, None] + slope[:, None] * CYCLES + NOISE * rng.normal(size=(cells, 4))
    own = {"cell": [f"c{j}" for j in range(cells)], "heat": heat, "lot": batch}
    table = pd.DataFrame({name: np.repeat(values, 4) for name, values in own.items()})
    return table.assign(cycle=np.tile(CYCLES, cells), capacity=capacity.ravel())


def line(**options):
    """Everything is Gaussian, but for the size of the effects on `c0`."""
    priors = {
        "c0": sb.Normal(1, 0.1),
        "c1": sb.Normal(0, 0.1),
        "c0_sd": sb.Fixed(0.01),
        "c1_sd": sb.Fixed(0.004),
        "noise_sd": sb.Fixed(NOISE),
    }
    if options:
        priors |= {"c0_effect_sd": sb.LogNormal(-4, 0.7), "c1_effect_sd": sb.Fixed(0.006)}
    plain = {"residuals": "independent", "noise_by_cell": False, "covariance": "diagonal"}
    return sb.PolynomialFade(1, priors=priors, outliers="keep", **plain, **options)


PARAMS = {"life": 900, "life_sd": 0.08, "noise_sd": 0.001, "wander_sd": 5e-5}


def fleet_of(cells, seed):
    return sb.KneeFade().simulate(cells, range(20, 900, 60), params=PARAMS, seed=seed)


def gibbs(model, table, draws=500):
    return quick_fit(model, table, method="gibbs", draws=draws, warmup=300, thin=1)
