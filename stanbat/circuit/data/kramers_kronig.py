"""Whether a spectrum is that of a linear, steady cell: the linear Kramers-Kronig check.

A chain of RC pairs, with fixed time constants and resistances of either sign, can follow any such
spectrum and no other (Boukamp 1995). It is fitted so that one bad point does not pull on the rest.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from stanbat.circuit.data.spectrum import Spectrum
from stanbat.core.links import Array
from stanbat.report.text import counted, some

_IN_A_DECADE, _BEYOND = 4, 3.0  # time constants, and how far they reach past the frequencies
_FEWEST, _SPARSEST = 10, 2.5  # points in all, and in a decade, that make a check
_ROUNDS = 8
_FAR, _FAR_SDS = 0.01, 5.0  # a point is far off if it passes both
_MANY = 0.1  # of the points
_PATTERN, _CLOSE, _NOISY = 0.3, 0.005, 0.05  # a correlation between neighbours, and two rms misses


@dataclass(frozen=True)
class Check:
    """`residual` is complex, and a share of the modulus. It is NaN if there are too few points."""

    frequency: Array
    residual: Array
    far: Array

    def _fault(self) -> str:
        near = self.residual[~self.far][np.argsort(self.frequency[~self.far])]
        power = np.vdot(near, near).real
        rms, together = math.sqrt(power / len(near)), np.vdot(near[1:], near[:-1]).real
        if self.far.mean() > _MANY or (rms > _CLOSE and together > _PATTERN * power):
            return (
                "The cell may have drifted during the sweep, or been driven too hard: let it rest, "
                "use a smaller amplitude, or leave out the frequencies that are off."
            )
        return "It is too noisy: average over more periods." if rms > _NOISY else ""

    @property
    def clean(self) -> bool:
        return not (self.far.any() or self._fault())

    @property
    def verdict(self) -> str:
        if np.isnan(self.residual).all():
            return "not checked"
        return "fails" if self._fault() else "passes"

    def far_points(self) -> list[str]:
        """The worst first."""
        worst = sorted(np.flatnonzero(self.far), key=lambda at: -abs(self.residual[at]))
        hertz = [float(f"{self.frequency[at]:.4g}") for at in worst]
        return [
            f"{f:g} Hz ({abs(r):.1%})" for f, r in zip(hertz, self.residual[worst], strict=True)
        ]

    def sentences(self) -> list[str]:
        if self.verdict == "not checked":
            return ["The spectrum has too few frequencies for a Kramers-Kronig check."]
        fault = self._fault()
        rms = math.sqrt(np.mean(np.abs(self.residual[~self.far | bool(fault)]) ** 2))
        what = "Most of the spectrum" if self.far.any() and not fault else "The spectrum"
        said = f"{what} {self.verdict} the Kramers-Kronig check, and is {rms:.2%} (rms) off."
        if fault:
            said += f" No circuit can fit it well, so do not trust the parameters. {fault}"
        if not self.far.any():
            return [said]
        points = self.far_points()
        return [
            said,
            f"Far off it: {counted(len(points), 'point')}, at {some(points)}. All are fitted; "
            "remove them, or use noise='student_t'.",
        ]


def check(spectrum: Spectrum) -> Check:
    frequency, size = spectrum.frequency, np.abs(spectrum.impedance)
    distinct, decades = len(np.unique(frequency)), math.log10(frequency.max() / frequency.min())
    if distinct < max(_FEWEST, _SPARSEST * decades):
        return Check(frequency, np.full(len(size), np.nan + 0j), np.zeros(len(size), bool))
    s, count = 1j * frequency[:, None], min(math.ceil(_IN_A_DECADE * (decades + 1)), distinct - 3)
    times = np.geomspace(1 / (_BEYOND * frequency.max()), _BEYOND / frequency.min(), count)
    basis = np.hstack([s**0, s, 1 / s, 1 / (1 + s * times)]) / size[:, None]
    basis /= np.linalg.norm(basis, axis=0)
    measured, weights = spectrum.impedance / size, np.ones(len(size))
    for _ in range(_ROUNDS):
        weighted = basis.conj().T * weights
        gram = (weighted @ basis).real + 1e-12 * np.eye(count + 3)
        residual = measured - basis @ np.linalg.solve(gram, (weighted @ measured).real)
        # The median modulus is 1.18 sds of a part, less what the fit has taken up.
        sd = np.median(np.abs(residual)) / 1.18 / math.sqrt(1 - (count + 3) / (2 * len(size)))
        weights = 1 / (1 + np.abs(residual / max(3 * sd, _FAR / 5)) ** 2)
    return Check(frequency, residual, np.abs(residual) > max(_FAR, _FAR_SDS * sd))
