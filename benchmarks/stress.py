"""`StressFade` on real tests and on simulated ones: every figure of docs/stress.md.

Each measurement is added to a file as it ends, so a study that was stopped goes on from there.
Delete that file to start afresh.
"""

import argparse
import json
import time
import tracemalloc
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from common import DATA
from scipy import stats

import stanbat as sb
from stanbat.core import reruns
from stanbat.core.sampling import Sampling
from stanbat.fade.stress.analyses import ageing, paths, simulate
from stanbat.fade.stress.inference import nuts_program
from stanbat.fade.stress.inference.unknowns import Unknowns
from stanbat.fade.stress.model import read_by
from stanbat.fade.stress.specification.law import Law
from stanbat.stan import nuts

HOT, RATES = "arrhenius(temperature_c)", ["charge_c_rate", "discharge_c_rate"]
DAYS = {"cycle": "days"}
TESTS = {  # folder, stresses, cycling, columns
    "naumann_calendar": ("storage", [HOT, "soc"], [], None),
    "stroebl2024_samsung50e": ("fleets", [], [HOT, "dod", "soc_max", *RATES], None),
    "isu_ilcc": ("fleets", [], ["dod", *RATES], {"cycle": "efc", "capacity": "soh"}),
    "kit_cyclic": ("fleets", [], [HOT, "category(soc_window)", *RATES], DAYS),
    "denso_mixed": ("storage", [HOT, "soc"], ["dod", *RATES], DAYS),
}
STORED = {  # the stresses, and the last day that an early forecast sees
    "naumann_calendar": (["temperature_c", "soc"], 150),
    "denso_mixed": (["temperature_c", "soc"], 200),
    "geisbauer_calendar": (["soc"], 85),
}
THRESHOLDS = {"isu_ilcc": 0.8, "stroebl2024_samsung50e": 4.63}
DEFAULTS = {"seed": 1, "cores": 1, "engine": "embedded", "progress": False}
NUTS = {"target_accept": 0.85, "max_depth": 6}
SHORT = DEFAULTS | NUTS | {"chains": 1, "warmup": 80, "draws": 300}  # for studies of many fits
STORAGE = sb.StressFade([HOT, "soc"])
CALIBRATIONS, FLEETS, THIN = 60, 20, 6


def real(name):
    folder, stresses, cycling, columns = TESTS[name]
    table = sb.read_capacity(DATA / folder / f"{name}.csv", columns=columns)
    return sb.StressFade(stresses, cycling), table


def convergence(name):
    (model, table), budget, began = real(name), reruns.Budget(), time.process_time()
    with mock.patch("stanbat.stan.nuts.Budget", return_value=budget):
        found = model.fit(table, **DEFAULTS).diagnose()
    cost = {"rerun cost": sum(budget.runs[1:]) / budget.runs[0]}
    return {"converged": found.ok, **cost, "CPU s": time.process_time() - began, **found.figures}


def last_checkup(name):
    """The loss there, in points: with the condition left out, and from the start of the test."""
    columns, cut = STORED[name]
    table = sb.read_capacity(DATA / "storage" / f"{name}.csv", columns=DAYS)
    table = table[table["mode"] != "cyclic"] if "mode" in table else table
    model = sb.StressFade([HOT if column == "temperature_c" else column for column in columns])
    early = model.fit(table[table["cycle"] <= cut], **SHORT | {"chains": 4})
    rows = {"left out": [], "early": []}
    for values, cells in table.groupby(columns):
        fit, asked = (
            model.fit(table.drop(cells.index), **SHORT),
            dict(zip(columns, values, strict=True)),
        )
        for cell, own in cells.groupby("cell"):
            (first, last), end = own["capacity"].iloc[[0, -1]], own["cycle"].max()
            start = fit.predict(0, conditions=asked).values.ravel()
            left = fit.predict(end, conditions=asked, noise=True).values.ravel() / start
            soon = early.predict(end, cells=cell, noise=True).values.ravel() / first
            for how, drawn in (("left out", left), ("early", soon)):
                low, median, high = 100 * (np.quantile(drawn, [0.05, 0.5, 0.95]) - last / first)
                rows[how].append((abs(median), low <= 0 <= high))
    return {
        f"{how}: {figure}": value
        for how, found in rows.items()
        for figure, value in zip(("error", "coverage"), np.mean(found, axis=0), strict=True)
    }


def life(name):
    scores = sb.backtest(*real(name), THRESHOLDS[name], leave_out="conditions", **SHORT).summary()
    own, rival = scores.loc["StressFade"], scores.loc["regression"]
    return {
        **own[["forecasts", "crps", "error", "coverage"]],
        **rival[["crps", "error", "coverage"]].add_prefix("regression: "),
    }


