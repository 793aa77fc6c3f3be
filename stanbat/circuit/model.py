"""The circuit model that users declare."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import pandas as pd
from threadpoolctl import threadpool_limits

from stanbat.circuit.analyses import simulate
from stanbat.circuit.analyses.likelihood import log_likelihood
from stanbat.circuit.data.record import Record
from stanbat.circuit.data.tables import prepare, to_groups
from stanbat.circuit.fit import CircuitFit
from stanbat.circuit.inference import nuts_program, particle_filter
from stanbat.circuit.inference.metropolis import sampler
from stanbat.circuit.inference.particle_filter import Filter
from stanbat.circuit.inference.state_space import CONTINUOUS, EXPLICIT
from stanbat.circuit.result import CircuitResult
from stanbat.circuit.specification.ocv import check_ocv
from stanbat.circuit.specification.parameters import Scales, Specification
from stanbat.circuit.specification.topology import parse
from stanbat.circuit.views import equations
from stanbat.core.clock import timed
from stanbat.core.errors import OptionError, check_choice
from stanbat.core.files import Columns
from stanbat.core.fit import new_fit
from stanbat.core.model import Model, PriorTable, check_priors, priors_of
from stanbat.core.priors import Prior
from stanbat.core.result import scaled_record
from stanbat.core.seeds import resolve_seed, stream
from stanbat.io.files.source import Source
from stanbat.io.readers.timeseries import plain_samples, read_either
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
        "mh": sampler.OPTIONS,
        "pmmh": (*sampler.OPTIONS, *particle_filter.OPTIONS),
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
        for spectrum in (False, True):
            self._specification(Scales(spectrum=spectrum))

    def __repr__(self) -> str:
        if not isinstance(self.ocv, tuple):
            return super().__repr__()
        return super().__repr__().replace(repr(self.ocv), f"<{len(self.ocv[0])} points>")

    def _specification(
        self, scales: Scales, priors: Mapping[str, Prior] | None = None
    ) -> Specification:
        topology, chosen = parse(self.circuit), priors or self._arguments["priors"]
        student_t = self.noise == "student_t"
        return Specification(topology, scales, self.ocv, student_t, self.discretization, chosen)

    def _usual(self, spectrum: bool = False) -> Specification:
        """With no data. It is kept, since making one takes longer than a likelihood does."""
        made: dict[bool, Specification] = self.__dict__.setdefault("_specifications", {})
        if spectrum not in made:
            made[spectrum] = self._specification(Scales(spectrum=spectrum))
        return made[spectrum]

    def _default_methods(self, data: Source, columns: Columns | None = None) -> list[str]:
        if "frequency" in read_either(data, columns):
            return ["nuts"]
        return ["mh", "pmmh"] if self.noise == "normal" else ["pmmh"]

    def _scaled_to(self, data: Source, columns: Columns | None) -> Specification:
        return self._specification(prepare(read_either(data, columns), self._usual())[0].scales())

    @property
    def priors(self) -> PriorTable:
        """By name, for a record of a 20 milliohm cell. `model.priors(data)` scales them to data."""
        return priors_of(self._usual(), self._scaled_to)

    def stan_code(self) -> str:
        """The Stan program for a spectrum. It depends on the priors' families alone."""
        return nuts_program.stan_code(self._usual(spectrum=True))

    @timed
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
        columns: Columns | None = None,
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
                for a fade model. `max_time` is a limit in seconds.
        """
        table = read_either(data, columns)
        methods = self._default_methods(table)
        method = method or methods[0]
        sampling = self._sampling(method, chains, draws, warmup, seed, progress, options)
        if method not in methods:
            what = "a spectrum" if methods == ["nuts"] else f"a record with {self.noise} noise"
            raise OptionError(
                f"method={method!r} does not suit {what}. Valid: {', '.join(methods)}."
            )
        if method == "pmmh":
            particle_filter.check_filterable(self.discretization)
            Filter.of(options)
        if method == "nuts":
            nuts.check_options(options)
        found, kept, notes = prepare(table, self._usual())
        spec, code = self._specification(found.scales()), ""
        if not spec.free:
            raise OptionError("Every parameter is Fixed. Leave one, or use log_likelihood.")
        with threadpool_limits(1):  # BLAS rounds differently with other numbers of threads
            if isinstance(found, Record):
                run = sampler.sample(spec, found, sampling)
            else:
                job = nuts_program.build(spec, found, sampling.progress)
                run, code = nuts.sample(job, sampling), job.code
        record = scaled_record(table, spec, notes, code)
        result = CircuitResult.of_run(self, sampling, run, to_groups(table, kept), record)
        return new_fit(CircuitFit, result)

    def log_likelihood(
        self,
        data: Source,
        params: Mapping[str, float],
        *,
        particles: int | None = None,
        seed: int | None = None,
        columns: Columns | None = None,
        **options: Any,
    ) -> float:
        """The exact log-likelihood or, with `particles`, the log of the filter's unbiased estimate.

        `params` may leave out what is Fixed, and `ocv_offset` and `ocv_slope` if they are 0.
        `options` are the filter's, as for `fit`.
        """
        filter_ = Filter.given(particles, options)
        table = plain_samples(data, columns) or read_either(data, columns)
        spec = self._usual("frequency" in table)
        values = spec.given(params, {"ocv_offset": 0, "ocv_slope": 0})
        return log_likelihood(spec, table, values, filter_, seed)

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
        spec = self._usual(frequencies is not None)
        medians = {name: float(s.quantile(0.5)) for name, s in spec.scalars.items()}
        values = spec.given(params or {}, medians)
        rng = stream(resolve_seed(seed), "simulate")
        if frequencies is not None:
            table = simulate.spectrum(spec, values, frequencies, rng)
        else:
            table = simulate.record(spec, values, current, step, rng)
        table.attrs = {"simulated": True, "truth": {n: float(v[0]) for n, v in values.items()}}
        return table

    def __str__(self) -> str:
        return self._printed(equations.as_text(self._usual()), equations.PRIORS_HEADING)

    def _repr_latex_(self) -> str:
        return equations.as_latex(self._usual())
