"""ECM beside SciPy's optimiser, and the life distribution beside simulation in NumPy.

Times are CPU seconds. The data and the two cases of life are those of the paper's section 5.1.
"""

import time

import numpy as np
import pandas as pd
from scipy import optimize
from targets import Target, report

import stanbat as sb
from stanbat.regeneration.analyses.first_passage import FirstPassage
from stanbat.regeneration.data.records import measure_scales
from stanbat.regeneration.inference import ecm
from stanbat.regeneration.inference.likelihood import Likelihood
from stanbat.regeneration.specification import NAMES

TRUTH = dict(zip(NAMES, (-0.01, 0.1, 0.02, 5, 3, 0, 1), strict=True))
FIXED = TRUTH | {"recovery_sd": 0, "shift_mean": -1, "shift_sd": 0}
MODEL, POSITIVE = sb.RegenerationWiener(), [1, 2, 4, 6]
MARGIN, PHASE, END = 60, 1000, 14_000
PATHS, REFERENCE_PATHS = 20_000, 4_000_000
TARGETED = "at 0.001, or at stanbat's distance if larger"


def timed(run, repeats=3):
    seconds = []
    for _ in range(repeats):
        began, result = time.process_time(), run()
        seconds.append(time.process_time() - began)
    return min(seconds), result


def scipy_maximum(likelihood, starts):
    """The same closed form, vectorised over increments and phases, by L-BFGS-B."""
    step, change, age = likelihood.step, likelihood.change, likelihood.age
    totals = len(step), step.sum(), change.sum(), (change**2 / step).sum(), np.log(step).sum()
    step, change, age = (array[age >= 0] for array in (step, change, age))
    first, rate, later = np.flatnonzero(age == 0), change / step, age > 0

    def cost(line):
        values = line.copy()
        values[POSITIVE] = np.exp(line[POSITIVE])
        drift, sd, decay, mr, sr, ms, ss = values
        left = np.exp(-decay * age)
        share = left - later * np.roll(left, 1)
        sums = (
            np.add.reduceat(x, first) / sd**2 for x in (share * share / step, share * rate, share)
        )
        (a, pull_r, total), w = sums, 1 / (step[first] * sd**2)
        pull_r, pull_s = pull_r - drift * total, (rate[first] - drift) / sd**2
        r, s = pull_r - mr * a - ms * w, pull_s - (mr + ms) * w
        volume = 1 + sr**2 * a + ss**2 * w + (sr * ss) ** 2 * w * (a - w)
        gain = (
            sr**2 * (1 + ss**2 * w) * r**2
            + ss**2 * (1 + sr**2 * a) * s**2
            - 2 * (sr * ss) ** 2 * w * r * s
        )
        rests = (mr * (pull_r + r) + ms * (pull_s + s) + gain / volume - np.log(volume)).sum()
        count, cycles, fall, squares, logs = totals
        plain = (
            count * np.log(2 * np.pi * sd**2)
            + logs
            + (squares + drift * (drift * cycles - 2 * fall)) / sd**2
        )
        return (plain - rests) / 2

    lines = starts.copy()
    size = np.array([1e-3, 0.01, 0.1, 1, 0.3, 0.3, 0.3])  # about a standard error
    lines[:, POSITIVE] = np.log(starts[:, POSITIVE])
    with np.errstate(all="ignore"):
        found = (
            optimize.minimize(lambda x: cost(x * size), x / size, method="L-BFGS-B", tol=1e-10)
            for x in lines
        )
        return -min(result.fun for result in found)


def maximising(cells, with_scipy):
    data = MODEL.simulate(cells, 11 * PHASE, rests=PHASE, initial=200, params=TRUTH, seed=1)
    found = MODEL._screen(data, None)[0].cells
    spec, likelihood = MODEL._specification(measure_scales(found)), Likelihood(found)
    options = ecm.check_options({"cores": 1})
    starts = ecm._starts(spec, *ecm._limits(spec, likelihood)[:2], options)
    runs = {
        "ECM, with standard errors": lambda: ecm.maximise(
            spec, Likelihood(found), options, False
        ).figures["log_likelihood"],
        "The whole fit, with 4,000 draws": lambda: (
            MODEL.fit(data, seed=1, progress=False, cores=1).diagnose().figures["log_likelihood"]
        ),
    }
    if with_scipy:
        runs["SciPy"] = lambda: scipy_maximum(likelihood, starts)
    return pd.DataFrame(
        {name: timed(run) for name, run in runs.items()}, ["CPU s", "log-likelihood"]
    ).T


