"""Names and tables for a terminal or a spreadsheet, where text must stay text."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence

import pandas as pd


def printable(text: object) -> str:
    """Control characters spelt out, so that a name cannot drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some(names: Sequence[str], most: int = 6) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def formatted(table: pd.DataFrame, styles: Mapping[str, tuple[str, str]]) -> pd.DataFrame:
    """As text. `styles` gives a title and a format to each column that is to be shown."""
    shown = {
        title: ["" if pd.isna(value) else format(value, style) for value in table[name]]
        for name, (title, style) in styles.items()
        if name in table
    }
    return pd.DataFrame(shown, table.index)


def as_text(above: Sequence[str], table: pd.DataFrame, below: Sequence[str]) -> str:
    shown = table.rename(index=printable).reset_index().to_string(index=False)
    return printable("\n\n".join(filter(None, ["\n".join(above), shown, "\n".join(below)])))


def paragraphs(lines: Sequence[str]) -> str:
    return "".join(f"<p>{html.escape(line)}</p>" for line in lines)


def bullets(lines: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{html.escape(line)}</li>' for line in lines)}</ul>" if lines else ""


def folded(title: str, lines: Sequence[str]) -> str:
    """A list that opens on a click, or nothing if it is empty."""
    summary = f'<summary style="display: list-item">{html.escape(title)}</summary>'
    return f"<details>{summary}{bullets(lines)}</details>" if lines else ""


def as_html(above: Sequence[str], table: pd.DataFrame, below: Sequence[str]) -> str:
    # Named as the columns' axis, the index's title shares their row and needs none of its own.
    if table.index.nlevels == 1:
        table = table.rename_axis(index=None, columns=table.index.name)
    return paragraphs(above) + str(table.to_html(escape=True, max_rows=30)) + paragraphs(below)


def to_csv(frame: pd.DataFrame) -> str:
    """A name that a spreadsheet would run as a formula gets a leading apostrophe."""

    def guarded(name: str) -> str:
        return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name

    return str(frame.rename(index=guarded).to_csv(lineterminator="\r\n"))
