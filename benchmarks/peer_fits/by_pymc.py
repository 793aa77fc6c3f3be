"""PyMC with nutpie. The cells are centred, since each has hundreds of points."""

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from task import CHAINS, DRAWS, Task, cpu_seconds

task = Task()
cells, size = task.start.shape
start = {"theta": task.start, "typical": np.zeros(size), "noise": task.noise}
with pm.Model() as model:
    typical = pm.Normal("typical", *task.typical_prior)
    if task.polynomial:
        spreads = pm.LogNormal.dist(*task.spread_prior)
        root, _, _ = pm.LKJCholeskyCov(
            "packed", n=size, eta=task.concentration, sd_dist=spreads, store_in_trace=False
        )
        theta = pm.MvNormal("theta", typical, chol=root, shape=(cells, size))
    else:
        spread = pm.LogNormal("spread", *task.spread_prior)
        theta = pm.Normal("theta", typical, spread, shape=(cells, size))
    noise = pm.LogNormal("noise", *task.noise_prior)
    scale = pt.sqrt(noise**2 + task.floor**2)
    pm.Normal("capacity", task.curves(theta, pt), scale, observed=task.capacity)

compiled = nutpie.compile_pymc_model(model, initial_points=start, jitter_rvs={typical})
ready = cpu_seconds()
for variant in task.variants:
    began = cpu_seconds()
    trace = nutpie.sample(
        compiled,
        chains=CHAINS,
        draws=DRAWS,
        cores=1,
        seed=1,
        progress_bar=False,
        save_warmup=False,
        low_rank_modified_mass_matrix=variant == "low rank",
    )
    seconds, divergences = cpu_seconds() - began, int(trace.sample_stats["diverging"].sum())
    draws = {name: values.to_numpy() for name, values in trace.posterior.data_vars.items()}
    if task.polynomial:
        draws["root"] = np.zeros((CHAINS, DRAWS, size, size))
        draws["root"][(..., *np.tril_indices(size))] = draws["packed"]
        draws["spread"] = np.linalg.norm(draws["root"], axis=-1)
    kept = {name: draws.get(name) for name in ("theta", "typical", "spread", "noise", "root")}
    figures = {"sampling": seconds, "cold": ready + seconds, "divergences": divergences}
    task.finish(variant, figures, **kept)
