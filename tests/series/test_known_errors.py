import numpy as np
import pandas as pd
import pytest
import reference
from numpy.testing import assert_allclose
from numpyro import distributions as dist
from scipy import integrate

import fbm_jax as fbm

RNG = np.random.default_rng(0)
ERRORS = RNG.uniform(0.2, 1.5, (2, 80))
Y = fbm.simulate(79, 0.7, size=2, seed=0) + ERRORS * RNG.normal(size=(2, 80))
DATES = pd.date_range("2020-01-01", periods=80)


@pytest.mark.filterwarnings("ignore:.*biases maximum likelihood")
def test_equal_errors_are_known_noise_and_their_factor_is_estimated_noise():
    known, free = fbm.fit(Y, errors=0.7), fbm.fit(Y, errors=np.full(80, 0.01), noise=True)
    assert_allclose(known.conf_int("sigma"), fbm.fit(Y, noise=0.7).conf_int("sigma"), rtol=1e-6)
    assert_allclose(known.noise, 1)
    plain = fbm.fit(Y, noise=True)
    assert_allclose(0.01 * free.noise, plain.noise, rtol=1e-5)
    assert_allclose(0.01 * np.array(free.conf_int("noise")), plain.conf_int("noise"), rtol=1e-5)
    assert_allclose(fbm.fit(Y, errors=ERRORS / 3, noise=3).loglik, fbm.fit(Y, errors=ERRORS).loglik)


@pytest.mark.filterwarnings("ignore:The newest row")
def test_errors_follow_their_values_however_both_are_given():
    expected, y, errors = (
        fbm.fit(Y, errors=ERRORS).loglik,
        *(pd.DataFrame(a.T, DATES, ["a", "b"]) for a in (Y, ERRORS)),
    )
    for values, given in (
        (y, errors[["b", "a"]]),
        (y[::-1], errors),
        (y, errors[::-1]),
        (y[::-1], ERRORS[:, ::-1]),
        (list(Y), list(ERRORS)),
        ({"a": Y[0], "b": Y[1]}, {"b": ERRORS[1], "a": ERRORS[0]}),
    ):
        assert_allclose(fbm.fit(values, errors=given).loglik, expected)
    assert_allclose(fbm.fit(np.exp(Y), errors=ERRORS, kind="prices").loglik, expected)
    with pytest.raises(fbm.InputError, match="different dates"):
        fbm.fit(y, errors=errors.shift(1, freq="D"))
    with pytest.raises(fbm.InputError, match="different names"):
        fbm.fit(y, errors=errors.rename(columns={"b": "a", "a": "c"}))


def test_a_missing_value_needs_no_error_and_a_huge_error_makes_a_value_missing():
    gap = np.arange(80) == 30
    without = fbm.fit(np.where(gap, np.nan, Y[0]), errors=np.where(gap, np.nan, ERRORS[0]))
    huge = fbm.fit(Y[0], errors=np.where(gap, 1e4, ERRORS[0]))
    assert_allclose([huge.hurst, huge.sigma, huge.mu], [without.hurst, without.sigma, without.mu], atol=1e-4)


def test_an_origin_is_exact():
    expected = fbm.fit(np.append(0, Y[0]), errors=np.append(0, ERRORS[0]))
    assert fbm.fit(Y[0], errors=ERRORS[0], origin=0).loglik == pytest.approx(expected.loglik)


@pytest.mark.parametrize("errors", [ERRORS, ERRORS[0]])
@pytest.mark.filterwarnings("ignore:.*biases maximum likelihood")
def test_each_window_has_its_own_errors(errors):
    windows = fbm.rolling(Y, 60, step=20, errors=errors)
    assert_allclose(windows.loglik[:, 1], fbm.fit(Y[:, 20:], errors=errors[..., 20:]).loglik, atol=1e-7)


@pytest.mark.slow
def test_the_posterior_of_the_factor_equals_a_direct_integral():
    prior = {"noise": dist.Uniform(0.2, 3), "sigma": dist.Uniform(0.1, 4)}
    dense, factors = reference.Gaussian(Y[0], errors=ERRORS[0]), np.linspace(0.2, 3, 57)
    density = np.exp(
        [[dense.loglik(0.7, s, f, restricted=True) for s in np.linspace(0.1, 4, 40)] for f in factors]
    )
    marginal = integrate.simpson(density)
    mean = integrate.simpson(marginal * factors) / integrate.simpson(marginal)
    options = {"errors": ERRORS[0], "noise": True, "prior": prior}
    assert fbm.posterior(Y[0], 0.7, **options).mean("noise") == pytest.approx(mean, rel=1e-3)
    data = fbm.sample_posterior(Y[0], 0.7, draws=300, warmup=300, chains=1, log_likelihood=True, **options)
    assert float(data.posterior["noise"].mean()) == pytest.approx(mean, rel=0.05)
    mu, sigma, factor = (float(data.posterior[name][0, 0]) for name in ("mu", "sigma", "noise"))
    inverse = np.linalg.inv(dense.covariance(0.7, sigma, factor))
    terms = np.log(inverse.diagonal() / (2 * np.pi)) - (inverse @ (dense.x - mu)) ** 2 / inverse.diagonal()
    assert_allclose(data.log_likelihood["y"][0, 0], terms / 2, atol=1e-6)


