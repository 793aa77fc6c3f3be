"""The report on a sparse fit, and its gist for a terminal."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stanbat.core.sections import diagnostics_section, opening
from stanbat.dynamics import checks, describe, plots
from stanbat.dynamics.readings import spaced
from stanbat.report.page import (
    Banner,
    Block,
    Bullets,
    Code,
    Folded,
    Picture,
    Section,
    Table,
    Text,
    render_page,
)
from stanbat.report.text import counted

if TYPE_CHECKING:
    from stanbat.dynamics.fit import SparseFit

_UNSURE = (0.1, 0.9)
_BEYOND = 0.5  # of a record's length, which the report forecasts
_DERIVATIVES = {
    "given": "Derivatives were given.",
    "finite_difference": "Derivatives are by finite differences.",
    "savitzky_golay": "Derivatives are by Savitzky-Golay, over {} readings and of order {}.",
    "smoothed_difference": "Derivatives are differences after smoothing {} readings to order {}.",
    "weak": "The equations are fitted in weak form, under windows of about {} readings.",
}


def _headline(fit: SparseFit) -> str:
    shares = fit.inclusion().to_numpy()
    sure, unsure = (
        (shares >= _UNSURE[1]).sum(),
        ((shares > _UNSURE[0]) & (shares < _UNSURE[1])).sum(),
    )
    return (
        f"Of {counted(shares.size, 'candidate')}, {sure} in with a probability of at least "
        f"{_UNSURE[1]}, {unsure} in doubt, and {shares.size - sure - unsure} out."
    )


def _method(fit: SparseFit) -> list[str]:
    if (derivative := fit.settings.get("derivative")) is None:
        return []
    name, *values = [derivative] if isinstance(derivative, str) else derivative
    rows = counted(fit._record["rows"][1], "row")
    return [f"{_DERIVATIVES[name].format(*values)} That makes a regression of {rows}."]


def likeliest_terms(fit: SparseFit) -> pd.DataFrame:
    """The probability of each, as text."""
    shares = fit.inclusion()
    shown = shares.iloc[plots.likeliest(shares.to_numpy())].map("{:.3f}".format)
    return shown.rename_axis(index="Probability of", columns=None)


def as_text(fit: SparseFit) -> str:
    shown = likeliest_terms(fit).rename_axis(index=None)
    whole = len(shown) == len(fit._names)
    title = "The probability of each term" if whole else "The likeliest terms"
    table = f"{title}:\n{shown.to_string()}"
    return "\n\n".join([table, "\n".join([_headline(fit), *_method(fit)]), repr(fit)])


def _coefficients(fit: SparseFit) -> pd.DataFrame:
    """Each term that was ever in, with its coefficient when it was."""
    rows = []
    for i, equation in enumerate(fit._equations):
        every = fit._coefficients[..., i]
        shares = (every != 0).mean(axis=0)
        for term in np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]:
            draws = every[every[:, term] != 0, term]
            numbers = [f"{v:.4g}" for v in np.quantile(draws, [0.5, 0.05, 0.95])]
            rows.append([equation, fit._names[term], f"{shares[term]:.3f}", *numbers])
    titles = ["Equation", "Term", "Probability", "Median if in", "5%", "95%"]
    return pd.DataFrame(rows, columns=titles).set_index("Equation")


def _models(fit: SparseFit) -> Table:
    found = fit.models().droplevel("rank").rename_axis("Equation")
    columns = {
        "Terms": [", ".join(terms) or "none" for terms in found["terms"]],
        "Probability": found["probability"].map("{:.3f}".format).to_numpy(),
    }
    return Table(pd.DataFrame(columns, found.index), text_columns=2)


def _forecasts(fit: Any) -> list[Block]:
    if not fit._terms.callable:
        return [Text(describe.unwritten(fit._terms.unwritten))]
    readings, layout, requests = fit._readings, fit._layout, []
    for index in spaced(np.unique(readings.trajectory[readings.kept]), 3):
        known = fit._own(label := readings.labels[index])
        first, last = known[layout.time][[0, -1]]
        steady = all(c == layout.time or not np.ptp(known[c]) for c in layout.controls)
        times = np.linspace(first, last + steady * _BEYOND * (last - first), 1200)
        named = {"trajectory": label} if len(readings.labels) > 1 else {}
        requests.append({"times": times, "progress": False, **named})
    figure, paths = plots.plot_trajectories(fit, requests)
    blown, stiff = (sum(p.attrs[name] for p in paths) for name in ("blown_up", "too_stiff"))
    caption = (
        f"Draws of the equations, integrated from the first reading. Of {sum(map(len, paths))}, "
        f"{blown} blew up{f' and {stiff} were too stiff to finish' * bool(stiff)}. The band is of "
        "the draws still going, and shows doubt about the equations only."
    )
    return [Picture(figure, caption)]


def _diagnostics(fit: SparseFit) -> Section:
    section, figures = diagnostics_section(fit), fit.diagnose().figures
    verdict, table, *rest = section.blocks
    assert isinstance(table, Table)
    for title, name, most in (
        ("Widest gap between chains in a probability", "inclusion_gap", checks.MAX_GAP),
        ("Largest Monte Carlo error of a probability", "inclusion_error", checks.MAX_ERROR),
    ):
        table.frame.loc[title] = f"at most {most}", f"{figures[name]:.3f}"
    return replace(section, blocks=[verdict, table, *rest])


def sparse_page(fit: SparseFit) -> str:
    dynamic, record, doubts = "layout" in fit._record, fit._record, checks.doubts(fit)
    verdict: list[Block] = [Banner("good" if fit.diagnose().ok else "bad", _headline(fit))]
    verdict += [Banner("caution", "Bear in mind", doubts)] * bool(doubts)
    verdict += [
        Text("The most probable model, with each coefficient's mean and sd in your units:"),
        Code(fit.equations()),
    ]
    caption = "Bars are probabilities, on the left axis. Dots are coefficients, on the right."
    terms: list[Block] = [
        Picture(plots.plot_inclusion(fit), caption),
        Folded("Each term's probability and coefficient", [Table(_coefficients(fit), 2)]),
    ]
    residuals = Picture(
        plots.plot_fit(fit), "By the posterior mean. Residuals should be shapeless."
    )
    model: list[Block] = [
        Code(describe.as_text(fit.model, fit.settings["model_prior"])),
        Folded("The priors, in your units", [Code(repr(fit.priors))]),
    ]
    sections = [
        opening(fit, verdict),
        Section("Terms", terms),
        Section("Most probable models", [_models(fit)]),
        *([Section("Forecasts", _forecasts(fit))] if dynamic else []),
        Section("Fit", [residuals]),
        _diagnostics(fit),
        Section("Data", [Bullets(_method(fit) + fit.notes or ["Every row was fitted."])]),
        Section("Model and priors", model),
    ]
    facts = [record["source"], counted(record["rows"][0], "row"), counted(len(fit._names), "term")]
    facts += [f"{len(record['labels']):,} trajectories"] * (len(record["labels"]) > 1)
    title = "Governing equations" if dynamic else "Sparse regression"
    return render_page(title, " · ".join(fact for fact in facts if fact), sections)
