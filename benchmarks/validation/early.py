"""Forecasts before many cells have finished, each fleet being left out of what was learnt."""

import json
import tempfile
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import released
from common import DATA

import stanbat as sb
from stanbat.core.seeds import stream
from stanbat.fade.data.readings import screen
from stanbat.outlook.learning import learn
from stanbat.workflow.backtest.scores import capacity_score, score
from stanbat.workflow.backtest.trials import EARLY_ORIGINS, Lives, plan
from stanbat.workflow.learn import LIBRARY, lessons_from, read_public

SEED, MOST_CELLS, LEAST_READINGS = 1, 24, 4
THRESHOLDS = {
    "attia2020_clo": 0.873, "baumhoefer": 1.47, "calce_cs2_35_38": 0.91, "dechent2017": 0.786,
    "dechent2020": 0.876, "isu_ilcc": 0.8, "kit_cyclic": 2.29, "michigan_expansion": 4.04,
    "nasa": 1.49, "naumann_calendar": 2.9, "sdu_second_life": 1.53, "severson": 0.891,
    "snl_lfp": 0.97, "snl_nca": 2.46, "stroebl2024_samsung50e": 4.63, "tbsi_sunwoda": 0.867,
    "tongji_nca": 2.69, "uconn_lfp": 0.972, "wheeler2025_lfp": 0.767, "zhang2020_coin": 0.0273,
}  # fmt: skip
# No choice of the model's form was scored on these.
UNTOUCHED = {
    "calce_cs2_33_34": "80%", "denso_mixed": "90%", "geisbauer_calendar": "95%",
    "inl_fast_charge": "92%", "yagci2025_mixed": "90%",
}  # fmt: skip


@cache
def read(name):
    return read_public(DATA, name)


@cache
def _lessons(name):
    return lessons_from(name, read(name))


def _kin(name):
    return LIBRARY[name].kin or name


@cache
def _learnt_without(kin):
    others = [name for name in LIBRARY if _kin(name) != kin]
    cells = sum(read(name)["cell"].nunique() for name in others)
    return asdict(learn([*map(_lessons, others)], dict.fromkeys(others, ""), cells))


def left_out(name, kept=None, **options):
    """The default model, with a prior that has seen neither this fleet nor its kin."""
    file = kept and kept / f"prior_without_{_kin(name)}.json"
    if file and not file.exists():
        file.write_text(json.dumps(_learnt_without(_kin(name))))
    return sb.LearntFade(learnt=file or _learnt_without(_kin(name)), **options)


@dataclass(frozen=True)
class Case:
    fleet: str
    finished: int
    origin: str
    seen: pd.DataFrame
    threshold: float | str
    lives: pd.Series  # of the cells that are scored
    marks: tuple
    cap: float

    @property
    def name(self):
        return f"{self.fleet}_{self.finished}_{self.origin[:-1]}"

    @property
    def horizon(self):
        return 1.01 * max(self.cap, self.seen["cycle"].max())

    def rows(self, draws):
        where = {"fleet": self.fleet, "finished": self.finished, "origin": self.origin}
        pairs = zip(draws.T, self.lives, strict=True)
        return [where | score(lives, truth, 0.9, self.cap) for lives, truth in pairs]


def some_cells(name, most):
    table = read(name)
    chosen = stream(SEED, name).permutation(table["cell"].unique().astype(object))[:most]
    return table.loc[table["cell"].isin(chosen), ["cell", "cycle", "capacity"]]


def cases(name, threshold, origins=EARLY_ORIGINS, situations=(0, 3), least=LEAST_READINGS):
    readings = screen(table := some_cells(name, MOST_CELLS))
    lives = Lives.of(readings, threshold, None)
    life = lives.table["life"]
    for finished in situations:
        for origin in origins:
            try:
                (trial,) = plan(lives, origin, 1, None, SEED, readings.units, finished)
            except sb.StanbatError:  # no cell is both begun and running there
                continue
            seen = trial.seen(table).dropna()
            enough = seen.groupby("cell")["cycle"].nunique() >= least
            if scored := [cell for cell in trial.scored if enough.get(cell, False)]:
                marks = replace(trial, scored=scored).marks(readings, lives)
                yield Case(
                    name, finished, origin, seen, threshold, life[scored], marks, 5 * life.max()
                )


def staggered(every):
    """Every third cell is cut again, at half the age, and only those are scored."""
    for case in every:
        seen, young = case.seen, case.seen["cell"].unique()[::3]
        seen = seen[~seen["cell"].isin(young) | (seen["cycle"] <= seen["cycle"].max() / 2)]
        counts = seen["cell"].value_counts()
        chosen = [k for k, c in enumerate(case.lives.index) if c in young and counts.get(c, 0) > 1]
        if chosen:
            marks = tuple([part[k] for k in chosen] for part in case.marks)
            yield replace(case, seen=seen, lives=case.lives.iloc[chosen], marks=marks)


def by_default(every, kept):
    rows = []
    for case in every:
        model, cells = left_out(case.fleet, kept), list(case.lives.index)
        asked = {"model": model, "seed": SEED, "progress": False}
        found = sb.forecast(case.seen, case.threshold, draws=500, **asked)
        scores = case.rows(found.draws.sel(cell=cells).values)
        for row, cell, ages, levels, size in zip(scores, cells, *case.marks, strict=True):
            drawn = found.fit.predict(ages, cells=cell, draws=400).values[:, 0]
            rows.append(row | capacity_score(drawn, levels, size, 0.9))
    return pd.DataFrame(rows)


def by_release(every, kept, far=False):
    """As it stands it looks 20 times the longest record ahead. If `far`, it looks to the cap."""
    with tempfile.TemporaryDirectory() as scratch:
        (folder := (kept or Path(scratch)) / "release").mkdir(exist_ok=True)
        for case in every:
            trial = {"seen": case.seen.to_dict("list"), "scored": list(case.lives.index)}
            trial |= {"threshold": case.threshold, "horizon": case.horizon}
            (folder / f"{case.name}.json").write_text(json.dumps(trial))
        released.python(Path(__file__).with_name("by_release.py"), folder)
        rows = []
        for case in every:
            draws = np.load(folder / f"{case.name}.npy")
            horizon = np.inf if far else 20 * case.seen["cycle"].max()
            rows += case.rows(np.where(draws > horizon, np.inf, draws))
        return pd.DataFrame(rows)


def averaged(scores, by=()):
    """Over a trial's cells, then a fleet's trials, and then fleets unless `by` has them."""
    scores = scores.assign(width=100 * (scores["high"] - scores["low"]) / scores["life"], all=0)
    by = list(by) or ["all"]
    trials = scores.groupby([*dict.fromkeys([*by, "fleet", "origin"])]).mean(numeric_only=True)
    return trials.groupby([*dict.fromkeys([*by, "fleet"])]).mean().groupby(by).mean()
