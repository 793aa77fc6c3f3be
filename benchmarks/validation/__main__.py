"""Writes docs/validation.md. With a folder as its argument, it resumes from what is kept there."""

import sys
import textwrap
from pathlib import Path

import pandas as pd

sys.path.append(str(Path(__file__).parents[1]))

from common import DATA
from validation import early, populations
from validation.studies import CONDITIONS, FLEETS, MOST_CELLS, SMALL, Studies

DOCS = Path(__file__).parents[2] / "docs"
SITUATIONS = {0: ("Nothing finished", 0.2), 3: ("Three finished", 0.15)}  # with the gain wanted
RELEASED = [6.7, 3.9, 8.7]  # the CRPS of 3db3a14 on FLEETS, from its own page


def table(rows):
    frame = pd.DataFrame(rows)
    lines = [frame.columns, ["---"] * frame.shape[1], *frame.astype(str).to_numpy()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines).replace(" --- ", "---")


def met(passed):
    return "met" if passed else "**missed**"


def scored(row):
    return {"CRPS": f"{row['crps']:.1f}", "Coverage": f"{row['coverage']:.0%}"}


def opening(studies):
    return [
        "# Validation",
        "How well does the default forecast do on cells that it has not seen? Scores are "
        "percentages of true life, as [Backtests](backtests.md#scores) defines them, and coverage "
        "is that of the 90% interval. `make validation-page` measures them again and writes this "
        "page. The samplers are [checked apart](correctness.md).",
        "Each real fleet is forecast by a prior that was learnt without it and its near relatives. "
        "But the model's form was chosen by scores on these same fleets, except for five that are "
        "shown apart. So expect a new fleet to score somewhat worse, and run `stanbat backtest` on "
        "it. The cells are not distributed; [the prior's file](../stanbat/outlook/prior.json) "
        "credits each fleet.",
    ]


def _early_scores(thresholds, kept):
    """By situation: today's, the release's, and the release's when it looks as far as the cap."""
    every = [case for pair in thresholds.items() for case in early.cases(*pair)]
    found = [early.by_default(every, kept), *(early.by_release(every, kept, f) for f in (0, 1))]
    return {count: [d[d["finished"] == count] for d in found] for count in SITUATIONS}


def _by_fleet(scores, thresholds):
    rows = {name: {"Fleet, threshold": f"{name}, {limit}"} for name, limit in thresholds.items()}
    for count, (now, then, _) in scores.items():
        ours, theirs = (early.averaged(d, ["fleet"]) for d in (now, then))
        for name in rows:
            each = [""] * 2
            if name in ours.index:
                each[0] = f"{ours.at[name, 'crps']:.0f} ({theirs.at[name, 'crps']:.0f})"
                each[1] = f"{ours.at[name, 'covered']:.0%}"
            titles = f"{SITUATIONS[count][0]}: CRPS (3db3a14's)", f"Coverage, {count} finished"
            rows[name] |= dict(zip(titles, each, strict=True))
    return table([row for row in rows.values() if any(list(row.values())[1:])])


def _gain(now, then):
    ours, theirs = (early.averaged(d).iloc[0]["crps"] for d in (now, then))
    return 1 - ours / theirs, f"{ours:.1f} beside {theirs:.1f}, {1 - ours / theirs:.0%} below"


