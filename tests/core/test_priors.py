"""Priors and the LKJ construction, against SciPy and closed forms."""

import numpy as np
import pytest
from scipy import integrate, stats

import stanbat as sb
from stanbat.core.links import POSITIVE, REAL, SHARE
from stanbat.core.priors import Scalar, prior_from_dict, prior_to_dict, stan_density
from stanbat.fade.specification.curves import Scales

PRIORS = [
    sb.Normal(0.5, 2),
    sb.StudentT(4, 0.2, 0.7),
    sb.HalfNormal(0.8),
    sb.HalfCauchy(0.6),
    sb.LogNormal(-1, 0.5),
    sb.Gamma(3, 5),
    sb.Beta(2, 5),
    sb.Uniform(-1, 2),
]


@pytest.mark.parametrize("prior", PRIORS, ids=repr)
def test_stan_density_is_the_one_that_draws_come_from(prior):
    import stanli

    values = prior_to_dict(prior)["arguments"]
    code = f"""data {{ array[{len(values)}] real p; }} parameters {{ real x; }}
               model {{ x ~ {stan_density(prior, "p")}; }}"""
    model = stanli.Model(stan_code=code, data={"p": values})
    edges = Scalar("x", prior, POSITIVE).quantile([0.1, 0.3, 0.9])

    def mass(low, high):
        return integrate.quad(lambda x: np.exp(model.log_prob_grad([x])[0]), low, high)[0]

    assert mass(*edges[1:]) / mass(*edges[:2]) == pytest.approx(3, rel=1e-6)
    assert prior_from_dict(prior_to_dict(prior)) == prior


@pytest.mark.parametrize(
    "make",
    [
        lambda: sb.Normal(0, -1),
        lambda: sb.Normal(np.nan, 1),
        lambda: sb.Uniform(2, 1),
        lambda: sb.Fixed("1"),
        lambda: sb.LKJ(0),
    ],
)
def test_impossible_priors_are_refused(make):
    with pytest.raises(sb.StanbatError):
        make()


def test_every_correlation_has_the_lkj_marginal():
    spec = sb.KneeFade(priors={"correlation": sb.LKJ(3)})._specification(Scales())
    _, root = spec.covariance.draw(np.random.default_rng(0), 20_000)
    matrices, shape = root @ root.transpose(0, 2, 1), 3 - 1 + 5 / 2
    np.testing.assert_allclose(np.einsum("nii->ni", matrices), 1)
    for i, j in zip(*np.tril_indices(5, -1), strict=True):
        assert stats.kstest((matrices[:, i, j] + 1) / 2, stats.beta(shape, shape).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (sb.Normal(0.5, 2), stats.norm(0.5, 2)),
        (sb.StudentT(4, 0.2, 0.7), stats.t(4, 0.2, 0.7)),
        (sb.HalfNormal(0.8), stats.halfnorm(scale=0.8)),
        (sb.HalfCauchy(0.6), stats.halfcauchy(scale=0.6)),
        (sb.LogNormal(-1, 0.5), stats.lognorm(0.5, scale=np.exp(-1))),
        (sb.Gamma(3, 5), stats.gamma(3, scale=0.2)),
        (sb.InverseGamma(0.5, 0.1), stats.invgamma(0.5, scale=0.1)),
        (sb.Beta(2, 5), stats.beta(2, 5)),
        (sb.Uniform(-1, 2), stats.uniform(-1, 3)),
    ],
    ids=lambda value: type(value).__name__,
)
@pytest.mark.parametrize("allowed", [REAL, POSITIVE, SHARE], ids=lambda link: link.kind)
def test_priors_match_scipy_when_cut_to_a_range(prior, law, allowed):
    scalar, shares = Scalar("x", prior, allowed), np.array([1e-6, 0.1, 0.5, 0.9, 1 - 1e-6])
    low, high = law.cdf([allowed.lower, allowed.upper])
    values = scalar.quantile(shares)
    np.testing.assert_allclose(values, law.ppf(low + shares * (high - low)), rtol=1e-6)
    assert np.ptp(scalar.log_density(values) - law.logpdf(values)) < 1e-9
    assert scalar.log_density(np.array(scalar.link.lower - 1)) == -np.inf


def test_a_prior_wholly_outside_the_range_is_refused():
    with pytest.raises(sb.StanbatError, match="does not suit 'x'"):
        Scalar("x", sb.Uniform(2, 3), SHARE)
