"""A user's function written out as a formula, so that a saved fit needs none of the user's code.

The function is called with stand-ins that note what is done to them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from stanbat.core.links import Array
from stanbat.dynamics.specification.formulas import FUNCTIONS, OPERATORS, Tape, parse, quoted

_SYMBOLS = dict(OPERATORS.values())


class _Traced(NDArrayOperatorsMixin):
    def __init__(self, text: str) -> None:
        self.text = text

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        return _apply(function.__name__, inputs)

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function is np.clip:
            return np.minimum(np.maximum(inputs[0], inputs[1]), inputs[2])
        constant = {np.ones_like: 1.0, np.zeros_like: 0.0}.get(function)
        return _apply(function.__name__, inputs) if constant is None else constant

    def __getattr__(self, name: str) -> Callable[..., _Traced]:
        """NumPy takes the sine of an array of objects by calling `sin` on each."""
        if name not in FUNCTIONS:
            raise AttributeError(name)
        return lambda *others: _apply(name, (self, *others))

    def __bool__(self) -> NoReturn:
        raise TypeError("a branch cannot be written out")


def _text(value: Any) -> str:
    if isinstance(value, _Traced):
        return value.text
    number = float(value)
    return repr(number) if math.copysign(1, number) > 0 else f"({number!r})"


def _apply(name: str, inputs: Sequence[Any]) -> _Traced:
    parts = [_text(value) for value in inputs]
    if sum(map(len, parts)) > 10_000:
        raise TypeError("too long to write out")
    if name in _SYMBOLS:
        return _Traced(f"({parts[0]} {_SYMBOLS[name]} {parts[1]})")
    return _Traced(f"{name}({', '.join(parts)})")


def written_out(
    function: Callable[[Any], Sequence[Any]], variables: Sequence[str], points: Array, values: Array
) -> list[str] | None:
    """Formulas for a function from variables to terms, if they give its `values` at `points`."""
    try:
        with np.errstate(all="ignore"):
            texts = [_text(term) for term in function([_Traced(quoted(v)) for v in variables])]
            again = Tape([parse(text, variables) for text in texts], variables)(points)
            same = again.shape == values.shape and np.allclose(again, values, 1e-10, 0, True)
    except Exception:  # the user's code may refuse a stand-in in any way
        return None
    return texts if same else None
