"""What any forecast says about single cells."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stanbat.core.links import Array
from stanbat.report.text import some

# How a note begins, where a fit did not converge but the lives do not suffer by it.
ALL_ENDED = "The lives are not affected"
LIVES_MIXED = "The lives show no sign of being affected"


def cell_notes(
    cells: pd.DataFrame, life: Array, *, first: ArrayLike, lowest: ArrayLike, odd_end: ArrayLike
) -> list[str]:
    """By cell: its `first` and `lowest` level, and whether its last reading was set aside."""
    running, limits = (cells["status"] == "running").to_numpy(), cells["threshold"].to_numpy()
    cases = [
        (
            running & np.asarray(odd_end),
            "The last readings of {} were set aside as a dip or a spike. If capacity stays there, "
            "it is a sudden change that this forecast misses.",
        ),
        (
            running & (limits >= lowest),
            "{}: below the threshold for a while, but above it now, and so counted as running.",
        ),
        (~running & (limits >= first), "{}: already below the threshold at the first reading."),
        (
            np.isinf(life).mean(axis=0) > 0.05,
            "{}: over 5% of the draws do not reach the threshold within the horizon.",
        ),
    ]
    return [text.format(some(list(cells.index[hit]))) for hit, text in cases if hit.any()]
