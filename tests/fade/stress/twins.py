"""Slow and plain: one dense Normal for each condition, and a loop over every row of a duty."""

import numpy as np
from scipy import linalg, stats


def law_size(draw, trial, j):
    """One cell's loss since its first point, plus the offset."""
    law, table = draw.law, draw.table
    lost, clock, sizes = np.zeros(len(law.layout.names)), 0, []
    settled, left = 0.0, None
    for k in np.flatnonzero(trial.used[:, j]):
        at, now = law.at(table, trial.stress[k, [j]]), trial.clock[law.layout.clock_of, k, j]
        rate, power = np.exp(at.log_rate[0, :, 0]), at.exponent[0, :, 0]
        lost, clock = rate * ((lost / rate) ** (1 / power) + now - clock) ** power, now
        unsettled = np.exp(-trial.age[k, j] / np.exp(table[0, -1, 0]))
        settled += 0 if left is None else at.settling[0, 0] * (left - unsettled)
        left = unsettled
        sizes.append(lost.sum() + settled)
    return np.array(sizes[1:]) - sizes[0] + law.layout.offset


def log_likelihood(draw, trial):
    """Of the log sizes, with the departures, paces and walks integrated out."""
    layout, sd, total = draw.law.layout, {k: v[0] for k, v in draw.sds.items()}, 0.0
    for condition in range(trial.conditions):
        misses, blocks, slopes = [], [], []
        for j in np.flatnonzero(trial.condition == condition):
            later = np.flatnonzero(trial.used[:, j])[1:]
            seen, leverage = trial.loss[later, j] + layout.offset, trial.slopes[-1, later, j]
            folds = np.diff(np.log(trial.age[:, j] + layout.soon))[later - 1]
            steps = (sd["wander_sd"] * trial.growth[later, j]) ** 2 / folds
            walked = np.cumsum(steps + sd["drift_sd"] ** 2 * folds) + sd["cell_settling_sd"] ** 2
            own = np.minimum.outer(walked, walked) + np.diag((sd["noise_sd"] / seen) ** 2)
            blocks.append(own + sd["cell_sd"] ** 2 * np.outer(leverage, leverage))
            misses.append(np.log(seen / law_size(draw, trial, j)))
            slopes.append(trial.slopes[:-1, later, j].T * draw.departure_sds[0])
        shared = np.vstack(slopes)
        covariance = linalg.block_diag(*blocks) + shared @ shared.T
        total += stats.multivariate_normal.logpdf(np.concatenate(misses), cov=covariance)
    return total


def log_prior(draw):
    """As a density of the coefficients, and of the logarithms of the sds."""
    law, total = draw.law, 0.0
    for c, value in zip(law.coefficients, draw.coefficients[0], strict=True):
        if c.sd:
            total += stats.norm.logpdf(
                value, c.mean, c.sd * (draw.sds[c.group][0] if c.group else 1)
            )
    for name, scalar in (law.spreads | law.scatters).items():
        prior = scalar.prior
        total += stats.norm.logpdf(np.log(draw.sds[name][0]), prior.log_mean, prior.log_sd)
    return total


def storage_row_by_row(law, table, stress, days, laps):
    """`[draw]`: the storage loss after so many laps of rows that each last `days`."""
    at, lost = law.at(table, stress), np.zeros(len(table))
    rates, powers = np.exp(at.log_rate[:, 0]).T, at.exponent[:, 0].T
    for _ in range(laps):
        for rate, power in zip(rates, powers, strict=True):
            lost = rate * ((lost / rate) ** (1 / power) + days / law.layout.parts[0].span) ** power
    return lost
