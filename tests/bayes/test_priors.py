import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from numpyro import distributions as dist
from numpyro.distributions import constraints, transforms
from scipy import special, stats

import fbm_jax as fbm

Y = fbm.simulate(40, 0.6, mu=-0.1, seed=2)
DENSE = reference.Gaussian(Y)


def affine(base, loc, scale):
    return dist.TransformedDistribution(base, transforms.AffineTransform(loc, scale))


def flat(support):
    return dist.ImproperUniform(support, (), ())


def two_normals(x):
    return np.log(0.3 * stats.norm.pdf(x, -0.5, 0.2) + 0.7 * stats.norm.pdf(x, 0.4, 0.2))


# The parameter, its prior, the same density from SciPy, and the stretch that holds the posterior.
TABLE = {
    "positive": ("mu", flat(constraints.positive), np.zeros_like, (0, 3)),
    "below": ("mu", flat(constraints.less_than(-0.3)), np.zeros_like, (-4, -0.3)),
    "moved uniform": ("mu", affine(dist.Uniform(), 0.2, 0.5), stats.uniform(0.2, 0.5).logpdf, (0.2, 0.7)),
    "moved half": ("mu", affine(dist.HalfNormal(), 0.1, 2.0), stats.halfnorm(0.1, 2).logpdf, (0.1, 3)),
    "mirrored": ("mu", affine(dist.Exponential(), -0.2, -1.0), lambda x: x + 0.2, (-4, -0.2)),
    "truncated": ("mu", dist.TruncatedNormal(low=0.0), stats.halfnorm.logpdf, (0, 3)),
    "mixture": (
        "mu",
        dist.MixtureSameFamily(
            dist.Categorical(np.array([0.3, 0.7])), dist.Normal(np.array([-0.5, 0.4]), 0.2)
        ),
        two_normals,
        (-2, 2),
    ),
    "flat scale": ("sigma", flat(constraints.positive), np.zeros_like, (0.4, 4)),
    "vague inverse": (
        "sigma",
        dist.InverseGamma(0.01, 0.01),
        stats.invgamma(0.01, scale=0.01).logpdf,
        (0.4, 4),
    ),
    "vague gamma": ("sigma", dist.Gamma(0.001, 0.001), stats.gamma(0.001, scale=1000).logpdf, (0.4, 4)),
    "exp uniform": (
        "sigma",
        dist.TransformedDistribution(dist.Uniform(0.2, 1.0), transforms.ExpTransform()),
        stats.loguniform(np.exp(0.2), np.e).logpdf,
        (np.exp(0.2), np.e),
    ),
    "folded": ("sigma", dist.FoldedDistribution(dist.Normal(1.0, 1.0)), stats.foldnorm(1).logpdf, (0.4, 4)),
    "moved beta": (
        "hurst",
        affine(dist.Beta(2.0, 2.0), 0.3, 0.2),
        stats.beta(2, 2, 0.3, 0.2).logpdf,
        (0.3, 0.5),
    ),
    "flat interval": ("hurst", flat(constraints.interval(0.2, 0.5)), np.zeros_like, (0.2, 0.5)),
}


def brute_force(name, log_density, stretch):
    """The evidence and one parameter's mean and sd, by a product of Gauss-Legendre rules."""
    box = {"mu": (-4, 4), "sigma": (0.4, 4), "hurst": (0.05, 0.8)} | {name: stretch}
    grids, log_weights = {}, 0
    for axis, ((key, (lower, upper)), count) in enumerate(zip(box.items(), (400, 100, 60), strict=True)):
        nodes, weights = (np.moveaxis(part[:, None, None], 0, axis) for part in special.roots_legendre(count))
        grids[key] = lower + (upper - lower) * (nodes + 1) / 2
        log_weights = log_weights + np.log(weights * (upper - lower) / 2)
    mu, sigma, hurst = grids.values()
    mean, variance, quadratic, log_det = (
        np.ravel(part) for part in zip(*map(DENSE.gls, hurst.ravel()), strict=True)
    )
    form = quadratic + (mu - mean) ** 2 / variance
    log_weights = log_weights - (40 * np.log(2 * np.pi * sigma**2) + log_det + form / sigma**2) / 2
    log_weights += (
        log_density(grids[name]) - (name != "sigma") * np.log(sigma) - (name != "hurst") * np.log(0.75)
    )
    weights, x = special.softmax(log_weights), grids[name]
    centre = (weights * x).sum()
    return special.logsumexp(log_weights), centre, np.sqrt((weights * (x - centre) ** 2).sum())


def priors_of(case):
    return {"hurst": dist.Uniform(0.05, 0.8)} | {TABLE[case][0]: TABLE[case][1]}


@pytest.mark.parametrize("case", TABLE)
def test_quadrature_against_brute_force(case):
    name, _, log_density, stretch = TABLE[case]
    evidence, mean, sd = brute_force(name, log_density, stretch)
    post = fbm.posterior(Y, prior=priors_of(case))
    assert post.log_evidence == pytest.approx(evidence, abs=1e-3)
    assert_allclose([post.mean(name), post.sd(name)], [mean, sd], atol=0.005 * sd)
    assert stretch[0] < post.quantile(name, 0.001) < post.quantile(name, 0.999) < stretch[1]


@pytest.mark.slow
def test_nuts_keeps_to_the_supports():
    prior = dict(TABLE[case][:2] for case in ("positive", "vague inverse", "moved beta"))
    draws, post = fbm.sample_posterior(Y, prior=prior).posterior, fbm.posterior(Y, prior=prior)
    assert draws["mu"].min() > 0
    assert 0.3 < draws["hurst"].min() < draws["hurst"].max() < 0.5
    for name in prior:
        assert float(draws[name].mean()) == pytest.approx(post.mean(name), abs=0.1 * post.sd(name))


HALVES = dist.Categorical(np.array([0.5, 0.5]))


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (
            dist.MixtureGeneral(HALVES, [dist.Normal(), dist.HalfNormal()], support=constraints.real),
            "different supports",
        ),
        (dist.FoldedDistribution(dist.Uniform(1.0, 2.0)), "folds"),
        (dist.TransformedDistribution(dist.Uniform(-1.0, 2.0), transforms.PowerTransform(2.0)), "one-to-one"),
        (dist.TransformedDistribution(dist.Normal(), transforms.AbsTransform()), "one-to-one"),
        (affine(flat(constraints.positive), 1.0, 1.0), "cannot be sampled"),
        (dist.Normal(np.nan, 1.0, validate_args=False), "invalid parameters"),
    ],
)
def test_a_support_that_cannot_be_honoured_is_refused(prior, message):
    with pytest.raises(fbm.InputError, match=message):
        fbm.posterior(Y, prior={"mu": prior})
