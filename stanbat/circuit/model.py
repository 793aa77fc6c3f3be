"""The circuit model that users declare."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any, ClassVar

import pandas as pd
from threadpoolctl import threadpool_limits

from stanbat.circuit import describe, particles, simulate, spectrum, time_domain, walk
from stanbat.circuit.data import prepare, to_groups
from stanbat.circuit.fit import CircuitFit
from stanbat.circuit.ocv import check_ocv
from stanbat.circuit.particles import Filter
from stanbat.circuit.record import CONTINUOUS, EXPLICIT, Record, record_of
from stanbat.circuit.spectrum import spectrum_of
from stanbat.circuit.starts import Starts
from stanbat.circuit.structure import Scales, Structure
from stanbat.circuit.topology import parse
from stanbat.core.errors import OptionError, check_choice
from stanbat.core.model import Model, PriorTable, check_priors, priors_of
from stanbat.core.priors import Fixed, Prior, prior_to_dict
from stanbat.core.seeds import resolve_seed, stream
from stanbat.io.files.source import Source
from stanbat.io.readers.timeseries import plain_samples, read_either
from stanbat.native import convert
from stanbat.stan import nuts


class FractionalCircuit(Model):
    """A series resistance and branches with constant-phase elements, after Jacob and others.

    Args:
        circuit: As impedance.py writes it: a series `R` and `L`, and any of `p(R,CPE)`, `p(R,C)`,
            `CPE`, `C` and `W`. Parameters take their element's name; a CPE has `CPE1_Q` (the
            paper's C) and `CPE1_alpha`.
        ocv: The open-circuit voltage: "auto" estimates an offset and a slope in charge; or a
            number; or a table with `charge` (Ah) and `voltage`.
        noise: "normal" or "student_t", of each measurement. On a record, Student t needs PMMH.
        discretization: "explicit" is the paper's scheme, for equal steps. "continuous" takes any
            steps, is always stable, and costs time in proportion to the record. "auto" is the first
            where it suits.
        priors: Overrides by name, such as `{"R1": sb.Uniform(0.05, 0.5), "sigma_y":
            sb.Fixed(0.02)}`.
    """

    _methods: ClassVar[Mapping[str, Iterable[str]]] = {
        "mh": walk.OPTIONS,
        "pmmh": (*walk.OPTIONS, *particles.OPTIONS),
        "nuts": nuts.OPTIONS,
    }

    def __init__(
        self,
        circuit: str = "R0-p(R1,CPE1)-CPE2",
        ocv: Any = "auto",
        *,
        noise: str = "normal",
        discretization: str = "auto",
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        check_choice("noise", noise, ("normal", "student_t"))
        check_choice("discretization", discretization, ("auto", EXPLICIT, CONTINUOUS))
        self._declare(
            circuit=circuit,
            ocv=check_ocv(ocv),
            noise=noise,
            discretization=discretization,
            priors=check_priors(priors),
        )
        for kind in (False, True):
            self._structure(Scales(spectrum=kind))

    def __repr__(self) -> str:
        text = super().__repr__()
        return (
            text.replace(repr(self.ocv), f"<{len(self.ocv[0])} points>")
            if isinstance(self.ocv, tuple)
            else text
        )

    def _structure(self, scales: Scales, priors: Mapping[str, Prior] | None = None) -> Structure:
        chosen = priors or self._arguments["priors"]
        return Structure(
            parse(self.circuit),
            scales,
            ocv=self.ocv == "auto",
            student_t=self.noise == "student_t",
            chosen=chosen,
        )

    def _usual(self, spectrum: bool = False) -> Structure:
        """With no data. It is kept, since making one takes longer than a likelihood does."""
        made = self.__dict__.setdefault("_structures", {})
        if spectrum not in made:
            made[spectrum] = self._structure(Scales(spectrum=spectrum))
        structure: Structure = made[spectrum]
        return structure

    def _default_methods(self, data: Source, columns: Mapping[str, str] | None = None) -> list[str]:
        if "frequency" in read_either(data, columns):
            return ["nuts"]
        return ["mh", "pmmh"] if self.noise == "normal" else ["pmmh"]

    def _check_filterable(self) -> None:
        if self.discretization == CONTINUOUS:
            raise OptionError(
                "The particle filter runs the explicit scheme. Use discretization='auto', or the "
                "exact likelihood (method='mh')."
            )

    def _structure_for(self, data: Source, columns: Mapping[str, str] | None) -> Structure:
        found = prepare(read_either(data, columns), self._usual().topology, self.ocv)[0]
        return self._structure(found.scales())

    @property
    def priors(self) -> PriorTable:
        """By name, for a record of a 20 milliohm cell. `model.priors(data)` scales them to data."""
        return priors_of(self._usual(), self._structure_for)

    def stan_code(self) -> str:
        """The Stan program for a spectrum. It depends on the priors' families alone."""
        return spectrum.stan_code(self._usual(spectrum=True))

    def fit(
        self,
        data: Source,
        *,
        method: str | None = None,
        chains: int = 4,
        draws: int | None = None,
        warmup: int | None = None,
        seed: int | None = None,
        progress: bool = True,
        columns: Mapping[str, str] | None = None,
        **options: Any,
    ) -> CircuitFit:
        """Sample the posterior. A fit that does not converge gives a `ConvergenceWarning`.

        Args:
            data: A DataFrame or a path, for `read_timeseries` or `read_spectrum` with `columns`.
            method: For a record, "mh" on the exact likelihood or "pmmh" on a particle filter's. For
                a spectrum, "nuts".
            draws: For each chain, 1,000 by default.
            warmup: 2,000 by default, or 400 for NUTS. With these and `thin` unset, a run that fails
                its diagnostics is repeated for longer.
            **options: `cores`, and for a record `thin`. For PMMH: `particles` (by default, tuned),
                `proposal` ("optimal" or "bootstrap"), `resampling` ("systematic" or "multinomial")
                and `resample_below` (0.5 of the particles effective; 1 is every step). For NUTS, as
                for a fade model.
        """
        table = read_either(data, columns)
        methods = self._default_methods(table)
        sampling = self._sampling(
            method or methods[0], chains, draws, warmup, seed, progress, options
        )
        if sampling.method not in methods:
            what = "a spectrum" if methods == ["nuts"] else f"a record with {self.noise} noise"
            raise OptionError(
                f"method={method!r} does not suit {what}. Valid: {', '.join(methods)}."
            )
        if sampling.method == "pmmh":
            self._check_filterable()
            Filter.of(options)
        if sampling.method == "nuts":
            nuts.check_options(options)
        found, kept, notes = prepare(table, self._usual().topology, self.ocv)
        structure, code = self._structure(found.scales()), ""
        if not structure.free:
            raise OptionError("Every parameter is Fixed. Leave one, or use log_likelihood.")
        with threadpool_limits(1):  # BLAS rounds differently with other numbers of threads
            if isinstance(found, Record):
                starts, chosen = Starts(found, sampling), self._arguments["priors"]
                if sampling.method == "mh" and "sigma_x" not in chosen and len(structure.free) > 1:
                    quiet = self._structure(structure.scales, {**chosen, "sigma_x": Fixed(0)})
                    if why := starts.against_branch_noise(structure, quiet):
                        notes.append(why)
                run = time_domain.sample(structure, starts, self.discretization, sampling)
            else:
                job = spectrum.build(structure, found, sampling.progress)
                run, code = nuts.sample(job, sampling), job.code
        reading = table.attrs["stanbat"]
        record = {
            "notes": reading["notes"] + notes,
            "source": reading["source"],
            "simulated": bool(table.attrs.get("simulated", False)),
            "scales": asdict(structure.scales),
            "priors": {name: prior_to_dict(prior) for name, prior in structure.priors.items()},
            "stan_code": code,
        }
        return CircuitFit._of_run(self, sampling, run, to_groups(table, kept), record)

    def log_likelihood(
        self,
        data: Source,
        params: Mapping[str, float],
        *,
        particles: int | None = None,
        seed: int | None = None,
        columns: Mapping[str, str] | None = None,
        **options: Any,
    ) -> float:
        """The exact log-likelihood or, with `particles`, the log of the filter's unbiased estimate.

        `params` may leave out what is Fixed, and `ocv_offset` and `ocv_slope` if they are 0.
        `options` are the filter's, as for `fit`.
        """
        filter_ = Filter.given(particles, options)
        table = plain_samples(data, columns) or read_either(data, columns)
        structure = self._usual("frequency" in table)
        values = structure.given(params, {"ocv_offset": 0, "ocv_slope": 0})
        if structure.scales.spectrum:
            if particles:
                raise OptionError("A spectrum has no states to filter. Leave out particles.")
            return float(spectrum_of(table)[0].log_likelihood(structure, values)[0])
        record, rows = record_of(table, self.ocv)[0], structure.rows(values)
        topology = structure.topology
        form = time_domain.form_for(
            record, topology, values, self.discretization, by_particles=bool(particles)
        )
        if particles:
            self._check_filterable()
            kernel, seeds = record.stepped(topology), convert.seeds(resolve_seed(seed), "filter", 1)
            return float(kernel.estimates(rows, filter_.settings, seeds, 1, lambda steps: None)[0])
        if self.noise != "normal":
            raise OptionError(
                "Student t noise has no exact likelihood. Give particles=256 for an estimate."
            )
        return float(record.kernel(topology, form).log_likelihood(rows, 1, lambda steps: None)[0])

    def simulate(
        self,
        current: pd.DataFrame | Iterable[float] | None = None,
        *,
        step: float = 0.01,
        frequencies: Iterable[float] | None = None,
        params: Mapping[str, float] | None = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """A made-up record or, with `frequencies`, a spectrum. See `attrs["truth"]`.

        Args:
            current: Amperes at every `step` seconds, or a table with `time` and `current`. By
                default, 1,000 samples of `prbs`.
            params: Values by name. The others take their prior's median.
            seed: For the same noise each time.
        """
        if current is not None and frequencies is not None:
            raise OptionError("Give current for a record or frequencies for a spectrum, not both.")
        structure = self._usual(frequencies is not None)
        medians = {name: float(s.quantile(0.5)) for name, s in structure.scalars.items()}
        values = structure.given(params or {}, medians)
        rng = stream(resolve_seed(seed), "simulate")
        if frequencies is not None:
            table = simulate.spectrum(structure, values, frequencies, rng)
        else:
            load = simulate.load_of(current, step, self.ocv, rng)
            table = simulate.record(structure, values, load, self.discretization, rng)
        table.attrs = {
            "simulated": True,
            "truth": {name: float(v[0]) for name, v in values.items()},
        }
        return table

    def __str__(self) -> str:
        return self._printed(describe.as_text(self._usual()), describe.PRIORS_HEADING)

    def _repr_latex_(self) -> str:
        return describe.as_latex(self._usual())