def usage(name):
    """Twenty years by the hour, with weather and a daily cycle of varying depth."""
    (model, table), rng, hours = real(name), np.random.default_rng(1), np.arange(20 * 8766)
    fit = model.fit(table, **SHORT | {"chains": 2, "draws": 1000, "max_depth": 3})
    heat = (
        30
        - 10 * np.cos(hours / 1395)
        + 4 * np.sin(hours * np.pi / 12)
        + rng.normal(size=len(hours))
    )
    depth = rng.uniform(0.2, 0.8, len(hours) // 24 + 1)[hours // 24]
    soc = 0.9 - depth * np.sin(hours * np.pi / 24) ** 2
    duty = pd.DataFrame({"hours": hours, "temperature_c": heat, "soc": soc})
    began = time.process_time()
    coarse = fit.forecast(usage=duty).summary()["eol_median"].item()
    seconds = time.process_time() - began
    tracemalloc.start()
    fit.forecast(usage=duty)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    lives = []
    for step in (ageing.STEP, ageing.STEP / 2):  # without the walk, whose draws depend on the steps
        with (
            mock.patch.object(paths, "grid", partial(ageing.grid, step=step)),
            mock.patch.object(paths, "walk_variances", lambda _, ages, size: 0 * size[1:]),
        ):
            lives.append(fit.forecast(usage=duty).draws.values)
    change = np.abs(lives[1] / lives[0] - 1)
    change = 100 * change[np.isfinite(change)]
    halved = {"half step: median %": np.median(change), "greatest %": change.max()}
    return {"life": coarse, "CPU s": seconds, "peak MB": peak / 1e6, **halved}


def calibration(seed):
    """The ranks of a draw from the prior, among draws from the posterior of its data."""
    rng, blank = np.random.default_rng(seed), STORAGE.simulate(2, range(0, 361, 60), seed=1)
    blank["capacity"] = 1 - 0.1 * (blank["days"] / 360) ** 0.6
    test = read_by(STORAGE, blank).test
    law = Law(test.layout, {})
    unknowns = Unknowns(law, test.trial.conditions)
    while True:  # to turn down a test by its data alone leaves the ranks uniform
        hyper = np.array([rng.normal(*spread.on_line()) for spread in unknowns.spreads])
        truth = unknowns.draws(rng.normal(unknowns.mean, unknowns.sd(hyper))[None], hyper[None])
        loss = simulate.simulated_loss(truth, test.trial, rng)
        if -test.layout.offset / 2 < loss.min() < loss.max() < 0.3:
            break
    program, _ = nuts_program.build(law, replace(test.trial, loss=loss), False)
    options = NUTS | {"engine": "embedded"}
    drawn = nuts.sample(program, Sampling("nuts", 1, 49 * THIN, 80, seed, False, options)).posterior
    below = drawn.isel(draw=slice(None, None, THIN)) < truth.to_dataset(1).squeeze(drop=True)
    ranks = below.sum(["chain", "draw"])
    effects = ranks["effect"].to_series().to_dict()
    return {name: int(v) for name, v in ranks.drop_vars("effect").items()} | effects


def b10(seed):
    """A test made without the model: power laws, from which conditions and cells depart."""
    rng, days = np.random.default_rng(seed), np.linspace(0, 365, 9)
    energy, power, between, own = rng.uniform([0.2, 0.45, 0.02, 0.02], [0.5, 0.8, 0.15, 0.1])

    def log_rate(temperature, soc):
        hotter = energy / 8.617e-5 * (1 / 313.15 - 1 / (temperature + 273.15))
        return np.log(0.07) + hotter + 0.8 * (soc - 0.6) + rng.normal(0, between)

    cells = []
    for temperature in (25, 40, 55):
        for soc in (0.2, 0.6, 1.0):
            for rate in np.exp(log_rate(temperature, soc) + rng.normal(0, own, 3)):
                capacity = rng.normal(1 - rate * (days / 365) ** power, 0.0005)
                columns = {"days": days, "capacity": capacity, "temperature_c": temperature}
                cells.append(pd.DataFrame({"cell": len(cells), **columns, "soc": soc}))
    asked = {"temperature_c": rng.uniform(25, 40), "soc": rng.uniform(0.3, 0.9)}
    truth = 365 * (0.1 / np.exp(log_rate(*asked.values()) + 1.2816 * own)) ** (1 / power)
    found = STORAGE.fit(pd.concat(cells), **SHORT).forecast("90%", conditions=asked).b_life(10)
    return {
        "held": bool(found["low"] <= truth <= found["high"]),
        "width": found["high"] / found["low"],
    }


STUDIES = {
    "convergence": (convergence, list(TESTS)),
    "last-checkup": (last_checkup, list(STORED)),
    "life": (life, list(THRESHOLDS)),
    "usage": (usage, ["naumann_calendar", "denso_mixed"]),
    "calibration": (calibration, range(CALIBRATIONS)),
    "b10": (b10, range(FLEETS)),
}


def uniformity(ranks):
    """For each quantity, of its ranks in five bins; and the share in the central 88%."""
    chance = ranks.apply(lambda own: stats.chisquare(np.bincount(own // 10, minlength=5)).pvalue)
    table = pd.DataFrame({"p": chance, "held": ((ranks >= 3) & (ranks <= 46)).mean()})
    print(f"{ranks.shape[1]} quantities; the central 88% held {table['held'].mean():.1%}")
    print("Passed." if chance.min() > 0.01 / len(chance) else "FAILED, at 1% over all.")
    return table.nsmallest(6, "p")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--kept", type=Path, default=Path("build/stress.jsonl"))
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    given.kept.parent.mkdir(parents=True, exist_ok=True)
    given.kept.touch()
    lines = map(json.loads, given.kept.read_text().splitlines())
    done = {(study, case): figures for study, case, figures in lines}
    for study in given.studies or STUDIES:
        measure, cases = STUDIES[study]
        for case in cases:
            if (study, case) not in done:
                done[study, case] = measure(case)
                with given.kept.open("a") as file:
                    print(json.dumps([study, case, done[study, case]]), file=file)
        table = pd.DataFrame([done[study, case] for case in cases], cases)
        print(f"\n{study}")
        if study == "calibration":
            table = uniformity(table)
        elif study == "b10":
            table = table.agg({"held": "mean", "width": "median"})
        print(table.to_string(float_format="%.4g"), flush=True)


if __name__ == "__main__":
    main()
