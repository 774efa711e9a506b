import numpy as np
import pandas as pd
import particles
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import fbm_jax as fbm

POSITIONS = fbm.simulate(59, 0.35, size=(3, 2), seed=0)
TABLE = pd.concat(
    pd.DataFrame({"particle": name, "frame": np.arange(5, 65), "x": x, "y": y, "z": 0.0})
    for name, (x, y) in zip((7, 3, 11), POSITIONS, strict=True)
)


def test_shuffled_rows_skipped_frames_and_a_short_track():
    short = pd.DataFrame({"particle": 20, "frame": [0, 1], "x": [0.0, 1], "y": [2.0, 1], "z": 0.0})
    table = pd.concat([TABLE[(TABLE.particle != 7) | (TABLE.frame != 15)], short]).sample(
        frac=1, random_state=0
    )
    with pytest.warns(fbm.FitWarning, match="1 of 4 tracks"):
        frame = fbm.fit_tracks(table, dt=0.1).to_frame()
    expected = fbm.fit(np.where(np.arange(60) == 10, np.nan, POSITIONS[0]), dt=0.1, pool=0)
    assert list(frame.index) == [3, 7, 11, 20]
    assert list(frame.status) == ["ok", "ok", "ok", "too_short"]
    assert "mu_z" not in frame
    wanted = [2 * expected.hurst, expected.sigma2 / 2, *expected.mu, 58, 1]
    assert_allclose(
        frame.loc[7, ["alpha", "diffusion", "mu_x", "mu_y", "n", "gaps"]].astype(float), wanted, rtol=1e-7
    )


def test_layouts_and_pooling():
    expected = fbm.fit(POSITIONS.reshape(6, -1), pool=0, method="reml").hurst
    trackmate = TABLE.set_axis(["TRACK_ID", "FRAME", "POSITION_X", "POSITION_Y", "POSITION_Z"], axis=1)
    named = {"track": "a", "frame": "b", "coordinates": ["c", "d"]}
    for table, options in (
        (TABLE.set_index("frame", drop=False), {}),
        (trackmate, {}),
        (TABLE.set_axis(list("abcde"), axis=1), named),
    ):
        assert_allclose(
            fbm.fit_tracks(table, pooled=True, method="reml", **options).to_frame().hurst, [expected] * 3
        )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.assign(frame=TABLE.frame * 1e19), "whole numbers"),
        (TABLE.drop(columns="particle"), "track="),
        (TABLE.assign(frame=TABLE.frame / 2), "whole numbers"),
        (TABLE.assign(x=1.0, y=2.0), "constant"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises(fbm.InputError, match=message):
        fbm.fit_tracks(table)


@pytest.mark.filterwarnings("ignore:.*biases maximum likelihood")
def test_a_mistyped_frame_is_a_gap_and_gets_a_note():
    table = TABLE.copy()
    table.loc[(table.particle == 7) & (table.frame == 64), "frame"] = 40_000_000
    with pytest.warns(fbm.FitWarning, match="Track 7 jumps from frame 63 to 40,000,000"):
        result = fbm.fit_tracks(table, dt=0.1)
    odd = fbm.fit(POSITIONS[0], times=0.1 * np.append(np.arange(5, 64), 4e7), pool=0)
    others = fbm.fit(POSITIONS[1:], dt=0.1, pool=1)
    assert_allclose(result.loglik, [others.loglik[0], odd.loglik, others.loglik[1]], atol=1e-6)
    assert len(result.series(2).values) == 60
    assert "dt = 0.1" in result.summary()


@pytest.mark.filterwarnings("ignore:.*biases maximum likelihood")
def test_localisation_errors_come_from_one_column_or_one_for_each_coordinate():
    errors = np.random.default_rng(0).uniform(0.1, 0.5, (3, 2, 60))
    table = TABLE.assign(ex=errors[:, 0].ravel(), ey=errors[:, 1].ravel()).sample(frac=1, random_state=0)
    for names, given in (("ex", errors[:, :1]), (["ex", "ey"], errors)):
        result = fbm.fit_tracks(table, errors=names, coordinates=["x", "y"])
        assert_allclose(result.loglik[[1, 0, 2]], fbm.fit(POSITIONS, errors=given, pool=1).loglik, atol=1e-6)
    with pytest.raises(fbm.InputError, match="errors names a column"):
        fbm.fit_tracks(table, errors=errors)


def test_alpha_and_diffusion_are_known_by_name():
    result = fbm.fit_tracks(particles.tracks(3, 200, sigma=3), dt=0.1)
    frame = result.to_frame()
    for name in "alpha", "diffusion":
        np.testing.assert_allclose(result.estimate(name), frame[name])
        np.testing.assert_allclose(result.conf_int(name), frame[[f"{name}_lower", f"{name}_upper"]].T)
    np.testing.assert_allclose(result.se("alpha"), 2 * result.se("hurst"))


def test_a_pixel_size_scales_positions_and_errors_but_no_missing_code():
    table = particles.tracks(3, 200, noise=0.2).rename(columns={"particle": "traj_idx"}).assign(sd=0.2)
    table.loc[5, "x"] = -999
    pixels = fbm.fit_tracks(table, errors="sd", missing=-999)
    lengths = fbm.fit_tracks(table, errors="sd", missing=-999, pixel_size=0.16)
    np.testing.assert_allclose(lengths.diffusion, 0.16**2 * pixels.diffusion, rtol=1e-5)
    np.testing.assert_allclose(lengths.alpha, pixels.alpha, rtol=1e-5)
    with pytest.raises(fbm.InputError, match="pixel_size"):
        fbm.fit_tracks(table, pixel_size=0)


@pytest.mark.filterwarnings("ignore:Time is counted in frames")
def test_trackmates_units_label_only_what_has_them(tmp_path):
    table = particles.tracks(3, 200).assign(hurst=lambda table: 0.05 * table["frame"])
    header = (
        "TRACK_ID,FRAME,POSITION_X,POSITION_Y,POSITION_T\nTrack ID,Frame,X,Y,T\n,,(micron),(micron),(sec)\n"
    )
    (file := tmp_path / "spots.csv").write_text(header + table.to_csv(header=False, index=False))
    result = fbm.fit_tracks(file, dt=0.05)
    assert result.description.units == ("micron", "sec")
    ax = fbm.plots.ensemble_msd(result, Figure().subplots())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("lag (sec)", "MSD (micron²)")
    assert fbm.fit_tracks(file).description.units == ("micron", None)
    assert fbm.fit_tracks(file, dt=50, pixel_size=1000).description.units == (None, None)