def before_the_end(studies):
    scores, targets, rows = _early_scores(early.THRESHOLDS, studies.kept), [], []
    for count, (now, then, _) in scores.items():
        (title, wanted), (gain, words) = SITUATIONS[count], _gain(now, then)
        ours, theirs = (early.averaged(d, ["origin"]) for d in (now, then))
        covered = ", ".join(f"{share:.0%}" for share in ours["covered"])
        targets += [
            (f"{title}: CRPS {wanted:.0%} below 3db3a14's", words, gain >= wanted),
            (
                "Coverage of 80% to 97% at each origin",
                covered,
                all(ours.covered.between(0.8, 0.97)),
            ),
        ]
        rows += [
            {"": title * (k == 0), "Origin": origin}
            | {
                name: f"{ours.at[origin, key]:{style}} ({theirs.at[origin, key]:{style}})"
                for name, key, style in (
                    ("CRPS", "crps", ".1f"),
                    ("Coverage", "covered", ".0%"),
                    ("Width", "width", ".0f"),
                )
            }
            | {"Capacity: error, points": f"{ours.at[origin, 'capacity_error']:.1f}"}
            | {"Its coverage": f"{ours.at[origin, 'capacity_covered']:.0%}"}
            for k, origin in enumerate(ours.index)
        ]
    return [
        "## Before many cells have finished",
        f"At most {early.MOST_CELLS} cells of each of {len(early.THRESHOLDS)} fleets are cut at a "
        "share of the fleet's median life: all of them, or all but three. Those that have "
        f"{early.LEAST_READINGS} readings by then and later cross are scored, with draws capped at "
        "5 times the longest life. Scores are averaged within a fleet, and then over fleets. In "
        "brackets is the first release, commit 3db3a14, by short runs on the same trials.",
        table({"Target": t, "Measured": m, "": met(ok)} for t, m, ok in targets),
        "Part of the gain with nothing finished is that the release looks only 20 times the record "
        "ahead, and its draws past that count at the cap. When it is told to look as far as the "
        f"cap, the CRPS is {_gain(scores[0][0], scores[0][2])[1]}. It assumes that the end is "
        "near, and so does better at the later origins.",
        table(rows),
        "A fleet's cells err together, so one fleet's coverage is worth about four trials.",
        _by_fleet(scores, early.THRESHOLDS),
    ]


def untouched(studies):
    scores = _early_scores(early.UNTOUCHED, studies.kept)
    gains = [_gain(now, then)[1] for now, then, _ in scores.values()]
    sooner = [c for pair in early.THRESHOLDS.items() for c in early.cases(*pair, ["3%"], [0], 2)]
    found = early.averaged(early.by_default(sooner, studies.kept)).iloc[0]
    return [
        "### Fleets that chose nothing",
        f"Of {len(early.UNTOUCHED)} small or slow fleets on which no choice was scored, these have "
        f"cells to score. The CRPS is {gains[0]} with nothing finished, and {gains[1]} with three.",
        _by_fleet(scores, early.UNTOUCHED),
        "### Earlier still",
        f"At 3% of life, from two readings or more and with nothing finished, {len(sooner)} fleets "
        f"have a CRPS of {found['crps']:.0f} and a coverage of {found['covered']:.0%}. The median "
        f"is then {abs(found['error']):.0f}% too {'short' if found['error'] < 0 else 'long'}: the "
        "prior was learnt mostly on tests that are under way.",
    ]


def staggered(studies):
    every = [c for pair in early.THRESHOLDS.items() for c in early.cases(*pair, situations=[0])]
    found = early.averaged(early.by_default(early.staggered(every), studies.kept)).iloc[0]
    return [
        "### Cells of different ages",
        "When a third of the cells are only half as old as the rest, with nothing finished, their "
        f"CRPS is {found['crps']:.0f} and their coverage {found['covered']:.0%}.",
    ]


def storage(studies):
    found = studies.storage()
    return [
        "### Storage",
        "On `naumann_calendar` cut at 150 days, the capacity at the last check-up, on day 885, is "
        f"off by {found['error']:.1f} points on average (target 3: {met(found['error'] <= 3)}), "
        f"and its interval holds {found['held']:.0%} of them. The prior's form for storage was "
        "chosen with this figure in view, though none of its figures was learnt from this fleet.",
    ]


