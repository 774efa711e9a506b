import pickle

import numpy as np
import pandas as pd
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

import fbm_jax as fbm

Y = fbm.simulate(200, 0.7, mu=0.3, seed=0)
quiet = pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning")


@quiet
@pytest.mark.parametrize(
    ("n", "hurst"), [(20, 0.5), (101, 0.15), (101, 0.9), (700, 0.02), (700, 0.6), (3000, 0.97)]
)
def test_hurst_is_the_true_maximiser(n, hurst):
    x = fbm.simulate(n, hurst, kind="increments", seed=1)
    found = fbm.fit(x, kind="increments").hurst
    below, at, above = (reference.profile(x, found + step) for step in (-2e-6, 0, 2e-6))
    assert at > max(below, above)


@pytest.mark.parametrize(("n", "hurst"), [(2**17, 0.08), (2**21, 0.6), (2**21, 0.93)])
def test_hurst_is_the_maximiser_in_long_series(n, hurst):
    y = fbm.simulate(n, hurst, seed=0)
    found = fbm.fit(y)
    below, at, above = (fbm.fit(y, found.hurst + step).loglik for step in (-2e-6, 0, 2e-6))
    assert at > max(below, above)


@quiet
@pytest.mark.parametrize("n", [4, 9, 30, 100])
@pytest.mark.parametrize("options", [{}, {"method": "reml"}, {"drift": False}])
def test_the_maximum_is_global(n, options):
    rng = np.random.default_rng(n)
    y = fbm.simulate(n, rng.uniform(0.01, 0.99, 2000), mu=rng.normal(size=2000), seed=rng)
    y[::2] += rng.normal(size=(1000, n + 1))
    result = fbm.fit(y, **options)
    assert (result.profile(np.linspace(0.001, 0.999, 200)).max(axis=1) < result.loglik + 1e-8).all()


@given(st.sampled_from([1e-200, 1e-100, 1.0, 1e100, 1e200]), st.floats(-1e4, 1e4), st.floats(-100, 100))
def test_units_offset_and_drift_leave_hurst_alone(unit, offset, drift):
    moved, plain = fbm.fit(unit * (Y + offset + drift * np.arange(201))), fbm.fit(Y)
    assert moved.hurst == pytest.approx(plain.hurst, abs=1e-8)
    assert_allclose([moved.sigma / unit, moved.mu / unit - drift], [plain.sigma, plain.mu], rtol=1e-7)
    assert_allclose(np.divide(moved.conf_int("sigma"), unit), plain.conf_int("sigma"), rtol=1e-6)


@quiet
def test_a_series_does_not_depend_on_its_batch():
    alone = fbm.fit(Y).to_frame().drop(columns="status").iloc[0]
    others = fbm.simulate(200, np.linspace(0.05, 0.95, 9000), sigma=1e6, seed=0)
    others[1], others[2, 5] = 0, np.inf
    for batch in (np.vstack([others, Y]), [others[0, :50], fbm.simulate(5000, 0.2, seed=0), Y]):
        assert_allclose(fbm.fit(batch).to_frame().drop(columns="status").iloc[-1], alone, rtol=1e-7)


def test_known_hurst_gives_the_exact_t_and_chi_square_intervals():
    (mu,), ((variance,),), quadratic, _ = reference.Gaussian(Y, 0.1 * np.arange(201)).gls(0.7)
    result, error = fbm.fit(Y, 0.7, dt=0.1), np.sqrt(quadratic / 199 * variance)
    assert_allclose(result.conf_int("mu", 0.9), stats.t.interval(0.9, 199, mu, error))
    assert_allclose(result.conf_int("sigma2", 0.9), quadratic / stats.chi2.ppf([0.95, 0.05], 199))
    assert result.se("mu") == pytest.approx(error)
    assert (result.conf_int("hurst"), result.se("hurst")) == ((0.7, 0.7), 0)


def test_hurst_interval_and_test_invert_the_restricted_likelihood():
    dense, result = reference.Gaussian(Y), fbm.fit(Y, method="reml")

    def restricted(hurst):
        return dense.loglik(hurst, np.sqrt(dense.gls(hurst)[2] / 199), restricted=True)

    assert result.loglik == pytest.approx(restricted(result.hurst), abs=1e-7)
    assert_allclose(
        [2 * (result.loglik - restricted(h)) for h in result.conf_int("hurst")],
        stats.chi2.ppf(0.95, 1),
        rtol=1e-5,
    )
    assert result.test_hurst(0.6).statistic == pytest.approx(2 * (result.loglik - restricted(0.6)))
    bend = (2 * result.loglik - restricted(result.hurst + 1e-3) - restricted(result.hurst - 1e-3)) / 1e-6
    assert result.se("hurst") == pytest.approx(bend**-0.5, rel=0.01)


