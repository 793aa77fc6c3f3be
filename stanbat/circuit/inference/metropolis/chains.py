"""Pilot runs that shape the proposal, then the chains that are kept."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np
import xarray as xr

from stanbat.circuit.inference.metropolis.mode_search import Mode
from stanbat.circuit.inference.metropolis.proposal import Mixture
from stanbat.circuit.inference.particle_filter import Filter, tuned
from stanbat.circuit.specification.parameters import Specification
from stanbat.core import diagnostics
from stanbat.core.clock import keep_time
from stanbat.core.errors import EngineError
from stanbat.core.links import Array
from stanbat.core.priors import Fixed, Scalar
from stanbat.core.progress import Advance, progress_bar
from stanbat.core.reruns import TOO_DEAR, Budget, Next, Rerun, futile, last_run
from stanbat.core.sampling import Run, Sampling
from stanbat.core.seeds import stream
from stanbat.native import _kernels, convert, mixing
from stanbat.report.text import counted

WARMUP, DRAWS = 2000, 1000
# A share of the warm-up, and the components that are then fitted.
_ROUNDS = ((0.1, 1), (0.2, 1), (0.3, 3), (0.4, 5))
_HOPE = 4  # how many times a better proposal may raise the ESS, with particles
_CEILING = 600.0  # for a further run, in nominal CPU seconds


@dataclass
class Chains:
    """Where the chains stand, and the proposal that they have learnt."""

    spec: Specification
    record: _kernels.Record
    sampling: Sampling
    mixture: Mixture
    lines: Array
    filter: Filter | None = None
    fresh_rate: float = 0.1  # at which draws from the mixture were accepted
    pilot: Array | None = None
    runs: int = 0

    @classmethod
    def around(
        cls, mode: Mode, spec: Specification, record: _kernels.Record, sampling: Sampling
    ) -> Chains:
        """Each starts at a Laplace draw, or nearer the mode if that is a poor place."""
        starts = []
        for chain in range(sampling.chains):
            rng = stream(sampling.seed, "start", str(chain))
            away = mode.root @ rng.standard_normal(len(mode.line))
            lines = mode.line + np.array([1, 0.3, 0.1, 0])[:, None] * away
            values = spec.in_order(spec.values(lines))
            found = record.log_likelihood(spec.rows(values), 1, keep_time)
            starts.append(spec.lines(values)[np.argmax(found > found[-1] - 3 * len(away) - 10)])
        return cls(spec, record, sampling, Mixture.single(mode.line, mode.root), np.array(starts))

    @property
    def visited(self) -> Array:
        """`[row, free]`: the latest pilot's draws or, before any, where the chains stand."""
        return self.lines if self.pilot is None else self.pilot

    def run(self, warmup: int, draws: int, thin: int, advance: Advance) -> Array:
        """`[chain, draw, value]`: the free lines, the log density, and two rates of acceptance."""
        spec, mixture, self.runs = self.spec, self.mixture, self.runs + 1
        slots = [
            spec.scalars[s] if isinstance(s, str) else Scalar("", Fixed(s)) for s in spec.slots
        ]
        # The kernel takes the free values in the order of its row.
        order = [spec.free.index(s.name) for s in slots if not s.fixed]
        roots = np.array([Mixture.single(root[0], root[order]).roots[0] for root in mixture.roots])
        place, pairs = {b.element: at for at, b in enumerate(spec.branches)}, spec.ordered_pairs
        try:
            output = _kernels.circuit_walk(
                self.record,
                [convert.scalar(slot) for slot in slots],
                [(place[a.elements[-1].name], place[b.elements[-1].name]) for a, b in pairs],
                self.filter.settings if self.filter else None,
                mixture.weights,
                mixture.means[:, order],
                roots,
                self.lines[:, order],
                convert.seeds(self.sampling.seed, f"walk {self.runs}", len(self.lines)),
                warmup,
                draws,
                thin,
                float(np.clip(0.2 + 3 * self.fresh_rate, 0.2, 0.8)),
                0.12 if self.filter else 0.25,
                self.sampling.cores,
                advance,
            )
        except _kernels.NumericalError as error:
            raise EngineError(
                f"Sampling failed: {error}. Check that the priors suit the data's units."
            ) from None
        output[..., order] = output[..., : len(order)].copy()
        self.lines, self.fresh_rate = output[:, -1, :-3], float(output[:, -1, -2].mean())
        return output

    def learn(self, draws: Array, parts: int) -> None:
        self.pilot = draws[..., :-3].reshape(-1, draws.shape[-1] - 3)
        rng = stream(self.sampling.seed, "mixture")
        self.mixture = self.mixture.refitted(self.pilot, parts, rng)

    def warm_up(self, iterations: int, label: str) -> None:
        lengths = [math.ceil(share * iterations) + 2 for share, _ in _ROUNDS]
        with progress_bar(label, len(self.lines) * sum(lengths), self.sampling.progress) as advance:
            for length, (_, parts) in zip(lengths, _ROUNDS, strict=True):
                self.learn(self.run(length // 5, length - length // 5, 1, advance), parts)

    def use_particles(self, filter_: Filter, record: _kernels.SteppedRecord) -> str:
        """From now on. It gives a note on how many."""
        rows = self.spec.rows(self.spec.values(self.visited))
        self.filter, rate = tuned(filter_, record, rows, self.sampling)
        self.fresh_rate *= rate
        count = counted(self.filter.particles or 0, "particle")
        return f"With {count}, the conditional acceptance rate is {rate:.0%}."


def run_until_mixed(chains: Chains, cost: float, notes: list[str]) -> Run:
    """`cost` is a likelihood's nominal seconds. A user who sets a length gets exactly that run."""
    sampling, chosen = chains.sampling, chains.sampling.options.get("thin")
    automatic = not (sampling.draws or sampling.warmup or chosen)
    draws, settle = sampling.draws or DRAWS, min(100, sampling.warmup or WARMUP)
    thin = int(chosen or np.clip(round(1.5 / max(chains.fresh_rate, 0.01)), 2, 12))
    budget = Budget()

    def attempt(thin: int, notes: list[str], label: str) -> tuple[Run, Next]:
        length = settle + draws * thin
        with progress_bar(label, sampling.chains * length, sampling.progress) as advance:
            output = chains.run(settle, draws, thin, advance)
        budget.spend(length)
        stats = {"lp": output[..., -3], "acceptance_rate": output[..., -1]}
        sample_stats = xr.Dataset({name: (("chain", "draw"), v) for name, v in stats.items()})
        settings = {"thin": thin, "warmup": sampling.warmup or WARMUP}
        settings |= asdict(chains.filter) if chains.filter else {}
        run = Run(chains.spec.posterior(output[..., :-3]), sample_stats, settings, notes)
        ess, r_hat = mixing.worst(run.posterior, sampling.cores)
        mixed = ess >= diagnostics.MIN_ESS and r_hat <= diagnostics.MAX_RHAT
        if mixed or not automatic:
            return run, None
        wanted = math.ceil(thin * min(max(2 * diagnostics.MIN_ESS / max(ess, 1), 1.5), 3))
        most = min(budget.left, _CEILING / (cost * sampling.chains))
        # The proposal learns from these draws, modes and all, but that frees no sticking filter.
        if chains.filter and (why := futile(ess, r_hat, most / length, _HOPE)):
            return run, why
        if (longer := min(wanted, int((most - settle) // draws))) < thin:
            return run, TOO_DEAR
        chains.learn(output, 8)
        note = (
            f"A run with R-hat {r_hat:.3f} and ESS {ess:.0f} was replaced by one with "
            f"{draws * longer:,} iterations a chain."
        )
        again = partial(attempt, longer, [*notes, note])
        return run, Rerun(again, settle + draws * longer)

    return last_run(partial(attempt, thin, notes), budget)
