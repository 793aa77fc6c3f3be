"""Choosing among the usual circuits of a battery, by their evidence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from stanbat.circuit.data.record import Record
from stanbat.circuit.data.spectrum import Spectrum
from stanbat.circuit.inference.adaptive.modes import Modes, find_modes
from stanbat.circuit.inference.adaptive.posterior import Posterior
from stanbat.circuit.specification.parameters import Specification
from stanbat.circuit.specification.topology import parse
from stanbat.core.progress import progress_bar

# A circuit is one of each. An element keeps its number, whatever else is chosen.
_LEADS = ("La0-", "L0-", "L0-p(R5,L5)-", "")
_ARCS = (2, 1, 3, 0)
_INSIDE = ("W4", "Wo4", "Ws4")  # the last arc, as in Randles' circuit
_TAILS = ("-CPE4", "-W4", "-Wo4", *_INSIDE, "")
_LOOP = "-p(R6,L6)"
_PRICE = 2.0  # in log evidence, of a parameter
_POINTS_EACH = 3  # of the data, for each parameter


@dataclass(frozen=True)
class Candidate:
    """It has a posterior, and modes, for each set of data."""

    circuit: str
    posteriors: list[Posterior]
    modes: list[Modes]

    @property
    def log_evidence(self) -> float:
        """By Laplace's approximation at every mode, up to a term that all circuits share."""
        pairs = zip(self.posteriors, self.modes, strict=True)
        return sum(posterior.log_constant + modes.log_mass for posterior, modes in pairs)

    @property
    def score(self) -> float:
        """An idle part costs next to no evidence, so the prior must favour small circuits."""
        return self.log_evidence - _PRICE * self.size * len(self.modes)

    @property
    def size(self) -> int:
        return len(self.posteriors[0].spec.topology.names)


def _written(lead: str, arcs: int, tail: str) -> str | None:
    if not arcs and tail in (*_INSIDE, ""):
        return None
    chain = "".join(f"-p(R{n},CPE{n})" for n in range(1, arcs + 1))
    if tail in _INSIDE:
        chain, tail = chain.replace(f"R{arcs},", f"R{arcs}-{tail},"), ""
    return f"{lead}R0{chain}{tail}"


def ranked(
    sets: Sequence[tuple[Specification, Record | Spectrum]], cores: int, progress: bool
) -> list[Candidate]:
    """The best first. The arcs, the tail and the leads are changed in turn, until none gains."""
    spectra = [data for _, data in sets if isinstance(data, Spectrum)]
    inductive = any((data.impedance.imag > 0).any() for data in spectra)
    leads = _LEADS if inductive else ("", "L0-") if spectra else ("",)
    tails = (*_TAILS, _LOOP) if any(data.has_a_loop for data in spectra) else _TAILS
    points = min((2 * len(data.frequency) for data in spectra), default=1000)
    tried: dict[str, Candidate] = {}
    evidence: dict[str | None, float] = {None: -float("inf")}

    def score(lead: str, arcs: int, tail: str) -> float:
        if (circuit := _written(lead, arcs, tail)) not in evidence:
            assert circuit is not None
            topology = parse(circuit)
            evidence[circuit] = evidence[None]
            if arcs == 0 or _POINTS_EACH * len(topology.names) <= points:
                posteriors = [Posterior(replace(s, topology=topology), data) for s, data in sets]
                modes = [find_modes(posterior, cores, quick=True) for posterior in posteriors]
                tried[circuit] = Candidate(circuit, posteriors, modes)
                evidence[circuit] = tried[circuit].score
            advance(len(evidence) <= expected)
        return evidence[circuit]

    expected = 2 * (len(leads) + len(_ARCS) + len(tails))
    with progress_bar("Trying circuits", expected, progress) as advance:
        lead, arcs, tail, before = leads[0], _ARCS[0], _TAILS[0], None
        while before != (lead, arcs, tail):
            before = lead, arcs, tail
            arcs = max(_ARCS, key=lambda other: score(lead, other, tail))
            tail = max(tails, key=lambda other: score(lead, arcs, other))
            lead = max(leads, key=lambda other: score(other, arcs, tail))
        advance(max(expected + 1 - len(evidence), 0))
    return sorted(tried.values(), key=lambda candidate: -evidence[candidate.circuit])
