"""The candidate terms: what a user may ask for, and those terms for given variables."""

from __future__ import annotations

import copy
import inspect
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from stanbat.core.errors import OptionError, check_count, unknown
from stanbat.core.links import Array
from stanbat.dynamics.specification import named_options
from stanbat.dynamics.specification.formulas import Tape, Tree, parse
from stanbat.dynamics.specification.tracing import written_out
from stanbat.report.text import counted, some

MOST_TERMS = 5000
HIGHEST_DEGREE = 50
_NAMED: dict[str, list[int | None]] = {
    "columns": [],
    "polynomial": [None],  # the model's degree
    "legendre": [None],
    "trigonometric": [1],
}
_SMALLER = "Lower the degree, use fewer columns, or list the terms that you expect in a dict."


def check_library(library: Any) -> Any:
    """One part, or a list of them, in the form that a model keeps."""
    if named_options.is_named(library):
        name, values = named_options.split("library", library, _NAMED)
        most = HIGHEST_DEGREE
        counts = [check_count(f"The order of {name}", v, 1, most) for v in values if v is not None]
        return named_options.joined(name, counts)
    if isinstance(library, list | tuple) and library:
        return [part for entry in library for part in _parts(check_library(entry))]
    if isinstance(library, Mapping) and library:
        for name, term in library.items():
            usable = callable(term) or isinstance(term, str | None)  # None is from a saved fit
            if not (isinstance(name, str) and name and usable):
                raise OptionError(
                    f"A library's dict takes a name and a formula or a function, such as "
                    f"{{'root': 'sqrt(cycle)'}}; got {name!r}: {term!r}."
                )
        return dict(library)
    methods = ("fit", "transform", "get_feature_names")
    if isinstance(library, type) or not all(hasattr(library, name) for name in methods):
        raise OptionError(
            f"library must be one of {', '.join(_NAMED)}, a dict of formulas or functions by name, "
            f"a pysindy feature library, or a list of these; got {library!r}."
        )
    return library


def _parts(library: Any) -> list[Any]:
    return library if isinstance(library, list) else [library]


@dataclass(frozen=True)
class _Code:
    """Terms that only the user's code can compute, from `[variable, row]` to `[term, row]`."""

    function: Callable[[Array], Array] | None
    index: int = 0


