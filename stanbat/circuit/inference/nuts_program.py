"""The Stan program for a spectrum, with its data and its starts."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from stanbat.circuit.data.spectrum import Spectrum
from stanbat.circuit.inference.adaptive.modes import Modes
from stanbat.circuit.specification.parameters import Specification
from stanbat.core.links import Array
from stanbat.stan.nuts import Program
from stanbat.stan.render import prior_data, render


def stan_code(spec: Specification) -> str:
    """Every name from the circuit gets a prefix, so none can clash with Stan's."""
    places = {name: f"line[{i + 1}]" for i, name in enumerate(spec.free)}
    context = {
        "scalars": [(scalar, places.get(name)) for name, scalar in spec.scalars.items()],
        "n_free": len(places),
        "topology": spec.topology,
        "student_t": spec.student_t,
    }
    return render("circuit/spectrum.stan.jinja", m=context)


def build(spec: Specification, spectrum: Spectrum, modes: Modes) -> Program:
    code, impedance = stan_code(spec), spectrum.impedance
    data = {
        "N": len(impedance),
        "frequency": spectrum.frequency,
        "z_real": impedance.real.copy(),
        "z_imag": impedance.imag.copy(),
    }
    for scalar in spec.scalars.values():
        data |= prior_data(scalar)

    def program(centre: Array, root: Array) -> Program:
        def refined(output: Mapping[str, Array]) -> Program:
            values = spec.in_order(spec.values(output["line"].reshape(-1, len(centre))))
            lines = spec.lines(values).clip(-700, 700)
            spread = 0.95 * np.atleast_2d(np.cov(lines, rowvar=False)) + 0.05 * root @ root.T
            return program(lines.mean(axis=0), np.linalg.cholesky(spread))

        return Program(
            code=code,
            data=data | {"pilot_line": centre, "pilot_root": root},
            start=lambda rng, spread: {"raw": spread * rng.standard_normal(len(centre))},
            refined=refined,
            keep=["line"],
            posterior=lambda output: spec.posterior(output["line"]),
            work=len(impedance) * len(spec.topology.elements) // 2 + 100,
            target_accept=0.95,
        )

    return program(modes.lines[0], modes.roots[0])