def simulated_lives(p, step, rng):
    """A phase at a time for all the paths, with a Brownian bridge for crossings between steps."""
    lives, alive, level = np.full(PATHS, np.inf), np.arange(PATHS), np.full(PATHS, float(MARGIN))
    ages, variance = np.arange(0, PHASE + 1, step), p["diffusion"] ** 2 * step
    for start in range(0, END, PHASE):
        size = (len(alive), 1)
        recovery = (start > 0) * rng.normal(p["recovery_mean"], p["recovery_sd"], size)
        path = np.sqrt(variance) * rng.standard_normal((len(alive), len(ages)))
        path[:, 0] = level + (start > 0) * rng.normal(p["shift_mean"], p["shift_sd"], len(alive))
        path = path.cumsum(axis=1) + p["drift"] * ages + recovery * np.exp(-p["decay"] * ages)
        near = np.flatnonzero(path.min(axis=1) < 4 * np.sqrt(variance))
        before, after = path[near, :-1], path[near, 1:]
        crossed = (before <= 0) | (
            2 * before * after < variance * rng.exponential(size=after.shape)
        )
        ended = near[crossed.any(axis=1)]
        lives[alive[ended]] = start + ages[1:][crossed.argmax(axis=1)[crossed.any(axis=1)]] * (
            path[ended, 0] > 0
        )
        alive, level = np.delete(alive, ended), np.delete(path[:, -1], ended)
    return lives


def distance(lives, at, found):
    return np.abs(np.searchsorted(np.sort(lives), at, side="right") / len(lives) - found).max()


def exact_lives(p, rests):
    """Paths with exact crossing times, which share no grid with the quadrature."""
    rows, zeros = np.tile([p[name] for name in NAMES], (1000, 1)), np.zeros(1000)
    passage = FirstPassage(rows, MARGIN, zeros, zeros, rests[None].astype(float))
    return passage.draw(END, REFERENCE_PATHS // 1000, np.random.default_rng(2)).ravel()


def life(p):
    """Simulation's error falls as the root of its time, which gives its time for any accuracy.

    stanbat's distance includes the noise of the reference, so it overstates stanbat's own error.
    Simulation is charged only for its noise, and not for the bias of its steps.
    """
    at, rests = np.arange(0, END, 50), np.arange(PHASE, END, PHASE)
    seconds, found = timed(
        lambda: MODEL.life_distribution(p, MARGIN, at, rests=rests)["distribution"].values
    )
    ours = distance(exact_lives(p, rests), at, found)
    row = {"stanbat: s": seconds, "stanbat: distance": ours}
    for step in (1, 10):
        spent, lives = timed(
            lambda step=step: simulated_lives(p, step, np.random.default_rng(1)), 1
        )
        row[f"step {step}: s"], row[f"step {step}: distance"] = spent, distance(lives, at, found)
    accuracies = {
        "at stanbat's distance": ours,
        TARGETED: max(ours, 0.001),
        "if simulation stops at 0.005": 0.005,
    }
    for name, accuracy in accuracies.items():
        paths = (0.87 / accuracy) ** 2  # whose mean Kolmogorov distance is that
        row[f"ratio {name}"] = row["step 10: s"] * paths / PATHS / seconds
    return row


def main():
    table, larger = maximising(10, True), maximising(100, False)
    table["SciPy over it"] = table.loc["SciPy", "CPU s"] / table["CPU s"]
    table["10 times the data"] = larger["CPU s"] / table["CPU s"]
    print("\n100 phases of 1,000 steps, from the same 5 starts; target ratio 10")
    print(table.to_string(float_format="{:,.3f}".format))
    print(
        f"\nLife at 280 times, beside {PATHS:,} paths in NumPy; target ratio 20 at equal accuracy"
    )
    lives = pd.DataFrame({"fixed jumps": life(FIXED), "random jumps": life(TRUTH)})
    print(lives.to_string(float_format="{:,.4f}".format))
    ecm_row = table.iloc[0]
    return [
        Target("ECM over SciPy", 10, ecm_row["SciPy over it"]),
        Target("ECM's time for ten times the data", 12, ecm_row["10 times the data"], True),
        *(
            Target(f"Life over simulation to 0.001, {case}", 20, ratio)
            for case, ratio in lives.loc[f"ratio {TARGETED}"].items()
        ),
    ]


if __name__ == "__main__":
    report(main())
