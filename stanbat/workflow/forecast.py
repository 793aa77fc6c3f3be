"""From capacities to a forecast, in one call."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from stanbat.core.errors import OptionError, check_choice
from stanbat.core.files import Columns, PathLike
from stanbat.core.model import changed
from stanbat.core.sampling import DIRECT
from stanbat.fade.model.curves import MODELS, KneeFade
from stanbat.fade.model.learnt import LearntFade
from stanbat.fade.stress.data.asked import Conditions
from stanbat.fade.stress.model import StressFade
from stanbat.io.files.source import Source
from stanbat.lifetime.forecast import Forecast
from stanbat.lifetime.model import LifeModel, Question, forecast_by, forecasts_life
from stanbat.lifetime.signals.choice import AUTO, Choice, checked
from stanbat.native import gibbs
from stanbat.regeneration.model import RegenerationWiener
from stanbat.stan import nuts

DEFAULT = "default"
NAMES = (DEFAULT, *MODELS, "regeneration")
Names = str | Iterable[str] | None


def _chain_asked_for(sampling: dict[str, Any]) -> str | None:
    """The sampler that these options name, or that only one of them takes."""
    given = {name for name, value in sampling.items() if value is not None}
    if "method" in given:
        return None if sampling["method"] == DIRECT else str(sampling["method"])
    if given & (set(nuts.OPTIONS) - set(gibbs.OPTIONS)):
        return "nuts"
    return "gibbs" if "scheme" in given else None


def _named_model(name: str, conditions: dict[str, Any], sampling: dict[str, Any]) -> LifeModel:
    check_choice("model", name, NAMES)
    if name == DEFAULT and (method := _chain_asked_for(sampling)):
        sampling["method"] = method
        # With a noise of its own, an unusual cell has two modes: well fitted, or noisy.
        return KneeFade(noise_by_cell=False, peers=True, **conditions)
    if name == DEFAULT:
        for option in sampling.keys() & {*nuts.OPTIONS, "scheme"} - {"cores"}:
            del sampling[option]  # each is None
        return LearntFade(**conditions)
    return MODELS[name](**conditions) if name in MODELS else RegenerationWiener()


def under_stress(model: Any, stresses: Names, cycling: Names, series: str | None) -> StressFade:
    """The model that `stresses=` and `cycling=` stand for."""
    if model not in (None, DEFAULT):
        raise OptionError(
            "stresses and cycling choose the model, which is a StressFade. Leave model out, or "
            "declare them in sb.StressFade(stresses=[...])."
        )
    return StressFade(stresses, cycling, series=series or "auto")


def forecast(
    data: Source,
    threshold: float | str = "80%",
    *,
    nominal: float | str | None = None,
    model: LifeModel | str | None = None,
    stresses: Names = None,
    cycling: Names = None,
    conditions: Conditions | None = None,
    usage: Source | None = None,
    covariates: Names = None,
    batch: str | None = None,
    signals: Choice = AUTO,
    curves: Source | None = None,
    series: str | None = None,
    learnt: PathLike | None = None,
    horizon: float | None = None,
    columns: Columns | None = None,
    seed: int | None = None,
    progress: bool = True,
    **sampling: Any,
) -> Forecast:
    """Forecast when each cell reaches end of life.

    Args:
        data: A DataFrame or a path, read by `read_capacity` with `columns`.
        threshold: A capacity, or a share such as "80%" of each cell's initial capacity; of a
            state of health, "80%" is 0.8.
        nominal: The capacity that a share refers to, in place of each cell's initial one.
        model: A fade model or a `RegenerationWiener`, or one of "knee", "polynomial",
            "double-exponential", "spline" and "regeneration". The "default" is whichever forecasts
            best, now a `LearntFade`; if Gibbs or NUTS is asked for, a `KneeFade` with `peers`,
            which gives the same lives. A curve that is given by name is fitted only until each
            cell is 5% below the threshold.
        stresses: With `cycling`, the columns of an accelerated test. The model is then a
            `StressFade` of them.
        conditions: Forecast a new cell at these stresses or covariates, in place of those tested.
        usage: For a `StressFade`, likewise under a table of stresses against time.
        covariates: Columns of test conditions or early features, as a fade model takes them.
        batch: The column that groups the cells.
        signals: What was measured beside capacity, such as a resistance. "auto" takes a cycler's
            signals and the columns that are recognised as such, a list names any numeric columns,
            and None takes none. Each is known only up to its cell's age.
        curves: A table or file of discharge curves: cell, age, voltage, and either capacity or
            time and current. They are used whatever `signals` is.
        series: Of a record with two kinds of cycle, the one to follow: "auto" (the ageing cycles,
            or the check-ups if those are of fixed charge), "ageing", "checkups" or "all".
        learnt: For the default, a prior from `stanbat learn` in place of the one that is shipped.
        horizon: The last cycle to look at; by default 20 times the longest record.
        seed: For the same forecast each time.
        progress: Show progress bars.
        **sampling: Passed to the model's `fit`, such as `engine="embedded"` or `max_time=60`.
    """
    duty = {"conditions": conditions, "usage": usage}
    duty = {name: value for name, value in duty.items() if value is not None}
    if stresses is not None or cycling is not None:
        if covariates is not None or batch is not None:
            raise OptionError("With stresses, name every condition as one, and give no covariates.")
        model, series = under_stress(model, stresses, cycling, series), None
    model = DEFAULT if model is None else model
    declared = {"covariates": covariates, "batch": batch, "series": series}
    declared = {name: value for name, value in declared.items() if value is not None}
    named = isinstance(model, str)
    chosen = _named_model(model, declared, sampling) if isinstance(model, str) else model
    if learnt is not None:
        if not isinstance(chosen, LearntFade):
            raise OptionError("learnt goes with the default model, and with no sampler named.")
        chosen = changed(chosen, learnt=learnt)
    if not forecasts_life(chosen):
        raise OptionError(f"model must be a name or a model such as sb.KneeFade(); got {model!r}.")
    takes = {"conditions"} if hasattr(chosen, "batch") else set()
    if not isinstance(chosen, StressFade) and (unused := duty.keys() - takes):
        raise OptionError(
            f"{unused.pop()} needs a model of how stress acts. Name the columns of the test's "
            "stresses with stresses= (--stress)."
        )
    if declared and not (named and hasattr(chosen, "batch")):
        raise OptionError(
            "covariates and batch go with a fade model's name, as does series. A model of your own "
            "declares them itself, as in sb.KneeFade(covariates=[...]); regeneration takes none."
        )
    if (signals := checked(signals)) != AUTO and hasattr(chosen, "signals"):
        chosen = changed(chosen, signals=signals)
    if not hasattr(chosen, "signals") and (curves is not None or signals not in (AUTO, None)):
        raise OptionError(f"{type(chosen).__name__} takes no signals or curves. The default does.")
    sampling |= {} if curves is None else {"curves": curves}
    question = Question(threshold, nominal, horizon, trim=named, duty=duty)
    return forecast_by(
        chosen, data, question, columns=columns, seed=seed, progress=progress, **sampling
    )
