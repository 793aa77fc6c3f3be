"""The pilot's steps in turn, from several starts."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from stanbat.core.errors import DataError
from stanbat.core.progress import Advance, progress_bar
from stanbat.fade.data.points import Points
from stanbat.fade.inference.pilot.cells import fit_cells, search
from stanbat.fade.inference.pilot.noise import fit_noise
from stanbat.fade.inference.pilot.population import fit_population
from stanbat.fade.inference.pilot.state import SETTLED, Pilot
from stanbat.fade.specification.covariates import Design
from stanbat.fade.specification.hierarchy import Specification

_STARTS = 6
_SCOUTING_ROUNDS = 6
_ROUNDS = 14


def _improve(pilot: Pilot, rounds: int, rng: np.random.Generator, advance: Advance) -> Pilot:
    linear = pilot.spec.linear
    for round_ in range(rounds):
        before, searching = pilot.score, not linear and round_ % 4 == 1
        if searching:
            search(pilot, rng)
        fit_cells(pilot, 3 if round_ else 8)
        fit_noise(pilot)
        pilot.relinearise()
        fit_population(pilot, 3)
        advance(1)
        if (linear or searching) and abs(pilot.score - before) < SETTLED:
            advance(rounds - round_ - 1)
            break
    fit_cells(pilot, 3)
    fit_population(pilot, 1)
    return pilot


def run_pilot(spec: Specification, points: Points, design: Design, progress: bool = False) -> Pilot:
    """The best of several starts. It depends on the data alone, not on the user's seed."""
    rng = np.random.default_rng(0)
    mean, sd = np.array([v.typical.on_line() for v in spec.varying]).T
    count = 1 if spec.linear else _STARTS
    starts = [mean, *(mean + sd * rng.standard_normal((count - 1, spec.size)))]
    rounds = count * _SCOUTING_ROUNDS + _ROUNDS
    pilots = []
    with (
        np.errstate(all="ignore"),
        progress_bar("Preparing", rounds, progress) as advance,
    ):
        for start in starts:
            with suppress(np.linalg.LinAlgError):
                pilot = Pilot(spec, points, design, start)
                pilots.append(_improve(pilot, _SCOUTING_ROUNDS, rng, advance))
        for pilot in sorted((p for p in pilots if np.isfinite(p.score)), key=lambda p: -p.score):
            with suppress(np.linalg.LinAlgError):
                return _improve(pilot, _ROUNDS, rng, advance)
    raise DataError(
        "No values near the priors give a finite curve at these cycles. Check the priors' units "
        "and, for a custom formula, that it takes no log or root of a negative number."
    )
