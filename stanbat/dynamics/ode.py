"""The model of differential equations that users declare."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any, Self

import numpy as np
import pandas as pd

from stanbat.core.errors import OptionError, check_choice
from stanbat.core.priors import Prior
from stanbat.core.seeds import resolve_seed, stream
from stanbat.dynamics import derivatives, priors, simulate, trajectories
from stanbat.dynamics.courses import check_times, check_values, course_of
from stanbat.dynamics.integrate import integrate
from stanbat.dynamics.library import Terms
from stanbat.dynamics.model import PAPER, Problem, SparseModel
from stanbat.dynamics.ode_fit import DynamicsFit
from stanbat.dynamics.readings import check_names
from stanbat.dynamics.trajectories import Layout, Sources


class SparseDynamics(SparseModel):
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
        return cls(degree, **PAPER | options)

    def _floor(self) -> float:
        return priors.EXACT if isinstance(self.derivative, dict) else priors.INEXACT

    def _problem(self, data: Sources, columns: Mapping[str, str] | None) -> Problem:
        rates = self.derivative if isinstance(self.derivative, dict) else {}
        readings, layout, origin = trajectories.read(
            data, columns, self.states, self.controls, rates, self.outliers == "flag"
        )
        terms = self._terms(readings, layout.variables)
        rows, derivative, scatter = derivatives.rows_of(
            readings, layout, self.derivative, len(terms.names)
        )
        record = {"layout": asdict(layout), "derivative": derivative, "scatter": scatter.tolist()}
        return Problem(readings, terms, rows, layout.states, origin | record)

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
        columns: Mapping[str, str] | None = None,
        **options: Any,
    ) -> DynamicsFit:
        """Sample the posterior. A fit that does not converge gives a `ConvergenceWarning`.

        Args:
            data: A DataFrame or a path, or a list of them for several trajectories.
            method: "rjmcmc".
            draws: For each chain, 4,000 by default, or down to 1,000 for a large library.
            warmup: 250 by default.
            columns: The `time` and the `trajectory`, if their names are not recognised.
            **options: `thin`, the sweeps over all terms for each draw; `temperatures`, the copies
                of a chain in parallel tempering; `swaps=False`, for flips alone; and `cores`. With
                `thin` unset, an equation whose probabilities are unsure is run again for longer.
        """
        sampling = self._sampling(method, chains, draws, warmup, seed, progress, options)
        return self._fit(DynamicsFit, data, columns, sampling)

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
        at = np.linspace(0, 30, 301) if times is None else check_times(times)
        truth = simulate.check_equations(simulate.PREDATOR_AND_PREY if params is None else params)
        try:
            given = {n: np.broadcast_to(v, at.shape) + 0.0 for n, v in (controls or {}).items()}
        except (TypeError, ValueError, AttributeError):
            raise OptionError(
                "controls must be a dict, with a number or a value for each time."
            ) from None
        if clash := (truth.keys() & given.keys()) | ({"time"} & {*truth, *given}):
            raise OptionError(
                f"{min(clash)!r} names two of the time, a state and a control. Rename one."
            )
        timed = [name for name in self.controls or () if name == "time"]
        layout = Layout("time", None, list(truth), [*given, *timed], [])
        start = dict.fromkeys(truth, 10.0) | check_values("initial", initial, layout.states)
        course = course_of(layout, {"time": at, **given}, at, start, None)
        sample = np.r_[course.initial, [values[0] for _, values in course.controls]][:, None]
        ranges = [[-1.0, 1.0]] * len(sample)
        sides = simulate.right_sides(
            Terms(self.library, self.degree, layout.variables, ranges, sample), truth
        )
        system = course.system(lambda points, _: sides(points), np.ones(len(truth)))
        path = integrate(system, course.start, course.initial[:, None], at, 1e-9)[0][0].T
        if np.isnan(path).any():
            raise OptionError(
                f"These equations blow up, or are too stiff, before time "
                f"{at[np.isnan(path[0]).argmax()]:g}. Change params or initial, or end sooner."
            )
        noisy = simulate.with_noise(path, noise, stream(resolve_seed(seed), "simulate"))
        table = pd.DataFrame({"time": at, **dict(zip(truth, noisy, strict=True)), **given})
        table.attrs = {"simulated": True, "truth": truth}
        return table
