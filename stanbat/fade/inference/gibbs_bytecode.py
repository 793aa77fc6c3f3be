"""A fade curve as instructions for the compiled samplers (native/src/fade/curve_bytecode.hpp)."""

from __future__ import annotations

import numpy as np

from stanbat.core.links import Array, Link
from stanbat.fade.specification.curves import FIRST_CYCLE
from stanbat.fade.specification.formula import Call, Expression, evaluate, names
from stanbat.fade.specification.hierarchy import Specification


def _call(function: str, *arguments: Expression) -> Call:
    return Call(function, arguments)


def _from_line(link: Link, line: str) -> Expression:
    if link.kind == "logit":
        odds = _call("exp", _call("neg", line))
        share = _call("/", link.upper - link.lower, _call("+", 1.0, odds))
        return _call("+", link.lower, share) if link.lower else share
    return _call("exp", line) if link.kind == "log" else line


class Bytecode:
    """What needs only data is worked out here, once, and a repeated part is computed once.

    `results` are the registers of each linear parameter's basis function, and then of the response.
    """

    def __init__(self, spec: Specification, cycle: Array, capacity: Array) -> None:
        self.code: list[tuple[str, int, int]] = []
        self.constants: list[float] = []
        self.columns: list[Array] = []
        known = {"cycle": np.maximum(cycle, FIRST_CYCLE), "capacity": capacity, "#0": 0 * cycle}
        self._known = {**spec.curve.constants, **spec.fixed, **known}
        self._definitions = dict(spec.curve.definitions)
        self._registers: dict[Expression, int] = {}
        for k, v in enumerate(spec.varying[spec.n_linear :], spec.n_linear):
            self._definitions[v.name] = _from_line(v.typical.link, f"@{k}")

        terms = spec.terms
        wanted = [terms[v.name] for v in spec.varying[: spec.n_linear]]
        wanted.append(_call("-", "capacity", terms[None]) if None in terms else "capacity")
        expanded = [self._expand(part) for part in wanted]
        self.results = [
            self._register(part if self._by_point(part) else _call("+", part, "#0"))
            for part in expanded
        ]

    def _by_point(self, part: Expression) -> bool:
        return bool({"cycle", "capacity"} & set(names(part)))

    def _expand(self, part: Expression) -> Expression:
        """With definitions written out, and in the few operations that the kernel has."""
        if not isinstance(part, Call):
            return self._expand(self._definitions[part]) if part in self._definitions else part
        first, *rest = (self._expand(argument) for argument in part.arguments)
        if part.function == "neg":
            return _call("-", 0.0, first)
        if part.function == "**" and rest == [2.0]:
            return _call("*", first, first)
        if part.function == "**":  # the built-in curves raise only positive numbers to a power
            return _call("exp", _call("*", rest[0], self._log(first)))
        return _call(part.function, first, *rest)

    def _log(self, part: Expression) -> Expression:
        """A ratio is split, so that the logarithm of the cycle is taken only once."""
        if isinstance(part, Call) and part.function == "/":
            return _call("-", *(self._log(argument) for argument in part.arguments))
        if isinstance(part, Call) and part.function == "exp":
            return part.arguments[0]
        return _call("log", part)

    def _register(self, part: Expression) -> int:
        if part not in self._registers:
            self.code.append(self._instruction(part))
            self._registers[part] = len(self.code) - 1
        return self._registers[part]

    def _instruction(self, part: Expression) -> tuple[str, int, int]:
        if set(names(part)) <= self._known.keys():
            value = np.asarray(evaluate(part, self._known), dtype=float)
            if value.ndim:
                self.columns.append(value)
                return "column", len(self.columns) - 1, 0
            self.constants.append(float(value))
            return "constant", len(self.constants) - 1, 0
        if not isinstance(part, Call):
            return "parameter", int(str(part).removeprefix("@")), 0
        registers = [self._register(argument) for argument in part.arguments]
        return part.function, registers[0], registers[-1]
