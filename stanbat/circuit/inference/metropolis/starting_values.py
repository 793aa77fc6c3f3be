"""The modes of one record, which start the chains and show whether branch noise suits it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stanbat.circuit.data.record import Record
from stanbat.circuit.inference.metropolis.mode_search import Mode, ModeSearch
from stanbat.circuit.inference.state_space import CONTINUOUS, kernel, voltage
from stanbat.circuit.specification.parameters import Specification
from stanbat.core.clock import keep_time
from stanbat.core.priors import Fixed
from stanbat.core.progress import progress_bar
from stanbat.core.sampling import Sampling

DRIFTS = "Branch noise has soaked up the slow voltage"
_STARTS, _SEARCHED = 10, 4000
_CLOSE = 0.2  # an rms miss, as a share of the voltage's sd
_BETTER = 3.0  # a circuit gains something merely by bending to true branch noise


class Modes:
    """Each mode is found once."""

    def __init__(self, record: Record, sampling: Sampling) -> None:
        self.record, self._sampling = record, sampling
        self._modes: dict[tuple[Specification, str], Mode] = {}

    def _search(self, spec: Specification, record: Record, form: str) -> ModeSearch:
        surprises, cores = kernel(spec, record, form).surprises, self._sampling.cores
        return ModeSearch(spec, lambda values: surprises(spec.rows(values), cores, keep_time))

    def mode(self, spec: Specification, form: str) -> Mode:
        """The starts see only the beginning of a long record, from where its current gets going."""
        if (spec, form) not in self._modes:
            record, current = self.record, self.record.current
            end = int(np.argmax(np.abs(current - current[0]) > 0.1 * np.ptp(current))) + _SEARCHED
            with progress_bar("Finding a start", _STARTS + 1, self._sampling.progress) as advance:
                mode = self._search(spec, record.head(end), form).best(_STARTS, advance)
                if len(current) > end:
                    mode = self._search(spec, record, form).polish(mode.line)
                advance(1)
            self._modes[spec, form] = mode
        return self._modes[spec, form]

    def _miss(self, spec: Specification) -> float:
        """The rms error of the voltage with no noise, at the mode."""
        values = spec.values(self.mode(spec, CONTINUOUS).line[None])
        predicted = voltage(spec, self.record, values, CONTINUOUS, None)[0]
        return float(np.sqrt(np.mean((self.record.voltage - predicted) ** 2)))

    def against_branch_noise(self, noisy: Specification) -> list[str]:
        """A note that advises doing without it, if there is reason to.

        Branch noise can soak up all the slow voltage. The elements then serve only to predict the
        next sample, and the circuit is of no use under a given current.
        """
        close = _CLOSE * float(np.std(self.record.voltage))
        if (wide := self._miss(noisy)) < close:
            return []
        quiet = replace(noisy, chosen={**noisy.chosen, "sigma_x": Fixed(0)})
        if (narrow := self._miss(quiet)) > min(close, wide / _BETTER):
            return []
        return [
            f"{DRIFTS}: under a given current, the circuit is {1000 * wide:.3g} mV (rms) off. With "
            f"priors={{'sigma_x': sb.Fixed(0)}} it is {1000 * narrow:.3g} mV off, so use that to "
            "predict voltage."
        ]