class Terms:
    """A library for given variables. Call it on `[variable, row]` for `[term, row]`.

    `ranges` holds each variable's least and greatest value, and `sample` some rows on which the
    user's code is tried. `written` is the library with that code replaced by formulas, or by None.
    """

    def __init__(
        self,
        library: Any,
        degree: int,
        variables: Sequence[str],
        ranges: Sequence[Sequence[float]],
        sample: Array,
    ) -> None:
        self.variables, self.ranges, self._sample = list(variables), ranges, sample
        self.legendre = False
        self._found: dict[str, Tree | _Code] = {}
        written = [self._take(part, degree) for part in _parts(library)]
        self.written = written if isinstance(library, list) else written[0]
        self.names = list(self._found)
        self._code = {i: t for i, t in enumerate(self._found.values()) if isinstance(t, _Code)}
        self.unwritten = [self.names[i] for i in self._code]
        self.callable = all(code.function for code in self._code.values())
        trees = [0.0 if isinstance(t, _Code) else t for t in self._found.values()]
        self._tape = Tape(trees, self.variables)

    def __call__(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            values, results = self._tape(points), {}
            for place, code in self._code.items():
                if code.function is None:
                    raise OptionError(
                        f"A saved fit holds no code, and {some(self.unwritten)} could not be "
                        "written as a formula. Open the fit with sb.load(path, library=...), "
                        "giving the library that the model had."
                    )
                if code.function not in results:
                    results[code.function] = code.function(points)
                values[place] = results[code.function][code.index]
        return values

    def _take(self, part: Any, degree: int) -> Any:
        if isinstance(part, dict):
            return {name: self._take_term(name, term) for name, term in part.items()}
        if not named_options.is_named(part):
            return self._take_pysindy(part)
        name, values = named_options.split("library", part, _NAMED)
        order, count = (values[0] if values else None) or degree, len(self.variables)
        sizes = {"columns": count, "trigonometric": 2 * order * count}
        self._check_room(sizes.get(name) or math.comb(count + order, order))
        self.legendre |= name == "legendre"
        for label, tree in self._built_in(name, order):
            self._add(label, tree)
        return part

    def _check_room(self, more: int) -> None:
        if len(self._found) + more > MOST_TERMS:
            raise OptionError(
                f"The library would have {len(self._found) + more:,} terms in "
                f"{counted(len(self.variables), 'variable')}, and at most {MOST_TERMS:,} can be "
                f"built. {_SMALLER}"
            )

    def _built_in(self, name: str, order: int) -> Iterator[tuple[str, Tree]]:
        if name == "columns":
            yield from zip(self.variables, self.variables, strict=True)
            return
        if name == "trigonometric":
            for k, variable, wave in itertools.product(
                range(1, order + 1), self.variables, ("sin", "cos")
            ):
                angle = variable if k == 1 else f"{k}*{variable}"
                yield f"{wave}({angle})", (wave, ("multiply", float(k), variable))
            return
        yield "1", 1.0
        for total in range(1, order + 1):
            for chosen in itertools.combinations_with_replacement(self.variables, total):
                powers = Counter(chosen).items()
                factors: Sequence[Tree] = chosen
                labels = [v if k == 1 else f"{v}^{k}" for v, k in powers]
                if name == "legendre":
                    factors = [("legendre", float(k), self._mapped(v)) for v, k in powers]
                    labels = [f"P{k}({v})" for v, k in powers]
                yield "*".join(labels), reduce(lambda a, b: ("multiply", a, b), factors)

    def _mapped(self, variable: str) -> Tree:
        low, high = self.ranges[self.variables.index(variable)]
        return ("divide", ("subtract", variable, low / 2 + high / 2), high / 2 - low / 2 or 1.0)

    def _values_of(self, term: Tree | _Code) -> Array:
        if isinstance(term, _Code):
            return np.asarray(term.function(self._sample)[term.index] if term.function else np.nan)
        with np.errstate(all="ignore"):
            return np.asarray(Tape([term], self.variables)(self._sample)[0])

    def _add(self, name: str, term: Tree | _Code) -> None:
        """A term that two parts share counts once."""
        first = self._found.setdefault(name, term)
        if first == term or _Code(None) in (first, term):
            return
        if not np.allclose(self._values_of(first), self._values_of(term), 1e-9, 0, True):
            raise OptionError(
                f"Two different terms are both named {name!r}. Rename one, or its column."
            )

    def _take_term(self, name: str, term: Any) -> str | None:
        self._check_room(1)
        if not callable(term):
            self._add(name, _Code(None) if term is None else parse(term, self.variables))
            return None if term is None else str(term)
        call = _by_name(name, term, self.variables)

        def compute(points: Array) -> Array:
            return np.broadcast_to(np.asarray(call(points), dtype=float), (1, points.shape[1]))

        return self._take_code([name], compute, lambda traced: [call(traced)])[name]

    def _take_pysindy(self, library: Any) -> dict[str, str | None]:
        kind = type(library).__name__
        try:
            fitted = copy.deepcopy(library).fit(self._sample.T.copy())
            count = getattr(fitted, "n_output_features_", 0)
            names = [] if count > MOST_TERMS else list(fitted.get_feature_names(self.variables))
        except Exception as error:  # its failures have many types
            raise OptionError(
                f"The {kind} failed on {some(self.variables)}: {error!r}. It must make each row's "
                "terms from that row alone; for a weak form, use derivative='weak'."
            ) from error
        self._check_room(count)
        seen = Counter[str]()
        for i, name in enumerate(names):
            seen[name] += 1
            names[i] = name if seen[name] == 1 else f"{name} ({seen[name]})"
        return self._take_code(
            names,
            lambda points: np.asarray(fitted.transform(points.T.copy()), dtype=float).T,
            lambda traced: np.asarray(fitted.transform(np.array([traced], dtype=object)))[0],
        )

    def _take_code(
        self, names: list[str], compute: Callable[[Array], Array], trace: Callable[[Any], Any]
    ) -> dict[str, str | None]:
        sample, half = self._sample, (self._sample.shape[1] + 1) // 2
        try:
            with np.errstate(all="ignore"):
                values, part = compute(sample.copy()), compute(sample[:, -half:].copy())
                alone = np.allclose(values[:, -half:], part, 1e-9, 0, True)
        except Exception as error:
            raise OptionError(
                f"Computing {some(names)} failed: {error!r}. A term takes NumPy arrays, and gives "
                "one number for each row from that row alone; for a weak form, use "
                "derivative='weak'."
            ) from error
        if not (alone and values.shape == (len(names), sample.shape[1])):
            raise OptionError(
                f"The value of {some(names)} on a row depends on other rows. Compute it as a "
                "column of the table; for a weak form, use derivative='weak'."
            )
        texts = written_out(trace, self.variables, sample, values)
        for i, name in enumerate(names):
            self._add(name, parse(texts[i], self.variables) if texts else _Code(compute, i))
        return dict(zip(names, texts, strict=True)) if texts else dict.fromkeys(names)


def _by_name(
    name: str, function: Callable[..., Any], variables: Sequence[str]
) -> Callable[[Any], Any]:
    """Its arguments are variables by name. A lone one of another name takes a dict of them all."""
    try:
        if isinstance(function, np.ufunc):
            raise ValueError
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise OptionError(
            f"The function for {name!r} does not say which column it takes. Write it as, for "
            f"example, lambda {variables[0]}: f({variables[0]})."
        ) from None
    named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    wanted = [p.name for p in named if p.default is p.empty]
    strange = [argument for argument in wanted if argument not in variables]
    if strange and len(wanted) == 1:
        return lambda rows: function(dict(zip(variables, rows, strict=True)))
    if strange:
        raise unknown(f"variable in the function for {name!r}:", strange[0], variables)
    return lambda rows: function(**{v: rows[variables.index(v)] for v in wanted})
