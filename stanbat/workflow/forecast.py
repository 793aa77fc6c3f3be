"""From capacities to a forecast, in one call."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from stanbat.core.errors import OptionError, check_choice
from stanbat.fade.model import FadeModel
from stanbat.fade.models import MODELS, KneeFade
from stanbat.fade.readings import screen
from stanbat.io.capacity import read_capacity
from stanbat.io.table import Source
from stanbat.lifetime.arguments import resolve_horizon
from stanbat.lifetime.forecast import Forecast
from stanbat.lifetime.threshold import Threshold, resolve_threshold
from stanbat.native import gibbs
from stanbat.regeneration.model import RegenerationWiener
from stanbat.stan import nuts

DEFAULT = "default"
NAMES = (DEFAULT, *MODELS, "regeneration")
_MARGIN = 0.05  # how far past the threshold a record is still fitted, as a share of it


def _named_model(name: str, threshold: Threshold, **conditions: Any) -> FadeModel:
    """What a cell does long after its end of life would only distort the curve before it."""
    if threshold.share is None:
        down_to = f"{threshold.capacity[0] * (1 - _MARGIN):.6g} Ah"
    else:
        down_to = f"{100 * threshold.share * (1 - _MARGIN):.6g}%"
    if name == DEFAULT:
        # With a noise of its own, an unusual cell has two modes: well fitted, or noisy.
        return KneeFade(down_to=down_to, noise_by_cell=False, peers=True, **conditions)
    return MODELS[name](down_to=down_to, **conditions)


def forecast(
    data: Source,
    threshold: float | str = "80%",
    *,
    nominal: float | str | None = None,
    model: FadeModel | RegenerationWiener | str | None = None,
    covariates: str | Iterable[str] | None = None,
    batch: str | None = None,
    horizon: float | None = None,
    columns: Mapping[str, str] | None = None,
    seed: int | None = None,
    progress: bool = True,
    **sampling: Any,
) -> Forecast:
    """Forecast when each cell reaches end of life.

    Args:
        data: A DataFrame or a path, read by `read_capacity` with `columns`.
        threshold: A capacity, or a share such as "80%" of each cell's initial capacity.
        nominal: The capacity that a share refers to, in place of each cell's initial one.
        model: A fade model or a `RegenerationWiener`, or one of "knee", "polynomial",
            "double-exponential", "spline" and "regeneration". The "default" is whichever forecasts
            best, now a `KneeFade` with `peers`, by Gibbs. A fade model that is given by name is
            fitted only until each cell is 5% below the threshold.
        covariates: Columns of test conditions or early features, as a fade model takes them.
        batch: The column that groups the cells.
        horizon: The last cycle to look at; by default 20 times the longest record.
        seed: For the same forecast each time.
        progress: Show progress bars.
        **sampling: Passed to the model's `fit`, such as `engine="embedded"`.
    """
    model = DEFAULT if model is None else model
    if isinstance(model, str):
        check_choice("model", model, NAMES)
        model = RegenerationWiener() if model == "regeneration" else model
    elif not isinstance(model, FadeModel | RegenerationWiener):
        raise OptionError(f"model must be a name or a model such as sb.KneeFade(); got {model!r}.")
    if not isinstance(model, str) and (covariates is not None or batch is not None):
        raise OptionError(
            "covariates and batch go with a fade model's name. A model of your own declares them "
            "itself, as in sb.KneeFade(covariates=[...]); regeneration takes none."
        )
    if isinstance(model, RegenerationWiener):
        fitted = model.fit(data, columns=columns, seed=seed, progress=progress, **sampling)
        return fitted.forecast(threshold, nominal=nominal, horizon=horizon, progress=progress)
    table = read_capacity(data, columns=columns)
    readings = screen(table, flag_outliers=True)
    limits = resolve_threshold(threshold, nominal, readings.initial, table.attrs["stanbat"]["unit"])
    resolve_horizon(horizon, readings.whole.values())
    if model == DEFAULT and sampling.get("method") is None:
        for_nuts = sampling.keys() & (set(nuts.OPTIONS) - set(gibbs.OPTIONS))
        sampling["method"] = "nuts" if for_nuts else "gibbs"
    if isinstance(model, str):
        model = _named_model(model, limits, covariates=covariates, batch=batch)
    fit = model.fit(table, seed=seed, progress=progress, **sampling)
    return fit.forecast(threshold, nominal=nominal, horizon=horizon, progress=progress)
