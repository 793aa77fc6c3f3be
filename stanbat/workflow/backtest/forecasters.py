"""One trial's forecasts, from a model, a user's function or the baselines."""

from __future__ import annotations

import itertools
import warnings
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stanbat.core.errors import (
    DataWarning,
    ExtrapolationWarning,
    OptionError,
    StorageError,
    check_choice,
)
from stanbat.core.files import replacing
from stanbat.core.fit import result_of
from stanbat.core.links import Array
from stanbat.core.model import Model
from stanbat.fade.data.readings import LEAST_TO_START, screen
from stanbat.fade.fit import FadeFit
from stanbat.fade.stress.fit import StressFit
from stanbat.lifetime.forecast import Forecast
from stanbat.lifetime.model import Question, forecasts_life
from stanbat.regeneration.model import RegenerationWiener
from stanbat.workflow.backtest.baselines import BASELINES, View
from stanbat.workflow.backtest.trials import Lives, Trial
from stanbat.workflow.forecast import DEFAULT, NAMES, forecast
from stanbat.workflow.jobs import Shelf

_FOR_FADE = ("covariates", "batch", "series", "signals", "curves", "thin", "scheme")
_CAPACITY_DRAWS = 400
_FOR_NUTS = ("engine", "target_accept", "max_depth")


@dataclass(frozen=True)
class Answer:
    lives: Array  # [draw, scored cell]; no draws if there is no forecast to make
    converged: bool = True
    capacity: Array = field(default_factory=lambda: np.empty(0))  # [draw, scored cell, mark]


def _write(answer: Answer, path: Path) -> None:
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, lives=answer.lives, converged=answer.converged, capacity=answer.capacity)


def _read(path: Path) -> Answer:
    try:
        with np.load(path) as saved:
            return Answer(saved["lives"], bool(saved["converged"]), saved["capacity"])
    except (zipfile.BadZipFile, KeyError, EOFError) as error:
        raise StorageError(f"{path} is damaged.") from error


ANSWERS = Shelf(".npz", _write, _read)


def labelled(models: Any) -> dict[str, Any]:
    """Anything that stands for one model or several, as a dict by label."""
    if not isinstance(models, Mapping):
        many = isinstance(models, Iterable) and not isinstance(models, str | pd.DataFrame)
        given, models = models if many else [DEFAULT if models is None else models], {}
        for model in given:
            name = getattr(model, "__name__", type(getattr(model, "model", model)).__name__)
            label = name = model if isinstance(model, str) else name
            numbers = itertools.count(2)
            while label in models:
                label = f"{name} {next(numbers)}"
            models[label] = model
    return {str(label): model for label, model in models.items()}


def check_forecaster(model: Any) -> None:
    if isinstance(model, str):
        check_choice("model", model, NAMES)
    elif isinstance(model, Model) and not forecasts_life(model):
        raise OptionError(
            f"{type(model).__name__} does not forecast from a table of capacities. Use a fade "
            "model, RegenerationWiener, or a function of your own."
        )
    elif isinstance(model, type) or not (callable(model) or hasattr(model, "fit")):
        raise OptionError(
            "A model is a name, a model such as sb.KneeFade(), or a function of (table, threshold) "
            f"that returns a Forecast; got {type(model).__name__}. Models come first, then data."
        )


def _foreign(table: pd.DataFrame, model: Any, question: Question, seed: int) -> Any:
    """A user's own function, or an object that can `fit` and then `forecast`."""
    share = {} if question.nominal is None else {"nominal": question.nominal}
    if not hasattr(model, "fit"):
        return model(table, question.threshold, **share)
    return model.fit(table, seed=seed, progress=False).forecast(question.threshold, **share)


def by_model(
    table: pd.DataFrame,
    model: Any,
    trial: Trial,
    question: Question,
    seed: int,
    marks: Array,
    options: dict[str, Any],
) -> Answer:
    """`marks` are the ages, by scored cell, at which the finished fit is asked for capacity."""
    seen = trial.seen(table)
    unseen = pd.DataFrame.from_dict(trial.conditions, "index") if trial.conditions else None
    if curves := options.get("curves"):
        options = options | {"curves": replace(curves, series=trial.cut(curves.series))}
    if model == "regeneration" or isinstance(model, RegenerationWiener):
        options = {k: v for k, v in options.items() if k not in _FOR_FADE and v != "gibbs"}
        if options.get("method") != "nuts":
            options = {k: v for k, v in options.items() if k not in _FOR_NUTS}
    else:
        options = {k: v for k, v in options.items() if k != "columns"}  # they name the rests
    if model != DEFAULT:
        options.pop("learnt", None)
    if isinstance(model, str) or forecasts_life(model):
        asked = {"nominal": question.nominal, "horizon": question.horizon, **options}
        asked |= {} if unseen is None else {"conditions": unseen}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ExtrapolationWarning)
            warnings.simplefilter("ignore", DataWarning)  # the backtest gave it, for the whole data
            result = forecast(
                seen, question.threshold, model=model, seed=seed, progress=False, **asked
            )
    else:
        result = _foreign(seen, model, question, seed)
    converged = result_of(result.fit).converged if isinstance(result, Forecast) else True
    draws: Any = result.draws.to_pandas() if hasattr(result, "draws") else result
    try:
        lives = np.column_stack([np.asarray(draws[name], float).ravel() for name in trial.scored])
    except (KeyError, TypeError, IndexError, ValueError) as error:
        raise OptionError(
            "A model must return a Forecast, or equally many draws of end of life under each "
            f"cell's name, as a dict or a DataFrame ({type(error).__name__}: {error})."
        ) from error
    if np.isnan(lives).any() or not len(lives):
        raise OptionError("A model gave no draws, or empty ones. Use inf for a life with no end.")
    if not (isinstance(result, Forecast) and isinstance(result.fit, FadeFit | StressFit)):
        return Answer(lives, converged)
    drawn = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExtrapolationWarning)
        for name, at in zip(trial.scored, marks, strict=True):
            which: Any = {"cells": name} if unseen is None else {"conditions": unseen.loc[[name]]}
            drawn.append(result.fit.predict(at, **which, draws=_CAPACITY_DRAWS))
    return Answer(lives, converged, np.concatenate(drawn, axis=1))


def by_baselines(
    table: pd.DataFrame, trial: Trial, question: Question, series: str
) -> dict[str, Answer]:
    seen = screen(trial.seen(table), series=series, least=LEAST_TO_START)
    known = Lives.of(seen, question.threshold, question.nominal)
    view = View(
        seen.whole,
        dict(zip(known.table.index, known.threshold.capacity, strict=True)),
        known.table["life"].drop(trial.held, errors="ignore").dropna(),
        trial.scored,
        trial.origin,
        question.horizon or np.inf,
    )
    lives = {name: baseline(view) for name, baseline in BASELINES.items()}
    return {name: Answer(draws) for name, draws in lives.items() if draws is not None}
