"""One offline HTML page. All text is escaped, and the page loads and runs nothing."""

from __future__ import annotations

import base64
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
    """Shown as given, index first. The first `text_columns` are aligned left, the rest right."""

    frame: pd.DataFrame
    text_columns: int = 1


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


def render_page(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html.jinja").render(
        title=title,
        subtitle=subtitle,
        sections=sections,
        version=metadata.version("stanbat"),
        kind=lambda block: type(block).__name__,
    )
