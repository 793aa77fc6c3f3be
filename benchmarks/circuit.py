"""The particle filter and the exact likelihood beside a filter in NumPy, on one thread.

All run the paper's circuit with 128 particles, the optimal proposal and systematic resampling at
every step. The NumPy filter keeps whole histories, and takes its memory sums by BLAS.
"""

import time

import numpy as np
import pandas as pd
from common import DATA
from targets import Target, report
from threadpoolctl import threadpool_limits

import stanbat as sb
from stanbat.circuit.data.record import record_of
from stanbat.circuit.inference import state_space
from stanbat.circuit.inference.particle_filter import Filter
from stanbat.circuit.specification.parameters import Scales
from stanbat.core.model import specification_of

PARAMS = {"R0": 0.01, "R1": 0.2, "CPE1_Q": 3, "CPE2_Q": 400, "CPE1_alpha": 0.8, "CPE2_alpha": 0.5}
PARAMS |= {"sigma_x": 0.002, "sigma_y": 0.02}
MODEL, STEP, COUNT = sb.FractionalCircuit(ocv=0, branch_noise=True), 5e-4, 128
FILTER = {"particles": COUNT, "resample_below": 1}
TARGETS = {"Tree filter": 15, "Exact, inside the sampler": 150, "Exact, by log_likelihood": 50}


def numpy_filter(table, rng):
    """Only the histories that resampling replaces are copied, which is the quickest way found."""
    p, (current, voltage) = PARAMS, table[["current", "voltage"]].to_numpy().T
    alpha, length = np.array([[p["CPE1_alpha"]], [p["CPE2_alpha"]]]), len(table)
    gain, j = STEP**alpha / [[p["CPE1_Q"]], [p["CPE2_Q"]]], np.arange(1, length)
    weights = np.cumprod(np.hstack([alpha, (j - alpha) / (j + 1)]), axis=1)
    weights[0, 0] -= gain[0, 0] / p["R1"]
    weights, paths = weights[:, ::-1, None].copy(), np.zeros((2, COUNT, length))
    variance, target = 2 * p["sigma_x"] ** 2 + p["sigma_y"] ** 2, voltage - p["R0"] * current
    share, narrowing = p["sigma_x"] ** 2 / variance, (1 - p["sigma_y"] / variance**0.5) / 2
    total = -((target[0] / p["sigma_y"]) ** 2 + np.log(2 * np.pi * p["sigma_y"] ** 2)) / 2
    slots, shocks = np.arange(COUNT), p["sigma_x"] * rng.standard_normal((length, 2, COUNT))
    for k in range(1, length):
        expected = (paths[:, :, :k] @ weights[:, -k:])[..., 0] + gain * current[k - 1]
        error = target[k] - expected.sum(axis=0)
        paths[:, :, k] = expected + shocks[k] + share * error - narrowing * shocks[k].sum(axis=0)
        running = np.cumsum(np.exp(error * error / (-2 * variance)))
        total += np.log(running[-1] / COUNT)
        children = np.bincount(
            running.searchsorted((rng.random() + slots) * running[-1] / COUNT), minlength=COUNT
        )
        paths[:, children == 0, : k + 1] = paths[
            :, slots.repeat(np.maximum(children - 1, 0)), : k + 1
        ]
    return total - (length - 1) * np.log(2 * np.pi * variance) / 2


def timed(run, repeats):
    """The median CPU milliseconds, and the mean and sd of the results."""
    seconds, results = [], []
    for seed in range(repeats):
        began = time.process_time()
        results.append(run(seed))
        seconds.append(time.process_time() - began)
    return {
        "ms": 1000 * np.median(seconds),
        "log-likelihood": np.mean(results),
        "its sd": np.std(results),
    }


def in_the_sampler(table):
    """A whole fit by MH, over its number of iterations."""
    priors = {name: sb.Uniform(0.8 * value, 1.2 * value) for name, value in PARAMS.items()}
    began = time.process_time()
    sb.FractionalCircuit(ocv=0, priors=priors).fit(
        table, draws=2000, warmup=1000, thin=3, cores=1, seed=1, progress=False
    )
    return {"ms": 1000 * (time.process_time() - began) / (4 * 7100)}


def one_round(table):
    rows = {
        "NumPy filter": timed(lambda seed: numpy_filter(table, np.random.default_rng(seed)), 30),
        "Tree filter": timed(
            lambda seed: MODEL.log_likelihood(table, PARAMS, seed=seed, **FILTER), 100
        ),
        "Exact, inside the sampler": in_the_sampler(table),
        "Exact, by log_likelihood": timed(lambda _: MODEL.log_likelihood(table, PARAMS), 200),
    }
    found = pd.DataFrame(rows).T
    return found.assign(ratio=found["ms"].iloc[0] / found["ms"])


def main():
    table = pd.read_csv(DATA / "reference" / "prbs.csv")
    # A shared machine's speed drifts, so each figure is the median of five rounds.
    found = pd.concat(one_round(table) for _ in range(5)).groupby(level=0, sort=False).median()
    print(f"\n930 samples\n{found.to_string(float_format='{:,.2f}'.format, na_rep='')}")

    long = MODEL.simulate(sb.prbs(9300, seed=1), step=STEP, params=PARAMS, seed=1)
    continuous = sb.FractionalCircuit(ocv=0, discretization="continuous")
    spec = specification_of(MODEL, Scales(), {})
    kernel = state_space.stepped(spec, record_of(long, 0.0)[0])
    row = spec.rows(spec.given(PARAMS, {}))
    stored = kernel.trace(row, Filter(**FILTER).settings, [1] * 4, None, lambda steps: None)[-1]
    rows = {
        "NumPy filter": timed(lambda seed: numpy_filter(long, np.random.default_rng(seed)), 1),
        "Tree filter": timed(
            lambda seed: MODEL.log_likelihood(long, PARAMS, seed=seed, **FILTER), 5
        ),
        "Exact": timed(lambda _: MODEL.log_likelihood(long, PARAMS), 5),
        "Continuous": timed(lambda _: continuous.log_likelihood(long, PARAMS), 5),
    }
    print(f"\n9,300 samples\n{pd.DataFrame(rows).T.to_string(float_format='{:,.2f}'.format)}")
    print(
        f"The tree held at most {stored:,} states: {stored / (COUNT * 9300):.1%} of particles "
        "times samples."
    )
    return [
        Target(f"{name}, over the NumPy filter", limit, found.loc[name, "ratio"])
        for name, limit in TARGETS.items()
    ]


if __name__ == "__main__":
    with threadpool_limits(1):
        report(main())
