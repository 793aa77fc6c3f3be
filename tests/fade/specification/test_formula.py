import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stanbat as sb
from stanbat.fade.specification.formula import FUNCTIONS, Call, evaluate, linear_terms, parse
from stanbat.fade.specification.formula_text import Code, Shape, to_stan, to_text
from tests.helpers import quick_fit, tidy

LEAVES = st.sampled_from(["a", "b", "k", "cycle", 0.5, 2.0, 3.0])


def grow(trees):
    unary = st.sampled_from(["neg", *sorted(set(FUNCTIONS) - {"min", "max"})])
    binary = st.sampled_from(["+", "-", "*", "/", "**", "min", "max"])
    return st.builds(Call, unary, st.tuples(trees)) | st.builds(
        Call, binary, st.tuples(trees, trees)
    )


TREES = st.recursive(LEAVES, grow, max_leaves=7)
VALUES = {
    "a": np.array([[0.7], [1.3]]),
    "b": np.array([[0.4], [0.9]]),
    "k": 1.7,
    "cycle": np.array([[0.2, 0.6, 1.1], [0.3, 0.8, 1.5]]),
}


def value_of(tree):
    with np.errstate(all="ignore"):
        return np.broadcast_to(evaluate(tree, VALUES), (2, 3))


@given(TREES)
def test_text_reads_back_as_the_same_tree(tree):
    assert parse(to_text(tree)) == tree


@given(TREES)
def test_stan_computes_what_numpy_does(tree):
    import stanli

    shapes = {"a": Shape.CELL, "b": Shape.CELL, "k": Shape.SCALAR, "cycle": Shape.POINT}
    code = to_stan(tree, {name: Code(name, shape) for name, shape in shapes.items()})
    source = f"""functions {{ matrix f(vector a, vector b, real k, matrix cycle, int J, int M) {{
        return {code.widened(Shape.POINT).text}; }} }} model {{}}"""
    function, expected = stanli.Function("f", stan_code=source), value_of(tree)
    if np.isfinite(expected).all() and "log" not in code.text and "sqrt" not in code.text:
        found = function(**{**VALUES, "a": VALUES["a"][:, 0], "b": VALUES["b"][:, 0]}, J=2, M=3)
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


@given(TREES)
def test_linear_terms_add_up_to_the_formula(tree):
    terms = linear_terms(tree, ["a", "b"])
    if terms is not None and np.isfinite(value_of(tree)).all():
        total = sum(value_of(term) * VALUES.get(name, 1) for name, term in terms.items())
        np.testing.assert_allclose(total, value_of(tree), atol=1e-9)


def test_a_product_of_parameters_is_not_linear_in_both():
    assert linear_terms(parse("a * (1 - b * cycle)"), ["a", "b"]) is None
    assert set(linear_terms(parse("a - b * cycle / 2"), ["a", "b"])) == {"a", "b"}


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('os').getcwd() + cycle",
        "a.real * cycle",
        "a[0] * cycle",
        "(lambda: cycle)()",
        "a * cycle; } model { target += 1",
        "a if cycle else 1",
        "a * cycle // 2",
        "a * cycle # */ x",
        "exp(x=cycle)",
        "exp(a, cycle)",
        "normal_rng(a, cycle)",
        "'text' * cycle",
        "1e999 * a * cycle",
        "q = a * cycle",
        "a__ * cycle",
        "λ * cycle",
        "2a * cycle",
        "-" * 200 + "cycle",
        "a + " * 200 + "cycle",
        "a * t",
        "noise * cycle",
        "cycle",
        "",
        None,
    ],
)
def test_anything_else_is_refused(formula):
    with pytest.raises(sb.StanbatError):
        sb.CustomFade(formula, priors={"a": sb.Normal(1, 1)})


def test_a_missing_prior_is_named():
    with pytest.raises(sb.StanbatError, match="none for b, z"):
        sb.CustomFade("a - b * cycle**z", priors={"a": sb.Normal(1, 1)})


def test_parameters_may_have_the_names_of_stan_keywords():
    priors = {"target": sb.Normal(1, 0.1), "data": sb.LogNormal(-5, 1), "J": sb.Uniform(0.2, 1)}
    model = sb.CustomFade("target - data * cycle**J", priors=priors)
    data = model.simulate(5, range(0, 1000, 25), params={"data": 0.004, "J": 0.55}, seed=2)
    summary = quick_fit(model, data, chains=2, draws=200, warmup=150).summary()
    for name in priors:
        rows = summary.loc[[f"{name}[sim{j}]" for j in range(1, 6)]]
        assert (abs(rows["mean"] - data.attrs["truth"][name]) < 4 * rows["sd"]).all()


def test_a_curve_that_is_never_finite_is_explained():
    model = sb.CustomFade("a * log(-1 - cycle)", priors={"a": sb.Normal(1, 1)})
    with pytest.raises(sb.StanbatError, match="finite curve"):
        quick_fit(model, tidy(a=(range(9), np.linspace(1, 0.9, 9))))
