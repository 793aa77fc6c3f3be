"""The most probable models, written out with their uncertainty."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from stanbat.core.links import Array
from stanbat.dynamics.library import Terms
from stanbat.report.latex import aligned, word
from stanbat.report.text import printable

_ENOUGH = 30  # draws of one model, to give its coefficients
_WIDTH = 100


class Written(str):
    """Text that shows as it prints, and in a notebook as mathematics."""

    _latex = ""

    def __repr__(self) -> str:
        return str(self)

    def _repr_latex_(self) -> str:
        return self._latex


def visits(coefficients: Array, top: int) -> list[Array]:
    """From `[sample, term]`, the samples of each of the most frequent models."""
    packed = np.ascontiguousarray(np.packbits(coefficients != 0, axis=1))
    _, which, counts = np.unique(
        packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True, return_counts=True
    )
    return [np.flatnonzero(which == i) for i in np.argsort(-counts, kind="stable")[:top]]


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


def written(coefficients: Array, terms: Terms, left_sides: Sequence[tuple[str, ...]]) -> Written:
    lines, rows = [], []
    for i, left in enumerate(left_sides):
        chosen, remark = _chosen(coefficients[..., i])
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
    result = Written(printable("\n".join(lines)))
    result._latex = aligned(rows)
    return result
