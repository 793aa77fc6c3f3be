"""RJMCMC beside pysindy's ensemble on Lorenz, and on a million rows. One thread; CPU seconds."""

import multiprocessing
import resource
import time
from importlib.util import find_spec

import numpy as np
import pandas as pd
from targets import Target, report
from threadpoolctl import threadpool_limits

import stanbat as sb
from stanbat.dynamics.analyses.integration import InitialValueProblem, integrate

DRAWS, ROWS, TARGET = 5000, 1_000_000, 200
QUIET = {"progress": False, "cores": 1}


def timed(run, *arguments, **options):
    began = time.process_time()
    result = run(*arguments, **options)
    return time.process_time() - began, result


def beside_the_ensemble():
    """From the table to the inclusion probabilities, with warm-up, checks and any rerun."""
    import ensemble

    table = sb.datasets.simulated_lorenz()
    models = {
        "defaults": sb.SparseDynamics(),
        "the paper's settings": sb.SparseDynamics.paper(),
        "the paper's, geometric": sb.SparseDynamics.paper(model_prior="geometric"),
    }

    def ours(model, seed):
        fit = model.fit(table, draws=DRAWS // 4, seed=seed, **QUIET)
        fit.inclusion()
        return fit

    ensemble.on_lorenz(table, 5)  # neither is charged for its imports
    ours(models["defaults"], 0)
    with threadpool_limits(1):
        theirs, _ = timed(ensemble.on_lorenz, table, DRAWS)
    rows = {"pysindy's ensemble": {"CPU s": theirs}}
    for name, model in models.items():
        seconds, fits = zip(*(timed(ours, model, seed) for seed in range(7)), strict=True)
        rows[name] = {
            "CPU s": np.median(seconds),
            "times faster": theirs / np.median(seconds),
            "slowest of 7": theirs / max(seconds),
            "converged": sum(fit.diagnose().ok for fit in fits),
        }
    return pd.DataFrame(rows).T


def columns(rows):
    """200 columns that share a factor, and 5 of which matter."""
    rng = np.random.default_rng(1)
    values = rng.standard_normal((201, rows))
    values[:200] += 3 * rng.standard_normal(rows)
    values[200] += values[:5].sum(axis=0)
    table = pd.DataFrame(values.T, columns=[*(f"x{i}" for i in range(200)), "y"], copy=False)
    return sb.SparseRegression(), table, {"y": table.columns[:5]}


def powers(rows):
    """The 210 products of 4 columns, up to degree 6."""
    table = pd.DataFrame(np.random.default_rng(1).uniform(-1, 1, (rows, 4)), columns=[*"abcd"])
    params = {"1": 1, "a*b": -2, "c^3": 1, "a^2*d^4": 0.5}
    return (
        sb.SparseRegression(degree=6),
        sb.SparseRegression().simulate(table, params=params, seed=1),
        {"y": params},
    )


def lorenz(rows):
    """Noisy trajectories of 1,000 readings, with the 220 products of the states up to degree 9."""

    def rates(states, _):
        x, y, z = states
        return np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])

    rng, count, times = np.random.default_rng(1), rows // 1000, np.arange(1000) / 100
    starts = rng.normal([0, 0, 25], 10, (count, 3)).T
    states = integrate(InitialValueProblem(0, starts, times, []), rates, np.ones(3), count, 1e-8)[0]
    table = pd.DataFrame(rng.normal(states, 0.01).reshape(-1, 3), columns=[*"xyz"])
    table = table.assign(time=np.tile(times, count), run=np.arange(rows) // 1000)
    return sb.SparseDynamics(9), table, sb.datasets.simulated_lorenz().attrs["truth"]


def at_scale(make, rows):
    """In a process of its own, whose peak memory includes the table and the imports."""
    model, table, truth = make(rows)
    seconds, fit = timed(model.fit, table, seed=1, **QUIET)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # Linux counts kB
    likely = fit.inclusion() > 0.5
    return {
        "library": make.__name__,
        "rows": rows,
        "terms": len(likely),
        "CPU s": seconds,
        "table MB": table.memory_usage().sum() / 2**20,
        "peak MB": peak,
        "exact": all(set(likely.index[likely[e]]) == set(terms) for e, terms in truth.items()),
        "converged": fit.diagnose().ok,
    }


def main():
    cases = [(columns, 1000), (columns, ROWS), (powers, ROWS), (lorenz, ROWS)]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        print(pd.DataFrame(pool.starmap(at_scale, cases, 1)).round(1).to_string(index=False))
    if not find_spec("pysindy"):
        return [Target("Over the ensemble", TARGET, note="without pysindy: pip install '.[peers]'")]
    print(f"\n{DRAWS:,} draws or models on Lorenz", flush=True)
    found = beside_the_ensemble()
    print(found.round(3).to_string(na_rep=""))
    ratios = found["times faster"].dropna()
    return [Target(f"Over the ensemble: {name}", TARGET, ratio) for name, ratio in ratios.items()]


if __name__ == "__main__":
    report(main())
