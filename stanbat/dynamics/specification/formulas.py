"""Terms as small trees, and many of them evaluated together. Text is parsed, and never executed."""

from __future__ import annotations

import ast
import keyword
import re
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from stanbat.core.errors import OptionError, unknown
from stanbat.core.links import Array

# A variable's name, a number, or an operation's name with its arguments.
Tree: TypeAlias = str | float | tuple[Any, ...]

_UNARY = "exp expm1 log log1p log2 log10 sqrt cbrt square absolute sign negative reciprocal"
_ANGLES = "sin cos tan arcsin arccos arctan sinh cosh tanh"
_BINARY = "minimum maximum hypot arctan2 heaviside"
OPERATORS = {
    ast.Add: ("add", "+"),
    ast.Sub: ("subtract", "-"),
    ast.Mult: ("multiply", "*"),
    ast.Div: ("divide", "/"),
    ast.Pow: ("power", "**"),
    ast.Gt: ("greater", ">"),
    ast.GtE: ("greater_equal", ">="),
    ast.Lt: ("less", "<"),
    ast.LtE: ("less_equal", "<="),
}
# Each with its number of arguments.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in f"{_UNARY} {_ANGLES}".split()},
    **{name: (getattr(np, name), 2) for name in _BINARY.split()},
    "abs": (np.abs, 1),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "erf": (special.erf, 1),
    "expit": (special.expit, 1),
    "where": (np.where, 3),
}
_STEPS: dict[str, Callable[..., Any]] = {
    **{name: function for name, (function, _) in FUNCTIONS.items()},
    **{name: getattr(np, name) for name, _ in OPERATORS.values()},
    "legendre": lambda degree, x: special.eval_legendre(int(degree), x),
}
_LONGEST, _DEEPEST = 5000, 100


def quoted(name: str) -> str:
    """A variable as a formula writes it."""
    plain = name.isidentifier() and name.isascii() and not keyword.iskeyword(name)
    return name if plain else f"`{name}`"


def parse(text: str, variables: Sequence[str]) -> Tree:
    """Arithmetic, comparisons and `FUNCTIONS`. A name with spaces or marks goes in backticks."""
    spelt = {name: name for name in variables}

    def stand_in(found: re.Match[str]) -> str:
        if found[1] not in variables:
            raise unknown(f"variable in {text!r}:", found[1], variables)
        spelt[name := f"_variable_{len(spelt)}_"] = found[1]
        return name

    def build(node: ast.AST, depth: int) -> Tree:
        def of(name: str, *parts: ast.AST) -> Tree:
            return (name, *(build(part, depth + 1) for part in parts))

        match node if depth < _DEEPEST else None:
            case ast.Constant(value=int() | float() as value):
                return float(value)
            case ast.Name(id=name):
                if name not in spelt and name != "pi":
                    raise unknown(f"variable in {text!r}:", name, map(quoted, variables))
                return spelt.get(name, np.pi)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return of("negative", operand)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in OPERATORS:
                return of(OPERATORS[type(op)][0], left, right)
            case ast.Compare(left=left, ops=[test], comparators=[right]) if type(test) in OPERATORS:
                return ("multiply", 1.0, of(OPERATORS[type(test)][0], left, right))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if name not in FUNCTIONS:
                    raise unknown(f"function in {text!r}:", name, FUNCTIONS)
                if len(arguments) == FUNCTIONS[name][1]:
                    return of(name, *arguments)
        raise SyntaxError

    try:
        if len(text) > _LONGEST:
            raise SyntaxError
        source = re.sub(r"`([^`]*)`", stand_in, text).replace("^", "**").strip()
        return build(ast.parse(source, mode="eval").body, 0)
    except OptionError:
        raise
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        raise OptionError(
            f"Cannot read the term {text[:200]!r}. Write arithmetic such as 'x * exp(-1 / T)', "
            "with backticks round a name that has spaces, or give a function."
        ) from None


class Tape:
    """Trees as one list of steps, in which what they share is computed once."""

    def __init__(self, trees: Sequence[Tree], variables: Sequence[str]) -> None:
        self._places: dict[Tree, int] = {name: i for i, name in enumerate(variables)}
        self._steps: list[tuple[Callable[..., Any], list[int]]] = []
        self._results = [self._place(tree) for tree in trees]

    def _place(self, tree: Tree) -> int:
        if tree not in self._places:
            if isinstance(tree, tuple):
                self._steps.append((_STEPS[tree[0]], [self._place(part) for part in tree[1:]]))
            else:
                self._steps.append((lambda: tree, []))
            self._places[tree] = len(self._places)
        return self._places[tree]

    def __call__(self, points: Array) -> Array:
        """From `[variable, row]` to `[tree, row]`."""
        values = list(points)
        for function, arguments in self._steps:
            values.append(function(*[values[i] for i in arguments]))
        result = np.empty((len(self._results), points.shape[1]))
        for row, place in zip(result, self._results, strict=True):
            row[:] = values[place]
        return result
