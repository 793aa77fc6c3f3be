"""What the law says of each stress, of each part, and of each condition that was tested."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stanbat.core.links import Array
from stanbat.core.thinning import evenly
from stanbat.fade.stress.result import StressResult
from stanbat.fade.stress.specification.stresses import Stress

_DRAWS, _STEPS = 400, 41


class Effect(NamedTuple):
    """A part's loss over its span, as one stress changes and the others stay at `held`."""

    stress: Stress
    values: Array
    loss: Array  # [draw, value]
    held: Array  # [stress]
    tested: Array  # the values that this part was tested at


def effects_on(result: StressResult, at: int) -> list[Effect]:
    """For the part `at`. The others are held at the tested setting that is most central."""
    law, trial, stresses = result.specification, result.trial, result.layout.stresses
    part, table = law.layout.parts[at], result.draws.only(evenly(len(result.draws), _DRAWS)).table
    settings = trial.stress[1:][np.diff(trial.clock[at], axis=0) > 0]
    felt = [i for i, stress in enumerate(stresses) if part.feels(stress)]
    places = np.hstack([0 * settings[:, :1], *(stresses[i].linear(settings[:, i]) for i in felt)])
    held, found = settings[np.abs(places - np.median(places, axis=0)).sum(axis=1).argmin()], []
    for i in felt:
        stress, tested = stresses[i], np.unique(settings[:, i])
        values = tested if stress.levels else np.linspace(tested[0], tested[-1], _STEPS)
        varied = np.where(np.arange(len(held)) == i, values[:, None], held)
        loss = np.exp(law.at(table, varied).log_rate[:, at])
        found.append(Effect(stress, values, loss, held, tested))
    return found


def law_along(result: StressResult, cell: int) -> tuple[Array, Array]:
    """Ages within a cell's record, and the law's loss `[age, draw]` under that cell's stresses."""
    own, draws = result.trial.alone(cell), result.draws.only(evenly(len(result.draws), _DRAWS))
    known = own.age[:, 0]
    fine = own.at_ages(known[0] + np.ptp(known) * np.linspace(0, 1, _STEPS) ** 1.5)
    return fine.age[:, 0], fine.losses(draws).total[..., 0]


def parts_by_condition(result: StressResult) -> tuple[Array, Array]:
    """At the end of the test: the law's parts and settling by condition, and the loss seen."""
    trial, draws = result.trial, result.draws.only(evenly(len(result.draws), _DRAWS // 8))
    ends = [0, -1] if trial.steady else slice(None)
    short = replace(
        trial, age=trial.age[ends], clock=trial.clock[:, ends], stress=trial.stress[ends]
    )
    parts, settled = short.losses(draws)
    each = np.median(np.concatenate([parts[-1] - parts[0], settled[-1, :, None]], axis=1), axis=0)
    members = trial.condition == np.arange(trial.conditions)[:, None]
    means = members / members.sum(axis=1, keepdims=True)
    return means @ each.T, means @ trial.loss[-1]
