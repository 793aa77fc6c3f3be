"""From a fade fit to each cell's end of life."""

from __future__ import annotations

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from stanbat.core.errors import OptionError
from stanbat.core.links import Array
from stanbat.core.progress import progress_bar
from stanbat.core.seeds import stream
from stanbat.fade.analyses.futures import Futures, basis_notes, unlike_notes
from stanbat.fade.analyses.life_mixing import mixing_notes
from stanbat.fade.analyses.paths import CellPaths, paths_of
from stanbat.fade.analyses.signals import signal_notes
from stanbat.fade.data.readings import BEYOND, Readings
from stanbat.fade.result import FadeResult, RecordsResult
from stanbat.lifetime import passage
from stanbat.lifetime.arguments import resolve_horizon
from stanbat.lifetime.history import History
from stanbat.lifetime.landmarks import past_crossing
from stanbat.lifetime.lives import Lives, life_draws
from stanbat.lifetime.notes import cell_notes
from stanbat.lifetime.threshold import Threshold
from stanbat.report.text import some

_FEW_DRAWS = 200
_NEAR = 0.75  # share of the way to the threshold
_AGED, _FORMATION = 0.15, 30  # a first reading is late past this share of its record, and cycle


def _future_life(
    paths: CellPaths, history: History, limit: Array, horizon: float, rng: np.random.Generator
) -> Array:
    last = history.cycle[-1]
    mean, variance = paths.state(last)
    if history.clean.cycle[-1] > paths.points.cycle[0, -1]:
        # The last bin's median is a few cycles old, so take in the level at the last reading.
        gain = variance / (variance + paths.noise_variance[:, 0])
        mean, variance = mean + gain * (history.clean.level[-1] - mean), (1 - gain) * variance
    return passage.first_passage(
        lambda rows, cycles: paths.curve(cycles, rows),
        passage.draw_above(mean, np.sqrt(variance), limit, rng),
        paths.walk_variance[:, 0],
        start=last,
        horizon=horizon,
        threshold=limit,
        rng=rng,
    )


def reach_notes(result: RecordsResult, limits: Threshold) -> list[str]:
    first, last = np.array([h.clean.level[[0, -1]] for h in result.data.whole.values()]).T
    way = max(((first - last) / np.maximum(first - limits.capacity, 1e-12)).max(), 0)
    if (last <= limits.capacity).any() or way >= _NEAR:
        return []
    outlook = (
        "The intervals allow for a change of pace, and for a knee that no cell has shown."
        if result.model.peers
        else "The forecast leans on the curve's shape and its priors, and cannot foresee a knee "
        "that no cell has shown."
    )
    note = f"This is an extrapolation: no cell has gone more than {way:.0%} of the way to the"
    return [f"{note} threshold. {outlook}"]


def _cell_notes(result: RecordsResult, cells: pd.DataFrame, lives: Array) -> list[str]:
    histories = result.data.whole.values()
    return cell_notes(
        cells,
        lives,
        first=result.data.initial.capacity,
        lowest=[history.clean.level.min() for history in histories],
        odd_end=[history.outliers[-1] for history in histories],
    )


def _aged_notes(readings: Readings, limits: Threshold) -> list[str]:
    least = np.maximum(_AGED * readings.ages, _FORMATION * readings.units.in_cycles)
    aged = np.array(list(readings.whole))[readings.initial.age > least]
    if limits.share is None or not len(aged):
        return []
    return [
        f"{some(list(aged))}: already aged at the first reading, which is the reference. For a "
        "share of the capacity when new, give that as nominal= (--nominal)."
    ]


def as_lives(
    result: RecordsResult,
    cells: pd.DataFrame,
    life: Array,
    limits: Threshold,
    horizon: float,
    seed: int,
    notes: list[str],
) -> Lives:
    """In whole cycles, if the records are."""
    whole = all((history.cycle % 1 == 0).all() for history in result.data.whole.values())
    draws = life_draws(cells, life, whole and result.units.in_cycles, seed=seed)
    return Lives(draws, cells, limits.label, horizon, notes, result.units)


def forecast_life(
    result: RecordsResult,
    threshold: float | str,
    nominal: float | str | None = None,
    horizon: float | None = None,
    seed: int | None = None,
    progress: bool = False,
) -> Lives:
    readings, seed = result.data, result.seed(seed)
    limits = readings.threshold(threshold, nominal)
    histories = readings.whole
    cells = pd.DataFrame(
        {
            "last_cycle": readings.ages,
            "capacity": [history.clean.level[-1] for history in histories.values()],
            **limits.columns(),
        },
        index=pd.Index(list(histories), name="cell"),
    )
    running = cells["capacity"] > cells["threshold"]
    cells["status"] = np.where(running, "running", "reached")
    if cut := sorted(set(readings.cell[readings.reason == BEYOND]) & set(cells.index[running])):
        raise OptionError(
            f"This fit left out the last readings of {some(cut)}, which a threshold of "
            f"{limits.label} needs. Fit again with a lower down_to, or call sb.forecast again."
        )
    asked, horizon = horizon, resolve_horizon(horizon, readings.ages)

    life = np.empty((result.count, len(cells)), order="F")
    futures = Futures(result, seed) if result.model.peers else None
    with threadpool_limits(1), progress_bar("Forecasting", len(cells), progress) as advance:
        for j, (name, history) in enumerate(histories.items()):
            rng = stream(seed, "life", name)
            limit = limits.draws(j, len(life), stream(seed, "reference", name))
            if not running.iloc[j]:
                life[:, j] = past_crossing(history.clean, limits.capacity[j], limit, rng)
            elif futures is not None:
                life[:, j] = futures.of_cell(j).life(limit)
            else:
                assert isinstance(result, FadeResult)
                life[:, j] = _future_life(paths_of(result, j), history, limit, horizon, rng)
            advance(1)
    notes = limits.notes + _aged_notes(readings, limits) + reach_notes(result, limits)
    if futures is not None and running.any():
        horizon = resolve_horizon(asked, readings.ages, np.median(life[:_FEW_DRAWS]))
        life[life > horizon] = np.inf
        cells["peers"] = futures.peers(cells)
        notes = unlike_notes(result, running.to_numpy()) + notes + basis_notes(result, cells)
        notes += signal_notes(result, running.to_numpy())
    notes += mixing_notes(result, life, running.to_numpy(), horizon)
    np.maximum(life, readings.ages * running.to_numpy(), out=life)  # check-ups may lag behind
    notes += result.refit_notes + _cell_notes(result, cells, life)
    return as_lives(result, cells, life, limits, horizon, seed, notes)
