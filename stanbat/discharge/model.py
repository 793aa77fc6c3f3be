"""The discharge-curve model that users declare."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self

import pandas as pd
from threadpoolctl import threadpool_limits

from stanbat.core.clock import timed
from stanbat.core.errors import check_choice, check_count
from stanbat.core.files import Columns
from stanbat.core.fit import new_fit
from stanbat.core.model import Model, PriorTable, check_priors, priors_of
from stanbat.core.priors import InverseGamma, InverseWishart, Prior
from stanbat.core.result import scaled_record
from stanbat.discharge.analyses.simulate import simulate_curves
from stanbat.discharge.data.records import Records, screen
from stanbat.discharge.fit import DischargeFit
from stanbat.discharge.inference import gibbs_inputs, nuts_program
from stanbat.discharge.inference.starting_values import least_squares
from stanbat.discharge.result import DischargeResult
from stanbat.discharge.specification.parameters import Scales, Specification
from stanbat.discharge.views import equations
from stanbat.io.files.source import Source
from stanbat.io.readers.curves import read_curves
from stanbat.native import gibbs
from stanbat.stan import nuts


class DischargeSpline(Model):
    """One cell's discharge curves: each a twice-differentiable cubic with a free knot.

    This is Model 3 of Astfalck and Hodkiewicz, with six parameters that span the same curves as its
    beta and tau. `duration` (s) is the time to the cut-off, and `knot_share` is tau over that. With
    s = time / duration, the voltage up to the knot is `start` + `slope` s + `bend` s (s - 1) +
    `twist` s (s - 1) (s - 1/2), all in V. After it, one more cubic term takes it to the cut-off.

    Args:
        trend_degree: Of the polynomial in the cycle number that each of the six follows, 0 to 3.
        covariance: "full" or "diagonal", between their departures from that trend.
        departures: "persistent" lets each one's level and rate wander from the trend, as far as the
            curves show that they do. The paper's are "independent" from curve to curve.
        priors: Overrides by name, such as `{"duration_trend": sb.Normal(-0.1, 0.05)}`.
    """

    _methods: ClassVar[Mapping[str, Iterable[str]]] = {"nuts": nuts.OPTIONS, "gibbs": gibbs.OPTIONS}
    _formerly: ClassVar[Mapping[str, Any]] = {"departures": "independent"}

    def __init__(
        self,
        trend_degree: int = 1,
        *,
        covariance: str = "full",
        departures: str = "persistent",
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        check_choice("covariance", covariance, ("full", "diagonal"))
        degree = check_count("trend_degree", trend_degree, 0, 3)
        check_choice("departures", departures, ("persistent", "independent"))
        form = {"trend_degree": degree, "covariance": covariance, "departures": departures}
        self._declare(**form, priors=check_priors(priors))
        self._specification()

    @classmethod
    def paper(cls, trend_degree: int = 1, *, conjugate: bool = False) -> Self:
        """Model 3: departures are independent. `conjugate` gives its Gibbs sampler's priors."""
        priors = {"covariance": InverseWishart(8), "noise_variance": InverseGamma(0.5, 5e-9)}
        return cls(trend_degree, departures="independent", priors=priors if conjugate else None)

    def _specification(
        self, scales: Scales | None = None, priors: Mapping[str, Prior] | None = None
    ) -> Specification:
        chosen, full = priors or self._arguments["priors"], self.covariance == "full"
        return Specification(scales or Scales(), self.trend_degree, full, chosen)

    def _screen(self, table: pd.DataFrame) -> tuple[Records, list[str]]:
        return screen(table, least_curves=max(3, self.trend_degree + 2))

    def _specification_for(self, data: Source, columns: Columns | None) -> Specification:
        screened, _ = self._screen(read_curves(data, columns=columns))
        return self._specification(least_squares(screened.curves)[1])

    @property
    def priors(self) -> PriorTable:
        """By name, for an hour's discharge from 4 V. `model.priors(data)` scales them to data."""
        return priors_of(self._specification(), self._specification_for)

    def stan_code(self) -> str:
        """The Stan program. It depends on the priors' families, but not on their values."""
        return nuts_program.stan_code(self._specification())

    def stan_data(self, data: Source, *, columns: Columns | None = None) -> dict[str, Any]:
        """With `stan_code()`, all that Stan needs. It takes a short run of Gibbs to make."""
        curves = self._screen(read_curves(data, columns=columns))[0].curves
        with threadpool_limits(1):
            guess, scales = least_squares(curves)
            spec = self._specification(scales)
            hierarchy = gibbs_inputs.build(spec, curves, guess)
            sampling = self._sampling("nuts", 1, None, None, 0, False, {})
            return nuts_program.build(spec, curves, hierarchy, sampling).plain_data()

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
    ) -> DischargeFit:
        """Fit the loaded part of each curve. `fit.notes` say what was left out.

        `data` is a DataFrame or a path, read by `read_curves` with `columns`. `method` is "nuts" or
        "gibbs", and the other arguments are those of a fade model's `fit`.
        """
        sampling = self._sampling(method, chains, draws, warmup, seed, progress, options)
        (nuts if sampling.method == "nuts" else gibbs).check_options(options)
        table = read_curves(data, columns=columns)
        screened, notes = self._screen(table)
        with threadpool_limits(1):  # BLAS rounds differently with other numbers of threads
            guess, scales = least_squares(screened.curves)
            spec = self._specification(scales)
            hierarchy = gibbs_inputs.build(spec, screened.curves, guess)
            if sampling.method == "nuts":
                job = nuts_program.build(spec, screened.curves, hierarchy, sampling)
                run, code = nuts.sample(job, sampling), job.code
            else:
                run, code = gibbs.sample(hierarchy, sampling), ""
        groups, record = screened.groups(), scaled_record(table, spec, notes, code)
        record["cell"] = table["cell"].iloc[0] if "cell" in table else "cell"
        record["current"] = screened.current
        return new_fit(DischargeFit, DischargeResult.of_run(self, sampling, run, groups, record))

    def simulate(
        self,
        cycles: int | Iterable[float] = 100,
        *,
        samples: int = 150,
        cutoff: float = 2.7,
        current: float = 2.0,
        params: Mapping[str, float] | None = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Made-up curves, as `read_curves` gives them. `attrs["truth"]` holds their values.

        Args:
            cycles: A count, for cycles 1 to that, or the cycles themselves.
            samples: For each curve, evenly spaced until it reaches `cutoff` (V).
            current: Of discharge, in A.
            params: Values under the names of `priors`, such as `{"duration_trend": -0.2}`. The
                others take the median of their prior, and departures are independent.
            seed: For the same curves each time.
        """
        return simulate_curves(self._specification, cycles, samples, cutoff, current, params, seed)

    def __str__(self) -> str:
        text = equations.as_text(self._specification(), self.departures)
        return self._printed(text, equations.PRIORS_HEADING)

    def _repr_latex_(self) -> str:
        return equations.as_latex(self._specification(), self.departures)
