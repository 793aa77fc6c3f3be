"""Whether a fit's failure to converge reaches the lives that are forecast from it."""

from __future__ import annotations

import numpy as np
import xarray as xr

from stanbat.core.diagnostics import unmixed
from stanbat.core.links import Array
from stanbat.fade.result import RecordsResult
from stanbat.lifetime.notes import ALL_ENDED, LIVES_MIXED
from stanbat.native import mixing
from stanbat.report.text import counted, some


def mixing_notes(result: RecordsResult, life: Array, running: Array, horizon: float) -> list[str]:
    """`life[draw, cell]` must still be in the order of the chains."""
    if result.converged:
        return []
    if running.any() and result.model.peers:
        return ["The lives are not affected: they are forecast from the records, not the chains."]
    if not running.any():
        return [f"{ALL_ENDED}: every cell has ended, so none depends on the chains."]
    names = np.array(list(result.data.whole), dtype=object)[running]
    draws = np.minimum(life[:, running], horizon).reshape(result.settings["chains"], -1, len(names))
    table = mixing.table(xr.Dataset({"life": (("chain", "draw", "cell"), draws)}))
    table = table.set_axis(names).sort_values("r_hat", ascending=False, kind="stable")
    failed = list(table.index[unmixed(table)])
    r_hat, ess = table["r_hat"].max(), table[["ess_bulk", "ess_tail"]].min(axis=None)
    figures = f" (at worst, R-hat {r_hat:.3f} and ESS {ess:.0f})" * bool(r_hat > 0)
    cells = counted(len(names), "running cell")
    if failed:
        note = (
            f"The lives are affected: the draws of life fail on R-hat or ESS for {len(failed):,} "
            f"of {cells}, {some(failed)}{figures}."
        )
    else:
        note = f"{LIVES_MIXED}: the draws of life pass on R-hat and ESS for the {cells}{figures}."
    return [note + " The life of a cell that has ended needs no chains." * (not running.all())]