@pytest.mark.parametrize("count", [3, 100])
def test_a_known_hurst_for_each_series(count):
    hursts = np.linspace(0.05, 0.95, count)
    y = fbm.simulate(50, hursts, seed=0)
    expected = [reference.Gaussian(row).gls(hurst)[2] / 50 for row, hurst in zip(y, hursts, strict=True)]
    assert_allclose(fbm.fit(y, hursts).sigma2, expected, rtol=1e-9)


def test_kinds_and_containers_agree():
    expected = fbm.fit(Y).hurst
    results = [
        fbm.fit(np.diff(Y), kind="increments"),
        fbm.fit(np.exp(Y[1:]), kind="prices", origin=1.0),
        fbm.fit(list(Y)),
        fbm.fit(pd.Series(Y, dtype="Float64")),
        fbm.fit(np.tile(Y, (2, 3, 1))),
        fbm.fit({"a": Y, "b": tuple(Y)}),
    ]
    for result in results:
        assert_allclose(result.hurst, expected, atol=1e-9)
    assert isinstance(results[0].hurst, float)
    assert results[4].conf_int("mu")[0].shape == (2, 3)
    assert list(fbm.fit(pd.DataFrame({"p": Y, "q": -Y})).to_frame().index) == ["p", "q"]


@pytest.mark.parametrize("dtype", [np.uint8, np.int8, np.uint64, np.int64])
def test_integers_equal_floats(dtype):
    y = np.round(Y - Y.min()).astype(dtype)
    assert fbm.fit(y).hurst == pytest.approx(fbm.fit(y.astype(float)).hurst, abs=1e-10)
    assert fbm.fit(y.astype(np.int64) + 2**62).hurst == pytest.approx(fbm.fit(y).hurst, abs=1e-10)


def test_a_newest_first_index_is_turned_round_with_its_covariates():
    dates = pd.date_range("2020-01-01", periods=201)
    series, step = pd.Series(Y, dates), pd.Series(np.arange(201) > 50, dates)
    with pytest.warns(fbm.FitWarning, match="time order"):
        turned = fbm.fit(series[::-1], exog=step[::-1].to_numpy(), times=dates[::-1])
    assert_allclose([turned.mu, *turned.beta], [fbm.fit(Y, exog=step).mu, *fbm.fit(Y, exog=step).beta])


def test_twenty_points_get_wide_intervals():
    lower, upper = fbm.fit(Y[:20]).conf_int("hurst")
    assert upper - lower > 0.35


def test_the_wrong_kind_is_named():
    walk = np.random.default_rng(0).normal(size=100).cumsum()
    with pytest.warns(fbm.FitWarning, match='kind="path"'):
        assert 'kind="path"' in fbm.fit(walk, kind="increments").summary()
    with pytest.warns(fbm.FitWarning, match='kind="increments"'):
        fbm.fit(np.diff(walk))


def test_summary_says_when_the_model_does_not_fit():
    x = signal.lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=4000))
    result = fbm.fit(x, kind="increments")
    assert result.diagnostics().correlation.pvalue < 1e-6
    assert "does not fit" in result.summary()
    assert "no evidence against" in fbm.fit(Y).summary()
    rng = np.random.default_rng(1)
    assert fbm.fit(rng.standard_t(4, 2000), kind="increments").diagnostics().normality.pvalue < 1e-6
    assert (
        fbm.fit(rng.normal(size=2000) * np.linspace(1, 2, 2000), kind="increments")
        .diagnostics()
        .variance.pvalue
        < 1e-6
    )


def test_names_stay_text_in_summaries():
    summary = fbm.fit(pd.Series(Y, name="<b>\x1b[31m")).summary()
    assert "<b>" not in summary._repr_html_()
    assert "&lt;b&gt;" in summary._repr_html_()
    assert "\x1b" not in summary


def test_a_result_outlives_its_input_and_pickles():
    y = Y.copy()
    result = fbm.fit(y)
    y[:] = 0
    assert_array_equal(pickle.loads(pickle.dumps(result)).forecast(3), fbm.fit(Y).forecast(3))
