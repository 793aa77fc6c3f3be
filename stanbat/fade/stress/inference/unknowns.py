"""Everything that is unknown, as two vectors on the real line."""

from __future__ import annotations

import numpy as np

from stanbat.core.links import Array
from stanbat.core.priors import Scalar
from stanbat.fade.stress.specification.draws import Draws
from stanbat.fade.stress.specification.law import Law


def _values(scalars: dict[str, Scalar], lines: Array) -> dict[str, Array]:
    columns = iter(lines.T)
    return {
        name: s.quantile(np.zeros(len(lines))) if s.fixed else s.link.from_line(next(columns))
        for name, s in scalars.items()
    }


class Unknowns:
    """`latent` is the free coefficients, the conditions' departures, and then the free scatters.

    `hyper` is the free spreads. Given those, all but the scatters have Normal priors. The pilot
    needs the departures, but Stan integrates them out.
    """

    def __init__(self, law: Law, conditions: int) -> None:
        self.law, self.conditions = law, conditions
        self.free = [i for i, c in enumerate(law.coefficients) if c.sd]
        self.scatters = [s for s in law.scatters.values() if not s.fixed]
        self.spreads = [s for s in law.spreads.values() if not s.fixed]
        normal = [(c.mean, c.sd, c.group) for c in law.coefficients if c.sd]
        normal += [(0.0, 1.0, name) for name in law.departures.values() for _ in range(conditions)]
        self.normal = len(normal)
        every = normal + [(*s.on_line(), None) for s in self.scatters]
        self.sampled = np.r_[: len(self.free), self.normal : len(every)]
        self.mean, self.unit = np.array([row[:2] for row in every]).T
        self.group = np.array([[*law.spreads, None].index(row[2]) for row in every])
        self.members = np.array(  # [latent, hyper]
            [[row[2] == s.name for s in self.spreads] for row in every], float
        )

    def by_group(self, hyper: Array) -> Array:
        """Every spread, and then 1 for the latents that have none."""
        return np.concatenate([*_values(self.law.spreads, hyper[None]).values(), [1.0]])

    def sd(self, hyper: Array) -> Array:
        """Of each latent's prior. For a scatter it is that of a Normal like its prior."""
        return np.asarray(self.unit * self.by_group(hyper)[self.group])

    def log_slopes(self, hyper: Array) -> Array:
        """Of each free spread's logarithm along its line: 1, unless its prior has an upper end."""
        ratios = self.by_group(hyper + 1e-6) / self.by_group(hyper)
        return np.asarray(
            np.log(ratios[:-1])[[not s.fixed for s in self.law.spreads.values()]] * 1e6
        )

    def draws(self, latent: Array, hyper: Array) -> Draws:
        """From `[draw, ...]` of each. `latent` may be whole, or only what is `sampled`."""
        law, count = self.law, len(latent)
        coefficients = np.tile([c.mean for c in law.coefficients], (count, 1))
        coefficients[:, self.free] = latent[:, : len(self.free)]
        scatters = _values(law.scatters, latent[:, latent.shape[1] - len(self.scatters) :])
        return Draws(law, coefficients, _values(law.spreads, hyper) | scatters)

    def given(self, latent: Array, hyper: Array) -> tuple[Draws, Array]:
        """With the departures `[draw, way, condition]`, for several `latent` and one `hyper`."""
        departures = latent[:, len(self.free) : self.normal]
        draws = self.draws(latent, np.tile(hyper, (len(latent), 1)))
        return draws, departures.reshape(len(latent), -1, self.conditions)
