"""The circuit model by dense algebra, a naive filter and series, sharing no code with stanbat's."""

import math

import numpy as np
import pandas as pd
from scipy import integrate, linalg, special, stats

import stanbat as sb

EQUATION_17 = {
    "R0": 0.01,
    "R1": 0.2,
    "CPE1_Q": 3,
    "CPE2_Q": 400,
    "CPE1_alpha": 0.8,
    "CPE2_alpha": 0.5,
}
NOISE = {"sigma_x": 0.002, "sigma_y": 0.02}
TABLE_1 = {
    "R0": sb.Uniform(0.005, 0.1),
    "R1": sb.Uniform(0.05, 0.5),
    "CPE1_Q": sb.Uniform(1, 5),
    "CPE2_Q": sb.Uniform(300, 500),
    "CPE1_alpha": sb.Uniform(0.4, 1),
    "CPE2_alpha": sb.Uniform(0.4, 1),
}
PAPERS = sb.FractionalCircuit(ocv=0, priors=TABLE_1 | {n: sb.Fixed(v) for n, v in NOISE.items()})
REFERENCE = pd.DataFrame(
    {
        "mean": [0.00973, 0.269, 3.81, 402, 0.831, 0.588],
        "sd": [0.00067, 0.130, 0.856, 57.8, 0.053, 0.121],
    },
    list(TABLE_1),
)
REFERENCE["mean_error"] = REFERENCE["sd_error"] = 0.013 * REFERENCE["sd"]


def random_circuit(rng, step, fastest=1):
    """Its string, its parameters, and each branch as (R, Q, alpha). `fastest` is in steps."""
    parts, params, branches = ["R0"], {"R0": 0.02, "sigma_x": 0.003, "sigma_y": 0.01}, []
    for n, kind in enumerate(rng.choice(["R,CPE", "R,C", "CPE", "C", "W"], rng.integers(1, 5)), 1):
        alpha = rng.uniform(0.3, 1) if "CPE" in kind else 0.5 if kind == "W" else 1
        r = rng.uniform(0.01, 0.1)
        q, element = (
            (step * 10 ** rng.uniform(np.log10(fastest) if "," in kind else 1, 2.5)) ** alpha / r,
            f"{kind.removeprefix('R,')}{n}",
        )
        params |= {f"{element}_Q": q, f"{element}_alpha": alpha} if "CPE" in kind else {element: q}
        if kind == "W":
            params[element] = 1 / (q * math.sqrt(2))
        if "," in kind:
            params[f"R{n}"] = r
        parts.append(f"p(R{n},{element})" if "," in kind else element)
        branches.append((r if "," in kind else np.inf, q, alpha))
    return "-".join(parts), params, branches


def memory(branch, step, count):
    """The paper's equation 10."""
    r, q, alpha = branch
    j = np.arange(count)
    return (-1.0) ** j * special.binom(alpha, j + 1) - (j == 0) * step**alpha / (r * q)


def explicit_response(branch, step, count):
    """The matrix from what is added to the state after each sample to the states."""
    shift = np.eye(count, k=-1)
    return np.linalg.solve(
        np.eye(count) - shift @ np.tril(linalg.toeplitz(memory(branch, step, count))), shift
    )


def step_response(branch, t):
    """R (1 - E(-t^alpha / (R Q))), with Mittag-Leffler's E as a mixture of exponentials."""
    r, q, alpha = branch
    t = np.maximum(t, 0)
    if np.isinf(r):
        return t**alpha / (q * math.gamma(1 + alpha))
    if alpha == 1:
        return -r * np.expm1(-t / (r * q))
    scaled, angle = t / (r * q) ** (1 / alpha), np.pi * alpha

    def part(u):  # u runs evenly over the mixture's mass
        return -np.expm1(-scaled * (np.sin(angle * u) / np.sin(angle * (1 - u))) ** (1 / alpha))

    return r * integrate.quad_vec(part, 0, 1, epsabs=1e-10)[0]


