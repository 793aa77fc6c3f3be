"""The two sparse models that users declare, and their path from data to a fit."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any, ClassVar, Generic, Self, TypeVar

import pandas as pd
from threadpoolctl import ThreadpoolController

from stanbat.core.clock import timed
from stanbat.core.errors import OptionError, check_between, check_choice, check_count, unknown
from stanbat.core.files import Columns
from stanbat.core.fit import new_fit
from stanbat.core.model import Model, PriorTable, check_priors
from stanbat.core.priors import Normal, Prior, prior_to_dict
from stanbat.dynamics.analyses import simulate
from stanbat.dynamics.data import derivatives
from stanbat.dynamics.data.design import Design
from stanbat.dynamics.data.inputs import Inputs, of_table, of_trajectories
from stanbat.dynamics.data.readings import check_names
from stanbat.dynamics.data.trajectories import Sources
from stanbat.dynamics.fit import DynamicsFit, RegressionFit, SparseFit
from stanbat.dynamics.inference import rjmcmc
from stanbat.dynamics.result import DynamicsResult, SparseResult
from stanbat.dynamics.specification import priors
from stanbat.dynamics.specification.library import HIGHEST_DEGREE, check_library
from stanbat.dynamics.views import equations
from stanbat.io.files.source import Source

_FitT = TypeVar("_FitT", bound=SparseFit[Any])
_PAPER: dict[str, Any] = {"coefficient_variance": 1000, "scale": None, "model_prior": "flat"}
_blas = cache(ThreadpoolController)  # finding the libraries takes longer than a small fit


class SparseModel(Model, Generic[_FitT]):
    """Each equation is a sum of some of a library's terms, and Normal noise."""

    _methods: ClassVar[Mapping[str, Iterable[str]]] = {"rjmcmc": rjmcmc.OPTIONS}
    _fit_type: type[_FitT]
    _result_type: ClassVar[type[SparseResult]]
    _inputs: ClassVar[Callable[[Any, Any, Columns | None], Inputs]]

    def _declare(self, **arguments: Any) -> None:
        variance, chosen = arguments["coefficient_variance"], check_priors(arguments["priors"])
        if variance is not None:
            variance = check_between("coefficient_variance", variance, 0, math.inf)
            if "coefficient" in chosen:
                raise OptionError(
                    "Give coefficient_variance or a prior for 'coefficient', not both."
                )
        if (scale := arguments["scale"]) is not None and str(scale) != "rms":
            raise unknown("scale", scale, ["'rms'", "None"])
        priors.check_families(chosen)
        checked = {
            "degree": check_count("degree", arguments["degree"], 1, HIGHEST_DEGREE),
            "library": check_library(arguments["library"]),
            "coefficient_variance": variance,
            "model_prior": priors.check_model_prior(arguments["model_prior"]),
            "priors": chosen,
        }
        super()._declare(**arguments | checked)

    def _resolve(
        self, inputs: Inputs, designs: list[Design]
    ) -> tuple[priors.Specification, list[priors.EquationPriors]]:
        scales = {name: d.scales for name, d in zip(inputs.equations, designs, strict=True)}
        chosen, notes = self._arguments["priors"], inputs.readings.notes
        return priors.resolve(self, chosen, inputs.terms, scales, notes)

    def _priors_for(self, data: Any, columns: Columns | None = None) -> PriorTable:
        inputs = self._inputs(data, columns)
        specification, _ = self._resolve(inputs, inputs.designs(progress=False))
        return priors.prior_table(specification.priors, self._priors_for)

    @property
    def priors(self) -> PriorTable:
        """For 100 rows and a target of size 1. `model.priors(data)` has each, in your units."""
        usual = {
            "coefficient": Normal(0, math.sqrt(self.coefficient_variance or priors.WIDTH**2)),
            "noise_variance": priors.default_noise(self, 1, 100),
        }
        return priors.prior_table(usual | self._arguments["priors"], self._priors_for)

    @timed
    def fit(
        self,
        data: Sources,
        *,
        method: str | None = None,
        chains: int = 4,
        draws: int | None = None,
        warmup: int | None = None,
        seed: int | None = None,
        progress: bool = True,
        columns: Columns | None = None,
        **options: Any,
    ) -> _FitT:
        """Sample the posterior. A fit that does not converge gives a `ConvergenceWarning`.

        Args:
            data: A DataFrame or a path, or for dynamics a list of them for several trajectories.
            method: "rjmcmc".
            draws: For each chain, 4,000 by default, or down to 1,000 for a large library.
            warmup: 250 by default.
            columns: The `time` and the `trajectory` if their names are not recognised or, for a
                regression, the `target`.
            **options: `thin`, the sweeps over all terms for each draw; `temperatures`, the copies
                of a chain in parallel tempering; `swaps=False`, for flips alone; and `cores`. With
                `thin` unset, an equation whose probabilities are unsure gets more sweeps.
                `max_time` is a limit in seconds.
        """
        sampling = self._sampling(method, chains, draws, warmup, seed, progress, options)
        rjmcmc.check(sampling)
        with _blas().limit(limits=1):  # BLAS rounds differently with other numbers of threads
            inputs = self._inputs(data, columns)
            terms = inputs.terms
            rjmcmc.draws_for(sampling, len(terms.names) * len(inputs.equations))
            designs = inputs.designs(sampling.progress)
            specification, by_equation = self._resolve(inputs, designs)
            if terms.unwritten:
                inputs.readings.notes.append(equations.unwritten(terms.unwritten))
            run = rjmcmc.sample(designs, terms.names, by_equation, sampling)
            groups = inputs.groups(designs, run.posterior["coefficient"].values.mean(axis=(0, 1)))
        saved = {name: prior_to_dict(prior) for name, prior in specification.priors.items()}
        record = inputs.record() | {"model_prior": specification.model_prior, "priors": saved}
        result = self._result_type.of_run(self, sampling, run, groups, record)
        vars(result)["specification"] = specification  # the user's functions, as they were traced
        return new_fit(self._fit_type, result)

    def __repr__(self) -> str:
        shown = (
            f"{name}={value!r}"
            for name, value in self._arguments.items()
            if name == "scale" or value not in (None, {})
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def __str__(self) -> str:
        return self._printed(equations.as_text(self, self.model_prior), equations.PRIORS_HEADING)

    def _repr_latex_(self) -> str:
        return equations.as_latex(self)


class SparseDynamics(SparseModel[DynamicsFit]):
    """The probability that each term belongs in each state's differential equation (BINDy).

    Args:
        degree: Of a polynomial or Legendre library.
        library: "polynomial", "legendre" or "trigonometric", maybe with an order, as in
            `("trigonometric", 2)`; a dict of formulas or functions by name; a pysindy feature
            library; or a list of these.
        states: Columns. By default, all that change with time and are not controls.
        controls: Columns that enter the terms but get no equation. The time's own may be one.
        derivative: "finite_difference"; "savitzky_golay" or "smoothed_difference", maybe with a
            window and an order; "weak", maybe with a window; or a dict of each state's column of
            rates. "auto" is the weak form from 30 readings, and finite differences below.
        outliers: In a capacity by cycle, "flag" sets dips and spikes aside; "keep" fits them.
        coefficient_variance: Of the Normal prior on each scaled term's coefficient (the paper's
            Sigma_0). By default it is 100 times the target's mean square, so units do not matter.
        scale: "rms" divides each term by its root mean square for that prior; None does not.
        model_prior: "flat"; "geometric" or `("geometric", theta)`; "beta_binomial" or
            `("beta_binomial", alpha, beta)`; a probability for every term; or probabilities by
            term, with "*" for the rest, or by equation and term. 1 forces a term in, and 0 out.
            "auto" is flat, unless there are as many terms as rows.
        priors: Overrides by name, in your units, such as `{"coefficient[x, y]": sb.Normal(28, 1),
            "noise_variance": sb.InverseGamma(2, 1)}`.
    """

    _fit_type, _result_type, _inputs = DynamicsFit, DynamicsResult, of_trajectories

    def __init__(
        self,
        degree: int = 3,
        *,
        library: Any = "polynomial",
        states: Sequence[str] | str | None = None,
        controls: Sequence[str] | str | None = None,
        derivative: Any = "auto",
        outliers: str = "flag",
        coefficient_variance: float | None = None,
        scale: str | None = "rms",
        model_prior: Any = "auto",
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        check_choice("outliers", outliers, ("flag", "keep"))
        self._declare(
            degree=degree,
            library=library,
            states=check_names("states", states),
            controls=check_names("controls", controls),
            derivative=derivatives.check_derivative(derivative),
            outliers=outliers,
            coefficient_variance=coefficient_variance,
            scale=scale,
            model_prior=model_prior,
            priors=priors,
        )
        if both := set(self.states or ()) & set(self.controls or ()):
            raise OptionError(f"{min(both)!r} is among the states and the controls. Choose one.")

    @classmethod
    def paper(cls, degree: int = 3, **options: Any) -> Self:
        """As Champneys and Rogers treat the Lorenz system: smoothed differences, a variance of
        1,000 on unscaled terms, and all models alike. `options` override these."""
        options.setdefault("derivative", "smoothed_difference")
        return cls(degree, **_PAPER | options)

    def simulate(
        self,
        times: Iterable[float] | None = None,
        *,
        params: Mapping[str, Mapping[str, float]] | None = None,
        initial: Mapping[str, float] | None = None,
        controls: Mapping[str, Any] | None = None,
        noise: float = 0.01,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """A made-up trajectory. See `attrs["truth"]`.

        Args:
            times: By default 0 to 30 in steps of 0.1.
            params: For each state, coefficients by term or by formula, such as `{"x": {"y": 1},
                "y": {"sin(x)": -1}}`. By default, a predator and its prey.
            initial: States by name. The others start at 10.
            controls: By name, a number or a value for each time.
            noise: Its sd, as a share of each state's root mean square.
            seed: For the same noise each time.
        """
        return simulate.trajectory(self, times, params, initial, controls, noise, seed)


class SparseRegression(SparseModel[RegressionFit]):
    """The probability that each candidate belongs in a linear model of `target`.

    Every other numeric column is a candidate. For an intercept, add a column of ones, or use
    `library="polynomial"`.

    Args:
        library: "columns" takes them as they are. The rest is as for `SparseDynamics`.
        degree: Of a polynomial or Legendre library. Above 1, it makes "columns" a polynomial.
        coefficient_variance: As for `SparseDynamics`, as are `scale`, `model_prior` and `priors`.
    """

    _fit_type, _result_type, _inputs = RegressionFit, SparseResult, of_table

    def __init__(
        self,
        target: str = "y",
        *,
        library: Any = "columns",
        degree: int = 1,
        coefficient_variance: float | None = None,
        scale: str | None = "rms",
        model_prior: Any = "auto",
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        if not isinstance(target, str | int):
            raise OptionError(f"target must be the name of one column; got {target!r}.")
        library = check_library(library)
        self._declare(
            target=str(target),
            library="polynomial" if library == "columns" and degree != 1 else library,
            degree=degree,
            coefficient_variance=coefficient_variance,
            scale=scale,
            model_prior=model_prior,
            priors=priors,
        )

    @classmethod
    def paper(cls, target: str = "y", **options: Any) -> Self:
        """With the priors of Champneys and Rogers: a variance of 1,000, unscaled, and all models
        alike. `options` override these."""
        return cls(target, **_PAPER | options)

    def simulate(
        self,
        data: Source | int = 200,
        *,
        params: Mapping[str, float] | None = None,
        noise: float = 0.05,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """A made-up table. See `attrs["truth"]`.

        Args:
            data: A table of candidates, or a number of rows of standard normal `x1` to `x5`.
            params: Coefficients by term or by formula. By default the first two have 1 and -2.
            noise: Its sd, as a share of the target's root mean square.
            seed: For the same table each time.
        """
        return simulate.regression(self, data, params, noise, seed)
