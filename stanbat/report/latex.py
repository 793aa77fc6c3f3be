"""Names and equations as mathematics, for a notebook."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

_SCALED = r"&\text{Default priors scale with the data: see model.priors(data).}"


def word(name: str, *, term: bool = False) -> str:
    """Upright, and safe. In a `term`, products and powers are set as such."""
    text = re.sub(r"([_%$#&{} ])", r"\\\1", re.sub(r"[\\~<>]", " ", name))
    if term:
        text = re.sub(r"(?<!\*)\*(?!\*)", r"\\,", re.sub(r"\^(\d+)", "\0{\\1}", text))
    return r"\mathrm{" + text.replace("^", r"\wedge ").replace("\0", "^") + "}"


def aligned(lines: Sequence[str]) -> str:
    return "$$\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}$$"


def with_priors(equations: Sequence[str], priors: Mapping[str, object]) -> str:
    """A whole model."""
    drawn = (rf"{word(name)} &\sim {word(repr(prior))}" for name, prior in priors.items())
    return aligned([*equations, *drawn, _SCALED])
