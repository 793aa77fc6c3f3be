"""Gibbs beside JAGS on Model 1, and beside the paper's random walk on Model 2.

The measure is least bulk ESS per CPU second, on one model and one set of rows. stanbat's time is
its whole `fit`, with its own check of convergence. JAGS's is its process.
"""

import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import CELLS, POINTS, cpu_seconds, figures, real_cells
from targets import Target, report

import stanbat as sb
from stanbat.core.diagnostics import mixing

CHAINS, WARMUP, TARGET = 4, 1000, 20
DRAWS = 50_000  # in all, as the paper keeps


def as_r(values):
    lines = []
    for name, value in values.items():
        array = np.asarray(value)
        text = f"c({', '.join(map(repr, array.ravel('F').tolist()))})"
        shaped = f"structure({text}, .Dim = c{array.shape})" if array.ndim > 1 else text
        lines.append(f'"{name}" <- {shaped}\n')
    return "".join(lines)


def jags_data(model, table):
    priors = model.priors(table)
    typical = [priors[f"c{k}"] for k in range(5)]
    span = table.groupby("cell")["cycle"].max().median()
    return {
        "N": len(table),
        "J": CELLS,
        "K": 5,
        "cell": pd.factorize(table["cell"])[0] + 1,
        "y": table["capacity"],
        "basis": np.polynomial.legendre.legvander(2 * table["cycle"] / span - 1, 4),
        "mu_mean": [prior.mean for prior in typical],
        "mu_precision": np.diag([prior.sd**-2 for prior in typical]),
        "scale": np.diag(list(priors["covariance"].scale.values())),
        "df": priors["covariance"].df,
        "noise_shape": priors["noise_variance"].shape,
        "noise_rate": priors["noise_variance"].scale,
    }


def jags(model, table, modules, length):
    """CPU seconds, and the draws of the quantities that stanbat reports."""
    script = [*(f"load {name}" for name in modules), 'model in "model"', 'data in "data"']
    script += [f"compile, nchains({CHAINS})"]
    script += [f'parameters in "seed{c}", chain({c + 1})' for c in range(CHAINS)]
    script += ["initialize", f"update {WARMUP}"]
    script += [f"monitor {name}" for name in ("theta", "mu", "precision", "noise_precision")]
    script += [f"update {length}"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copy(Path(__file__).with_name("model_1.jags"), folder / "model")
        (folder / "data").write_text(as_r(jags_data(model, table)))
        for c in range(CHAINS):
            seed = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {c + 1}\n'
            (folder / f"seed{c}").write_text(seed)
        seconds = []
        for ending in (["exit"], ["coda *", "exit"]):  # the timed run writes nothing
            (folder / "script").write_text("\n".join([*script, *ending, ""]))
            began = cpu_seconds()
            subprocess.run(["jags", "script"], cwd=folder, check=True, capture_output=True)
            seconds.append(cpu_seconds() - began)
        nodes = pd.read_csv(folder / "CODAindex.txt", sep=r"\s+", header=None)[0]
        files = [folder / f"CODAchain{c + 1}.txt" for c in range(CHAINS)]
        chains = [pd.read_csv(file, sep=r"\s+", header=None)[1] for file in files]
    values = np.array(chains).reshape(CHAINS, len(nodes), length).swapaxes(1, 2)
    by_name = {name: values[..., nodes.str.match(rf"{name}\b")] for name in ("theta", "mu")}
    precision = values[..., nodes.str.match("precision")].reshape(CHAINS, length, 5, 5)
    covariance = np.linalg.inv(precision)
    by_name["sd"] = sd = np.sqrt(np.diagonal(covariance, axis1=2, axis2=3))
    correlation = covariance / sd[..., None] / sd[..., None, :]
    by_name["correlation"] = correlation[(..., *np.tril_indices(5, -1))]
    by_name["noise_sd"] = values[..., nodes == "noise_precision"] ** -0.5
    draws = {name: (("chain", "draw", f"{name}_at"), v) for name, v in by_name.items()}
    return seconds[0], xr.Dataset(draws)


def ours(model, table, **options):
    options = {"method": "gibbs", "chains": CHAINS, "seed": 1, "progress": False, **options}
    model.fit(table, **options | {"draws": 10, "warmup": 10, "thin": 1})  # for the imports
    began = cpu_seconds()
    fit = model.fit(table, **options)
    return cpu_seconds() - began, fit.idata["posterior"].to_dataset()


def show(title, baselines, others):
    rows = {name: figures(t, mixing(draws)) for name, (t, draws) in (baselines | others).items()}
    table = pd.DataFrame(rows).T
    table["ratio"] = table["ESS/s"] / table.loc[list(baselines), "ESS/s"].max()
    print(f"\n{title}; {CELLS} Severson cells of {POINTS} cycles; target ratio {TARGET}")
    print(table.to_string(float_format="{:,.3f}".format))
    return table["ratio"]


def beside_jags(table):
    names = [
        f"Polynomial over JAGS, {DRAWS:,} draws each",
        "Polynomial over JAGS, default length each",
        f"Polynomial at default length over JAGS at {DRAWS:,}",
    ]
    if not shutil.which("jags"):
        return [Target(name, TARGET, note="without JAGS: apt install jags") for name in names]
    model, length = sb.PolynomialFade.paper(conjugate=True), DRAWS // CHAINS

    def peers(length):
        modules = {"JAGS": [], "JAGS with glm": ["glm"]}
        return {name: jags(model, table, loaded, length) for name, loaded in modules.items()}

    long_peers, default = peers(length), ours(model, table)
    runs = {
        "Gibbs": ours(model, table, draws=length),
        "Gibbs, the paper's scheme": ours(model, table, draws=length, scheme="paper"),
        "Gibbs, default length": default,
    }
    long = show(f"Model 1, {DRAWS:,} draws", long_peers, runs)
    short = show("Model 1, default length", peers(default[1].sizes["draw"]), {"Gibbs": default})
    theirs, own = long_peers["JAGS"][1], runs["Gibbs"][1]
    for name, other in (("noise_sd", theirs["noise_sd"]), ("c4_sd", theirs["sd"][..., 4])):
        print(f"Mean of {name}: {float(own[name].mean()):.5g}; by JAGS {float(other.mean()):.5g}")
    ratios = long["Gibbs"], short["Gibbs"], long["Gibbs, default length"]
    return [Target(name, TARGET, ratio) for name, ratio in zip(names, ratios, strict=True)]


def beside_the_walk(table, conjugate):
    model = sb.DoubleExponentialFade.paper(conjugate=conjugate)
    walk = ours(model, table, scheme="paper", warmup=50_000, draws=2500, thin=20)
    priors = f"{'the paper' if conjugate else 'stanbat'}'s priors"
    ratios = show(
        f"Model 2 with {priors}", {"The paper's random walk": walk}, {"Gibbs": ours(model, table)}
    )
    return Target(f"Model 2 over the random walk, {priors}", TARGET, ratios["Gibbs"])


def main():
    warnings.simplefilter("ignore", sb.ConvergenceWarning)
    table = real_cells()
    return [*beside_jags(table), beside_the_walk(table, True), beside_the_walk(table, False)]


if __name__ == "__main__":
    report(main())
