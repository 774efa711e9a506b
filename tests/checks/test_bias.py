"""The bias of maximum likelihood, and estimates that it puts outside their intervals."""

import warnings

import numpy as np
import pytest

import fbm_jax as fbm

WALK = fbm.simulate(2000, 0.5, seed=0)


def test_short_windows_warn_with_the_figure_that_reml_gives():
    restricted = np.median(fbm.rolling(WALK, 20, step=10, method="reml").hurst)
    with pytest.warns(fbm.FitWarning, match=f'method="reml" gives H = {restricted:.3g} '):
        assert np.median(fbm.rolling(WALK, 20, step=10).hurst) < restricted - 0.08
    assert restricted == pytest.approx(0.5, abs=0.05)


def test_a_large_batch_gets_the_figure_from_a_part():
    with pytest.warns(fbm.FitWarning, match="gives about H = ") as caught:
        fbm.rolling(WALK, 20)
    figure = float(str(caught[0].message).split("about H = ")[1].split()[0])
    assert figure == pytest.approx(np.median(fbm.rolling(WALK, 20, method="reml").hurst), abs=0.015)


def test_nothing_is_said_where_the_bias_is_small_or_absent():
    assert fbm.rolling(WALK, 500, step=50).notes == []
    assert fbm.rolling(WALK, 20, step=10, drift=False).notes == []


def test_the_summary_of_a_batch_speaks_of_a_bias_that_only_the_median_shows():
    y = fbm.simulate(150, 0.5, size=3000, seed=0)
    assert 'That median is biased: method="reml" gives' in " ".join(fbm.fit(y).summary().split())


def test_an_estimate_outside_its_interval_gets_a_note_wherever_the_interval_is_asked_for():
    with pytest.warns(fbm.FitWarning, match="its own mean"):
        result = fbm.fit(fbm.simulate(15, 0.6, size=200, seed=0), pool=0, method="ml")
    with pytest.warns(fbm.FitWarning, match="hurst lies outside its 95% interval"):
        assert result.hurst < result.conf_int("hurst")[0]
    with pytest.warns(fbm.FitWarning, match="outside"):
        result.to_frame()
    with pytest.warns(fbm.FitWarning, match="outside"):
        assert "lies outside its 95% interval" in " ".join(result.summary().split())


def test_a_cycle_in_a_short_series_biases_only_sigma():
    y = fbm.simulate(47, 0.5, seed=0)
    restricted = fbm.fit(y, seasonal=12, method="reml").sigma
    with pytest.warns(fbm.FitWarning, match=f'"reml" gives .*sigma = {restricted:.3g}'):
        fbm.fit(y, seasonal=12)


@pytest.mark.parametrize(
    ("n", "size", "options"),
    [(24, 60, {}), (60, 30, {"kind": "increments", "trend": True}), (200, 20, {"ar": 1})],
)
def test_one_series_is_called_biased_just_if_reml_is_three_quarters_of_an_error_away(n, size, options):
    y = fbm.simulate(n, 0.75, size=size, seed=0, kind=options.get("kind", "path"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fbm.FitWarning)
        restricted = fbm.fit(y, method="reml", **options)
        lower, upper = restricted.conf_int("hurst", 0.682689492)
        alone = [fbm.fit(one, **options) for one in y]
    far = abs(restricted.hurst - [one.hurst for one in alone]) > 0.75 * (upper - lower) / 2
    codes = [{finding.code for finding in one.findings} for one in alone]
    checked = [not own & {"wrong_kind", "cycle"} for own in codes]
    assert 0 < far[checked].mean() < 1
    assert np.array_equal(np.array(["bias" in own for own in codes])[checked], far[checked])


@pytest.mark.slow
def test_the_figure_from_a_part_stays_within_the_range_of_hurst():
    # Strong short memory and many terms in the mean push REML to the upper edge.
    x = fbm.simulate(60, 0.5, ar=[0.75], size=400, seed=0, kind="increments")
    options = {"kind": "increments", "trend": True, "seasonal": 12}
    with pytest.warns(fbm.FitWarning, match="gives about H = ") as caught:
        fbm.fit(x, **options)
    figure = float(str(caught[0].message).split("about H = ")[1].split()[0])
    assert 0.98 < figure <= 0.999
