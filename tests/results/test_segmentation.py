"""`segment`, as a user calls it."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from particles import as_table, switching
from rates import assert_rate, covers

import fbm_jax as fbm

pytestmark = pytest.mark.filterwarnings("ignore:Each track has its own drift")


def joined(*parts, seed=0, **options):
    """Return steps that have each (n, H, σ) in turn."""
    rng = np.random.default_rng(seed)
    return np.concatenate(
        [np.diff(fbm.simulate(n, h, sigma=s, seed=rng, **options)) for n, h, s in parts], axis=-1
    )


def limits(frame, name):
    return frame[f"{name}_lower"].to_numpy(), frame[f"{name}_upper"].to_numpy()


STEPS = joined((600, 0.3, 1), (500, 0.8, 1), (400, 0.8, 3))
PATH = np.r_[0, STEPS.cumsum()]


@pytest.fixture(scope="module")
def found():
    return fbm.fit(PATH).segment()


@pytest.mark.device
def test_changes_of_hurst_and_of_sigma_are_found(found):
    frame = found.to_frame(0.999)
    assert covers(limits(frame, "start"), [1, 601, 1101]).all()
    assert covers(limits(frame, "hurst"), [0.3, 0.8, 0.8]).all()
    assert covers(limits(frame, "sigma"), [1, 1, 3]).all()
    assert (frame["end"] - frame["start"] + 1 == frame["n"]).all()
    assert frame["n"].sum() == 1500
    probability = found.probability()
    assert probability.index.tolist() == list(range(1, 1501))
    assert probability.loc[1081:1121].sum() == pytest.approx(1, abs=0.1)
    assert "2 changes were found" in found.summary()


def test_it_is_deterministic_and_can_be_kept_and_drawn(found):
    pd.testing.assert_frame_equal(
        fbm.fit(PATH).segment(devices=[]).to_frame(), pickle.loads(pickle.dumps(found)).to_frame()
    )
    series, chance = found.plot().axes
    assert len(series.lines) == 3
    assert chance.lines[0].get_ydata().sum() == pytest.approx(found.probability().sum())
    plt.close("all")


@pytest.mark.parametrize("options", [{}, {"process": "arfima"}, {"exposure": 1, "noise": 0.3}], ids=str)
def test_an_unchanging_series_has_the_intervals_of_its_fit(options):
    y = fbm.simulate(
        3000, 0.65, sigma=2, dt=0.25, seed=1, **{k: v for k, v in options.items() if k != "noise"}
    )
    y += options.get("noise", 0) * np.random.default_rng(2).normal(size=len(y))
    result = fbm.fit(y, dt=0.25, **options)
    frame = result.segment().to_frame()
    for name in "hurst", "sigma":
        np.testing.assert_allclose(
            np.ravel(limits(frame, name)), result.conf_int(name), atol=0.15 * result.se(name)
        )


def test_every_reading_of_the_same_steps_gives_the_same_segments(found):
    expected = found.to_frame()
    days = pd.date_range("2001-01-01", periods=1501)
    cycle = 40 * np.sin(2 * np.pi * np.arange(1501) / 50)
    dated = (
        fbm.fit(pd.Series(np.exp(PATH / 100), days)[::-1].sort_index(), kind="prices").segment().to_frame()
    )
    assert dated["start"].tolist() == days[expected["start"]].tolist()
    np.testing.assert_allclose(100 * dated["sigma"], expected["sigma"], rtol=1e-3)
    for y, options, shift in [
        (STEPS, {"kind": "stationary"}, -1),
        (PATH[1:], {"origin": 0}, -1),
        (1e-120 * (PATH + 1e3 * np.arange(1501)), {}, 0),
        (np.r_[np.nan, np.nan, PATH, np.nan], {}, 2),
        (PATH + cycle, {"seasonal": 50}, 0),
    ]:
        frame = fbm.fit(y, **options).segment().to_frame()
        np.testing.assert_allclose(frame["start"] - shift, expected["start"], atol=1)
        np.testing.assert_allclose(
            frame["hurst"], expected["hurst"], atol=0.03 if "seasonal" in options else 1e-3
        )


def test_gaps_are_the_same_as_nan_and_as_times():
    kept = (np.random.default_rng(0).random(1501) > 0.05) | (np.arange(1501) % 1500 == 0)
    holed = fbm.fit(np.where(kept, PATH, np.nan)).segment().to_frame()
    timed = fbm.fit(PATH[kept], times=np.flatnonzero(kept)).segment().to_frame()
    assert all(covers(limits(holed, "start"), truth).any() for truth in (601, 1101))
    np.testing.assert_allclose(timed["start"], holed["start"], atol=2)
    np.testing.assert_allclose(timed["hurst"], holed["hurst"], atol=5e-3)


def test_a_series_gets_the_same_answer_in_any_batch(found):
    with pytest.warns(fbm.FitWarning):
        result = fbm.fit({"a": 1e4 * PATH[:300], "flat": np.ones(50), "b": PATH})
    with pytest.warns(fbm.FitWarning, match="1 of 3 series had no fit"):
        batch = result.segment()
    assert batch.changes.tolist() == [0, 2]
    np.testing.assert_allclose(batch.probability()["b"], found.probability(), atol=1e-4)
    assert batch.to_frame().index.tolist() == ["a", "b", "b", "b"]


def test_a_stuck_stretch_has_no_hurst_and_a_spike_gets_a_note():
    stuck = np.r_[STEPS[:200], np.zeros(60), STEPS[200:400]]
    middle = fbm.fit(stuck, kind="stationary", drift=False).segment().to_frame().iloc[1]
    assert (middle["start"], middle["end"], middle["sigma"]) == (200, 259, 0)
    assert np.isnan(middle["hurst"])
    spiked = np.r_[STEPS[:200], 317.3, STEPS[200:400]]
    with pytest.warns(fbm.FitWarning, match="Outliers"):
        frame = fbm.fit(spiked, kind="stationary", drift=False).segment().to_frame()
    assert frame["start"].tolist() == [0, 200, 201]


@pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning")
@pytest.mark.parametrize(("factor", "drift", "jump"), [(300, 0, 0), (1, 50, 0), (1, 0, 3000)])
def test_a_segment_that_is_quiet_beside_the_fitted_drift_has_its_own_fit(factor, drift, jump):
    steps = np.random.default_rng(1).normal(size=200) * np.repeat([1, factor], 100) + np.repeat(
        [0, drift], 100
    )
    steps[100] += jump
    first = fbm.fit(steps, kind="stationary").segment().to_frame().iloc[0]
    alone = fbm.fit(steps[: first["n"].astype(int)], kind="stationary")
    assert first["n"] == pytest.approx(100, abs=2)
    for name in "hurst", "sigma":
        np.testing.assert_allclose(first[[f"{name}_lower", f"{name}_upper"]], alone.conf_int(name), atol=0.02)


@pytest.mark.simulation
@pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning")
def test_tracks_that_freeze_for_good_need_a_known_noise():
    steps = np.random.default_rng(0).normal(size=(30, 61, 2)) * (np.arange(61) <= 30)[:, None]
    table = as_table(steps.cumsum(axis=1))
    with pytest.raises(fbm.InputError, match="exactly still"):
        fbm.fit_tracks(table, drift=False).segment(2)
    states = fbm.fit_tracks(table, drift=False, noise=0.01).segment(2).states
    assert states["immobile"].tolist() == [True, False]
    np.testing.assert_allclose(states["share"], 0.5, atol=0.01)
    np.testing.assert_allclose(states["duration"], [np.inf, 30], rtol=0.1)
    assert 100 < states["duration_lower"][0] < 900


@pytest.mark.parametrize(
    ("options", "asked", "message"),
    [
        ({"ar": 1}, {}, "ar or arma"),
        ({"reversion": 0.1}, {}, "reversion"),
        ({"errors": 0.1}, {}, "known errors"),
        ({"times": np.sqrt(np.arange(150) + 9)}, {}, "unequal"),
        ({}, {"states": "many"}, '"auto"'),
        ({}, {"states": 2}, "at least 200 steps"),
        ({}, {"states": 2, "changes": 3}, "learned"),
        ({}, {"changes": 0}, "changes"),
        ({}, {"changes": 1e6}, "only 149 steps"),
        ({}, {"devices": ["gpu"]}, "JAX devices"),
    ],
)
@pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning")
def test_what_cannot_be_carried_is_refused_by_name(options, asked, message):
    with pytest.raises(fbm.InputError, match=message):
        fbm.fit(PATH[:150], **options).segment(**asked)


@pytest.mark.slow
def test_binding_is_learned_from_tracks():
    positions, labels = switching(150, 60, [(0.5, 0), (0.4, 1)], leaving=(0.05, 0.025), noise=0.15)
    table = as_table(positions).assign(frame=lambda table: table["frame"] + 7)
    found = fbm.fit_tracks(table, dt=0.5, noise=True).segment("auto")
    states = pickle.loads(pickle.dumps(found)).states_table(0.999)
    assert states["immobile"].tolist() == [True, False]
    assert found.noise == pytest.approx(0.15, rel=0.08)
    truths = {
        "share": [1 / 3, 2 / 3],
        "alpha": [0, 0.8],
        "diffusion": [0, 0.5 / 0.5**0.8],
        "duration": [10, 20],
    }
    for name, truth in truths.items():
        assert covers(limits(states, name), truth).all(), name
    assert found.transitions.loc[(0, 1), "probability"] == pytest.approx(0.5 / states["duration"][0])
    frame = found.to_frame()
    assert (frame.groupby(level=0)["start"].first() == 8).all()
    assert np.mean(frame["state"].repeat(frame["n"]) == labels.ravel()) > 0.97
    assert (frame.loc[frame["state"] == 0, ["alpha", "diffusion", "alpha_upper"]] == 0).all(axis=None)
    assert "0, immobile" in found.summary()
    assert len(found.plot().axes) == 4
    plt.close("all")


@pytest.mark.simulation
@pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning")
@settings(max_examples=12)
@given(
    st.fixed_dictionaries(
        {},
        optional={
            "hurst": st.just(0.5),
            "drift": st.just(False),
            "noise": st.sampled_from([True, 0.1]),
            "exposure": st.just(0.5),
            "pooled": st.just(True),
            "outliers": st.just("drop"),
        },
    ),
    st.sampled_from([None, 2]),
)
def test_segments_tile_each_track_whatever_the_options(options, states):
    positions, _ = switching(30, 24, [(0.5, 0.2), (0.5, 2)], leaving=(0.05, 0.05), noise=0.1)
    table = as_table(positions).drop(index=[30, 31, 90, *range(52, 75)])
    found = fbm.fit_tracks(table, **options).segment(states)
    frame = found.to_frame()
    assert (frame.groupby(level=0)["n"].sum().drop(2, errors="ignore") >= 22).all()
    assert covers(limits(frame, "diffusion"), frame["diffusion"]).all()
    assert found.changes.sum() > 10
    assert "changes were found" in found.summary()


@pytest.mark.simulation
def test_a_long_series_has_only_its_true_changes():
    steps = joined((15_000, 0.33, 1), (15_000, 0.61, 1.1), (15_000, 0.61, 1.22), seed=3)
    found = fbm.fit(steps, kind="stationary").segment()
    assert covers(limits(found.to_frame(0.999), "start"), [0, 15_000, 30_000]).all()
    assert found.probability().sum() < 2.3


@pytest.mark.simulation
@pytest.mark.parametrize("drifts", [0, 100])
def test_plain_fbm_has_one_state(drifts):
    found = fbm.fit(fbm.simulate(200, 0.7, mu=5 + drifts * np.sin(np.arange(40)), seed=0)).segment("auto")
    assert (len(found.states), found.changes.sum()) == (1, 0)
    assert covers(limits(found.states_table(0.999), "hurst"), 0.7).all()


def exhaustive(*values):
    return pytest.param(*values, marks=pytest.mark.exhaustive)


@pytest.mark.parametrize(
    ("n", "count"),
    [
        pytest.param(100, 200, marks=pytest.mark.simulation),
        exhaustive(100, 1000),
        exhaustive(1000, 300),
        exhaustive(10_000, 100),
    ],
)
@pytest.mark.parametrize("hurst", [0.1, 0.5, 0.9])
@pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning")
def test_plain_fbm_seldom_gets_a_change(n, count, hurst):
    changed = fbm.fit(fbm.simulate(n, hurst, size=count, seed=n)).segment().changes > 0
    print(changed.mean())
    assert changed.mean() <= 0.05


@pytest.mark.exhaustive
@pytest.mark.parametrize("after", [(0.7, 1), (0.5, 1.3)])
def test_the_intervals_of_segments_and_dates_cover(after):
    found = fbm.fit(joined((1000, 0.5, 1), (1000, *after), size=300), kind="stationary").segment()
    later = found.to_frame()[np.repeat(found.changes == 1, found.changes + 1)].iloc[1::2]
    hits = [
        covers(limits(later, k), v) for k, v in {"start": 1000, "hurst": after[0], "sigma": after[1]}.items()
    ]
    print(len(later), np.mean(hits, axis=1))
    for own in hits:
        assert_rate(own, 0.95)


@pytest.mark.exhaustive
@pytest.mark.timeout(900)
def test_the_intervals_of_states_cover():
    truths = {"share": [1 / 3, 2 / 3], "alpha": [0.6, 1.2], "diffusion": [0.125, 0.5], "duration": [20, 40]}
    hits = []
    for seed in range(60):
        positions, _ = switching(200, 60, [(0.3, 0.5), (0.6, 1)], leaving=(0.05, 0.025), noise=0.1, seed=seed)
        states = fbm.fit_tracks(as_table(positions), noise=0.1, drift=False).segment(2).states
        hits.append([covers(limits(states, name), truth) for name, truth in truths.items()])
    print(np.mean(hits, axis=0))
    for own in np.reshape(hits, (len(hits), -1)).T:
        assert_rate(own, 0.95)


def test_the_first_century_of_the_nile_minima_has_no_memory(published):
    """Beran and Terrin (1996) found a change in about 722, with H = 0.54 before it and 0.88 after it."""
    level = pd.read_csv(published / "nile_minima.csv", index_col="year")["level"]
    frame = fbm.fit(level, kind="stationary").segment().to_frame()
    assert frame["start_lower"].iloc[1] <= 722 <= frame["start_upper"].iloc[1] < 740
    assert frame["hurst"].iloc[[0, -1]].tolist() == pytest.approx([0.54, 0.88], abs=0.03)
