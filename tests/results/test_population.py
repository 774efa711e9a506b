"""`population()` as users meet it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from notes import warns_of
from numpy.testing import assert_allclose
from particles import fast_and_slow, tracks
from rates import assert_rate, covers
from scipy import stats

import fbm_jax as fbm

Y = fbm.simulate(40, np.repeat([0.3, 0.6], 30), seed=0)
BIAS = r"biases maximum likelihood here.*population\(\) gives the mean H without that bias"


def fit_short(y, **options):
    """Fit series that are short enough for the warning that points to `population()`."""
    with pytest.warns(fbm.FitWarning, match=BIAS):
        return fbm.fit(y, **options)


def fit_short_tracks(table, **options):
    """Fit tracks that are short enough for the warning that points to `population()`."""
    with pytest.warns(fbm.FitWarning, match=BIAS):
        return fbm.fit_tracks(table, **options)


def test_short_brownian_tracks_are_brownian_though_their_own_fits_are_not():
    result = fit_short_tracks(tracks(300, 8, seed=1))
    assert np.median(result.alpha) < 0.3
    assert covers(result.population().conf_int("alpha"), 1)
    assert np.ptp(result.population().conf_int("alpha")) < 0.2
    assert covers(fit_short_tracks(fast_and_slow()).population().conf_int("alpha"), 1)


@settings(max_examples=5)
@given(st.integers(0, 100), st.sampled_from(["ml", "reml"]))
def test_scales_drifts_order_and_method_change_nothing(seed, method):
    rng = np.random.default_rng(seed)
    order, scales, drifts = rng.permutation(60), 10 ** rng.uniform(-8, 8, (60, 1)), rng.normal(size=(60, 1))
    expected = fit_short(Y).population().to_frame().to_numpy()[order]
    with warns_of(BIAS if method == "ml" else None):
        found = fbm.fit(scales * (Y + drifts * np.arange(41))[order], dt=0.1, method=method).population()
    assert_allclose(found.to_frame(), expected, atol=1e-5)


def test_few_precise_members_get_students_interval():
    y = fbm.simulate(20_000, [0.42, 0.47, 0.5, 0.52, 0.58], seed=0)
    result = fbm.fit(y, method="reml")
    expected = stats.ttest_1samp(result.hurst, 0.5).confidence_interval()
    assert_allclose(result.population().conf_int("hurst"), expected, atol=2e-3)
    assert_allclose(result.population().to_frame().hurst_lower, result.conf_int("hurst")[0], atol=1e-3)


def test_with_one_h_for_all_the_members_intervals_keep_the_means_error():
    group = fit_short_tracks(tracks(300, 20, seed=3)).population()
    frame, (lower, upper) = group.to_frame(), group.conf_int("hurst")
    assert (group.spread, group.conf_int("spread")[0], group.test_spread().pvalue) == (0, 0, 1)
    assert (frame.hurst_upper - frame.hurst_lower > upper - lower).all()


def test_a_track_too_short_to_fit_gets_the_population_and_a_constant_one_nothing():
    table = tracks(203, [1, 3, 9, *[30] * 200], 0.4, 0.12)
    table.loc[table.particle == 2, ["x", "y"]] = 1.0
    with pytest.warns(fbm.FitWarning, match=r"3 of 203 tracks could not be fitted \(2 too_short, 1 constant"):
        group = fbm.fit_tracks(table).population()
    frame = group.to_frame()
    assert group.count == 200
    assert_allclose(frame.hurst[:2], group.hurst, atol=1e-3)
    assert_allclose(frame.hurst_sd[:2], group.spread, rtol=0.05)
    assert frame.loc[2].drop("n").isna().all()
    truth = table.groupby("particle").hurst.first()[3:]
    assert_rate(covers((frame.hurst_lower[3:], frame.hurst_upper[3:]), truth), 0.95, errors=2.5)


def test_tracks_that_say_nothing_change_nothing_with_noise_either():
    table = tracks(70, np.repeat([15, 2], [30, 40]), noise=0.3)
    whole, long = (
        fit_short_tracks(one, noise=True).population() for one in (table, table[table.particle < 30])
    )
    assert_allclose([whole.hurst, whole.noise], [long.hurst, long.noise], atol=2e-3)
    assert_allclose(whole.conf_int("hurst"), long.conf_int("hurst"), atol=3e-3)
    assert_allclose(whole.to_frame().hurst[30:], whole.hurst, atol=1e-3)


def test_gaps_and_blur():
    table = tracks(500, 20, 0.25, 0.05, 0.5, missing=0.1, exposure=1)
    assert fit_short_tracks(table).population().conf_int("hurst")[0] > 0.35
    assert covers(fit_short_tracks(table, exposure=1).population().conf_int("hurst"), 0.25)


@pytest.mark.slow
def test_a_common_localisation_error_with_fast_and_slow_tracks():
    sigma = np.tile([[0.7], [5.0]], (150, 1))
    table = tracks(300, 20, 0.4, 0.1, sigma=sigma, noise=0.5, missing=0.05, exposure=0.5, seed=1)
    assert fit_short_tracks(table, exposure=0.5).population().conf_int("hurst")[1] < 0.37
    group = fit_short_tracks(table, exposure=0.5, noise=True).population()
    assert covers(group.conf_int("hurst"), 0.4)
    assert group.noise == pytest.approx(0.5, abs=0.05)


def test_known_errors_in_any_unit():
    table, rng = tracks(60, 15, 0.4), np.random.default_rng(0)
    table["error"] = rng.uniform(0.8, 1.2, len(table)) * np.where(table.particle % 2, 0.1, 1.0)
    table[["x", "y"]] += table[["error"]].to_numpy() * rng.normal(size=(len(table), 2))
    known = fit_short_tracks(table, errors="error").population()
    assert covers(known.conf_int("hurst"), 0.4)
    table[["x", "y", "error"]] *= [1e-6, 1e-6, 2e-6]
    assert fit_short_tracks(table, errors="error", noise=0.5).population().hurst == pytest.approx(
        known.hurst, abs=1e-3
    )


def test_groups_are_fitted_apart_and_compared():
    group = fit_short(Y).population(by=["b"] * 30 + ["a"] * 30)
    a, b = fit_short(Y[30:]).population(), fit_short(Y[:30]).population()
    assert list(group.groups) == ["a", "b"]
    assert_allclose(
        group.conf_int("hurst"), np.transpose([a.conf_int("hurst"), b.conf_int("hurst")]), atol=1e-5
    )
    row = group.differences().loc["a", "b"]
    width = np.hypot(*(np.ptp(one.conf_int("hurst")) for one in (a, b)))
    assert row.hurst == pytest.approx(b.hurst - a.hurst, abs=1e-5)
    assert row.hurst_upper - row.hurst_lower == pytest.approx(width, rel=0.02)
    assert covers((row.alpha_lower, row.alpha_upper), -0.6)
    assert "The two groups differ" in group.summary()


def test_a_difference_is_significant_just_when_its_interval_leaves_out_zero():
    pairs = fit_short(fbm.simulate(40, 0.5, size=90, seed=0)).population(by=np.arange(90) % 3)
    table = pairs.differences()
    for i, p in enumerate(table.pvalue):
        assert abs(pairs.differences(1 - p).iloc[i][["hurst_lower", "hurst_upper"]]).min() < 1e-4
    assert table.pvalue_holm.min() == pytest.approx(min(3 * table.pvalue.min(), 1))


def test_labelled_groups_are_matched_by_label():
    names = [f"s{i}" for i in range(60)]
    result, by = (
        fit_short(pd.DataFrame(Y.T, columns=names)),
        pd.Series(np.arange(60) // 30, names, name="site"),
    )
    expected = result.population(by.tolist()).hurst
    assert expected[0] < 0.4 < 0.5 < expected[1]
    for given_as in (by[::-1], by[::-1].to_dict(), pd.Categorical(by)):
        assert_allclose(result.population(given_as).hurst, expected)
    assert result.population(by).to_frame().site.equals(by.rename_axis("series"))
    with pytest.raises(fbm.InputError, match="has none for s0"):
        result.population(by.reset_index(drop=True))


def test_a_group_of_one_has_no_result_and_stops_no_other():
    result = fit_short(Y)
    with pytest.warns(fbm.FitWarning, match="no result for lone"):
        group = result.population(["lone"] + ["a"] * 29 + ["b"] * 30)
    assert list(np.isnan(group.hurst)) == [False, False, True]
    assert list(group.differences().index) == [("a", "b")]
    assert "lone" in group.summary()


def test_the_members_are_the_pools_or_the_series_of_the_only_pool():
    with pytest.warns(fbm.FitWarning, match="restricted likelihood was used.*do not share one H"):
        pool = fbm.fit(Y, pool=0)
    assert pool.population().hurst == pytest.approx(fit_short(Y).population().hurst)
    assert len(fit_short(Y.reshape(20, 3, -1), pool=1).population().to_frame()) == 20
    table = tracks(30, 12)
    with pytest.warns(fbm.FitWarning, match="restricted likelihood was used"):
        pool = fbm.fit_tracks(table, pooled=True)
    assert pool.population().hurst == pytest.approx(fit_short_tracks(table).population().hurst)


def test_it_survives_pickling():
    group = fit_short(Y).population()
    assert pickle.loads(pickle.dumps(group)).summary() == group.summary()


@pytest.mark.parametrize(
    ("question", "message"),
    [
        (lambda: fbm.fit(Y[0]).population(), "single series"),
        (lambda: fbm.fit(Y[:1]).population(), "at least 2 series"),
        (lambda: fbm.fit(Y, 0.5).population().test_spread(), "H was fixed"),
        (lambda: fbm.fit(Y, np.linspace(0.4, 0.6, len(Y))).population(), "no common law"),
        (lambda: fbm.rolling(Y[0], 20).population(), "overlap"),
        (lambda: fit_short(Y).population([1, 2]), "each of the 60"),
        (lambda: fit_short(Y).population("site"), "each of the 60"),
        (lambda: fit_short(Y).population([None] + [1] * 59), "no group for 0"),
        (lambda: fit_short(Y).population(range(60)), "no group has them"),
        (lambda: fit_short(Y).population().differences(), "by="),
        (lambda: fit_short(Y).population().conf_int("sigma"), "'spread'"),
        (lambda: fit_short_tracks(tracks(5, 9)).population("x"), "constant within each track are: hurst"),
    ],
)
def test_what_has_no_answer_says_why(question, message):
    with pytest.raises(fbm.InputError, match=message):
        question()


def test_series_that_could_not_be_fitted_make_no_population():
    with pytest.warns(fbm.FitWarning, match="60 of 60 series could not be fitted"):
        result = fbm.fit(Y[:, :3])
    with pytest.raises(fbm.InputError, match="at least 2 series"):
        result.population()
