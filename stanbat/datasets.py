"""Example data. All of it is simulated, and says so in `attrs["simulated"]` and in reports."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd

from stanbat.core.seeds import resolve_seed

__all__ = [
    "simulated_fleet",
    "simulated_lorenz",
    "simulated_pulses",
    "simulated_rests",
    "simulated_storage",
]


def simulated_fleet(seed: int = 0) -> pd.DataFrame:
    """Twelve made-up 1.1 Ah cells with a knee: seven tested to the end, and five still running.

    Like real records they wander, and have a few dips from cycles that did not finish.
    """
    rng = np.random.default_rng(resolve_seed(seed))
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


def simulated_storage(seed: int = 0) -> pd.DataFrame:
    """A made-up year of storage: two 3 Ah cells at each of 12 pairs of `temperature_c` and `soc`.

    Loss grows with the root of time, at an activation energy of 0.35 eV, and faster when full.
    """
    rng = np.random.default_rng(resolve_seed(seed))
    days, cells = np.array([0, 14, 30, 60, 90, 135, 180, 240, 300, 365]), []
    for temperature, soc, copy in itertools.product((25, 35, 45, 55), (0.2, 0.6, 1.0), "ab"):
        hotter = 0.35 / 8.617e-5 * (1 / 298.15 - 1 / (temperature + 273.15))
        rate = 0.03 * np.exp(hotter + 0.8 * (soc - 0.6) + rng.normal(0, 0.03))
        capacity = rng.normal(3, 0.01) * (1 - rate * np.sqrt(days / 365))
        columns = {"days": days, "capacity": rng.normal(capacity, 0.002).round(4)}
        columns |= {"temperature_c": temperature, "soc": soc}
        cells.append(pd.DataFrame({"cell": f"{temperature}C-{soc:.0%}-{copy}", **columns}))
    table = pd.concat(cells, ignore_index=True)
    table.attrs["simulated"] = True
    return table


def simulated_lorenz(seed: int = 0, noise: float = 0.025) -> pd.DataFrame:
    """Ten seconds of the Lorenz system at 100 Hz, as `time`, `x`, `y` and `z`.

    `noise` is a share of each state's root mean square. `attrs["truth"]` has the equations.
    """
    from stanbat.dynamics.model import SparseDynamics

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


def simulated_rests(seed: int = 0) -> pd.DataFrame:
    """Three made-up 2 Ah cells that rest every 20 of their 240 cycles, and regain some capacity.

    `rest` marks the first cycle after each. `attrs["truth"]` has the parameters.
    """
    from stanbat.regeneration.model import RegenerationWiener

    params = {"drift": -1.2e-3, "diffusion": 2e-3, "decay": 0.2}
    params |= {"recovery_mean": 0.04, "recovery_sd": 0.012, "shift_mean": 0.003, "shift_sd": 0.008}
    return RegenerationWiener().simulate(3, 240, rests=20, initial=2, params=params, seed=seed)


def simulated_pulses(seed: int = 0) -> pd.DataFrame:
    """Four seconds of random 1 A pulses through `R0-p(R1,CPE1)`, as `time`, `current`, `voltage`.

    The record is too short to show `R1`. `attrs["truth"]` has the parameters.
    """
    from stanbat.circuit.analyses.simulate import prbs
    from stanbat.circuit.model import FractionalCircuit

    params = {"R0": 0.02, "R1": 0.1, "CPE1_Q": 200, "CPE1_alpha": 0.7}
    params |= {"sigma_x": 1e-5, "sigma_y": 3e-4}
    model = FractionalCircuit("R0-p(R1,CPE1)", ocv=3.7)
    return model.simulate(prbs(400, hold=8, seed=seed), params=params, seed=seed)
