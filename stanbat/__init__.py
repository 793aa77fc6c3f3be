"""Bayesian battery prognostics. The names listed here are the public interface."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stanbat import datasets
    from stanbat.circuit.analyses.simulate import prbs
    from stanbat.circuit.model import FractionalCircuit
    from stanbat.core.diagnostics import Diagnosis
    from stanbat.core.errors import (
        ConvergenceWarning,
        ExtrapolationWarning,
        FailureWarning,
        StanbatError,
    )
    from stanbat.core.fit import Fit
    from stanbat.core.priors import (
        LKJ,
        Beta,
        Fixed,
        Gamma,
        HalfCauchy,
        HalfNormal,
        InverseGamma,
        InverseWishart,
        LogNormal,
        Normal,
        StudentT,
        Uniform,
    )
    from stanbat.discharge.model import DischargeSpline
    from stanbat.dynamics.model import SparseDynamics, SparseRegression
    from stanbat.fade.model.curves import (
        CustomFade,
        DoubleExponentialFade,
        KneeFade,
        PolynomialFade,
        SplineFade,
    )
    from stanbat.io.readers.capacity import read_capacity
    from stanbat.io.readers.curves import read_curves
    from stanbat.io.readers.spectrum import read_spectrum
    from stanbat.io.readers.timeseries import read_timeseries
    from stanbat.lifetime.forecast import Forecast
    from stanbat.regeneration.model import RegenerationWiener
    from stanbat.workflow.backtest.run import backtest
    from stanbat.workflow.compare import compare
    from stanbat.workflow.forecast import forecast
    from stanbat.workflow.groups import fit_groups
    from stanbat.workflow.load import load
    from stanbat.workflow.samplers import compare_samplers

__all__ = [
    "LKJ",
    "Beta",
    "ConvergenceWarning",
    "CustomFade",
    "Diagnosis",
    "DischargeSpline",
    "DoubleExponentialFade",
    "ExtrapolationWarning",
    "FailureWarning",
    "Fit",
    "Fixed",
    "Forecast",
    "FractionalCircuit",
    "Gamma",
    "HalfCauchy",
    "HalfNormal",
    "InverseGamma",
    "InverseWishart",
    "KneeFade",
    "LogNormal",
    "Normal",
    "PolynomialFade",
    "RegenerationWiener",
    "SparseDynamics",
    "SparseRegression",
    "SplineFade",
    "StanbatError",
    "StudentT",
    "Uniform",
    "backtest",
    "compare",
    "compare_samplers",
    "datasets",
    "fit_groups",
    "forecast",
    "load",
    "prbs",
    "read_capacity",
    "read_curves",
    "read_spectrum",
    "read_timeseries",
]

# Each name is imported when it is first used, so that `import stanbat` is quick.
_HOMES = {
    "circuit.analyses.simulate": "prbs",
    "circuit.model": "FractionalCircuit",
    "core.diagnostics": "Diagnosis",
    "core.errors": "ConvergenceWarning ExtrapolationWarning FailureWarning StanbatError",
    "core.fit": "Fit",
    "core.priors": "LKJ Beta Fixed Gamma HalfCauchy HalfNormal LogNormal Normal StudentT Uniform "
    "InverseGamma InverseWishart",
    "fade.model.curves": "CustomFade DoubleExponentialFade KneeFade PolynomialFade SplineFade",
    "discharge.model": "DischargeSpline",
    "dynamics.model": "SparseDynamics SparseRegression",
    "io.readers.curves": "read_curves",
    "workflow.samplers": "compare_samplers",
    "io.readers.capacity": "read_capacity",
    "io.readers.spectrum": "read_spectrum",
    "io.readers.timeseries": "read_timeseries",
    "lifetime.forecast": "Forecast",
    "regeneration.model": "RegenerationWiener",
    "workflow.backtest.run": "backtest",
    "workflow.compare": "compare",
    "workflow.groups": "fit_groups",
    "workflow.forecast": "forecast",
    "workflow.load": "load",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("stanbat")
    if name == "datasets":
        return importlib.import_module("stanbat.datasets")
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"stanbat.{module}"), name)
    raise AttributeError(f"module 'stanbat' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
