"""How often the declared curves converge on real fleets, and what their reruns cost.

Each fit is added to a file as it ends, so a study that was stopped goes on from there. Once the
study is whole, the file is renamed, and the next starts afresh.
"""

import argparse
import json
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from common import DATA

import stanbat as sb
from stanbat.core import reruns
from stanbat.fade.model.curves import MODELS

CELLS, SEED = 12, 1
CUT_EVERY, CUT_AT = 5, 0.4  # every fifth cell ends at this share of the median record
# storage/leaf_survey is left out, since it has one reading of each car.
THRESHOLDS = {
    "reference/steep_then_knee": 0.9,
    "capacity/baumhoefer": 1.47,
    "capacity/calce_cs2_33_34": 0.91,
    "capacity/calce_cs2_35_38": 0.91,
    "capacity/nasa": 1.49,
    "capacity/nasa_messy": "80%",
    "capacity/severson": 0.891,
    "capacity/tongji_nca": 2.69,
    "fleets/attia2020_clo": 0.873,
    "fleets/dechent2017": 0.786,
    "fleets/dechent2020": 0.876,
    "fleets/inl_fast_charge": "90%",
    "fleets/isu_ilcc": 0.8,
    "fleets/kit_cyclic": 2.29,
    "fleets/michigan_expansion": 4.04,
    "fleets/sdu_second_life": 1.53,
    "fleets/snl_lfp": 0.97,
    "fleets/snl_nca": 2.46,
    "fleets/stroebl2024_samsung50e": 4.63,
    "fleets/tbsi_sunwoda": 0.867,
    "fleets/uconn_lfp": 0.972,
    "fleets/wheeler2025_lfp": 0.767,
    "fleets/zhang2020_coin": 0.0273,
    "storage/denso_mixed": "90%",
    "storage/geisbauer_calendar": "90%",
    "storage/naumann_calendar": 2.9,
    "storage/yagci2025_mixed": "90%",
}
COLUMNS = {
    "fleets/isu_ilcc": {"cycle": "efc", "capacity": "soh"},
    "fleets/uconn_lfp": {"cycle": "efc"},
    "storage/denso_mixed": {"cycle": "days"},
    "storage/yagci2025_mixed": {"cycle": "days"},
}
BY_NUTS = [
    "reference/steep_then_knee",
    "capacity/baumhoefer",
    "capacity/nasa",
    "fleets/dechent2020",
    "fleets/isu_ilcc",
    "storage/naumann_calendar",
]
METHODS = {"gibbs": ({}, list(THRESHOLDS)), "nuts": ({"engine": "embedded"}, BY_NUTS)}


def fleet(name, cells=CELLS):
    """Evenly spaced cells of the file, of which some are cut short."""
    table = sb.read_capacity(DATA / f"{name}.csv", columns=COLUMNS.get(name))
    names = table["cell"].unique()
    names = names[np.linspace(0, len(names) - 1, min(cells, len(names))).round().astype(int)]
    table = table[table["cell"].isin(names)]
    usual = table.groupby("cell")["cycle"].max().median()
    return table[~table["cell"].isin(names[::CUT_EVERY]) | (table["cycle"] <= CUT_AT * usual)]


class TimedBudget(reruns.Budget):
    first_ended = 0.0

    def spend(self, work):
        super().spend(work)
        if len(self.runs) == 1:
            self.first_ended = time.process_time()


def measure(name, curve, method):
    table, budget = fleet(name), TimedBudget()
    options = {"method": method, "seed": SEED, "cores": 1, "progress": False, **METHODS[method][0]}
    began = time.process_time()
    with mock.patch("stanbat.fade.inference.sample.Budget", return_value=budget):
        fit = sb.forecast(table, THRESHOLDS[name], model=curve, **options).fit
    diagnosis = fit.diagnose()
    return {
        "converged": diagnosis.ok,
        "at once": diagnosis.ok and len(budget.runs) == 1,
        "rerun cost": sum(budget.runs[1:]) / budget.runs[0],
        "first CPU s": budget.first_ended - began,
        "CPU s": time.process_time() - began,
        **diagnosis.figures,
        "slowest": fit.summary()[["ess_bulk", "ess_tail"]].min(axis=1).idxmin(),
        "notes": [n for n in fit.notes if "was replaced" in n] + reruns.reasons_among(fit.notes),
    }


def show(rows):
    table = pd.DataFrame(rows)
    summary = table.groupby(["method", "curve"], sort=False).agg(
        fits=("converged", "size"),
        at_once=("at once", "sum"),
        converged=("converged", "sum"),
        greatest_rerun_cost=("rerun cost", "max"),
        median_cpu=("CPU s", "median"),
        greatest_cpu=("CPU s", "max"),
    )
    failed = table[~table["converged"]].set_index(["method", "curve", "fleet"]).sort_index()
    figures = ["r_hat", "ess_bulk", "ess_tail", "divergences", "slowest", "rerun cost"]
    failed = failed.filter(figures)
    for title, part in (("By curve", summary), ("Not converged", failed)):
        print(f"\n{title}\n{part.to_string(float_format='%.4g')}")
    if table["rerun cost"].max() > reruns.LIMIT:
        raise SystemExit(f"A fit's reruns cost over {reruns.LIMIT} times its first run.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kept", type=Path, default=Path("build/convergence.jsonl"))
    parser.add_argument("--method", choices=METHODS, help="only this one")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    given.kept.parent.mkdir(parents=True, exist_ok=True)
    given.kept.touch()
    rows = [json.loads(line) for line in given.kept.read_text().splitlines()]
    cases = [
        {"method": method, "fleet": name, "curve": curve}
        for method, (_, names) in METHODS.items()
        for name in names
        for curve in MODELS
    ]
    for case in cases:
        done = any(case.items() <= row.items() for row in rows)
        if not done and given.method in (None, case["method"]):
            rows.append(case | measure(case["fleet"], case["curve"], case["method"]))
            with given.kept.open("a") as file:
                print(json.dumps(rows[-1]), file=file)
            print(*case.values(), "converged" if rows[-1]["converged"] else "failed", flush=True)
    if len(rows) == len(cases):
        given.kept.replace(given.kept.with_suffix(".whole.jsonl"))
    show(rows)


if __name__ == "__main__":
    main()
