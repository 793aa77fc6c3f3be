"""stanbat beside the paper's Models 1 and 2 as printed, in least bulk ESS per CPU second.

All runs use one engine, the same rows and the same chain lengths. stanbat's time is its whole
`fit`, with the pilot and the diagnostics. Pass `cmdstan` as an argument for that engine.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import CELLS, POINTS, cpu_seconds, figures, real_cells
from targets import Target, report

import stanbat as sb
from stanbat.core.diagnostics import mixing
from stanbat.stan import cmdstan, embedded
from stanbat.stan.job import Job

HERE = Path(__file__).parent
ENGINE = sys.argv[1] if len(sys.argv) > 1 else "embedded"
CHAINS, LENGTH, TARGET = 2, 400, 100


def measured(run):
    began = cpu_seconds()
    table = run()
    return figures(cpu_seconds() - began, table)


def printed(number, table):
    t = (table["cycle"] / table["cycle"].max()).to_numpy()
    data = {
        "J": CELLS,
        "N": len(table),
        "cell": pd.factorize(table["cell"])[0] + 1,
        "t": t,
        "basis": np.polynomial.legendre.legvander(2 * t - 1, 4),
        "y": table["capacity"].to_numpy(),
    }
    rng, size = np.random.default_rng(1), 6 - number
    scales = {
        1: {"correlation": np.eye(5), "tau": np.full(5, 0.5), "sigma": 0.5},
        2: {"tau_squared": np.full(4, 0.25), "sigma_squared": 0.25},
    }[number]
    inits = [
        {"mu": rng.uniform(-0.5, 0.5, size), "theta": rng.uniform(-1, 1, (CELLS, size)), **scales}
        for _ in range(CHAINS)
    ]
    code = (HERE / f"printed_model_{number}.stan").read_text()
    job = Job(code, data, inits, list(inits[0].keys() - {"correlation"}), 1, LENGTH, LENGTH)
    if ENGINE == "cmdstan":
        cmdstan.fill_cache(code, progress=False)

    def run():
        output = {"embedded": embedded, "cmdstan": cmdstan}[ENGINE].sample(job, "Printed", True)
        flat = {
            k: (("chain", "draw", f"{k}_at"), output[k].reshape(CHAINS, LENGTH, -1))
            for k in job.keep
        }
        return mixing(xr.Dataset(flat))

    return measured(run)


def ours(model, table):
    options = {"chains": CHAINS, "seed": 1, "engine": ENGINE, "progress": False}
    model.fit(table, draws=10, warmup=10, **options)  # imports, and compiles if need be
    return measured(lambda: model.fit(table, draws=LENGTH, warmup=LENGTH, **options).summary())


def main():
    warnings.simplefilter("ignore", sb.ConvergenceWarning)
    table, rows = real_cells(), {}
    for number, make in ((1, sb.PolynomialFade), (2, sb.DoubleExponentialFade)):
        runs = {
            f"{make.__name__}.paper()": ours(make.paper(), table),
            f"{make.__name__}()": ours(make(), table),
            f"Model {number} as printed": (baseline := printed(number, table)),
        }
        rows |= {
            name: {**run, "ratio": run["ESS/s"] / baseline["ESS/s"]} for name, run in runs.items()
        }
    print(f"\n{CELLS} Severson cells of {POINTS} cycles; {ENGINE} engine; target ratio {TARGET}")
    print(pd.DataFrame(rows).T.to_string(float_format="{:,.3f}".format))
    return [
        Target(f"{name} over the printed model", TARGET, row["ratio"])
        for name, row in rows.items()
        if "printed" not in name
    ]


if __name__ == "__main__":
    report(main())
