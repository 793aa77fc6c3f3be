"""The model, and the most probable equations with their uncertainty, as text and as LaTeX."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stanbat.core.links import Array
from stanbat.core.model import Model
from stanbat.dynamics.analyses.models import visits
from stanbat.dynamics.result import SparseResult
from stanbat.dynamics.specification import named_options
from stanbat.report.latex import aligned, with_priors, word
from stanbat.report.text import printable, some

PRIORS_HEADING = (
    "Priors. Defaults scale with the data, and are shown for 100 rows of a target whose root mean\n"
    "square is 1; model.priors(data) gives them for yours."
)
_ENOUGH = 30  # draws of one model, to give its coefficients
_WIDTH = 100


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
    if not named_options.is_named(library):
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


def as_text(model: Model, model_prior: Any) -> str:
    left = getattr(model, "target", "d(state)/d(time)")
    scaled = "divided by its root mean square" if model.scale else "in its own units"
    return "\n".join(
        [
            f"{left} = sum of coefficient * term, over the terms that are in, + noise",
            "noise ~ Normal, with variance noise_variance",
            f"Terms: {_library(model.library, model.degree)}. For the prior, each is {scaled}.",
            f"Models: {_model_prior(model_prior)}.",
        ]
    )


def as_latex(model: Model) -> str:
    target = getattr(model, "target", None)
    return with_priors(
        [
            (word(target) if target else r"\dot{x}")
            + r" &= \sum_{j \in m} \mathrm{coefficient}_j\,\Theta_j + \mathrm{noise}",
            rf"\Theta &: {word(_library(model.library, model.degree))}",
            rf"m &: {word(_model_prior(model.model_prior))}",
        ],
        model.priors,
    )


class Written(str):
    """Text that shows as it prints, and in a notebook as mathematics."""

    _latex = ""

    def __repr__(self) -> str:
        return str(self)

    def _repr_latex_(self) -> str:
        return self._latex


def with_error(size: float, sd: float) -> str:
    """Both to the sd's second digit, and to no more than six digits."""
    if not sd > 1e-12 * size:
        return f"{size:.6g}"
    order = math.floor(math.log10(max(size, sd)))
    power = 0 if -3 <= order <= 4 else order
    places = max(min(1 - math.floor(math.log10(sd)), 5 - order) + power, 0)
    size, sd = size / 10.0**power, max(sd / 10.0**power, 10.0**-places)
    return f"({size:.{places}f} ± {sd:.{places}f})" + (f"e{power}" if power else "")


def _chosen(coefficients: Array) -> tuple[dict[int, Array], str]:
    """Draws by term, and what they are."""
    [draws] = visits(coefficients, 1)
    if len(draws) >= min(_ENOUGH, len(coefficients) / 4):
        terms = np.flatnonzero(coefficients[draws[0]]).tolist()
        share = len(draws) / len(coefficients)
        return {t: coefficients[draws, t] for t in terms}, f"probability {share:.2g}"
    terms = np.flatnonzero((coefficients != 0).mean(axis=0) > 0.5).tolist()
    found = {t: coefficients[coefficients[:, t] != 0, t] for t in terms}
    return found, "no model stands out; these terms are more likely in than out"


def written(result: SparseResult) -> Written:
    terms, lines, rows = result.specification.terms, [], []
    for i, left in enumerate(map(result.left_side, result.equations)):
        chosen, remark = _chosen(result.draws[..., i])
        text, latex = list[str](), []
        for term, draws in chosen.items():
            sign = "- " if draws.mean() < 0 else "+ " if text else ""
            number, name = with_error(abs(draws.mean()), draws.std()), terms.names[term]
            name = "" if name == "1" else name
            text.append(f"{sign}{number} {name}".rstrip())
            digits, _, power = number.replace("±", r"\pm").partition("e")
            digits += rf"\times 10^{{{int(power)}}}" if power else ""
            latex.append(rf"{sign}{digits}\,{word(name, term=True)}")
        head = f"d({left[0]})/d({left[1]}) =" if left[1:] else f"{left[0]} ="
        lines.append(head)
        for part in [*(text or ["0"]), f"  [{remark}]"]:
            if len(lines[-1]) + len(part) >= _WIDTH and lines[-1] != head:
                lines.append("   ")
            lines[-1] += f" {part}"
        side = r"\frac{{d\,{}}}{{d\,{}}}" if left[1:] else "{}"
        groups = [" ".join(latex[at : at + 3]) for at in range(0, len(latex), 3)] or ["0"]
        right = r" \\ &\quad ".join(groups)
        rows.append(rf"{side.format(*map(word, left))} &= {right} && \text{{{remark}}}")
    if terms.legendre:
        spans = zip(terms.variables, terms.ranges, strict=True)
        listed = ", ".join(f"{name} from {low:.6g} to {high:.6g}" for name, (low, high) in spans)
        lines.append(f"Legendre polynomials take these ranges as -1 to 1: {listed}.")
    shown = Written(printable("\n".join(lines)))
    shown._latex = aligned(rows)
    return shown
