"""Draws with a known fault, and what is said of them."""

import numpy as np
import pytest
import xarray as xr

from stanbat.core import diagnostics


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (None, None),
        ("apart", "chains disagree"),
        ("sticky", "Too few effective draws"),
        ("diverging", "diverged"),
        ("reached_max_treedepth", "maximum tree depth"),
        ("energy", "E-BFMI"),
    ],
)
def test_each_fault_is_diagnosed(fault, message):
    rng = np.random.default_rng(0)
    x, energy = rng.standard_normal((2, 4, 1000))
    if fault == "apart":
        x[0] += 1
    if fault == "sticky":
        x = np.repeat(x[:, :40], 25, axis=1)
    stats = {name: np.zeros((4, 1000), bool) for name in ("diverging", "reached_max_treedepth")}
    if fault in stats:
        stats[fault][0, :100] = True
    stats["energy"] = energy.cumsum(axis=1) if fault == "energy" else energy
    table = diagnostics.mixing(xr.Dataset({"x": (("chain", "draw"), x)}))
    diagnosis = diagnostics.diagnose_draws(table, stats, chains=4)
    assert diagnosis.ok == (fault is None)
    assert fault is None or any(message in problem for problem in diagnosis.problems)


def test_one_chain_that_never_moved_is_diagnosed():
    still = xr.Dataset({"x": (("chain", "draw"), np.ones((1, 10)))})
    assert not diagnostics.diagnose_draws(diagnostics.mixing(still), {}, 1).ok
