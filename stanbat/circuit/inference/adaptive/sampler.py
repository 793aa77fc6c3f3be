"""Pilot runs that shape the mixture until it serves, and then the chains that are kept."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from scipy import special

from stanbat.circuit.inference.adaptive.mixture import Component, refitted
from stanbat.circuit.inference.adaptive.modes import Modes
from stanbat.circuit.inference.adaptive.posterior import Posterior
from stanbat.circuit.specification.ambiguity import ambiguities
from stanbat.core.errors import EngineError
from stanbat.core.links import Array
from stanbat.core.progress import Advance, progress_bar
from stanbat.core.reruns import Budget, Next, Rerun, futile, last_run, not_started
from stanbat.core.sampling import Run, Sampling
from stanbat.core.seeds import stream
from stanbat.native import _kernels, mixing

DRAWS = 1000
_WALKERS, _KEPT = 24, 160  # of a pilot run, and the draws that it keeps of each
_PILOTS = (80, 160, 160, 320, 320, 640, 640)  # iterations of a walker
_FEWEST = 3  # pilot runs
_SLOW = 20  # iterations for each independent draw, from which the mixture may grow
_WORTH = 0.4  # of an independent draw, that a kept one should be
_THIN = (3, 20)
_HOPE = 20  # how many times a better mixture may raise the ESS
_SETTLING = 20  # draws that a chain drops
_NARROWEST = 300.0  # a scale that puts the solved sizes after the shapes
_AMBIGUOUS = not_started(
    "the data do not determine some of the circuit's parts, which no length of run would change."
)


def _memories(draws: Array) -> Array:
    """How many of `[walker, draw, value]` are worth one independent draw, for each value."""
    ratio = draws.mean(axis=1).var(axis=0, ddof=1) / np.maximum(draws.var(axis=(0, 1)), 1e-300)
    return np.asarray(np.maximum(draws.shape[1] * ratio, 1))


class Walkers:
    """Where they stand, and the mixture that they have learnt."""

    def __init__(self, posterior: Posterior, modes: Modes, sampling: Sampling) -> None:
        self.posterior, self.sampling = posterior, sampling
        self.rng, self.budget = stream(sampling.seed, "walk"), Budget()
        means, nudge = posterior.places(modes.lines), 1e-6
        roots = (posterior.places(modes.lines + nudge) - means)[..., None] / nudge * modes.roots
        weights = special.softmax(modes.log_masses / 3)  # Laplace's masses are rough
        self.mixture = list(map(Component.normal, weights, means, roots))
        self.parts = posterior.solvable(modes.lines[0])
        if self.parts:  # each mode is tried in both kinds of coordinate, and the better prevails
            plain = [replace(own, weight=own.weight / 4) for own in self.mixture]
            self.mixture = [own.with_solved(self.parts) for own in self.mixture] + plain
        self.scales = np.tile(posterior.natural_scales(), (2, 1))
        self.scales[1, [logs[0][0] for _, logs in self.parts]] = _NARROWEST
        self.places = means[
            np.searchsorted(weights.cumsum(), (np.arange(_WALKERS) + 0.5) / _WALKERS)
        ]

    def walk(self, draws: int, thin: int, advance: Advance) -> Array:
        """`[walker, draw, value]`: the place, the log density and the rate of acceptance."""
        seeds = self.rng.integers(2**32, size=(len(self.places), 4)).tolist()
        try:
            output = self.posterior.kernel.walk(
                [component.for_kernel() for component in self.mixture],
                [component.solved for component in self.mixture],
                self.parts,
                self.places,
                seeds,
                draws,
                thin,
                self.sampling.cores,
                advance,
            )
        except _kernels.NumericalError as error:
            raise EngineError(
                f"Sampling failed: {error}. Check that the priors suit the data's units."
            ) from None
        self.budget.spend(len(self.places) * draws * thin)
        self.places = output[:, -1, : self.places.shape[1]]
        return output

    def learn(self, output: Array, memory: float, grow: bool) -> None:
        draws, owners = output[..., :-3].reshape(-1, *self.scales.shape), output[..., -1].ravel()
        self.mixture = refitted(self.mixture, draws, owners.astype(int), memory, self.scales, grow)

    def warm_up(self) -> int:
        """It goes on while it costs little beside the run that it shortens. Gives its `thin`."""
        sampling, lengths = self.sampling, list(_PILOTS)
        kept = sampling.chains * (sampling.draws or DRAWS)
        if sampling.warmup:
            scale = sampling.warmup * sampling.chains / (_WALKERS * sum(lengths))
            lengths = [max(round(scale * length), 4) for length in lengths]
        with progress_bar("Warming up", _WALKERS * sum(lengths), sampling.progress) as advance:
            for number, length in enumerate(lengths, 1):
                every = math.ceil(length / _KEPT)
                output = self.walk(length // every, every, advance)
                output = output[:, output.shape[1] // (3 if number == 1 else 12) :]
                memories = _memories(output[..., : self.places.shape[1]])
                slowest = every * memories.max()
                self.learn(output, float(np.quantile(memories, 0.25)), slowest > _SLOW)
                thin = math.ceil(_WORTH * slowest)
                if (
                    not sampling.warmup
                    and number >= _FEWEST
                    and kept * thin <= 2.5 * self.budget.spent
                ):
                    advance(_WALKERS * sum(lengths[number:]))
                    break
        self.places = np.resize(
            self.rng.permutation(self.places), (sampling.chains, len(self.scales[0]))
        )
        return int(np.clip(thin, *_THIN))


def sample(posterior: Posterior, modes: Modes, sampling: Sampling) -> Run:
    """A user who sets a length gets exactly that run."""
    walkers, chosen = Walkers(posterior, modes, sampling), sampling.options.get("thin")
    spec = posterior.spec
    automatic, draws = not (sampling.draws or sampling.warmup or chosen), sampling.draws or DRAWS

    def attempt(thin: int, notes: list[str], label: str) -> tuple[Run, Next]:
        total = sampling.chains * (_SETTLING + draws) * thin
        with progress_bar(label, total, sampling.progress) as advance:
            output = walkers.walk(_SETTLING + draws, thin, advance)[:, _SETTLING:]
        stats = {"lp": output[..., -3], "acceptance_rate": output[..., -2]}
        sample_stats = xr.Dataset({name: (("chain", "draw"), v) for name, v in stats.items()})
        found = spec.posterior(posterior.lines(output[..., : len(spec.free)]))
        ess, r_hat = mixing.worst(found, sampling.cores)
        settings = {"thin": thin, "warmup": warmup}
        mixed = mixing.clearly_mixed(ess, r_hat)
        run = Run(found, sample_stats, settings, notes, mixed and sampling.chains > 1)
        if mixed or not automatic:
            return run, None
        most = walkers.budget.left * thin / total
        if why := futile(ess, r_hat, most / thin, _HOPE):
            return run, why
        longer = int(min(most, 2.5 * thin))
        some = spec.with_fixed({name: found[name].values[:, ::10].ravel() for name in spec.free})
        if longer > _THIN[1] and ambiguities(spec, some):
            return run, _AMBIGUOUS
        walkers.learn(output, draws * sampling.chains / max(ess, 200), True)
        note = (
            f"A run with R-hat {r_hat:.3f} and ESS {ess:.0f} was replaced by one with "
            f"{draws * longer:,} iterations a chain."
        )
        return run, Rerun(partial(attempt, longer, [note]), total * longer / thin)

    thin = walkers.warm_up()
    warmup = sampling.warmup or int(walkers.budget.spent) // sampling.chains
    return last_run(partial(attempt, int(chosen or thin), []), walkers.budget)
