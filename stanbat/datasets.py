"""Example data. All of it is simulated, and says so in `attrs["simulated"]` and in reports."""

from __future__ import annotations

import numpy as np
import pandas as pd

__all__ = ["simulated_fleet", "simulated_lorenz"]


def simulated_fleet(seed: int = 0) -> pd.DataFrame:
    """Twelve made-up 1.1 Ah cells with a knee: seven tested to the end, and five still running.

    Like real records they wander, and have a few dips from cycles that did not finish.
    """
    rng = np.random.default_rng(seed)
    tested = [1.08] * 7 + [0.85, 0.75, 0.6, 0.5, 0.35]  # as a share of each cell's life
    cells = []
    for number, share in enumerate(tested, start=1):
        life, knee = rng.lognormal(np.log(900), 0.15), rng.beta(28, 18)
        cycle = np.arange(1, round(share * life))
        s = cycle / life
        lost = 0.2 * ((1 - knee) * s**0.7 + knee * np.expm1(5 * s) / np.expm1(5))
        capacity = rng.normal(1.1, 0.008) * (1 - lost)
        capacity += np.cumsum(rng.normal(0, 2e-4, len(s))) + rng.normal(0, 1.5e-3, len(s))
        capacity *= np.where(rng.uniform(size=len(s)) < 0.005, rng.uniform(0.5, 0.9, len(s)), 1)
        columns = {"cycle": cycle, "capacity": capacity.round(5)}
        cells.append(pd.DataFrame({"cell": f"simulated-{number:02}", **columns}))
    table = pd.concat(cells, ignore_index=True)
    table.attrs["simulated"] = True
    return table


def simulated_lorenz(seed: int = 0, noise: float = 0.025) -> pd.DataFrame:
    """Ten seconds of the Lorenz system at 100 Hz, as `time`, `x`, `y` and `z`.

    `noise` is a share of each state's root mean square. `attrs["truth"]` has the equations.
    """
    from stanbat.dynamics.ode import SparseDynamics

    equations: dict[str, dict[str, float]] = {
        "x": {"x": -10, "y": 10},
        "y": {"x": 28, "y": -1, "x*z": -1},
        "z": {"z": -8 / 3, "x*y": 1},
    }
    return SparseDynamics(2).simulate(
        np.arange(1000) / 100,
        params=equations,
        initial={"x": -8, "y": 7, "z": 27},
        noise=noise,
        seed=seed,
    )
