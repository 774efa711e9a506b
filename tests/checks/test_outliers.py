"""Planted outliers and filled gaps are named, all of them and no others, and can be dropped."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fbm_jax as fbm
from fbm_jax.checks.collinear import collinear_points

X = fbm.simulate(1000, 0.85, kind="stationary", seed=0)
STATIONARY = {"kind": "stationary"}


def premature(count):
    """Return beats with so many premature ones, and the rows that those spoil."""
    early = np.linspace(20, 970, count).astype(int) + np.random.default_rng(0).integers(5, size=count)
    beats = X.copy()
    beats[early] -= 8
    beats[early + 1] += 8
    return beats, np.sort([*early, *early + 1])


def holed(values, rows):
    return np.where(np.isin(np.arange(len(values)), rows), np.nan, values)


def dropped(y, function=fbm.fit, **options):
    with pytest.warns(fbm.FitWarning, match="Dropped as outliers"):
        return function(y, outliers="drop", **options)


@pytest.mark.parametrize("count", [1, 3, 8, 25])
def test_outliers_do_not_hide_one_another(count):
    beats, rows = premature(count)
    (finding,) = fbm.fit(beats, **STATIONARY).check()
    assert (finding.code, finding.rows) == ("outlier", tuple(rows))
    assert (finding.remedies[0].option, finding.remedies[0].value) == ("outliers", "drop")
    days = pd.date_range("2001", periods=1000)
    result = dropped(pd.Series(beats, days), **STATIONARY)
    assert list(result.outliers) == list(days[rows])
    assert result.hurst == pytest.approx(fbm.fit(holed(X, rows), **STATIONARY).hurst)


def test_a_path_loses_its_wrong_values_and_keeps_its_jump():
    y, rows = fbm.simulate(499, 0.6, seed=0), [0, 100, 200, 201, 499]
    y[rows] += 15
    y[300:] += 20
    outliers, jump = fbm.fit(y).check()
    assert (outliers.rows, jump.code, jump.rows) == (tuple(rows), "jump", (300,))
    assert list(dropped(y).outliers) == rows


@pytest.mark.parametrize("length", [5, 9, 30])
def test_a_burst_is_named_whole(length):
    rows = range(100, 100 + length)
    spoiled = X + 12 * np.isin(np.arange(1000), rows)
    with warnings.catch_warnings(action="ignore", category=fbm.FitWarning):  # it may look like a path
        assert fbm.fit(spoiled, **STATIONARY).check()[0].rows == tuple(rows)
    assert list(dropped(spoiled, **STATIONARY).outliers) == list(rows)


@pytest.mark.filterwarnings("ignore:.*That often means")
@pytest.mark.parametrize(("rows", "jump"), [(range(300, 400), 300), (range(880, 1000), 880)])
def test_a_level_of_its_own_is_a_jump_and_stays(rows, jump):
    result = fbm.fit(X + 14 * np.isin(np.arange(1000), rows), outliers="drop", **STATIONARY)
    assert len(result.outliers) == 0
    assert (result.check()[0].code, result.check()[0].rows) == ("jump", (jump,))


def test_a_wrong_origin_costs_no_value():
    result = fbm.fit(fbm.simulate(300, 0.5, seed=0) + 30, origin=0.0, outliers="drop")
    assert (len(result.outliers), result.check()[0].code) == (0, "jump")


def test_clean_data_lose_nothing():
    result = fbm.fit(X, outliers="drop", **STATIONARY)
    assert (len(result.outliers), result.hurst) == (0, fbm.fit(X, **STATIONARY).hurst)


def test_every_entry_point_drops_them_and_leaves_the_data_alone():
    beats, rows = premature(8)
    given, expected = np.array([beats, X]), np.array([holed(X, rows), X])
    result = dropped(given, **STATIONARY)
    assert list(result.outliers) == [(0, row) for row in rows]
    assert list(result.to_frame(None).outliers) == [16, 0]
    assert_array_equal(given[0], beats)
    for function, answer, options in (
        (fbm.posterior, lambda post: post.mean("hurst"), {}),
        (fbm.compare, lambda table: table["log_evidence"], {}),
        (fbm.rolling, lambda windows: windows.hurst, {"window": 500, "step": 500}),
    ):
        found = dropped(beats, function, **options, **STATIONARY)
        assert_allclose(answer(found), answer(function(expected[0], **options, **STATIONARY)), rtol=1e-6)
    with pytest.raises(fbm.InputError, match=r"ask for it with arma=\(1, 0\)"):
        fbm.fit(beats, outliers="drop", ar=1, exog=np.arange(len(beats)) % 2, **STATIONARY)


def filled(values, rows, times=None):
    times = np.arange(len(values)) if times is None else times
    return np.interp(times, np.delete(times, rows), np.delete(values, rows))


@pytest.mark.parametrize("times", [None, np.random.default_rng(0).uniform(0.5, 2, 400).cumsum()])
def test_filled_gaps_of_a_series_are_named_and_dropped(times):
    y, rows = fbm.simulate(399, 0.5, seed=0), [*range(40, 52), 100, 200, 201, *range(300, 305)]
    spoiled = filled(y, rows, times)
    assert [(one.code, one.rows) for one in fbm.fit(spoiled, times=times).check()] == [
        ("collinear", tuple(rows))
    ]
    assert dropped(spoiled, times=times).hurst == pytest.approx(fbm.fit(holed(y, rows), times=times).hurst)


def test_filled_tracks_are_judged_together():
    rng = np.random.default_rng(0)
    tracks = rng.normal(size=(40, 2, 25)).cumsum(axis=2)
    gaps = [rng.choice(np.arange(1, 24), 3, replace=False) for _ in tracks]
    spoiled = np.array(
        [[filled(axis, rows) for axis in track] for track, rows in zip(tracks, gaps, strict=True)]
    )
    particle, frame = np.indices((40, 25)).reshape(2, -1)
    table = pd.DataFrame(
        {"particle": particle, "frame": frame + 7, "x": spoiled[:, 0].ravel(), "y": spoiled[:, 1].ravel()}
    ).round(4)
    with pytest.warns(fbm.FitWarning, match="120 points of 40 tracks lie exactly on the line"):
        assert "diffusion." not in fbm.fit_tracks(table, method="reml").summary()
    result = dropped(table, fbm.fit_tracks, method="reml")
    spots = [(track, row + 7) for track, rows in enumerate(gaps) for row in sorted(rows)]
    assert list(result.outliers) == spots
    measured = table.set_index(["particle", "frame"]).drop(spots).reset_index()
    assert_allclose(result.hurst, fbm.fit_tracks(measured, method="reml").hurst, atol=1e-6)


Z = np.random.default_rng(0).normal(size=(100, 500))
WALK = Z.cumsum(axis=1)
MEASURED = {
    "whole numbers": np.round(WALK),
    "two decimals": WALK.round(2),
    "a steady climb": np.round(0.3 * WALK + 3 * np.arange(500)),
    "pixels": (0.1067 * np.round(3 * WALK)).round(3),
    "packed": np.float32(290 + 0.013 * np.round(WALK / 0.013)).astype(float),
    "rain": np.maximum(5 * Z - 2.5, 0).round(1),
    "quiet spells": (Z * np.exp(2 * np.sin(np.arange(500) / 40))).cumsum(axis=1).round(1),
    "growth": np.exp(np.arange(500) / 50 + 0.01 * WALK).round(2),
}


@pytest.mark.parametrize("name", MEASURED)
def test_rounding_is_no_filling(name):
    assert not collinear_points(MEASURED[name][:, None]).any()
