"""One offline HTML page. All text is escaped, nothing is loaded, and only `tables.js` may run."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2
import pandas as pd

from stanbat.report.style import to_png

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HERE = Path(__file__).parent
_SHORT = 10  # rows that are taken in at a glance


@dataclass(frozen=True)
class Text:
    text: str


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Banner:
    """`tone` is "good", "caution" or "bad"."""

    tone: str
    headline: str
    items: Sequence[str] = ()


@dataclass(frozen=True)
class Table:
    """Shown as given, index first. The first `text_columns` are aligned left, the rest right.

    If it is `sortable` and long, the reader can sort and filter it: the left as text, and the right
    by the first number or date in each entry.
    """

    frame: pd.DataFrame
    text_columns: int = 1
    sortable: bool = False

    @property
    def has_controls(self) -> bool:
        return self.sortable and len(self.frame) > _SHORT


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Folded:
    """Closed until it is clicked."""

    title: str
    blocks: Sequence[Block]


class Picture:
    """Takes the figure, and closes it."""

    def __init__(self, figure: Figure, caption: str) -> None:
        from matplotlib import pyplot

        self.caption = caption
        self.png = base64.b64encode(to_png(figure)).decode()
        pyplot.close(figure)


Block = Text | Bullets | Banner | Table | Code | Folded | Picture


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


def _needs_script(part: Section | Block) -> bool:
    if isinstance(part, Section | Folded):
        return any(map(_needs_script, part.blocks))
    return isinstance(part, Table) and part.has_controls


def render_page(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    script = (_HERE / "tables.js").read_text("utf-8") if any(map(_needs_script, sections)) else ""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html.jinja").render(
        title=title,
        subtitle=subtitle,
        sections=sections,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=metadata.version("stanbat"),
        kind=lambda block: type(block).__name__,
    )
