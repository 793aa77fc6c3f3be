"""Whether the interval for B10 holds, on simulated fleets and on two real ones."""

import numpy as np
import pandas as pd
from validation.early import THRESHOLDS, left_out, read

import stanbat as sb
from stanbat.core.seeds import stream
from stanbat.fade.data.readings import screen
from stanbat.workflow.backtest.trials import Lives

QUIET = {"seed": 1, "progress": False, "draws": 250}
FLEETS, WHOLE = 100, 1000
STAGES = {"Every cell finished": (np.inf, 0), "Half finished, the rest at half life": (0.5, 2)}
STAGES |= {"All at half life": (0.5, 0)}


def lives_of(table, threshold):
    return Lives.of(screen(sb.read_capacity(table)), threshold, None).table["life"]


def crossings(table, threshold):
    """Between the two readings around it: much quicker than `lives_of`, for clean records."""
    after = table[table["capacity"] <= threshold].groupby("cell").head(1)
    before = table.shift().loc[after.index]
    share = (before["capacity"] - threshold) / (before["capacity"] - after["capacity"])
    ends = (before["cycle"] + share * (after["cycle"] - before["cycle"])).set_axis(after["cell"])
    return ends.reindex(table["cell"].unique(), fill_value=np.inf)


def simulated():
    """Each fleet has its own life, spread and size. Its truth is from many more of its cells."""
    rows = []
    for k in range(FLEETS):
        rng = stream(k, "fleet")
        life, count = rng.uniform(500, 2000), rng.integers(8, 41)
        params = {"life": life, "life_sd": rng.uniform(0.04, 0.25), "noise_sd": 0.001}
        ages = np.linspace(0, 2.5 * life, 61).round()
        whole = sb.KneeFade(noise_by_cell=False).simulate(WHOLE, ages, params=params, seed=k)
        ends, whole = crossings(whole, 0.8), whole[whole["capacity"] > 0.5]
        place, truth = whole["cell"].factorize()[0], ends.quantile(0.1)
        for stage, (share, every) in STAGES.items():
            seen = (whole["cycle"] <= share * ends.median()) | (every and place % every == 0)
            found = sb.forecast(whole[seen & (place < count)], 0.8, **QUIET).b_life(10)
            held = found["low"] <= truth <= found["high"]
            rows.append((stage, held, (found["high"] - found["low"]) / truth))
    table = pd.DataFrame(rows, columns=["stage", "held", "width"]).groupby("stage", sort=False)
    return table.agg({"held": "mean", "width": "median"})


def at_half_life(kept):
    rows = {}
    for name in ("baumhoefer", "dechent2017"):
        table, threshold = read(name)[["cell", "cycle", "capacity"]], THRESHOLDS[name]
        lives = lives_of(table, threshold).fillna(np.inf)
        seen = table[table["cycle"] <= lives.median() / 2]
        found = sb.forecast(seen, threshold, model=left_out(name, kept), **QUIET).b_life(10)
        rows[name] = {**found, "truth": lives.quantile(0.1)}
    return pd.DataFrame(rows).T
