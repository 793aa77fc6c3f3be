"""pysindy's ensemble, set up as Champneys and Rogers have it."""

import warnings

import numpy as np
import pysindy as ps


def _optimizer(threshold, models, seed):
    np.random.seed(seed)  # noqa: NPY002, pysindy draws from the global state
    warnings.filterwarnings("ignore", module="pysindy")
    return ps.EnsembleOptimizer(
        ps.STLSQ(threshold=threshold), bagging=True, library_ensemble=True, n_models=models
    )


def on_columns(columns, targets, threshold, models):
    """Coefficients, as `[model, term, equation]`."""
    found = _optimizer(threshold, models, 1).fit(columns, targets).coef_list
    return np.transpose(found, (0, 2, 1))


def on_lorenz(table, models, seed=1):
    """The same, from the readings. Its terms are in the order of stanbat's."""
    smoothed = ps.SmoothedFiniteDifference(smoother_kws={"window_length": 5, "polyorder": 3})
    model = ps.SINDy(_optimizer(0.2, models, seed), ps.PolynomialLibrary(3), smoothed)
    model.fit(table[["x", "y", "z"]].to_numpy(), t=0.01)
    return np.transpose(model.optimizer.coef_list, (0, 2, 1))
