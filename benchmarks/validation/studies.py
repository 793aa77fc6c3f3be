"""The measurements behind docs/validation.md. Each returns plain tables."""

import time
import warnings
from itertools import product

import numpy as np
import pandas as pd
from common import cut_short
from validation import early

import stanbat as sb
from stanbat.workflow.learn import LIBRARY

SEED = 1
FLEETS = {"severson": 0.9, "baumhoefer": 1.4, "tongji_nca": 2.6}
SMALL = {"nasa": 1.4, "calce_cs2_35_38": 0.88}
CONDITIONS = {
    "severson": {"batch": "batch", "covariates": ["first_c_rate", "switch_at", "second_c_rate"]},
    "tongji_nca": {"covariates": ["arrhenius(temperature_c)", "charge_c_rate"]},
}
QUIET = {"seed": SEED, "progress": False}
MOST_CELLS = 40  # of the fleets that are not in FLEETS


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

    def backtest(self, name, table=None, conditions=None, **options):
        """Of the default, with a prior that has not seen this fleet."""
        table = self.read(name)[["cell", "cycle", "capacity"]] if table is None else table
        threshold = (early.THRESHOLDS | FLEETS | SMALL)[name]
        models = {"default": early.left_out(name, self.kept, **conditions or {})}
        return sb.backtest(models, table, threshold, **QUIET, **options)

    def headline(self):
        return {name: self.backtest(name) for name in FLEETS}

    def with_covariates(self):
        return {
            name: self.backtest(name, self.read(name), conditions, baselines=False)
            for name, conditions in CONDITIONS.items()
        }

    def other_fleets(self):
        found = {}
        for name in sorted(early.THRESHOLDS.keys() - FLEETS.keys() - SMALL.keys()):
            table = early.some_cells(name, MOST_CELLS)
            found[name] = self.backtest(name, table=table, draws=125)
        return found

    def few_cells(self):
        return {name: self.backtest(name) for name in SMALL}

    def all_cut(self):
        return {name: self.backtest(name, folds=1, baselines=False) for name in FLEETS | SMALL}

    def new_batches(self):
        """A later batch is cut, beside earlier ones that are whole."""
        severson, attia = early.read("severson"), early.read("attia2020_clo")
        both = pd.concat([severson, attia.assign(cell="clo " + attia["cell"], batch=4)])
        found = {}
        for title, table in (("Severson's third", severson), ("attia2020_clo", both)):
            table = table[["cell", "cycle", "capacity", "batch"]].reset_index(drop=True)
            held = table.loc[table["batch"] == table["batch"].max(), "cell"].unique()
            asked = {"held_out": held, "origins": early.EARLY_ORIGINS, "baselines": False}
            for batch in ("batch", None):
                found[title, batch] = self.backtest("severson", table, {"batch": batch}, **asked)
        return found

    def storage(self):
        """Points of error in the last capacity, from 150 days, and whether its interval held."""
        table = early.read("naumann_calendar")[["cell", "cycle", "capacity"]]
        model = early.left_out("naumann_calendar", self.kept)
        fit, rows = model.fit(table[table["cycle"] <= 150], **QUIET), []
        for cell, own in table.dropna().groupby("cell"):
            (_, first), (age, last) = own[["cycle", "capacity"]].to_numpy()[[0, -1]]
            low, median, high = np.quantile(fit.predict([age], cells=cell), [0.05, 0.5, 0.95])
            rows.append({"error": 100 * abs(median - last) / first, "held": low <= last <= high})
        return pd.DataFrame(rows).mean()

    def diagnoses(self):
        """The default with no options, with a fifth of the cells cut and with all cut."""
        tables = {name: early.read(name) for name in LIBRARY}
        for file in ("reference/steep_then_knee.csv", "capacity/nasa_messy.csv"):
            tables[file] = sb.read_capacity(self.data / file)
        rows = []
        for (name, table), every, seed in product(tables.items(), (5, 1), (1, 2)):
            try:
                found = sb.LearntFade().fit(cut_short(table, every), seed=seed, progress=False)
                rows.append((name, found.diagnose().ok))
            except sb.StanbatError:
                rows.append((name, None))
        return pd.DataFrame(rows, columns=["fleet", "ok"])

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
            model = early.left_out("severson", self.kept, batch="batch")
            forecast = sb.forecast(table[seen], 0.88, model=model, **QUIET)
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
            fit = sb.LearntFade().fit(table, draws=100, **QUIET)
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
            old = sb.forecast(now[~new], threshold, method="gibbs", **QUIET).fit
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
