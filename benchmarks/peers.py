"""stanbat beside PyMC with nutpie, and NumPyro, on one model, one set of priors and the same rows.

Times are CPU seconds. Each sampler has a new process with empty compile caches, and runs 4 chains
in turn. A peer's sampling time leaves out imports, starting values and compiling. stanbat's is a
whole `fit`.
"""

import compileall
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import astuple
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import CELLS, POINTS, real_cells
from targets import Target, report

import stanbat as sb
from stanbat.core.diagnostics import MAX_RHAT, MIN_ESS, mixing, moments

MODELS = {"Polynomial": sb.PolynomialFade, "Double exponential": sb.DoubleExponentialFade}
# Each is a process. One compilation serves both of nutpie's metrics, and is charged to each.
OURS = [("stanbat", "NUTS"), ("stanbat", "Gibbs")]
PEERS = [("PyMC", "diagonal", "low rank"), ("NumPyro", "diagonal"), ("NumPyro", "dense")]
NEEDS = {"PyMC": ("pymc", "nutpie"), "NumPyro": ("numpyro",)}
AGREEMENT = 4.5  # Monte Carlo errors, which chance seldom passes among some 200 means and sds


def write_task(model, table, folder):
    spec = model._specification_for(table, None)
    priors, names = spec.priors, [v.name for v in spec.varying]
    task = {
        "polynomial": isinstance(model, sb.PolynomialFade),
        "names": names,
        "span": spec.scales.cycles,
        "floor": spec.floor,
        "typical": [astuple(priors[name]) for name in names],
        "spread": [astuple(priors[f"{name}_sd"]) for name in names],
        "noise": astuple(priors["noise_sd"]),
        "concentration": spec.concentration,
    }
    task |= {k: table[k].to_numpy().reshape(CELLS, POINTS).tolist() for k in ("cycle", "capacity")}
    (folder / "task.json").write_text(json.dumps(task))
    table[["cell", "cycle", "capacity"]].to_csv(folder / "cells.csv", index=False)


def run(library, variants, folder):
    """PyTensor is kept from its C compiler, which nutpie's sampling does not need."""
    script = Path(__file__).with_name("peer_fits") / f"by_{library.lower()}.py"
    with tempfile.TemporaryDirectory() as cache:
        settings = {"PYTENSOR_FLAGS": f"base_compiledir={cache},cxx=", "OMP_NUM_THREADS": "1"}
        settings |= dict.fromkeys(("NUMBA_CACHE_DIR", "STANBAT_CACHE"), cache)
        command = [sys.executable, script, folder, *variants]
        subprocess.run(command, check=True, env=os.environ | settings)
    return {(library, variant): read(folder / f"{variant}.npz") for variant in variants}


def read(path):
    """A run's figures, and the means and sds of its draws."""
    with np.load(path) as file:
        found = dict(file)
    draws = xr.Dataset(
        {
            name: (("chain", "draw", f"{name}_at"), values.reshape(*values.shape[:2], -1))
            for name, values in sorted(found.items())
            if values.ndim
        }
    )
    table = mixing(draws)
    ess, r_hat = table["ess_bulk"].min(), table["r_hat"].max()
    passed = min(ess, table["ess_tail"].min()) >= MIN_ESS and r_hat <= MAX_RHAT
    figures = {
        "sampling s": float(found["sampling"]),
        "R-hat": r_hat,
        "ESS": ess,
        "ESS/s": ess / float(found["sampling"]),
        "divergences": int(found["divergences"]),
        "converged": passed and not found["divergences"],
        "cold s": float(found["cold"]),
    }
    return figures, moments(draws)


def largest_gap(a, b):
    """Between two posteriors' means or sds, in Monte Carlo errors."""
    return max(
        ((a[k] - b[k]).abs() / np.hypot(a[f"{k}_error"], b[f"{k}_error"])).max()
        for k in ("mean", "sd")
    )


def compare(model, table, samplers):
    with tempfile.TemporaryDirectory() as name:
        write_task(model, table, Path(name))
        runs = {}
        for library, *variants in samplers:
            runs |= run(library, variants, Path(name))
    reference = runs[OURS[0]][1]
    rows = {k: row | {"gap": largest_gap(found, reference)} for k, (row, found) in runs.items()}
    return pd.DataFrame.from_dict(rows, "index")


def judge(title, found, note):
    """A peer's run counts even if it failed its checks, which can only favour the peer."""
    ours, peers = found.loc["stanbat"], found.drop("stanbat", level=0)
    rate = (ours["converged"] * ours["ESS/s"])["NUTS"] / peers["ESS/s"].max()
    sooner = ours["converged"] * peers["cold s"].min() / ours["cold s"]
    gap = peers.loc[peers["R-hat"] <= MAX_RHAT, "gap"].max()
    return [
        Target(f"{title}, NUTS over the best peer", 3, rate, note=note),
        *(Target(f"{title}, cold start by {k}", 10, v, note=note) for k, v in sooner.items()),
        Target(f"{title}, gap between posteriors", AGREEMENT, gap, True, "of peers that mixed"),
    ]


def main():
    absent = [name for name, needs in NEEDS.items() if not all(map(find_spec, needs))]
    note = f"without {' or '.join(absent)}: pip install '.[peers]'" if absent else ""
    peers = [peer for peer in PEERS if peer[0] not in absent]
    if not peers:
        return [
            Target("NUTS over the best peer", 3, note=note),
            Target("Cold start", 10, note=note),
        ]
    compileall.compile_dir(Path(sb.__file__).parent, quiet=1)  # as pip has done for the peers
    table, targets = real_cells(), []
    for title, make in MODELS.items():
        found = compare(make.paper(), table, OURS + peers)
        print(f"\n{title}; {CELLS} Severson cells of {POINTS} cycles")
        print(found.to_string(float_format="{:,.3f}".format), flush=True)
        targets += judge(title, found, note)
    return targets


if __name__ == "__main__":
    report(main())
