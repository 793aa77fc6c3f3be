"""The sparse models in words, and as LaTeX."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from stanbat.dynamics import choices
from stanbat.report.latex import with_priors, word
from stanbat.report.text import some

PRIORS_HEADING = (
    "Priors. Defaults scale with the data, and are shown for 100 rows of a target whose root mean\n"
    "square is 1; model.priors(data) gives them for yours."
)


def meaning(name: str) -> str:
    if name == "coefficient":
        return "of each scaled term, if it is in"
    return "if the term is in" if name.startswith("coefficient") else "of one row's error"


def unwritten(names: Sequence[str]) -> str:
    return (
        f"{some(names)} could not be written as a formula, and a saved fit holds no code. To "
        "predict from a saved copy, open it with sb.load(path, library=...)."
    )


def _library(library: Any, degree: int) -> str:
    if isinstance(library, list):
        return "; ".join(_library(part, degree) for part in library)
    if isinstance(library, dict):
        return some(list(library), 12)
    if not choices.is_named(library):
        return f"those of a {type(library).__name__}"
    name, *order = [library] if isinstance(library, str) else library
    return {
        "columns": "the columns",
        "polynomial": f"polynomials up to degree {[*order, degree][0]}",
        "legendre": f"Legendre polynomials up to degree {[*order, degree][0]}",
        "trigonometric": f"sines and cosines up to harmonic {[*order, 1][0]}",
    }[name]


def _model_prior(prior: Any) -> str:
    if isinstance(prior, float):
        return f"each term is in with probability {prior:g}"
    if isinstance(prior, dict):
        return f"each term is in with its own probability, or else 0.5: {prior}"
    if prior == "auto":
        return "all are alike, unless there are as many terms as rows"
    if prior == "flat":
        return "all are alike"
    if prior[0] == "geometric":
        return f"each further term makes one {1 - prior[1]:.3g} times as likely"
    return f"terms are in with one probability, which is Beta({prior[1]:g}, {prior[2]:g})"


def as_text(model: Any, model_prior: Any) -> str:
    left = model._arguments.get("target", "d(state)/d(time)")
    scaled = "divided by its root mean square" if model.scale else "in its own units"
    return "\n".join(
        [
            f"{left} = sum of coefficient * term, over the terms that are in, + noise",
            "noise ~ Normal, with variance noise_variance",
            f"Terms: {_library(model.library, model.degree)}. For the prior, each is {scaled}.",
            f"Models: {_model_prior(model_prior)}.",
        ]
    )


def as_latex(model: Any) -> str:
    target = model._arguments.get("target")
    return with_priors(
        [
            (word(target) if target else r"\dot{x}")
            + r" &= \sum_{j \in m} \mathrm{coefficient}_j\,\Theta_j + \mathrm{noise}",
            rf"\Theta &: {word(_library(model.library, model.degree))}",
            rf"m &: {word(_model_prior(model.model_prior))}",
        ],
        model.priors,
    )
