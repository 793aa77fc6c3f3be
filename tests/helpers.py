import signal
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy import special

import stanbat as sb
from stanbat.core import diagnostics

# A mean or an sd may miss by this many Monte Carlo standard errors: about 1 in 100,000 by chance.
SIGMAS = 4.5
SAVED = Path(__file__).with_name("saved_fits")
HOSTILE = ["<script>alert(1)</script>", r"$\frac{$ & co", "=SUM(A1)", "_x\x1b[31m", '@a,"b"']


def quick_fit(model, data, **options):
    """A short run, which need not converge."""
    chosen = {"seed": 1, "draws": 100, "warmup": 100, "progress": False}
    if options.get("method", "nuts") == "nuts":
        chosen["engine"] = "embedded"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.ConvergenceWarning)
        return model.fit(data, **{**chosen, **options})


def short_pilot():
    """A decorator or a context. A fade curve's full search for a start outlasts a short run."""
    rounds = {"_STARTS": 1, "_SCOUTING_ROUNDS": 2, "_ROUNDS": 2}
    return mock.patch.multiple("stanbat.fade.inference.pilot.rounds", **rounds)


def rough_fit(model, data, method="gibbs", **options):
    """A few draws of a fade model, for a test that does not depend on their being right."""
    cheap = {"max_depth": 5} if method == "nuts" else {"thin": 1}
    chosen = {"method": method, "chains": 2, "draws": 20, "warmup": 30, **cheap, **options}
    with short_pilot():
        return quick_fit(model, data, **chosen)


def no_pictures():
    """A decorator or a context, for a test of a page's words. Figures are built, but not drawn."""
    return mock.patch.multiple("matplotlib.figure.Figure", savefig=lambda *given, **options: None)


def slow_but(quick, cases):
    """Parameters of which one runs in `make test`, and the others in `make test-slow`."""
    assert quick in cases
    return [
        pytest.param(
            *(case if isinstance(case, tuple) else [case]),
            marks=() if case == quick else pytest.mark.slow,
        )
        for case in cases
    ]


def hear_ctrl_c():
    """For a child process: a shell's background job would pass on an order to ignore it."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def moments(fit):
    return diagnostics.moments(fit.idata["posterior"].to_dataset())


def weighted_moments(posterior, log_weights):
    weights = special.softmax(np.nan_to_num(log_weights, nan=-np.inf, neginf=-np.inf))
    assert 1 / (weights**2).sum() > 500
    labels, values = diagnostics.flatten(posterior)
    mean = weights @ values[0]
    squares = (values[0] - mean) ** 2
    variance = weights @ squares
    expected = {
        "mean": mean,
        "sd": np.sqrt(variance),
        "mean_error": np.sqrt(weights**2 @ squares),
        "sd_error": np.sqrt(weights**2 @ (squares - variance) ** 2 / variance) / 2,
    }
    return pd.DataFrame(expected, labels)


def assert_same_moments(found, expected):
    """For the rows of `expected`, whose errors are zero if it has none."""
    found = found.loc[expected.index]
    for name in ("mean", "sd"):
        error = np.hypot(found[f"{name}_error"], expected.get(f"{name}_error", 0.0))
        misses = ((found[name] - expected[name]) / error).abs()
        assert misses.notna().all()
        assert misses.max() < SIGMAS, f"{name} of {misses.idxmax()}: {misses.max():.1f} errors off"


def tidy(**cells):
    """A table from `name=(cycles, capacities)`."""
    parts = [pd.DataFrame({"cell": n, "cycle": c, "capacity": q}) for n, (c, q) in cells.items()]
    return pd.concat(parts, ignore_index=True)


def crossing(rows, limit):
    level = rows["capacity"].rolling(11, center=True).median()
    return rows["cycle"][level <= limit].iloc[0]
