"""Populations with several kinds of member, and K beside α."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from particles import as_table, bound_and_free, tracks
from rates import assert_rate, covers

import fbm_jax as fbm

pytestmark = pytest.mark.filterwarnings("ignore:Each track has its own drift")


@pytest.fixture(scope="module")
def bound():
    return fbm.fit_tracks(as_table(bound_and_free(600, 12, 0.4)), noise=0.25, drift=False)


@pytest.mark.parametrize(
    "options", [{"noise": True}, {"noise": True, "hurst": 0.5}, {"noise": 0.25}, {}], ids=str
)
def test_the_bound_fraction_is_found(options):
    group = fbm.fit_tracks(as_table(bound_and_free(600, 12, 0.4, seed=1)), **options).population(states=2)
    still, free = group.states.itertuples()
    assert still.share == pytest.approx(0.4, abs=0.04)
    assert still.share_upper - still.share_lower == pytest.approx(2 * 1.96 * np.sqrt(0.24 / 600), rel=0.1)
    assert (still.immobile, still.alpha, still.diffusion, free.immobile) == (True, 0, 0, False)
    if options:
        assert (free.alpha, free.diffusion, group.noise) == pytest.approx((1, 0.5, 0.25), rel=0.07)


def test_each_track_gets_its_probabilities(bound):
    group = bound.population(states="auto")
    frame = pickle.loads(pickle.dumps(group)).to_frame()
    assert np.mean(frame["state"] == (np.arange(600) >= 240)) > 0.99
    np.testing.assert_allclose(frame["probability_0"] + frame["probability_1"], 1)
    assert (frame.loc[frame["state"] == 0, ["alpha", "alpha_upper", "diffusion", "hurst"]] == 0).all(
        axis=None
    )
    assert "0, immobile" in group.summary()
    assert len(group.plot().axes) == 2
    plt.close("all")


def test_the_summary_says_when_one_peak_does_not_do(bound):
    text = bound.population().summary()
    assert "One peak does not describe" in text
    assert "may all share" not in text
    varied = fbm.fit_tracks(tracks(400, 15, spread=0.1, log_sigma_sd=0.6), drift=False)
    assert "One peak" not in varied.summary()
    assert len(varied.population(states="auto").states) == 1


def test_series_are_of_two_kinds_by_their_hurst_and_not_by_their_units():
    halves = np.arange(80) % 2
    assert not fbm.fit(fbm.simulate(300, 0.6, sigma=1 + 99 * halves, seed=0)).population().has_two_peaks
    result = fbm.fit(fbm.simulate(300, 0.4 + 0.3 * halves, sigma=2 + halves, dt=0.1, seed=0), dt=0.1)
    assert result.population().has_two_peaks
    states = result.population(states=2).states.sort_values("hurst")
    np.testing.assert_allclose(states[["share", "hurst", "sigma"]], [[0.5, 0.4, 2], [0.5, 0.7, 3]], rtol=0.05)


@pytest.mark.parametrize("hurst", [None, 0.35])
def test_the_typical_diffusion_and_its_spread_are_in_the_users_units(hurst):
    table = tracks(800, 20, mean=0.35, log_sigma_sd=0.4, sigma=3e-7, dt=0.01, noise=2e-8)
    result = fbm.fit_tracks(table, dt=0.01, noise=2e-8, drift=False, hurst=hurst)
    group = result.population()
    assert covers(group.conf_int("diffusion", 0.999), 4.5e-14)
    assert group.diffusion_spread == pytest.approx(0.8, rel=0.12)
    assert group.states.loc[0, ["share", "alpha", "diffusion"]].tolist() == [1, group.alpha, group.diffusion]
    assert group.to_frame()["diffusion"].median() == pytest.approx(4.5e-14, rel=0.25)
    assert "typical K" in result.summary()
    assert result.plot().axes and group.plot().axes  # noqa: PT018
    plt.close("all")


def test_groups_are_compared_in_diffusion_and_in_their_shares():
    video = np.repeat(["a", "b"], 300)
    faster = np.concatenate([bound_and_free(300, 12, 0), 2 * bound_and_free(300, 12, 0, seed=1)])
    group = fbm.fit_tracks(as_table(faster, video=video), noise=True, hurst=0.5).population("video")
    pair = group.differences(0.999).iloc[0]
    assert pair["diffusion_ratio_lower"] < 4 < pair["diffusion_ratio_upper"] < 6
    assert "differ in their typical K" in group.summary()

    mixed = np.concatenate([bound_and_free(300, 12, 0), bound_and_free(300, 12, 0.3, seed=1)])
    group = fbm.fit_tracks(as_table(mixed, video=video), noise=0.25, hurst=0.5).population("video", states=2)
    np.testing.assert_allclose(group.states["share"], [0, 1, 0.3, 0.7], atol=0.01)
    assert 0.005 < group.states.loc[("a", 0), "share_upper"] < 0.02  # as for none in 300
    change = group.differences().loc["a", "b", 0]
    assert change["share_upper"] - change["share"] == pytest.approx(1.96 * np.sqrt(0.21 / 300), rel=0.1)
    assert "differ in their shares" in group.summary()


def test_one_kind_keeps_its_numbers_however_little_it_moves():
    group = fbm.fit_tracks(tracks(100, 30, mean=0.05), drift=False).population()
    assert covers(group.conf_int("diffusion", 0.999), 0.5)
    assert group.states["alpha"][0] == group.alpha
    assert "hardly grows" in group.summary()


def test_constant_tracks_are_counted_and_a_group_of_one_shows_nothing():
    positions = bound_and_free(100, 12, 0.3)
    positions[90:] = 0
    with pytest.warns(fbm.FitWarning, match="10 of 100"):
        result = fbm.fit_tracks(as_table(positions), noise=0.25, hurst=0.5)
    group = result.population(["a"] + ["b"] * 99, states=2)
    assert "10 of the tracks" in group.summary()
    assert (group.to_frame()["state"][90:] == -1).all()
    assert group.differences()["pvalue"].min() > 0.1


@pytest.mark.parametrize(
    ("states", "message"),
    [(0, "states"), (9, "states"), (1.5, "whole number"), ("two", '"auto"'), (3, "at least 15")],
)
def test_bad_numbers_of_kinds_are_refused(states, message):
    with pytest.raises(fbm.InputError, match=message):
        fbm.fit(fbm.simulate(200, 0.5, size=12, seed=0)).population(states=states)


@pytest.mark.simulation
def test_the_intervals_of_kinds_cover():
    hits = []
    for seed in range(120):
        share = np.random.default_rng([seed, 1]).binomial(300, 0.4) / 300
        table = as_table(bound_and_free(300, 12, share, slow=0.4, seed=seed))
        states = fbm.fit_tracks(table, noise=0.25, drift=False).population(states=2).states
        truths = {"share": [0.4, 0.6], "alpha": [1, 1], "diffusion": [0.08, 0.5]}
        hits.append([covers(states[[f"{k}_lower", f"{k}_upper"]].T.to_numpy(), v) for k, v in truths.items()])
    print(np.mean(hits, axis=0))
    for own in np.reshape(hits, (len(hits), -1)).T:
        assert_rate(own, 0.95)
