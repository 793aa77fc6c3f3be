"""Curve formulas as small trees: parsing, evaluation, and splitting off linear parameters.

Text is parsed, checked against the functions below and rebuilt as a tree. It is never executed.
"""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from stanbat.core.errors import OptionError, unknown

MAX_LENGTH = 500
MAX_DEPTH = 40

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "atan": np.arctan,
    "erf": special.erf,
    "logistic": special.expit,
    "softplus": lambda x: np.logaddexp(0.0, x),
    "min": np.minimum,
    "max": np.maximum,
}
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "neg": np.negative,
}
_SYMBOLS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_NAME = re.compile(r"[A-Za-z](_?[A-Za-z0-9])*")


@dataclass(frozen=True)
class Call:
    function: str
    arguments: tuple[Expression, ...]


Expression = float | str | Call


def parse(formula: str) -> Expression:
    """The tree of a formula. `^` is read as a power."""
    if not isinstance(formula, str) or len(formula) > MAX_LENGTH:
        raise OptionError(
            f"A formula is text of at most {MAX_LENGTH} characters, such as 'a - b * cycle**z'."
        )
    try:
        tree = ast.parse(" ".join(formula.replace("^", "**").split()), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise OptionError(
            f"Cannot read the formula {formula!r}. Write only the right side of the equation, "
            "with * for every product, such as 'a - b * cycle**z'."
        ) from None
    if "#" in formula:
        raise OptionError("A formula cannot hold '#'. Remove the comment.")
    return _convert(tree.body, 0)


def _convert(node: ast.expr, depth: int) -> Expression:
    if depth > MAX_DEPTH:
        raise OptionError(f"The formula is nested more than {MAX_DEPTH} deep. Simplify it.")
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            if abs(value) < 1e300:
                return float(value)
        case ast.Name(id=name):
            if name in FUNCTIONS:
                raise OptionError(f"{name!r} is a function: write {name}(...).")
            if not _NAME.fullmatch(name):
                raise OptionError(
                    f"{name!r} cannot name a parameter. Start with a letter, and use ASCII "
                    "letters, digits and single underscores between them."
                )
            return math.pi if name == "pi" else name
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _convert(operand, depth + 1)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return Call("neg", (_convert(operand, depth + 1),))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _SYMBOLS:
            return Call(_SYMBOLS[type(op)], (_convert(left, depth + 1), _convert(right, depth + 1)))
        case ast.Call(func=ast.Name(id=name), args=args, keywords=[]):
            if name not in FUNCTIONS:
                raise unknown("function", name, FUNCTIONS)
            wanted = 2 if name in ("min", "max") else 1
            if len(args) != wanted:
                raise OptionError(f"{name}() takes {wanted} argument(s), not {len(args)}.")
            return Call(name, tuple(_convert(arg, depth + 1) for arg in args))
    raise OptionError(
        f"{ast.unparse(node)!r} is not allowed in a formula. Use numbers, parameter names, "
        f"'cycle', + - * / **, and the functions {', '.join(FUNCTIONS)}."
    )


def names(expression: Expression) -> list[str]:
    """The names that it uses, in order of first appearance."""
    if isinstance(expression, Call):
        return list(dict.fromkeys(n for part in expression.arguments for n in names(part)))
    return [expression] if isinstance(expression, str) else []


def evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    if isinstance(expression, Call):
        function = _OPERATORS.get(expression.function) or FUNCTIONS[expression.function]
        return function(*(evaluate(part, values) for part in expression.arguments))
    return values[expression] if isinstance(expression, str) else expression


def linear_terms(
    expression: Expression, linear: Collection[str]
) -> dict[str | None, Expression] | None:
    """Write it as `terms[None] + sum(name * terms[name])`, or None if it is not of that form."""
    if not set(names(expression)) & set(linear):
        return {None: expression}
    if not isinstance(expression, Call):
        return {str(expression): 1.0}
    split = [linear_terms(part, linear) for part in expression.arguments]
    first, last = split[0], split[-1]
    if first is None or last is None:
        return None
    match expression.function:
        case "neg":
            return {name: _negative(term) for name, term in first.items()}
        case "+" | "-" as sign:
            terms = dict(first)
            for name, term in last.items():
                if name in terms:
                    terms[name] = Call(sign, (terms[name], term))
                else:
                    terms[name] = term if sign == "+" else _negative(term)
            return terms
        case "*" if set(first) == {None}:
            return {name: _product(first[None], term) for name, term in last.items()}
        case "*" if set(last) == {None}:
            return {name: _product(term, last[None]) for name, term in first.items()}
        case "/" if set(last) == {None}:
            return {name: Call("/", (term, last[None])) for name, term in first.items()}
    return None


def _negative(term: Expression) -> Expression:
    return Call("neg", (term,))


def _product(left: Expression, right: Expression) -> Expression:
    if left == 1.0:
        return right
    return left if right == 1.0 else Call("*", (left, right))
