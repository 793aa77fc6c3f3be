"""The report on a sparse fit, and its gist for a terminal."""

from __future__ import annotations

import numpy as np
import pandas as pd

from stanbat.core.sections import diagnostics_section, opening
from stanbat.dynamics.analyses import models, predict, residuals
from stanbat.dynamics.analyses.integration import initial_value_problem
from stanbat.dynamics.data.readings import spaced
from stanbat.dynamics.result import DynamicsResult, SparseResult
from stanbat.dynamics.specification import limits
from stanbat.dynamics.views import equations, plots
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

_UNSURE = (0.1, 0.9)
_BEYOND = 0.5  # of a record's length, which the report forecasts
_DERIVATIVES = {
    "given": "Derivatives were given.",
    "finite_difference": "Derivatives are by finite differences.",
    "savitzky_golay": "Derivatives are by Savitzky-Golay, over {} readings and of order {}.",
    "smoothed_difference": "Derivatives are differences after smoothing {} readings to order {}.",
    "weak": "The equations are fitted in weak form, under windows of about {} readings.",
}


def _headline(result: SparseResult) -> str:
    shares = result.inclusion
    sure = (shares >= _UNSURE[1]).sum()
    unsure = (shares > _UNSURE[0]).sum() - sure
    return (
        f"Of {counted(shares.size, 'candidate')}, {sure} in with a probability of at least "
        f"{_UNSURE[1]}, {unsure} in doubt, and {shares.size - sure - unsure} out."
    )


def _method(result: SparseResult) -> list[str]:
    if (derivative := result.settings.get("derivative")) is None:
        return []
    name, *values = [derivative] if isinstance(derivative, str) else derivative
    rows = counted(result.record["rows"][1], "row")
    return [f"{_DERIVATIVES[name].format(*values)} That makes a regression of {rows}."]


def likeliest_terms(result: SparseResult) -> pd.DataFrame:
    """The probability of each, as text."""
    shown = models.inclusion(result).iloc[plots.likeliest(result.inclusion)].map("{:.3f}".format)
    return shown.rename_axis(index="Probability of", columns=None)


def as_text(result: SparseResult) -> str:
    shown = likeliest_terms(result).rename_axis(index=None)
    whole = len(shown) == len(result.term_names)
    title = "The probability of each term" if whole else "The likeliest terms"
    return "\n".join([f"{title}:", shown.to_string(), "", _headline(result), *_method(result)])


def _coefficients(result: SparseResult) -> pd.DataFrame:
    """Each term that was ever in, with its coefficient when it was."""
    rows = []
    for i, equation in enumerate(result.equations):
        every, shares = result.draws[..., i], result.inclusion[:, i]
        for term in np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]:
            draws = every[every[:, term] != 0, term]
            numbers = [f"{v:.4g}" for v in np.quantile(draws, [0.5, 0.05, 0.95])]
            rows.append([equation, result.term_names[term], f"{shares[term]:.3f}", *numbers])
    titles = ["Equation", "Term", "Probability", "Median if in", "5%", "95%"]
    return pd.DataFrame(rows, columns=titles).set_index("Equation")


def _models(result: SparseResult) -> Table:
    found = models.most_probable(result, 5).droplevel("rank").rename_axis("Equation")
    columns = {
        "Terms": [", ".join(terms) or "none" for terms in found["terms"]],
        "Probability": found["probability"].map("{:.3f}".format).to_numpy(),
    }
    return Table(pd.DataFrame(columns, found.index), text_columns=2)


def _forecasts(result: DynamicsResult) -> list[Block]:
    readings, roles, terms = result.data, result.roles, result.specification.terms
    if not terms.callable:
        return [Text(equations.unwritten(terms.unwritten))]
    shown = []
    for index in spaced(np.unique(readings.trajectory[readings.kept]), 3):
        known = predict.one_trajectory(result, None, label := readings.labels[index], None)
        first, last = known[roles.time][[0, -1]]
        steady = all(c == roles.time or not np.ptp(known[c]) for c in roles.controls)
        times = np.linspace(first, last + steady * _BEYOND * (last - first), 1200)
        problem = initial_value_problem(roles, known, times, None, None)
        states = predict.states(result, problem, False, plots.DRAWS, None, progress=False)
        shown.append((states, known, label if len(readings.labels) > 1 else None))
    paths = [states for states, _, _ in shown]
    blown, stiff = (sum(p.attrs[name] for p in paths) for name in ("blown_up", "too_stiff"))
    caption = (
        f"Draws of the equations, integrated from the first reading. Of {sum(map(len, paths))}, "
        f"{blown} blew up{f' and {stiff} were too stiff to finish' * bool(stiff)}. The band is of "
        "the draws still going, and shows doubt about the equations only."
    )
    return [Picture(plots.plot_trajectories(result, shown), caption)]


def _diagnostics(result: SparseResult) -> Section:
    section, figures = diagnostics_section(result), result.diagnosis().figures
    table = section.blocks[1]
    assert isinstance(table, Table)
    for title, name, most in (
        ("Widest gap between chains in a probability", "inclusion_gap", limits.MAX_GAP),
        ("Largest Monte Carlo error of a probability", "inclusion_error", limits.MAX_ERROR),
    ):
        table.frame.loc[title] = f"at most {most}", f"{figures[name]:.3f}"
    return section


def page(result: SparseResult) -> str:
    record, doubts = result.record, residuals.doubts(result)
    forecasts = _forecasts(result) if isinstance(result, DynamicsResult) else []
    verdict: list[Block] = [Banner("good" if result.diagnosis().ok else "bad", _headline(result))]
    verdict += [Banner("caution", "Bear in mind", doubts)] * bool(doubts)
    verdict += [
        Text("The most probable model, with each coefficient's mean and sd in your units:"),
        Code(equations.written(result)),
    ]
    caption = "Bars are probabilities, on the left axis. Dots are coefficients, on the right."
    terms: list[Block] = [
        Picture(plots.plot_inclusion(result), caption),
        Folded("Each term's probability and coefficient", [Table(_coefficients(result), 2)]),
    ]
    fit = Picture(plots.plot_fit(result), "By the posterior mean. Residuals should be shapeless.")
    model: list[Block] = [
        Code(equations.as_text(result.model, result.specification.model_prior)),
        Folded("The priors, in your units", [Code(repr(result.priors))]),
    ]
    sections = [
        opening(result, verdict),
        Section("Terms", terms),
        Section("Most probable models", [_models(result)]),
        *([Section("Forecasts", forecasts)] if forecasts else []),
        Section("Fit", [fit]),
        _diagnostics(result),
        Section("Data", [Bullets(_method(result) + result.notes or ["Every row was fitted."])]),
        Section("Model and priors", model),
    ]
    facts = [record["source"], counted(record["rows"][0], "row")]
    facts += [counted(len(result.term_names), "term")]
    facts += [f"{len(record['labels']):,} trajectories"] * (len(record["labels"]) > 1)
    title = "Governing equations" if forecasts else "Sparse regression"
    return render_page(title, " · ".join(fact for fact in facts if fact), sections)
