"""What every model shares: it is an immutable description, with `fit` and `priors`."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, ClassVar, NoReturn, Protocol, TypeVar

import pandas as pd

from stanbat.core import clock
from stanbat.core.errors import OptionError, StorageError, check_choice, check_count, unknown
from stanbat.core.files import Columns
from stanbat.core.priors import Prior, prior_from_dict, prior_to_dict
from stanbat.core.sampling import LONGEST, Sampling
from stanbat.core.seeds import resolve_seed
from stanbat.report.text import as_html

_MOST_CHAINS = 10_000


class PriorTable(Mapping[str, Prior]):
    """Priors by name. Defaults scale with the data: `priors(data)` gives those a fit would use."""

    def __init__(
        self,
        priors: Mapping[str, Prior],
        meanings: Mapping[str, str],
        for_data: Callable[..., PriorTable],
    ) -> None:
        self._priors, self._meanings, self._for_data = dict(priors), meanings, for_data

    def __getitem__(self, name: str) -> Prior:
        return self._priors[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._priors)

    def __len__(self) -> int:
        return len(self._priors)

    def __call__(self, data: Any = None, **reading: Any) -> PriorTable:
        return self if data is None else self._for_data(data, **reading)

    def __repr__(self) -> str:
        left = {name: f"{name} ~ {prior!r}" for name, prior in self.items()}
        width = max(map(len, left.values()))
        return "\n".join(f"{text:{width}}  {self._meanings[name]}" for name, text in left.items())

    def _repr_html_(self) -> str:
        return as_html([], prior_frame(self), [])


def prior_frame(priors: PriorTable) -> pd.DataFrame:
    rows = {name: (priors._meanings[name], repr(prior)) for name, prior in priors.items()}
    return pd.DataFrame.from_dict(rows, "index", columns=["Meaning", "Prior"])


class HasPriors(Protocol):
    """A family's specification."""

    @property
    def priors(self) -> Mapping[str, Prior]: ...

    @property
    def meanings(self) -> Mapping[str, str]: ...


def priors_of(specification: HasPriors, for_data: Callable[[Any, Any], HasPriors]) -> PriorTable:
    """`for_data(data, columns)` gives the specification that a fit to those data would have."""

    def scaled(data: Any, columns: Columns | None = None) -> PriorTable:
        return priors_of(for_data(data, columns), for_data)

    return PriorTable(specification.priors, specification.meanings, scaled)


def check_priors(priors: Mapping[str, Prior] | None) -> dict[str, Prior]:
    if priors is None:
        return {}
    example = "such as priors={'noise_sd': sb.HalfNormal(0.01)}"
    if not isinstance(priors, Mapping):
        raise OptionError(f"priors must be a dict, {example}; got {priors!r}.")
    for name, prior in priors.items():
        if not isinstance(prior, Prior):
            raise OptionError(
                f"The prior for {name!r} is {prior!r}. Use one of stanbat's, {example}, "
                "or sb.Fixed(value) for a constant."
            )
    return dict(priors)


class Model:
    """Base class. A subclass passes its arguments to `_declare`, which freezes them."""

    _methods: ClassVar[Mapping[str, Iterable[str]]]  # each with its options; the default first
    _arguments: dict[str, Any]
    _formerly: ClassVar[Mapping[str, Any]] = {}  # for a fit saved before there was such an argument

    def _declare(self, **arguments: Any) -> None:
        object.__setattr__(self, "_arguments", arguments)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"A model cannot be changed. Make a new one with another {name}.")

    def __getattr__(self, name: str) -> Any:
        arguments = self.__dict__.get("_arguments", {})
        if name in arguments:
            return arguments[name]
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._arguments == other._arguments

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in self._arguments.items() if value != {})
        return f"{type(self).__name__}({', '.join(shown)})"

    def _printed(self, equations: str, priors_heading: str) -> str:
        return f"{self!r}\n\n{equations}\n\n{priors_heading}\n{self.priors!r}"

    def _specification(self, scales: Any, priors: Mapping[str, Prior] | None = None) -> Any:
        """For a model whose default priors scale with the data: laid out for those scales."""
        raise NotImplementedError

    def _default_methods(self, data: Any, columns: Columns | None = None) -> list[str]:
        """Those that suit the data."""
        return list(self._methods)

    def _sampling(
        self,
        method: str | None,
        chains: int,
        draws: int | None,
        warmup: int | None,
        seed: int | None,
        progress: bool,
        options: dict[str, Any],
    ) -> Sampling:
        method = next(iter(self._methods)) if method is None else method
        check_choice("method", method, self._methods)
        common = [name for name in inspect.signature(self.fit).parameters if name != "options"]
        for name in options:
            if name not in self._methods[method]:
                raise unknown("option", name, [*common[1:], *self._methods[method], clock.OPTION])
        for name in options.keys() & {"thin", "cores"}:
            if options[name] is not None:
                check_count(name, options[name], 1, LONGEST)
        return Sampling(
            method,
            check_count("chains", chains, 1, _MOST_CHAINS),
            None if draws is None else check_count("draws", draws, 4, LONGEST),
            None if warmup is None else check_count("warmup", warmup, 1, LONGEST),
            resolve_seed(seed),
            bool(progress),
            options,
        )


# What the rest of the package needs of a model. As attributes these would be public for good.

_ModelT = TypeVar("_ModelT", bound=Model)


def specification_of(model: Model, scales: Any, priors: Mapping[str, Prior]) -> Any:
    return model._specification(scales, priors)


def methods_of(model: Model) -> Mapping[str, Iterable[str]]:
    """Each method with its options, the default first."""
    return model._methods


def methods_for(model: Model, data: Any, columns: Columns | None) -> list[str]:
    return model._default_methods(data, columns)


def changed(model: _ModelT, **arguments: Any) -> _ModelT:
    """The same model, but for these arguments."""
    return type(model)(**model._arguments | arguments)


def model_to_dict(model: Model) -> dict[str, Any]:
    """Every argument, defaults too, so that a saved fit outlives a change of default."""
    priors = {name: prior_to_dict(p) for name, p in model._arguments["priors"].items()}
    return {"class": type(model).__name__, "arguments": {**model._arguments, "priors": priors}}


def model_from_dict(kind: type[_ModelT], saved: Mapping[str, Any]) -> _ModelT:
    try:
        priors = {name: prior_from_dict(p) for name, p in saved["arguments"]["priors"].items()}
        return kind(**{**kind._formerly, **saved["arguments"], "priors": priors})
    except (KeyError, TypeError, OptionError) as error:
        raise StorageError(
            f"The saved {kind.__name__} has an option or a prior that this version does not "
            f"know ({error}). Upgrade stanbat."
        ) from error
