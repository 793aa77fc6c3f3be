"""The measurements behind docs/validation.md. Each returns plain tables."""

import time
import warnings

import numpy as np
import pandas as pd

import stanbat as sb

SEED = 1
FLEETS = {"severson": 0.9, "baumhoefer": 1.4, "tongji_nca": 2.6}
SMALL = {"nasa": 1.4, "calce_cs2_35_38": 0.88}
CONDITIONS = {
    "severson": {"batch": "batch", "covariates": ["first_c_rate", "switch_at", "second_c_rate"]},
    "tongji_nca": {"covariates": ["arrhenius(temperature_c)", "charge_c_rate"]},
}
SHORT = {"method": "gibbs", "chains": 2, "warmup": 300, "draws": 500, "thin": 1}


class Studies:
    def __init__(self, data, kept):
        self.data, self.kept = data, kept
        warnings.simplefilter("ignore", sb.ConvergenceWarning)

    def read(self, name):
        table = sb.read_capacity(self.data / "capacity" / f"{name}.csv")
        if "charge_policy" in table:
            steps = table["charge_policy"].str.extract(r"([\d.]+)C\(([\d.]+)%\)-([\d.]+)")
            steps = steps.astype(float)
            table[CONDITIONS[name]["covariates"]] = steps.fillna(steps.median())
        return table

    def backtest(self, name, models="default", **options):
        threshold = options.pop("threshold", None) or (FLEETS | SMALL)[name]
        table = options.pop("table", None)
        table = self.read(name) if table is None else table
        return sb.backtest(models, table, threshold, seed=SEED, resume=self.kept, **options)

    def headline(self):
        columns = ["cell", "cycle", "capacity"]
        return {name: self.backtest(name, table=self.read(name)[columns]) for name in FLEETS}

    def with_covariates(self):
        return {
            name: self.backtest(name, baselines=False, **SHORT, **conditions)
            for name, conditions in CONDITIONS.items()
        }

    def few_cells(self):
        return {name: self.backtest(name, ["default", "knee"], method="gibbs") for name in SMALL}

    def all_cut(self):
        return {
            name: self.backtest(name, ["default", "knee"], folds=1, baselines=False, **SHORT)
            for name in FLEETS | SMALL
        }

    def published_split(self):
        """Each test set is held out with the other test set left out, as in the paper."""
        table = self.read("severson")
        listed = pd.read_csv(self.data / "capacity" / "severson_cells.csv", index_col="cell")
        listed = listed.loc[listed.index.intersection(table["cell"].unique())].dropna(
            subset="split"
        )
        training, rows = list(listed.index[listed["split"] == "Train"]), {}
        for split, held in listed[listed["split"] != "Train"].groupby("split"):
            seen = table["cell"].isin(training) | (
                table["cell"].isin(held.index) & (table["cycle"] <= 100)
            )
            forecast = sb.forecast(table[seen], 0.88, seed=SEED, progress=False)
            found, life = forecast.summary().loc[held.index], held["cycle_life"]
            rows[split] = {
                "cells": len(held),
                "error": 100 * ((found["eol_median"] - life) / life).abs().mean(),
                "coverage": life.between(found["eol_low"], found["eol_high"]).mean(),
                "constant": 100
                * (listed.loc[training, "cycle_life"].mean() / life - 1).abs().mean(),
            }
        return len(training), pd.DataFrame(rows).T

    def _lots(self):
        model = sb.KneeFade()
        for seed in range(8):
            params = {"life": 900, "life_sd": 0.08, "noise_sd": 0.001, "wander_sd": 5e-5}
            yield "simulated", model.simulate(50, range(10, 900, 10), params=params, seed=seed)
        real = self.read("baumhoefer")
        for _ in range(3):
            yield "baumhoefer, to cycle 1,300", real[real["cycle"] <= 1300]
        real = self.read("severson")
        for _ in range(3):
            yield "severson, batch 2", real[real["batch"] == 2]

    def planted(self):
        """Four cells of each lot get one defect each."""
        rng, rows = np.random.default_rng(SEED), []
        for lot, table in self._lots():
            table = table[["cell", "cycle", "capacity"]].astype({"cycle": float})
            planted = dict(zip(rng.permutation(table["cell"].unique()), DEFECTS, strict=False))
            for cell, defect in planted.items():
                own = table["cell"] == cell
                cycle, capacity = table.loc[own, "cycle"], table.loc[own, "capacity"]
                table.loc[own, "cycle"], table.loc[own, "capacity"] = DEFECTS[defect](
                    cycle, capacity
                )
            fit = sb.KneeFade().fit(table, seed=SEED, progress=False, **SHORT)
            flagged = fit.anomalies()["flagged"]
            rows += [(lot, planted.get(cell, "sound"), hit) for cell, hit in flagged.items()]
        return pd.DataFrame(rows, columns=["lot", "defect", "flagged"])

    def updates(self):
        """One young cell gets more cycles, and another joins."""
        rows = {}
        for name, cut in (("baumhoefer", 1000), ("severson", 400)):
            table, threshold = self.read(name), FLEETS[name]
            grown, joined = table["cell"].unique()[[10, 20]]
            ours = table["cell"].isin([grown, joined])
            now = table[~ours | (table["cycle"] <= cut)]
            new = (now["cell"] == joined) | ((now["cell"] == grown) & (now["cycle"] > cut / 2))
            old = sb.forecast(now[~new], threshold, seed=SEED, progress=False).fit
            began = time.process_time()
            updated = old.update(now[new], progress=False)
            between = time.process_time()
            refit = old.model.fit(now, method="gibbs", seed=SEED + 1, progress=False)
            ended = time.process_time()
            a, b = (
                fit.summary().filter(regex=f"{grown}]|{joined}]", axis=0)
                for fit in (updated, refit)
            )
            x, y = (f.forecast(threshold).summary().loc[[grown, joined]] for f in (updated, refit))
            ends = ["eol_low", "eol_median", "eol_high"]
            rows[name] = {
                "update": between - began,
                "refit": ended - between,
                "ratio": (ended - between) / (between - began),
                "means": ((a["mean"] - b["mean"]) / b["sd"]).abs().max(),
                "sds": (a["sd"] / b["sd"] - 1).abs().max(),
                "lives": (x[ends] / y[ends] - 1).abs().max().max(),
            }
        return pd.DataFrame(rows).T


DEFECTS = {
    "ages 40% sooner": lambda cycle, capacity: (0.6 * cycle, capacity),
    "5% low from the start": lambda cycle, capacity: (cycle, 0.95 * capacity),
    "drops 2.5% at once": lambda c, q: (c, q * (1 - 0.025 * (c > c.max() / 3))),
    "loses 6% more, steadily": lambda c, q: (c, q * (1 - 0.06 * c / c.max())),
}