def headline(studies):
    results = studies.headline()
    summaries = {name: result.summary() for name, result in results.items()}
    ours = pd.DataFrame({name: s.loc["default"] for name, s in summaries.items()}).T
    gain = 1 - ours["crps"] / pd.Series({n: s.at["ridge", "crps"] for n, s in summaries.items()})
    results["severson"].plot().savefig(DOCS / "backtest.png", dpi=80)
    rows = [
        {"Fleet, threshold in Ah": f"{name}, {FLEETS[name]}" * (i == 0), "Model": model}
        | {"CRPS": f"{row['crps']:.1f}", "Error": f"{row['error']:.1f}"}
        | {"Coverage": f"{row['coverage']:.0%}".replace("nan%", "")}
        | {"Alpha-lambda": f"{row['alpha_lambda']:.0%}", "Forecasts": f"{row['forecasts']:.0f}"}
        for name, summary in summaries.items()
        for i, (model, row) in enumerate(summary.iterrows())
    ]
    each = ", ".join(f"{share:.0%}" for share in gain)
    covered = ", ".join(f"{share:.0%}" for share in ours["coverage"])
    crps = ours["crps"].round(1)
    now = ", ".join(map(str, crps))
    targets = [
        ("CRPS on average 15% below ridge's", f"{gain.mean():.0%} below", gain.mean() >= 0.15),
        ("Worse than ridge on no fleet", f"{each} below", (gain > 0).all()),
        (f"No worse than 3db3a14's {', '.join(map(str, RELEASED))}", now, all(crps <= RELEASED)),
        ("Coverage of 85% to 95% on each", covered, ours["coverage"].between(0.85, 0.95).all()),
    ]
    gains = []
    for name, result in studies.with_covariates().items():
        row, asked = result.summary().loc["default"], CONDITIONS[name]
        names = [*asked["covariates"], *filter(None, [asked.get("batch")])]
        gains.append(
            {"Fleet": name, "Covariates": ", ".join(names), **scored(row)}
            | {"Change in CRPS": f"{row['crps'] / ours.at[name, 'crps'] - 1:+.0%}"}
        )
    return [
        "## Many finished",
        "`sb.backtest` with its defaults, from capacity alone: 5 folds, cut at 25%, 50% and 75% of "
        "the median life.",
        table({"Target": t, "Measured": m, "": met(ok)} for t, m, ok in targets),
        table(rows),
        "![The backtest on severson](backtest.png)",
        "### What covariates add",
        "The same folds. Severson's are the three numbers of its charge policy, "
        "with the fleet's medians for two cells that have none. "
        "Baumhöfer's cells were all tested alike.",
        table(gains),
    ]


def _each(results):
    rows = []
    for name, result in results.items():
        summary = result.summary()
        ours, limit = summary.loc["default"], (early.THRESHOLDS | FLEETS | SMALL)[name]
        rows.append(
            {"Fleet, threshold": f"{name}, {limit}", "Forecasts": f"{ours['forecasts']:.0f}"}
            | {**scored(ours), "Width": f"{ours['width']:.0f}"}
            | {"Capacity's coverage": f"{ours['capacity_coverage']:.0%}"}
        )
        if len(summary) > 1:
            rows[-1]["Ridge's CRPS"] = summary["crps"].map("{:.1f}".format).get("ridge", "")
    return table(rows)


def other_fleets(studies):
    return [
        "### The other fleets",
        f"The same backtest, on at most {MOST_CELLS} cells of each. The last two have four cells, "
        "so one miss moves their coverage by a tenth.",
        _each(studies.other_fleets() | studies.few_cells()),
        "### Every cell cut at one origin",
        "`folds=1` on whole fleets, at the same three origins.",
        _each(studies.all_cut()),
        "Commit 3db3a14, whose constants were set on the first three of these, scored 23.3, 10.4 "
        "(at the two later origins), 14.5, 11.7 and 18.5 here, and 11.2 and 7.2 on the two fleets "
        "of four cells above. Where it is lower, the target of no worse is **missed**: it took the "
        "end to be near, which is right at these origins and far wrong at earlier ones.",
    ]


def new_batches(studies):
    rows = []
    for (title, batch), result in studies.new_batches().items():
        ours = result.summary().loc["default"]
        rows.append(
            {"New batch": title, "With `batch=`": "yes" if batch else "no", **scored(ours)}
            | {"Width": f"{ours['width']:.0f}", "At least 80%": met(ours["coverage"] >= 0.8)}
        )
    return [
        "## A new batch",
        "The batch is cut at 10%, 20%, 40% and 70% of the median life, and Severson's earlier "
        "batches are whole. The threshold is 0.9 Ah. The target is for `batch=`: a batch that is "
        "not named is taken to be like the others.",
        table(rows),
    ]


def b_lives(studies):
    rows = [
        {"Stage": stage, "Holds the truth": f"{row['held']:.0%}"}
        | {"85% to 97%": met(0.85 <= row["held"] <= 0.97), "Width": f"{100 * row['width']:.0f}"}
        for stage, row in populations.simulated().iterrows()
    ]
    real = [
        {"Fleet": name, "B10": f"{row['median']:,.0f}"}
        | {"90% interval": f"{row['low']:,.0f} to {row['high']:,.0f}"}
        | {"A tenth of its cells had ended by": f"{row['truth']:,.0f}"}
        for name, row in populations.at_half_life(studies.kept).iterrows()
    ]
    return [
        "## B10",
        f"The 90% interval of `b_life(10)`, on {populations.FLEETS} fleets of 8 to 40 cells "
        "simulated by `KneeFade`, with lives that vary by 4% to 25%. The truth is from "
        f"{populations.WHOLE:,} cells of the same population.",
        table(rows),
        "At half life the interval is wide because real fleets differ in the shape of their fade. "
        "These all have one shape, so it holds too often. Two real fleets, all cut at half life:",
        table(real),
    ]


