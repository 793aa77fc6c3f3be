"""The readings and conditions, as the learnt prior takes them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from stanbat.fade.data.readings import Readings
from stanbat.fade.specification.covariates import Design
from stanbat.outlook.fleet import Fleet
from stanbat.outlook.prior import Clock, LearntPrior


def fleet_of(
    readings: Readings,
    design: Design,
    conditions: Mapping[str, list[Any]],
    batch: str | None,
    prior: LearntPrior,
) -> Fleet:
    records = [history.clean for history in readings.whole.values()]
    terms = {c.column: c.columns(conditions[c.column]) for c in design.covariates}
    batches = None
    if batch is not None:  # the last of the covariates, but a level of its own here
        batches = pd.factorize(pd.Series(conditions[terms.popitem()[0]]))[0]
    clock = Clock.of(readings.units)
    return Fleet(list(readings.whole), records, clock, prior, terms, batches, readings.signals)
