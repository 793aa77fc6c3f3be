"""Opening a saved fit of any family."""

from __future__ import annotations

from typing import Any

from stanbat.circuit.fit import CircuitFit
from stanbat.circuit.model import FractionalCircuit
from stanbat.core import storage
from stanbat.core.errors import OptionError, StorageError
from stanbat.core.files import PathLike
from stanbat.core.fit import Fit
from stanbat.core.model import Model, model_from_dict
from stanbat.discharge.fit import DischargeFit
from stanbat.discharge.model import DischargeSpline
from stanbat.dynamics.fit import DynamicsFit, RegressionFit, SparseFit, with_library
from stanbat.dynamics.model import SparseDynamics, SparseRegression
from stanbat.fade.fit import FadeFit, LearntFit
from stanbat.fade.model import curves
from stanbat.fade.model.learnt import LearntFade
from stanbat.fade.stress.fit import StressFit
from stanbat.fade.stress.model import StressFade
from stanbat.regeneration.fit import RegenerationFit
from stanbat.regeneration.model import RegenerationWiener

_CLASSES: dict[str, tuple[type[Model], type[Fit]]] = {
    "CustomFade": (curves.CustomFade, FadeFit),
    "DoubleExponentialFade": (curves.DoubleExponentialFade, FadeFit),
    "LearntFade": (LearntFade, LearntFit),
    "KneeFade": (curves.KneeFade, FadeFit),
    "PolynomialFade": (curves.PolynomialFade, FadeFit),
    "SplineFade": (curves.SplineFade, FadeFit),
    "StressFade": (StressFade, StressFit),
    "DischargeSpline": (DischargeSpline, DischargeFit),
    "RegenerationWiener": (RegenerationWiener, RegenerationFit),
    "FractionalCircuit": (FractionalCircuit, CircuitFit),
    "SparseDynamics": (SparseDynamics, DynamicsFit),
    "SparseRegression": (SparseRegression, RegressionFit),
}


def load(path: PathLike, *, library: Any = None) -> Any:
    """Open a fit that `fit.save` wrote. No code in the file is run.

    `library` gives a sparse fit back those of your functions that could not be saved as formulas.
    """
    idata, record = storage.read(path)
    saved = record.pop("model", {})
    if saved.get("class") not in _CLASSES:
        raise StorageError(
            f"{path} holds a model that this version does not know ({saved.get('class')}). "
            "Upgrade stanbat."
        )
    model, kind = _CLASSES[saved["class"]]
    fit = kind(model_from_dict(model, saved), idata, record)
    if library is None:
        return fit
    if not isinstance(fit, SparseFit):
        raise OptionError(f"A {saved['class']} has no library. Leave that argument out.")
    return with_library(fit, library)
