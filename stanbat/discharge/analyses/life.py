"""From a discharge fit to the cell's end of life."""

from __future__ import annotations

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from stanbat.core.errors import OptionError
from stanbat.core.links import Array
from stanbat.core.seeds import stream
from stanbat.discharge.analyses.departures import courses
from stanbat.discharge.analyses.predict import Load
from stanbat.discharge.result import DischargeResult
from stanbat.discharge.specification import spline
from stanbat.lifetime import passage
from stanbat.lifetime.arguments import resolve_horizon
from stanbat.lifetime.history import History
from stanbat.lifetime.landmarks import initial_of, past_crossing
from stanbat.lifetime.lives import Lives, life_draws
from stanbat.lifetime.notes import cell_notes
from stanbat.lifetime.threshold import resolve_threshold
from stanbat.lifetime.units import Units

_PERSISTENT = 0.5  # correlation between neighbouring departures from the trend


def persistence_notes(result: DischargeResult) -> list[str]:
    """If the model takes departures from the trend as independent, that can be checked."""
    if result.model.departures != "independent":
        return []
    theta, trend = result.draws.theta.mean(axis=0), result.draws.trend.mean(axis=0)
    away = (theta - result.specification.design(result.data.curves.cycles) @ trend)[
        :, spline.DURATION
    ]
    correlation = away[1:] @ away[:-1] / (away @ away)
    note = (
        f"The curves stray from their trend for many cycles at a time (neighbours correlate by "
        f"{correlation:.2f}), which this model takes for independent scatter. Its intervals for "
        "future cycles are therefore too narrow. Fit with departures='persistent'."
    )
    return [note] if correlation > max(_PERSISTENT, 2 / np.sqrt(len(away))) else []


def forecast_life(
    result: DischargeResult,
    load: Load,
    threshold: float | str,
    nominal: float | str | None = None,
    horizon: float | None = None,
    seed: int | None = None,
) -> Lives:
    seed, capacity = result.seed(seed), load.capacity(result.fitted)
    if not (np.isfinite(capacity) & (capacity > 0)).all():
        raise OptionError(
            f"Some fitted curves do not fall through {load.cutoff:g} V. Give a cutoff that the "
            "discharges pass."
        )
    whole = History(result.data.curves.cycles, capacity)
    history, last, trend = whole.clean, whole.cycle[-1], result.draws.trend
    initial, units = initial_of([history]), Units(capacity="Ah")
    limits = resolve_threshold(threshold, nominal, initial, units)
    limit, horizon = float(limits.capacity[0]), resolve_horizon(horizon, [last])
    running, rng, notes = history.level[-1] > limit, stream(seed, "life"), list(limits.notes)
    drawn = limits.draws(0, len(trend), stream(seed, "reference"))
    if running:
        course = courses(result, len(trend), seed)

        def level(rows: Array, cycles: Array) -> Array:
            return load.capacity(result.specification.values(course.level(cycles, rows)))

        now = level(np.arange(len(trend)), np.array([last]))[:, 0]
        life = passage.first_passage(
            level,
            np.maximum(now, drawn),
            np.zeros(len(trend)),
            start=last,
            horizon=horizon,
            threshold=drawn,
            rng=rng,
        )
        life[now <= drawn] = last
        notes += persistence_notes(result)
        if np.median(life) - last > np.ptp(whole.cycle):
            notes.append(
                "This is an extrapolation: end of life lies further off than the record is long."
            )
    else:
        with threadpool_limits(1):
            life = past_crossing(history, limit, drawn, rng)

    row = {"last_cycle": last, "capacity": history.level[-1], **limits.columns()}
    index = pd.Index(np.array([result.record["cell"]], dtype=object), name="cell")
    cells = pd.DataFrame(row | {"status": "running" if running else "reached"}, index)
    draws = life_draws(cells, life[:, None], (whole.cycle % 1 == 0).all(), seed=seed, **vars(load))
    notes += cell_notes(
        cells,
        draws.values,
        first=initial.capacity,
        lowest=history.level.min(),
        odd_end=whole.outliers[-1],
    )
    label = f"{limits.label}, down to {load.cutoff:g} V at {load.current:.3g} A"
    return Lives(draws, cells, label, horizon, notes, units)
