"""From models and a fleet to their scores."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from stanbat.core.errors import (
    FailureWarning,
    OptionError,
    check_between,
    check_choice,
    warn,
    warn_of,
)
from stanbat.core.files import Columns, PathLike
from stanbat.core.progress import progress_bar
from stanbat.core.seeds import stream
from stanbat.fade.data.readings import screen
from stanbat.io.files.source import Source
from stanbat.io.readers.capacity import read_with_rests
from stanbat.lifetime.arguments import HORIZON
from stanbat.lifetime.model import Question
from stanbat.lifetime.series import SERIES
from stanbat.lifetime.signals.choice import AUTO, Choice, checked, given_curves, read_signals
from stanbat.lifetime.units import Units
from stanbat.report.text import counted, some
from stanbat.workflow.backtest import forecasters
from stanbat.workflow.backtest.baselines import BASELINES, NAMES, REGRESSION
from stanbat.workflow.backtest.conditions import Design
from stanbat.workflow.backtest.forecasters import Answer
from stanbat.workflow.backtest.result import UNCONVERGED, Backtest
from stanbat.workflow.backtest.scores import capacity_score, score
from stanbat.workflow.backtest.trials import (
    EARLY_ORIGINS,
    USUAL_ORIGINS,
    Lives,
    Origins,
    Trial,
    plan,
)
from stanbat.workflow.forecast import under_stress
from stanbat.workflow.jobs import Executor, Job, describe, lasting_seed, run_jobs

Answers = dict[tuple[str, int], Answer]  # by label, and place among the trials


def _notes(
    lives: Lives,
    trials: list[Trial],
    answers: Answers,
    baselines: bool,
    units: Units,
    finished: int | None,
) -> list[str]:
    origins = ", ".join(map(units.number, sorted({t.origin for t in trials})))
    origins = f"cycle {origins}" if units.in_cycles else f"{origins} {units.age}"
    folds = counted(len({trial.fold for trial in trials}), "fold")
    together = len(trials[0].held) == len(lives.table)
    cut = f"All cells but {finished} finished ones" if finished else f"Held-out cells, in {folds},"
    how, made_by = f"{'All cells' if together else cut} were cut at {origins}.", list(BASELINES)
    if trials[0].conditions:
        how, made_by = f"Whole conditions were left out, in {folds}.", ["fleet", REGRESSION]
    notes = [
        f"End of life is {lives.threshold.label}, and the median life is "
        f"{units.span(lives.median)}. {how}"
    ]
    if never := list(lives.table.index[lives.table["life"].isna()]):
        notes.append(
            f"{counted(len(never), 'cell')} never reached the threshold, and so served only for "
            f"training: {some(never)}."
        )
    made = Counter(label for label, _ in answers)
    doubtful = Counter(label for (label, _), answer in answers.items() if not answer.converged)
    notes += [
        f"{label} {UNCONVERGED} {count} of {made[label]} fits, which are scored as they are."
        for label, count in doubtful.items()
    ]
    return notes + [
        f"{name} had too few finished cells to learn from in {len(trials) - made[name]} of "
        f"{counted(len(trials), 'trial')}."
        for name in made_by
        if baselines and made[name] < len(trials)
    ]


def backtest(
    models: Any,
    data: Source,
    threshold: float | str = "80%",
    *,
    nominal: float | str | None = None,
    origins: Origins = USUAL_ORIGINS,
    folds: int = 5,
    held_out: Iterable[str] | None = None,
    finished: int | None = None,
    leave_out: str = "cells",
    signals: Choice = AUTO,
    curves: Source | None = None,
    baselines: bool = True,
    level: float = 0.9,
    alpha: float = 0.2,
    columns: Columns | None = None,
    executor: Executor = None,
    resume: PathLike | None = None,
    seed: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Backtest:
    """Score forecasts on cells whose later readings they have not seen, beside simple baselines.

    Args:
        models: One, a list, or a dict by label. Each is a name that `sb.forecast` takes, such as
            "default"; a model; or a function of `(table, threshold)` that returns a `Forecast`, or
            draws of end of life by cell.
        data: A DataFrame or a path, read by `read_capacity` with `columns`.
        threshold: A capacity or a share, of `nominal` if that is given, as in `sb.forecast`.
        origins: Where held-out cells are cut: ages, or shares of the fleet's median life.
        folds: Each is held out in turn, while the other cells are whole. With 1, every cell is cut.
        held_out: The cells to hold out, in place of folds.
        finished: In place of folds, cut every cell but this many finished ones, such as 0 or 3.
            Origins that are not given are then 10%, 20%, 40% and 70%.
        leave_out: With "conditions", each fold is of whole conditions, as a `StressFade` among the
            models has them. Their cells are forecast from their stresses alone, with no origins,
            and the baselines are fleet lifetimes and a regression of log life on the stresses.
        signals: As in `sb.forecast`. With the `curves`, they are cut where the capacities are.
        baselines: Also score fleet lifetimes, ridge, a line and a least-squares double exponential.
        level: Of the interval whose coverage is counted.
        alpha: The error that alpha-lambda accuracy and the prognostic horizon allow.
        executor: A `concurrent.futures` executor or a Dask client. The numbers are the same.
        resume: A folder in which each fit's forecasts are kept, for a second call to read.
        seed: For the same folds and forecasts each time.
        **options: Passed to `sb.forecast`, such as `method="gibbs"` or `covariates=`.
    """
    named = forecasters.labelled(models)
    stresses, cycling = options.pop("stresses", None), options.pop("cycling", None)
    if stresses is not None or cycling is not None:
        series = options.pop("series", None)
        named = forecasters.labelled(
            [under_stress(m, stresses, cycling, series) for m in named.values()]
        )
    check_choice("leave_out", leave_out, ("cells", "conditions"))
    for label, model in named.items():
        forecasters.check_forecaster(model)
        if label in NAMES:
            raise OptionError(f"{label!r} is a baseline's name. Give the model another label.")
    if not (named or baselines):
        raise OptionError("There is nothing to score. Give a model, such as 'default'.")
    check_between("level", level, 0, 1)
    check_between("alpha", alpha, 0, 1)
    (table, of_rests), seed = read_with_rests(data, columns), lasting_seed(seed, resume)
    options |= {"columns": of_rests} if of_rests else {}
    given = given_curves(curves, table)
    options |= {"curves": replace(given, curves={}, notes=[])} if given else {}
    if (signals := checked(signals)) != AUTO:
        read_signals(table, signals, given)  # so that a slip costs no fit
        options["signals"] = signals
    own = (model.series for model in named.values() if hasattr(model, "series"))
    check_choice("series", series := options.get("series") or next(own, "auto"), SERIES)
    readings = screen(table, series=series)
    warn_of(readings.series_notes)
    lives = Lives.of(readings, threshold, nominal)
    reading = table.attrs["stanbat"]
    units = Units.of(reading)
    origins = EARLY_ORIGINS if finished is not None and origins is USUAL_ORIGINS else origins
    design = Design.of(named, table) if leave_out == "conditions" else None
    if design is None:
        trials = plan(lives, origins, folds, held_out, seed, units, finished)
    elif origins is USUAL_ORIGINS and held_out is None:
        trials = design.plan(lives, folds, seed)
    else:
        raise OptionError(
            "A condition is left out whole, so give no origins, held_out or finished."
        )
    marks = [trial.marks(readings, lives) for trial in trials]
    # The horizon must not tell a model how long the held-out cells lasted.
    latest = max(trial.origin for trial in trials)
    ends = [HORIZON * max(t.seen(table)["cycle"].max(), latest) for t in trials]
    questions = [Question(threshold, nominal, float(end)) for end in ends]
    seeds = [int(stream(seed, f"{t.fold} {t.origin:.6g}").integers(2**31)) for t in trials]
    jobs = {
        (label, i): Job(forecasters.by_model, table, (model, *asked, marks[i][0], options))
        for i, asked in enumerate(zip(trials, questions, seeds, strict=True))
        for label, model in named.items()
    }
    batch = {"executor": executor, "resume": resume, "progress": progress and bool(jobs)}
    answers, errors = run_jobs(jobs, forecasters.ANSWERS, label="Backtesting", **batch)
    with progress_bar("Baselines", len(trials), progress and baselines) as advance:
        for i, trial in enumerate(trials if baselines else ()):
            if design is None:
                found = forecasters.by_baselines(table, trial, questions[i], series)
            else:
                found = design.baselines(lives, trial)
            answers |= {(name, i): answer for name, answer in found.items()}
            advance(1)

    rows = [
        {"model": label, "cell": cell, "fold": trials[i].fold, "origin": trials[i].origin}
        | score(draws, lives.table.at[cell, "life"], level, max(ends))
        | (
            capacity_score(answer.capacity[:, k], marks[i][1][k], marks[i][2][k], level)
            if answer.capacity.size
            else {}
        )
        for (label, i), answer in answers.items()
        for k, (cell, draws) in enumerate(zip(trials[i].scored, answer.lives.T, strict=True))
    ]
    failures = [
        f"{label} failed on fold {trials[i].fold} at {units.at(trials[i].origin)}: {describe(why)}"
        for (label, i), why in errors.items()
    ]
    if failures:
        warn(f"{counted(len(failures), 'fit')} failed. {failures[0]}", FailureWarning)
    simulated = ["These data are simulated."] * bool(table.attrs.get("simulated"))
    return Backtest(
        pd.DataFrame(rows),
        failures=failures,
        notes=simulated + _notes(lives, trials, answers, baselines, units, finished),
        reading=[*reading["notes"], *readings.series_notes, *(given.notes if given else ())],
        title=" · ".join(filter(None, [reading["source"], counted(len(lives.table), "cell")])),
        level=level,
        alpha=alpha,
        seed=seed,
        units=units,
    )