def diagnoses(studies):
    found = studies.diagnoses()
    short = sorted(set(found.loc[found["ok"].isna(), "fleet"]))
    return [
        "## Diagnostics",
        f"The default passes `diagnose()` in {found['ok'].sum()} of {found['ok'].count()} fits: on "
        f"{found['fleet'].nunique()} real fleets at seeds 1 and 2, with a fifth of the cells cut "
        "at 40% of the usual record, and with all of them cut. It runs no chain, so this checks "
        "only that there are draws enough."
        + f" With all cut, {', '.join(short)} had too few readings."
        * bool(short),
    ]


def published_split(studies):
    training, found = studies.published_split()
    overall = found["error"] @ found["cells"] / found["cells"].sum()
    rows = [
        {"Test set": name, "Cells": f"{row['cells']:.0f}", "Error": f"{row['error']:.1f}"}
        | {
            "Coverage": f"{row['coverage']:.0%}",
            "Error of the training mean": f"{row['constant']:.1f}",
        }
        for name, row in found.iterrows()
    ]
    return [
        "## Severson's own split",
        f"Life to 0.88 Ah from the first 100 cycles, trained on {training} cells and scored "
        f"against the published lives, from capacity alone and with `batch=`. The mean error is "
        f"**{overall:.1f}%**. The published 9.1% needs the voltage curves: see "
        "[Signals](signals.md). The secondary test set is a later batch, of which no cell is in "
        "training.",
        table(rows),
    ]


def planted(studies):
    counts = studies.planted().groupby(["defect", "lot"], sort=False)["flagged"]
    shown = counts.agg(lambda hits: f"{hits.sum()} of {len(hits)}").unstack()
    shown.loc["sound"] += counts.mean()["sound"].map(" ({:.1%})".format)
    shown = shown.loc[sorted(shown.index, key=lambda defect: defect == "sound")]
    return [
        "## Odd cells",
        "Cells flagged by the default's `fit.anomalies()` at its 1% level. "
        "Four cells of each lot were given one defect each, and the last row is the false alarms. "
        "There are 8 simulated lots of 50 cells, and each real lot is used 3 times. Severson's "
        "batch mixes charge policies, so some of its sound cells really are unlike the rest.",
        table(shown.rename_axis("Defect").reset_index()),
    ]


def updates(studies):
    rows = [
        {"Fleet": name, "Update, CPU s": f"{row['update']:.2f}", "Refit": f"{row['refit']:.0f}"}
        | {"Ratio": f"{row['ratio']:.0f}", "At least 20": met(row["ratio"] >= 20)}
        | {"Means, in sds": f"{row['means']:.2f}", "Sds": f"{row['sds']:.0%}"}
        | {"Lives": f"{row['lives']:.1%}"}
        for name, row in studies.updates().iterrows()
    ]
    return [
        "## Updates",
        "The default's update is a new fit. For a declared curve, here the knee by Gibbs, "
        "`fit.update` gives one young cell more cycles and adds another. The last three columns "
        "are its largest differences from a refit: in those cells' parameters, and in the median "
        "and the interval of their lives. An update's cost grows with the cells that it touches, "
        "so one that touches them all saves little.",
        table(rows),
    ]


def wrapped(block):
    return block if block[0] in "|#!" else textwrap.fill(block, 100, break_on_hyphens=False)


SECTIONS = [opening, before_the_end, untouched, staggered, storage, headline, other_fleets]
SECTIONS += [new_batches, published_split, b_lives, diagnoses, planted, updates]


def written(section, kept):
    file = kept and kept / f"{section.__name__}.md"
    if file and file.exists():
        return file.read_text(encoding="utf-8")
    print(section.__name__, flush=True)
    text = "\n\n".join(map(wrapped, section(Studies(DATA, kept))))
    if file:
        file.write_text(text, encoding="utf-8")
    return text


if __name__ == "__main__":
    kept = Path(sys.argv[1]) if len(sys.argv) > 1 else None
    if kept:
        kept.mkdir(exist_ok=True)
    page = "\n\n".join(written(section, kept) for section in SECTIONS)
    (DOCS / "validation.md").write_text(page + "\n", encoding="utf-8")
