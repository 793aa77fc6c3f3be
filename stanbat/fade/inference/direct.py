"""Independent draws of each cell's curve under the learnt prior, whose posterior is enumerated."""

from __future__ import annotations

import numpy as np
import xarray as xr

from stanbat.core.links import Array
from stanbat.core.progress import progress_bar
from stanbat.core.sampling import Run, Sampling
from stanbat.core.seeds import stream
from stanbat.lifetime.landmarks import Initial
from stanbat.outlook import curves
from stanbat.outlook.forecast import Outlook

OPTIONS = ("cores", "thin")  # taken, as is warmup, so that a script for a chain runs unchanged
DRAWS = 1000
_STEP = float(np.log(curves.ONSETS[1] / curves.ONSETS[0]))


def draw_curves(weights: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Places on the grid, and onsets that are spread evenly within their steps."""
    below = weights.cumsum(dtype=float)
    drawn = np.searchsorted(below, rng.uniform(size=count) * below[-1])
    return drawn, curves.ONSET[drawn] * np.exp(_STEP * rng.uniform(-0.5, 0.5, count))


def as_dataset(values: Array, cells: list[str], chains: int) -> xr.Dataset:
    """From `[(initial, fade_rate, knee), draw, cell]`. A cell with one reading has the fleet's."""
    named = dict(zip(("initial", "fade_rate", "knee"), values, strict=True))
    waiting, typical = np.isnan(named["knee"][0]), {}
    for name in ("fade_rate", "knee"):
        typical[name] = np.median(named[name][:, ~waiting], axis=1)
        named[name][:, waiting] = typical[name][:, None]
    shape = chains, values.shape[1] // chains
    variables = {f"typical_{n}": (("chain", "draw"), v.reshape(shape)) for n, v in typical.items()}
    by_cell = {n: (("chain", "draw", "cell"), v.reshape(*shape, -1)) for n, v in named.items()}
    coords = {"chain": range(chains), "draw": range(shape[1]), "cell": np.array(cells, object)}
    return xr.Dataset({**variables, **by_cell}, coords)


def sample(outlook: Outlook, initial: Initial, sampling: Sampling) -> Run:
    """Each cell's first capacity, its present loss for a unit of age, and the age of its knee."""
    fleet, count = outlook.fleet, sampling.chains * (sampling.draws or DRAWS)
    values = np.full((3, count, len(fleet.names)), np.nan)
    with progress_bar("Fitting", len(fleet.names), sampling.progress) as advance:
        for j, name in enumerate(fleet.names):
            rng = stream(sampling.seed, "direct", name)
            values[0, :, j] = initial.capacity[j] + initial.sd[j] * rng.standard_normal(count)
            if j in fleet.places:
                cohort, i = fleet.places[j]
                own, now, at = outlook.own(cohort), fleet.now, fleet.cohorts[cohort][i]
                k, onset = draw_curves(own.belief.weights[i], count, rng)
                rate = own.fits.rate[i, k] + own.fits.rate_sd[i, k] * rng.standard_normal(count)
                knee = curves.HEIGHT[k] * curves.GROWTH[k] * np.exp(curves.GROWTH[k])
                values[1, :, j] = (rate * curves.POWER[k] + knee) * now.initial[at] / now.span[at]
                values[2, :, j] = now.first[at] + now.span[at] * onset
            advance(1)
    return Run(as_dataset(values, list(fleet.names), sampling.chains), xr.Dataset(), {}, [])
