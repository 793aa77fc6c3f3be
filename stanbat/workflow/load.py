"""Opening a saved fit of any family."""

from __future__ import annotations

from stanbat.core import storage
from stanbat.core.errors import StorageError
from stanbat.core.files import PathLike
from stanbat.fade import models
from stanbat.fade.fit import FadeFit
from stanbat.fade.model import FadeModel

_CLASSES: dict[str, type[FadeModel]] = {
    "CustomFade": models.CustomFade,
    "DoubleExponentialFade": models.DoubleExponentialFade,
    "KneeFade": models.KneeFade,
    "PolynomialFade": models.PolynomialFade,
    "SplineFade": models.SplineFade,
}


def load(path: PathLike) -> FadeFit:
    """Open a fit that `fit.save` wrote. No code in the file is run."""
    idata, record = storage.read(path)
    saved = record.pop("model", {})
    if saved.get("class") not in _CLASSES:
        raise StorageError(
            f"{path} holds a model that this version does not know ({saved.get('class')}). "
            "Upgrade stanbat."
        )
    return FadeFit(_CLASSES[saved["class"]]._from_dict(saved), idata, record)
