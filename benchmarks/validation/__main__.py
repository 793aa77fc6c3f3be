"""Writes docs/validation.md. With a folder as its argument, it resumes from what is kept there."""

import sys
import textwrap
from pathlib import Path

import pandas as pd

sys.path.append(str(Path(__file__).parents[1]))

from common import DATA
from studies import CONDITIONS, FLEETS, SHORT, SMALL, Studies

DOCS = Path(__file__).parents[2] / "docs"
SHORT_RUNS = f"short runs ({SHORT['chains']} chains of {SHORT['draws']} sweeps)"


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
        "How well the default forecast does on cells that it has not seen. `make validation-page` "
        "measures all of this again and writes this page, in about an hour on 2 cores. "
        "[Backtests](backtests.md) defines the scores, which are percentages of true life, and "
        "coverage is that of the 90% interval. The samplers are [checked apart](correctness.md).",
        "The default's features and priors were chosen by backtests on these same fleets, at "
        "several thresholds and on parts of them. So expect a new fleet to score somewhat worse, "
        "and run `stanbat backtest` on it.",
        "The cells are not distributed. They are from Severson, Attia and others 2019; Baumhöfer "
        "and others 2014; Zhu and others 2022, as tabulated by Wang and others 2024 "
        "(`tongji_nca`); Saha and Goebel 2007, NASA Ames; and CALCE, University of Maryland.",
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
    targets = [
        ("CRPS on average 15% below ridge's", f"{gain.mean():.0%} below", gain.mean() >= 0.15),
        ("Worse than ridge on no fleet", f"{each} below", (gain > 0).all()),
        ("Coverage of 85% to 95% on each", covered, ours["coverage"].between(0.85, 0.95).all()),
    ]
    doubts = [
        f"On {name}, {note}"
        for name, r in results.items()
        for note in r.notes
        if "converge" in note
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
        "## From capacity alone",
        "`sb.backtest` with its defaults: 5 folds, cut at 25%, 50% and 75% of the median life. "
        + (" ".join(doubts) or "Every fit converged."),
        table({"Target": t, "Measured": m, "": met(ok)} for t, m, ok in targets),
        table(rows),
        "![The backtest on severson](backtest.png)",
        "## What covariates add",
        f"The same folds, by {SHORT_RUNS}. Severson's are the three numbers of its charge policy, "
        "with the fleet's medians for two cells that have none. "
        "Baumhöfer's cells were all tested alike.",
        table(gains),
    ]


def _beside_the_curve(results):
    rows = []
    for name, result in results.items():
        summary = result.summary()
        ours, curve = summary.loc["default"], scored(summary.loc["knee"])
        rows.append(
            {"Fleet, threshold in Ah": f"{name}, {(FLEETS | SMALL)[name]}"}
            | {"Forecasts": f"{ours['forecasts']:.0f}", **scored(ours)}
            | {"Width": f"{ours['width']:.0f}"}
            | {"Curve alone: CRPS": curve["CRPS"], "Its coverage": curve["Coverage"]}
        )
    return table(rows)


def few_cells(studies):
    return [
        "## Few cells",
        "Four cells, each left out in turn. With so few forecasts, one miss moves the coverage by "
        'a tenth. The curve alone is `model="knee"`.',
        _beside_the_curve(studies.few_cells()),
    ]


def all_cut(studies):
    results = studies.all_cut()
    refused = [f"On {name}, {r.failures[0]}" for name, r in results.items() if r.failures]
    return [
        "## Every cell cut at one origin",
        f"`folds=1` at the same origins, by {SHORT_RUNS}. No cell has gone further than the one "
        "that is forecast, so there are no peers. A fleet's cells err together here, so each row "
        "is worth little more than three trials.",
        _beside_the_curve(results),
        *refused,
        "The allowance for an unforeseen knee buys coverage with width. Where the curve happens to "
        "be right, it costs CRPS.",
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
        f"against the published lives. The mean error is **{overall:.1f}%**, beside the published "
        "9.1%. The published model also reads each cycle's voltage curve, and this one reads "
        "only capacity. The secondary test set is a later batch, of which no cell is in training.",
        table(rows),
    ]


def planted(studies):
    counts = studies.planted().groupby(["defect", "lot"], sort=False)["flagged"]
    shown = counts.agg(lambda hits: f"{hits.sum()} of {len(hits)}").unstack()
    shown.loc["sound"] += counts.mean()["sound"].map(" ({:.1%})".format)
    shown = shown.loc[sorted(shown.index, key=lambda defect: defect == "sound")]
    return [
        "## Odd cells",
        f"Cells flagged by `fit.anomalies()` at its 1% level, after {SHORT_RUNS} of `KneeFade`. "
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
        "`fit.update` gives one young cell more cycles and adds another. The last three columns "
        "are its largest differences from a refit: in those cells' parameters, and in the median "
        "and the interval of their lives. An update's cost grows with the cells that it touches, "
        "so one that touches them all saves little.",
        table(rows),
    ]


def wrapped(block):
    return block if block[0] in "|#!" else textwrap.fill(block, 100, break_on_hyphens=False)


SECTIONS = [opening, headline, few_cells, all_cut, published_split, planted, updates]


def written(section, kept):
    file = kept and kept / f"{section.__name__}.md"
    if file and file.exists():
        return file.read_text(encoding="utf-8")
    text = "\n\n".join(map(wrapped, section(Studies(DATA, kept))))
    if file:
        kept.mkdir(exist_ok=True)
        file.write_text(text, encoding="utf-8")
    return text


if __name__ == "__main__":
    kept = Path(sys.argv[1]) if len(sys.argv) > 1 else None
    page = "\n\n".join(written(section, kept) for section in SECTIONS)
    (DOCS / "validation.md").write_text(page + "\n", encoding="utf-8")
