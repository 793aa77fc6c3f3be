"""The look of every figure, and names made safe to show."""

from __future__ import annotations

import io
import math
import warnings
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE, GREY, RED, INK = "#2563a8", "#d9730d", "#8a919c", "#c0392b", "#1f2933"
_DPI = 110


def plain(text: object, width: int = 32) -> str:
    """A label that Matplotlib shows as it is typed, never as mathematics."""
    label = " ".join(str(text).split())
    if len(label) > width:
        label = f"{label[: width // 2 - 1]}…{label[-(width // 2) :]}"
    return label.replace("$", r"\$")


def to_png(figure: Figure) -> bytes:
    """Of a figure that is finished with: its layout is fixed from here on."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if (layout := figure.get_layout_engine()) is not None:
            # Left to savefig, the layout would cost a whole drawing more.
            figure.set_dpi(_DPI)
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(buffer, format="png", dpi=_DPI, facecolor="white")
    return buffer.getvalue()


def panels(
    count: int, *, across: int = 3, size: tuple[float, float] = (3.6, 2.6), **shared: Any
) -> tuple[Figure, list[Any]]:
    """A figure with `count` axes. It belongs to pyplot, so `plt.show()` shows it."""
    from matplotlib import pyplot

    across = min(across, count)
    down = math.ceil(count / across)
    figure, grid = pyplot.subplots(
        down,
        across,
        figsize=(size[0] * across, size[1] * down),
        squeeze=False,
        layout="constrained",
        **shared,
    )
    axes = list(grid.flat)
    for spare in axes[count:]:
        spare.remove()
    for ax in axes[:count]:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="#e6e9ed", linewidth=0.7)
        ax.set_axisbelow(True)
        ax.tick_params(labelsize=9)
    return figure, axes[:count]


def handed_over(figure: Figure) -> Figure:
    """For the user. A notebook shows a returned figure, so it must not show it a second time."""
    from matplotlib import get_backend, pyplot

    if "inline" in get_backend():
        pyplot.close(figure)
    return figure
