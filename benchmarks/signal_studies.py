"""What signals do for the default forecast, each fleet being left out of what was learnt."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import DATA
from targets import Target, report
from validation.early import MOST_CELLS, THRESHOLDS, left_out, read, some_cells

import stanbat as sb
from stanbat.fade.data.readings import screen
from stanbat.workflow.backtest.scores import score
from stanbat.workflow.backtest.trials import Lives

SEED, PLAIN = 1, ["cell", "cycle", "capacity"]
STROEBL, NAUMANN = "stroebl2024_samsung50e", "naumann_calendar"
ORIGIN, END = 100, 0.88  # of Severson's study


def published_split(kept):
    """Each test set is forecast by itself, from the 41 training cells.

    Five test cells have only curves, whose ends stand in for their capacities. b2c1 is the same,
    and is left out, as in the paper.
    """
    listed = pd.read_csv(DATA / "capacity" / "severson_cells.csv", index_col="cell").drop("b2c1")
    curves = pd.read_csv(DATA / "signals" / "severson_curves.csv.gz")
    table = read("severson")[PLAIN]
    ends = curves[~curves["cell"].isin(table["cell"])].groupby(PLAIN[:2], as_index=False).max()
    table = pd.concat([table, ends[PLAIN]], ignore_index=True)
    training, rows = listed.index[listed["split"] == "Train"], []
    for split, held in listed.drop(training).groupby("split"):
        young = table["cell"].isin(held.index) & (table["cycle"] <= ORIGIN)
        seen = table[table["cell"].isin(training) | young]
        given = {"capacity": None, "with curves": curves[curves["cell"].isin(seen["cell"])]}
        for inputs, own in given.items():
            asked = {"model": left_out("severson", kept), "seed": SEED, "progress": False}
            found = sb.forecast(seen, END, curves=own, **asked).summary().loc[held.index]
            life = held["cycle_life"]
            scores = {
                "error": 100 * (found["eol_median"] / life - 1).abs(),
                "coverage": life.between(found["eol_low"], found["eol_high"]),
                "width": 100 * (found["eol_high"] - found["eol_low"]) / life,
            }
            rows.append(pd.DataFrame(scores).assign(inputs=inputs, split=split))
    scores = pd.concat(rows)
    whole = scores[~scores.index.isin(ends["cell"])].assign(split="Both, of whole records")
    groups = pd.concat([scores, scores.assign(split="Both"), whole]).groupby(["inputs", "split"])
    return groups.mean().assign(cells=groups.size())


def compared(name, table, threshold, kept, **signals):
    """Backtests in five folds from a quarter of the median life, without and with the signals."""
    asked = {"origins": "25%", "baselines": False, "seed": SEED, "progress": False, "draws": 500}
    model, found = left_out(name, kept), {}
    for label, own in {"without": {"signals": None}, "with": signals}.items():
        scores = sb.backtest(model, table, threshold, **asked, **own).scores.groupby("origin")
        found |= {f"{column} {label}": scores[column].mean() for column in ("crps", "covered")}
    found = pd.DataFrame(found)
    return found.assign(change=100 * (found["crps with"] / found["crps without"] - 1))


def real_signals(kept):
    tongji = sb.read_capacity(DATA / "signals" / "tongji_nca_charge_features.csv.gz")
    stroebl = DATA / "signals" / "stroebl_curves.csv.gz"
    cases = {
        "tongji_nca": (tongji, 2.6, {}),
        STROEBL: (read(STROEBL)[PLAIN], THRESHOLDS[STROEBL], {"curves": stroebl}),
        NAUMANN: (read(NAUMANN)[[*PLAIN, "resistance_ohm"]], THRESHOLDS[NAUMANN], {}),
    }
    return pd.concat(
        {
            name: compared(name, table, threshold, kept, **options)
            for name, (table, threshold, options) in cases.items()
        }
    )


def unfinished(kept):
    """A third of the cells at a time are cut at a fifth of the median life.

    The others stop at 60% of it, or sooner at 90% of their own, so that none has finished.
    """
    listed = pd.read_csv(DATA / "capacity" / "severson_cells.csv").query("split == 'Train'")
    curves = pd.read_csv(DATA / "signals" / "severson_curves.csv.gz")
    training = [t[t["cell"].isin(listed["cell"])] for t in (read("severson")[PLAIN], curves)]
    tongji = sb.read_capacity(DATA / "signals" / "tongji_nca_charge_features.csv.gz")
    cases, rows = {"severson": training, "tongji_nca": (tongji, None)}, []
    for name, (table, curves) in cases.items():
        lives = Lives.of(screen(table), THRESHOLDS[name], None)
        life, origin = lives.table["life"], 0.2 * lives.median
        asked = {"model": left_out(name, kept), "seed": SEED, "progress": False, "draws": 500}
        for fold in range(3):
            held, ends = life[life > origin][fold::3], np.fmin(0.9 * life, 3 * origin)
            ends[held.index] = origin
            seen = table[table["cycle"] <= table["cell"].map(ends)]
            for label, own in {"without": {"signals": None}, "with": {"curves": curves}}.items():
                draws = sb.forecast(seen, THRESHOLDS[name], **asked, **own).draws
                rows += [
                    score(draws.sel(cell=cell).values, truth, 0.9, 5 * life.max())
                    | {"fleet": name, "signals": label}
                    for cell, truth in held.items()
                ]
    return pd.DataFrame(rows).groupby(["fleet", "signals"])[["crps", "covered"]].mean()


def noise(kept):
    """Of twelve columns, four are white, four are random walks and four have a level by cell."""
    rng, found = np.random.default_rng(SEED), {}
    for name, threshold in THRESHOLDS.items():
        table = some_cells(name, MOST_CELLS)
        white = pd.DataFrame(rng.standard_normal((len(table), 12)), table.index).add_prefix("x")
        by_cell = white.groupby(table["cell"])
        columns = white.copy()
        columns.iloc[:, 4:8] = by_cell.cumsum().iloc[:, 4:8]
        columns.iloc[:, 8:] += 3 * by_cell.transform("first").iloc[:, 8:]
        noisy = table.assign(**columns)
        found[name] = compared(name, noisy, threshold, kept, signals=list(columns))
    return pd.concat(found)


def targets(part, found):
    if part is published_split:
        own = found.loc["with curves"]
        return [
            Target("Severson: mean error, %", 9.1, own.at["Both", "error"], True),
            Target("Severson: the lower coverage", 0.8, own["coverage"].min()),
        ]
    if part is unfinished:
        return []
    if part is noise:
        return [Target("Noise: worst change in CRPS, %", 5, found["change"].max(), True)]
    change = found["change"]
    return [
        Target("tongji_nca: change in CRPS, %", -20, change["tongji_nca"].iloc[0], True),
        Target("stroebl2024: change in CRPS, %", 5, change[STROEBL].iloc[0], True),
    ]


def main():
    parts = {part.__name__: part for part in (published_split, real_signals, unfinished, noise)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, action="append")
    parser.add_argument("--kept", type=Path, help="a folder for the priors that are learnt")
    arguments, met = parser.parse_args(), []
    for kind in (sb.DataWarning, sb.ExtrapolationWarning):
        warnings.simplefilter("ignore", kind)
    for name in arguments.only or parts:
        found = parts[name](arguments.kept)
        print(found.round(2).to_string(), end="\n\n", flush=True)
        met += targets(parts[name], found)
    report(met)


if __name__ == "__main__":
    main()
