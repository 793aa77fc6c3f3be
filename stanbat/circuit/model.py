"""The circuit model that users declare."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import pandas as pd
from threadpoolctl import threadpool_limits

from stanbat.circuit.analyses import simulate
from stanbat.circuit.analyses.likelihood import log_likelihood
from stanbat.circuit.data import kramers_kronig
from stanbat.circuit.data.spectrum import Spectrum
from stanbat.circuit.data.tables import is_per_area, prepare, to_groups
from stanbat.circuit.fit import CircuitFit
from stanbat.circuit.inference import nuts_program, particle_filter
from stanbat.circuit.inference.adaptive.modes import find_modes
from stanbat.circuit.inference.adaptive.posterior import Posterior
from stanbat.circuit.inference.metropolis import sampler
from stanbat.circuit.inference.particle_filter import Filter
from stanbat.circuit.inference.sample import sample, sample_best
from stanbat.circuit.inference.state_space import CONTINUOUS, EXPLICIT
from stanbat.circuit.result import CircuitResult
from stanbat.circuit.specification.ocv import check_ocv
from stanbat.circuit.specification.parameters import Scales, Specification
from stanbat.circuit.specification.topology import parse
from stanbat.circuit.views import equations
from stanbat.core.clock import timed
from stanbat.core.errors import DataWarning, OptionError, check_choice, warn
from stanbat.core.files import Columns
from stanbat.core.fit import new_fit
from stanbat.core.model import Model, PriorTable, changed, check_priors, priors_of
from stanbat.core.priors import Prior
from stanbat.core.result import scaled_record
from stanbat.core.seeds import resolve_seed, stream
from stanbat.io.files.source import Source
from stanbat.io.readers.timeseries import plain_samples, read_either
from stanbat.stan import nuts

_ALL_FIXED = "Every parameter is Fixed. Leave one, or use log_likelihood."


class FractionalCircuit(Model):
    """An equivalent circuit, fitted to an impedance spectrum or to current and voltage.

    Args:
        circuit: As impedance.py writes it, such as "R0-p(R1-W1,C1)", or "auto" to choose among the
            usual ones. A spectrum takes R, C, L, W, Wo, Ws, CPE, La, G, Gs, K, Zarc, TLMQ and T,
            and a record R, C, CPE, W, Wo and Ws. Parameters take their element's name; a CPE has
            `CPE1_Q` (the paper's C) and `CPE1_alpha`.
        ocv: The open-circuit voltage: "auto" estimates an offset, a slope in charge and, over a
            wide range, bends; or a number; or a table with `charge` (Ah) and `voltage`.
        noise: "normal" or "student_t", of each measurement. On a record, Student t needs PMMH.
        discretization: "explicit" is the paper's scheme, for equal steps. "continuous" takes any
            steps, is always stable, and costs time in proportion to the record. "auto" is the first
            where there is branch noise and it suits.
        branch_noise: For a record, the model of Jacob and others, not a correlated residual.
            What only that model has also turns it on: `sigma_x`, particles, PMMH, Student t noise
            and the explicit scheme.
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
        branch_noise: bool = False,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        check_choice("noise", noise, ("normal", "student_t"))
        check_choice("discretization", discretization, ("auto", EXPLICIT, CONTINUOUS))
        if not isinstance(branch_noise, bool):
            raise OptionError(f"branch_noise must be True or False; got {branch_noise!r}.")
        self._declare(
            circuit=circuit,
            ocv=check_ocv(ocv),
            noise=noise,
            discretization=discretization,
            branch_noise=branch_noise,
            priors=check_priors(priors),
        )
        self._usual(spectrum=True)
        self._specification(Scales(slowest=1e4, drift=10))  # with every bend

    def __repr__(self) -> str:
        if not isinstance(self.ocv, tuple):
            return super().__repr__()
        return super().__repr__().replace(repr(self.ocv), f"<{len(self.ocv[0])} points>")

    def _specification(
        self,
        scales: Scales,
        priors: Mapping[str, Prior] | None = None,
        *,
        papers: bool = False,
    ) -> Specification:
        """`papers` says that the call at hand asks for what only the paper's model has."""
        topology, chosen = parse(self.circuit), priors or self._arguments["priors"]
        student_t, form = self.noise == "student_t", self.discretization
        papers = papers or self.branch_noise or student_t or form == EXPLICIT or "sigma_x" in chosen
        return Specification(topology, scales, self.ocv, student_t, form, papers, chosen)

    def _usual(self, spectrum: bool = False, papers: bool = False) -> Specification:
        """With no data. It is kept, since making one takes longer than a likelihood does."""
        made: dict[object, Specification] = self.__dict__.setdefault("_specifications", {})
        if (spectrum, papers) not in made:
            made[spectrum, papers] = self._specification(Scales(spectrum=spectrum), papers=papers)
        return made[spectrum, papers]

    def _given(self, spectrum: bool, params: object = None, papers: bool = False) -> Specification:
        """For a call that has no data to choose a circuit by."""
        spec = self._usual(
            spectrum, papers or (isinstance(params, Mapping) and "sigma_x" in params)
        )
        if not spec.topology.parts:
            raise OptionError(
                "The circuit 'auto' is chosen by a fit. Name a circuit, or use that fit's model."
            )
        return spec

    def _methods_for(self, table: pd.DataFrame) -> list[str]:
        if "frequency" in table:
            return ["mh", "nuts"]
        return ["mh", "pmmh"] if self.noise == "normal" else ["pmmh"]

    def _default_methods(self, data: Source, columns: Columns | None = None) -> list[str]:
        return self._methods_for(read_either(data, columns))

    def _scaled_to(self, data: Source, columns: Columns | None) -> Specification:
        return self._specification(prepare(read_either(data, columns), self._usual())[0].scales())

    @property
    def priors(self) -> PriorTable:
        """By name, for a record of a 20 milliohm cell. `model.priors(data)` scales them to data."""
        return priors_of(self._usual(), self._scaled_to)

    def stan_code(self) -> str:
        """The Stan program for a spectrum. It depends on the priors' families alone."""
        return nuts_program.stan_code(self._given(spectrum=True))

    def stan_data(self, data: Source, *, columns: Columns | None = None) -> dict[str, Any]:
        """With `stan_code()`, all that Stan needs for a spectrum."""
        found = prepare(read_either(data, columns), self._given(spectrum=True))[0]
        if not isinstance(found, Spectrum):
            raise OptionError("The Stan program is for a spectrum, and this is a record in time.")
        if not (spec := self._specification(found.scales())).free:
            raise OptionError(_ALL_FIXED)
        with threadpool_limits(1):
            modes = find_modes(Posterior(spec, found), 1)
        return nuts_program.build(spec, found, modes).plain_data()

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
            method: "mh" on the exact likelihood. For a record also "pmmh", on a particle filter's.
                For a spectrum also "nuts", which is the default if one of its own options is given.
            draws: For each chain, 1,000 by default.
            warmup: By default as long as it gains; 2,000 with branch noise, or 400 for NUTS. With
                these and `thin` unset, a run that fails its diagnostics is repeated for longer.
            **options: `cores`, and but for NUTS `thin`. For PMMH: `particles` (by default, tuned),
                `proposal` ("optimal" or "bootstrap"), `resampling` ("systematic" or "multinomial")
                and `resample_below` (0.5 of the particles effective; 1 is every step). For NUTS, as
                for a fade model. `max_time` is a limit in seconds.
        """
        table = read_either(data, columns)
        methods = self._methods_for(table)
        of_nuts = "nuts" in methods and options.keys() & set(nuts.OPTIONS) - set(sampler.OPTIONS)
        method = method or ("nuts" if of_nuts else methods[0])
        sampling = self._sampling(method, chains, draws, warmup, seed, progress, options)
        if method not in methods:
            what = "a spectrum" if "nuts" in methods else f"a record with {self.noise} noise"
            raise OptionError(
                f"method={method!r} does not suit {what}. Valid: {', '.join(methods)}."
            )
        if method == "pmmh":
            particle_filter.check_filterable(self.discretization)
            Filter.of(options)
        if method == "nuts":
            nuts.check_options(options)
        found, kept, notes = prepare(table, self._usual())
        spec = self._specification(found.scales(), papers=method == "pmmh")
        if isinstance(found, Spectrum):
            if not (check := kramers_kronig.check(found)).clean:
                notes = check.sentences() + notes
                warn(" ".join(check.sentences()), DataWarning)
        elif spec.branch_noise and not spec.topology.parts:
            raise OptionError(
                "The paper's model, with noise in its branches, cannot choose its circuit. Name "
                "one, such as 'R0-p(R1,CPE1)-CPE2'."
            )
        if spec.topology.parts and not spec.free:
            raise OptionError(_ALL_FIXED)
        with threadpool_limits(1):  # BLAS rounds differently with other numbers of threads
            if spec.topology.parts:
                model, done = self, sample(spec, found, sampling)
            else:
                done = sample_best([(spec, found)], sampling)
                model = changed(self, circuit=str(done.spec.topology))
        record = scaled_record(table, done.spec, notes, done.stan_code)
        record |= {"candidates": done.candidates, "per_area": is_per_area(table)}
        result = CircuitResult.of_run(model, sampling, done.run, to_groups(table, kept), record)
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
        spec = self._given("frequency" in table, params, papers=bool(particles))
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
        spec = self._given(frequencies is not None, params)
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
