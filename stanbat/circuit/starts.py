"""The modes of one record, which start the chains and show whether branch noise suits it."""

from __future__ import annotations

import numpy as np

from stanbat.circuit.mode import Mode, Search
from stanbat.circuit.record import CONTINUOUS, Record
from stanbat.circuit.structure import Structure
from stanbat.core.progress import progress_bar
from stanbat.core.sampling import Sampling

DRIFTS = "Branch noise has soaked up the slow voltage"
_STARTS, _SEARCHED = 10, 4000
_CLOSE = 0.2  # an rms miss, as a share of the voltage's sd
_BETTER = 3.0  # a circuit gains something merely by bending to true branch noise


class Starts:
    """Each mode is found once."""

    def __init__(self, record: Record, sampling: Sampling) -> None:
        self.record, self._progress = record, sampling.progress
        self._cores = sampling.cores
        self._modes: dict[tuple[Structure, str], Mode] = {}

    def _search(self, structure: Structure, record: Record, form: str) -> Search:
        kernel = record.kernel(structure.topology, form)
        return Search(
            structure,
            lambda values: kernel.surprises(structure.rows(values), self._cores, lambda _: None),
        )

    def mode(self, structure: Structure, form: str) -> Mode:
        """The starts see only the beginning of a long record, from where its current gets going."""
        if (structure, form) not in self._modes:
            record, current = self.record, self.record.current
            end = int(np.argmax(np.abs(current - current[0]) > 0.1 * np.ptp(current))) + _SEARCHED
            with progress_bar("Finding a start", _STARTS + 1, self._progress) as advance:
                mode = self._search(structure, record.head(end), form).best(_STARTS, advance)
                if len(current) > end:
                    mode = self._search(structure, record, form).polish(mode.line)
                advance(1)
            self._modes[structure, form] = mode
        return self._modes[structure, form]

    def _miss(self, structure: Structure) -> float:
        """The rms error of the voltage with no noise, at the mode."""
        rows = structure.rows(structure.values(self.mode(structure, CONTINUOUS).line[None]))
        kernel = self.record.kernel(structure.topology, CONTINUOUS)
        predicted = kernel.respond(rows, None, 1, lambda _: None)[0] + self.record.rest
        return float(np.sqrt(np.mean((self.record.voltage - predicted) ** 2)))

    def against_branch_noise(self, noisy: Structure, quiet: Structure) -> str:
        """A note that advises `quiet`, which has none, or "" if there is no reason to.

        Branch noise can soak up all the slow voltage. The elements then serve only to predict the
        next sample, and the circuit is of no use under a given current.
        """
        close = _CLOSE * float(np.std(self.record.voltage))
        if (wide := self._miss(noisy)) < close:
            return ""
        if (narrow := self._miss(quiet)) > min(close, wide / _BETTER):
            return ""
        return (
            f"{DRIFTS}: under a given current, the circuit is {1000 * wide:.3g} mV (rms) off. With "
            f"priors={{'sigma_x': sb.Fixed(0)}} it is {1000 * narrow:.3g} mV off, so use that to "
            "predict voltage."
        )
