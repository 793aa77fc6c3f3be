"""What the two sparse models share: their options, their priors and the path from data to a fit."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import xarray as xr
from threadpoolctl import ThreadpoolController

from stanbat.core.errors import DataError, OptionError, check_between, check_count, unknown
from stanbat.core.model import Model, PriorTable, check_priors
from stanbat.core.priors import Normal, Prior, prior_to_dict
from stanbat.core.sampling import Sampling
from stanbat.dynamics import describe, priors, sampler
from stanbat.dynamics.design import Design, Rows, remarks
from stanbat.dynamics.fit import SparseFit
from stanbat.dynamics.library import HIGHEST_DEGREE, Terms, check_library
from stanbat.dynamics.readings import Readings

Result = TypeVar("Result", bound=SparseFit)
PAPER: dict[str, Any] = {"coefficient_variance": 1000, "scale": None, "model_prior": "flat"}
_LEAST_ROWS = 3
_blas = cache(ThreadpoolController)  # finding the libraries takes longer than a small fit


@dataclass(frozen=True)
class Problem:
    """`record` is what the fit keeps of how the table was read."""

    readings: Readings
    terms: Terms
    rows: Rows
    equations: list[str]
    record: dict[str, Any]


class SparseModel(Model, ABC):
    """Each equation is a sum of some of a library's terms, and Normal noise."""

    _methods: ClassVar[Mapping[str, Iterable[str]]] = {"rjmcmc": sampler.OPTIONS}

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

    def _with_library(self, library: Any) -> Self:
        return type(self)(**self._arguments | {"library": library})

    @abstractmethod
    def _problem(self, data: Any, columns: Mapping[str, str] | None) -> Problem: ...

    @abstractmethod
    def _floor(self) -> float:
        """The least noise that the default prior allows."""

    def _terms(self, readings: Readings, variables: list[str]) -> Terms:
        ranges, sample = readings.ranges(variables), readings.sample(variables)
        return Terms(self.library, self.degree, variables, ranges, sample)

    def _prepare(
        self, problem: Problem, progress: bool
    ) -> tuple[list[Design], list[priors.Equation], Any]:
        terms, notes = problem.terms, problem.readings.notes
        if (count := problem.rows.targets.shape[1]) < _LEAST_ROWS:
            raise DataError(
                f"The data give {count} of the {_LEAST_ROWS} rows that a regression needs at the "
                "least. Add readings or, for a weak form, use a shorter window."
            )
        designs = problem.rows.designs(terms, progress, notes)
        notes += remarks(designs[0], terms.names)
        floor = self._floor()
        return designs, *priors.resolve(self, designs, terms.names, problem.equations, floor, notes)

    def _prior_table(self, found: Mapping[str, Prior]) -> PriorTable:
        def for_data(data: Any, columns: Mapping[str, str] | None = None) -> PriorTable:
            problem = self._problem(data, columns)
            return self._prior_table(_named(self._prepare(problem, False)[1], problem.terms))

        return PriorTable(found, {name: describe.meaning(name) for name in found}, for_data)

    @property
    def priors(self) -> PriorTable:
        """For 100 rows and a target of size 1. `model.priors(data)` has each, in your units."""
        usual = {
            "coefficient": Normal(0, math.sqrt(self.coefficient_variance or priors.WIDTH**2)),
            "noise_variance": priors.default_noise(1, 100, self._floor()),
        }
        return self._prior_table(usual | self._arguments["priors"])

    def _fit(
        self, kind: type[Result], data: Any, columns: Mapping[str, str] | None, sampling: Sampling
    ) -> Result:
        sampler.check(sampling)
        with _blas().limit(limits=1):  # BLAS rounds differently with other numbers of threads
            problem = self._problem(data, columns)
            terms, readings = problem.terms, problem.readings
            sampler.draws_for(sampling, len(terms.names) * len(problem.equations))
            designs, equations, model_prior = self._prepare(problem, sampling.progress)
            run = sampler.sample(designs, terms.names, equations, sampling)
            mean = run.posterior["coefficient"].values.mean(axis=(0, 1))
            fitted = np.array([b @ d.shown_terms for b, d in zip(mean.T, designs, strict=True)]).T
        design, targets = designs[0], np.array([d.shown_target for d in designs]).T
        if terms.unwritten:
            readings.notes.append(describe.unwritten(terms.unwritten))
        dims, coords = ("point", "equation"), {"point": design.shown, "equation": problem.equations}
        groups = {
            "observed_data": xr.Dataset({"target": (dims, targets)}, coords),
            "constant_data": readings.to_dataset().assign(
                fitted=xr.DataArray(fitted, coords, dims)
            ),
        }
        record = problem.record | {
            "notes": readings.notes,
            "rows": [len(readings.set_aside), design.rows],
            "variables": terms.variables,
            "ranges": terms.ranges,
            "labels": readings.labels,
            "model_prior": model_prior,
            "priors": {name: prior_to_dict(p) for name, p in _named(equations, terms).items()},
            "truth": _truth(problem.record["truth"], terms.names, problem.equations),
        }
        fit = kind._of_run(self, sampling, run, groups, record)
        fit._terms = terms
        return fit

    def __repr__(self) -> str:
        shown = (
            f"{name}={value!r}"
            for name, value in self._arguments.items()
            if name == "scale" or value not in (None, {})
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def __str__(self) -> str:
        return self._printed(describe.as_text(self, self.model_prior), describe.PRIORS_HEADING)

    def _repr_latex_(self) -> str:
        return describe.as_latex(self)


def _named(equations: list[priors.Equation], terms: Terms) -> dict[str, Prior]:
    return {name: p for one in equations for name, p in one.to_dict(terms.names).items()}


def _truth(given: Any, terms: list[str], equations: list[str]) -> list[list[float]] | None:
    """`[term][equation]`, if the table was simulated from these very terms."""
    try:
        if all(set(given[equation]) <= set(terms) for equation in equations):
            return [[float(given[e].get(term, 0)) for e in equations] for term in terms]
    except (TypeError, KeyError, ValueError, AttributeError):
        pass
    return None