def test_every_model_that_is_compared_has_the_errors():
    options = {"errors": ERRORS[0], "drift": False}
    given, rescaled = fbm.compare(Y[0], **options), fbm.compare(Y[0], noise=True, **options)
    assert_allclose(rescaled["log_evidence"][~rescaled["noise"]], given["log_evidence"])
    assert "Do the errors need a factor?" in repr(rescaled)
    assert abs(given["log_evidence"] - fbm.compare(Y[0], drift=False)["log_evidence"]).min() > 0.5


def with_huge_errors(kind, size, rows):
    """Return values, their errors, which are 0.1 but for some rows, and the values with gaps there."""
    rng, huge = np.random.default_rng(1), np.isin(np.arange(150), rows)
    errors = np.where(huge, size, 0.1)
    y = fbm.simulate(150, 0.7, sigma=0.3, kind=kind, seed=1)[:150] + errors * rng.normal(size=150)
    return y, errors, np.where(huge, np.nan, y)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["path", "increments"])
@pytest.mark.parametrize("rows", [[0], [30], [47, 48, 49], np.flatnonzero(np.arange(150) % 5 < 3)])
def test_a_growing_error_gives_the_fit_with_a_gap_until_it_is_refused(kind, rows):
    gappy = with_huge_errors(kind, 1, rows)[2]
    dense = reference.Gaussian(gappy, kind=kind, errors=np.full(150, 0.1))
    _, expected = reference.maximise(lambda hurst, sigma: dense.loglik(hurst, sigma, 1), [0.7, 0.3])
    refused = []
    for size in (2e2, 1e3, 1e4, 1e5, 1e6, 3e6, 1e9, 1e30, 1e300):
        y, errors, _ = with_huge_errors(kind, size, rows)
        try:
            result = fbm.fit(y, kind=kind, errors=errors)
        except fbm.InputError as error:
            refused.append(str(error))
        else:
            assert_allclose([result.hurst, result.sigma], expected, atol=max(2e-4, 0.02 * len(rows) / size))
    assert 4 <= len(refused) <= 8
    assert all("make it a gap" in message for message in refused)


@pytest.mark.parametrize("options", [{}, {"noise": True}, {"origin": 0}])
def test_a_huge_error_is_named_with_its_place(options):
    y, errors, gappy = with_huge_errors("path", 3e6, [30])
    y[5] = np.nan
    with pytest.raises(fbm.InputError, match=r"errors is 3e\+06 at index 30, .* make it a gap"):
        fbm.fit(y, errors=errors, **options)
    with pytest.warns(fbm.FitWarning, match="1 of 2 series could not be fitted"):
        batch = fbm.fit([y, gappy], 0.7, errors=errors, **options)
    assert batch.status[0] == "non_finite"
    assert batch.sigma[1] == pytest.approx(fbm.fit(gappy, 0.7, errors=errors, **options).sigma)


def test_errors_far_above_the_median_are_not_blamed_on_the_times():
    errors = np.where(np.isin(np.arange(80), [30, 31, 47]), 1, 1.01e-7)
    with pytest.raises(fbm.InputError, match="errors is 1 at index 30"):
        fbm.fit(Y[0], errors=errors)


def test_unequal_errors_that_cost_no_digits_are_fitted():
    y, one = Y[0], np.arange(80) == 30
    for errors in (np.where(one, 1, 2e-6), np.where(np.arange(80) % 2, 0, 1.0)):
        result, dense = fbm.fit(y, 0.7, errors=errors), reference.Gaussian(y, errors=errors)
        assert result.loglik == pytest.approx(dense.loglik(0.7, result.sigma, 1))
    x = np.diff(Y[0], prepend=0)
    masked = fbm.fit(x, 0.7, kind="increments", errors=np.where(one, 1e30, 0.1))
    gappy = fbm.fit(np.where(one, np.nan, x), 0.7, kind="increments", errors=0.1)
    assert masked.sigma == pytest.approx(gappy.sigma)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [5, 10])
def test_an_error_of_9999_beside_tenths_still_works_with_an_estimated_factor(factor):
    errors = np.where(np.arange(150) == 30, 9999, 0.1)
    y = fbm.simulate(149, 0.7, seed=1) + factor * 0.1 * np.random.default_rng(1).normal(size=150)
    masked = fbm.fit(y, errors=errors, noise=True)
    # An error of 100 hides the value as well, and leaves dense algebra its digits.
    dense = reference.Gaussian(y, errors=np.minimum(errors, 100))
    _, (hurst, *_) = reference.maximise(dense.loglik, [0.6, 1, factor])
    assert masked.hurst == pytest.approx(hurst, abs=0.01 * masked.se("hurst"))