def continuous_response(branch, time):
    """The matrix from the current held after each sample to the voltages."""
    steps = step_response(branch, time[:, None] - time)
    return steps - np.column_stack([steps[:, 1:], np.zeros(len(time))])


def dense_log_likelihood(table, params, branches, step, explicit):
    time, current, voltage = table[["time", "current", "voltage"]].to_numpy().T
    mean, covariance = params["R0"] * current, params["sigma_y"] ** 2 * np.eye(len(time))
    share = (
        np.ones(len(time)) if explicit else step / np.maximum(np.diff(time, append=time[-1]), step)
    )
    for branch in branches:
        gain = step ** branch[2] / branch[1]
        matrix = (
            explicit_response(branch, step, len(time))
            if explicit
            else continuous_response(branch, time) / gain
        )
        mean = mean + gain * matrix @ current
        covariance += params["sigma_x"] ** 2 * (matrix * share) @ matrix.T
    return stats.multivariate_normal.logpdf(voltage, mean, covariance)


def log_density(x, scale=1, df=None):
    """Normal, or Student t. SciPy's would take most of the naive filter's time."""
    if df is None:
        return -((x / scale) ** 2) / 2 - math.log(scale * math.sqrt(2 * math.pi))
    height = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(df * math.pi) / 2
    return height - math.log(scale) - (df + 1) / 2 * np.log1p((x / scale) ** 2 / df)


def naive_filter(table, params, branches, step, options, normals, uniforms):
    """With every particle's whole history: the log-likelihood, and the filtered means."""
    current, voltage = table[["current", "voltage"]].to_numpy().T
    count, size, length = uniforms.shape[1], len(branches), len(voltage)
    sx, sy, df = params["sigma_x"], params["sigma_y"], params.get("noise_df")
    weights = np.array([memory(branch, step, length) for branch in branches]).T
    gains = np.array([step**alpha / q for _, q, alpha in branches])
    paths, shares, means = (
        np.zeros((count, length, size)),
        np.full(count, 1 / count),
        np.zeros((length, size)),
    )
    target = voltage - params["R0"] * current
    total = log_density(target[0], sy, df)
    for k in range(1, length):
        if (
            options["resample_below"] == 1
            or 1 / (shares @ shares) < options["resample_below"] * count
        ):
            u = uniforms[k - 1]
            marks = (
                (u[0] + np.arange(count)) / count if options["resampling"] == "systematic" else u
            )
            children = np.bincount(np.searchsorted(np.cumsum(shares), marks), minlength=count)
            ancestors = np.arange(count)  # survivors stay, and their other children fill the gaps
            ancestors[children == 0] = np.repeat(np.arange(count), np.maximum(children - 1, 0))
            paths, shares = paths[ancestors], np.full(count, 1 / count)
        expected = (paths[:, :k] * weights[k - 1 :: -1]).sum(axis=1) + gains * current[k - 1]
        state, correction = expected + sx * normals[k - 1], 0
        if options["proposal"] == "optimal":
            error = target[k] - expected.sum(axis=1)
            noise = (df * sy**2 + error**2) / (df + 1) if df else np.full(count, sy**2)
            gain = sx**2 / (size * sx**2 + noise)
            values, axes = np.linalg.eigh(sx**2 * (np.eye(size) - gain[:, None, None]))
            root = axes * np.sqrt(values)[:, None] @ axes.swapaxes(1, 2)
            state = expected + (gain * error)[:, None] + (root @ normals[k - 1][..., None])[..., 0]
            proposed = log_density(normals[k - 1]).sum(axis=1) - np.log(values).sum(axis=1) / 2
            correction = log_density(state - expected, sx).sum(axis=1) - proposed
        scores = np.log(shares) + log_density(target[k] - state.sum(axis=1), sy, df) + correction
        total += np.logaddexp.reduce(scores)
        shares, paths[:, k] = special.softmax(scores), state
        means[k] = shares @ state
    return total, means
