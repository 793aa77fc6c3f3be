"""Writing a formula's tree as plain text, LaTeX or Stan."""

from __future__ import annotations

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

from stanbat.fade.specification.formula import Call, Expression

_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_BINDING = {"+": _SUM, "-": _SUM, "neg": _SUM, "*": _PRODUCT, "/": _PRODUCT, "**": _POWER}
_STAN_NAMES = {"logistic": "inv_logit", "softplus": "log1p_exp", "min": "fmin", "max": "fmax"}


def _binding(expression: Expression) -> int:
    return _BINDING.get(expression.function, _ATOM) if isinstance(expression, Call) else _ATOM


def _brackets(call: Call) -> list[bool]:
    """For each operand, whether it needs brackets."""
    own = _binding(call)
    inner = [_binding(part) for part in call.arguments]
    if own == _ATOM:
        return [False] * len(inner)
    if call.function in ("neg", "**"):
        return [binding <= own for binding in inner]
    return [inner[0] < own, inner[1] <= own]


def _join(function: str, parts: list[str]) -> str:
    if function == "neg":
        return f"-{parts[0]}"
    if function == "**":
        return "**".join(parts)
    if function.lstrip(".") in _BINDING:
        return f" {function} ".join(parts)
    return f"{function}({', '.join(parts)})"


def to_text(expression: Expression) -> str:
    if not isinstance(expression, Call):
        return expression if isinstance(expression, str) else f"{expression:.12g}"
    parts = [
        f"({to_text(part)})" if wrap else to_text(part)
        for part, wrap in zip(expression.arguments, _brackets(expression), strict=True)
    ]
    return _join(expression.function, parts)


def to_latex(expression: Expression) -> str:
    if not isinstance(expression, Call):
        text = to_text(expression).replace("_", r"\_")
        return rf"\mathrm{{{text}}}" if isinstance(expression, str) else text
    bare = [to_latex(part) for part in expression.arguments]
    parts = [
        rf"\left({part}\right)" if wrap else part
        for part, wrap in zip(bare, _brackets(expression), strict=True)
    ]
    match expression.function:
        case "/":
            return rf"\frac{{{bare[0]}}}{{{bare[1]}}}"
        case "**":
            return f"{{{parts[0]}}}^{{{bare[1]}}}"
        case "*":
            return r" \cdot ".join(parts)
        case "+" | "-" | "neg":
            return _join(expression.function, parts)
    return rf"\operatorname{{{expression.function}}}\left({', '.join(bare)}\right)"


class Shape(IntEnum):
    """What a value varies over: nothing, the cells, or the cells and their points."""

    SCALAR = 0
    CELL = 1
    POINT = 2


class Code(NamedTuple):
    """A Stan expression."""

    text: str
    shape: Shape

    def widened(self, shape: Shape) -> Code:
        if self.shape >= shape:
            return self
        if shape == Shape.CELL:
            return Code(f"rep_vector({self.text}, J)", shape)
        sizes = "M" if self.shape == Shape.CELL else "J, M"
        return Code(f"rep_matrix({self.text}, {sizes})", shape)


def to_stan(expression: Expression, variables: Mapping[str, Code]) -> Code:
    """Vectorised Stan, in which each name is replaced by its entry in `variables`."""
    if isinstance(expression, str):
        return variables[expression]
    if not isinstance(expression, Call):
        return Code(repr(expression), Shape.SCALAR)
    function = expression.function
    codes = [to_stan(part, variables) for part in expression.arguments]
    shape = max(code.shape for code in codes)
    if function == "**":
        exponent = expression.arguments[1]
        if exponent == 2.0:
            return Code(f"square({codes[0].text})", shape)
        function = "pow"
    parts = []
    for part, code, wrap in zip(expression.arguments, codes, _brackets(expression), strict=True):
        is_operator = isinstance(part, Call) and part.function != "**"
        if Shape.SCALAR < code.shape < shape:
            parts.append(code.widened(shape).text)
        elif wrap and is_operator and function != "pow":
            parts.append(f"({code.text})")
        else:
            parts.append(code.text)
    if function in ("*", "/") and codes[1].shape and (codes[0].shape or function == "/"):
        function = "." + function
    return Code(_join(_STAN_NAMES.get(function, function), parts), shape)
