"""Tables as trackers write them. Each must give the fit of the plain table."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from particles import tracks

import fbm_jax as fbm

TABLE = tracks(3, 30).drop(columns="hurst").round(4)
PLAIN = fbm.fit_tracks(TABLE, method="reml")


def fitted(table, **options):
    return fbm.fit_tracks(table, method="reml", **options)


@pytest.fixture
def saved(tmp_path):
    def save(table, above="", **options):
        (path := tmp_path / "tracks.csv").write_text(
            above + table.to_csv(**{"index": False} | options), "utf-8"
        )
        return path

    return save


@pytest.mark.parametrize(
    "ids",
    [
        ["007", "7", "80"],
        ["1.1", "1.10", "1.2"],
        ["1.10", "1.2", "1.3"],
        ["12345678901234560", "12345678901234561", "12345678901234562"],
        ["1", "2", "2b"],
    ],
)
@pytest.mark.parametrize("name", ["particle", "track.id", "cell"])
def test_ids_stay_as_they_were_written(saved, ids, name):
    path = saved(TABLE.assign(particle=np.take(ids, TABLE.particle)).rename(columns={"particle": name}))
    frame = fitted(path, track="cell" if name == "cell" else None).to_frame()
    assert list(frame.index) == ids
    assert_allclose(frame.hurst, PLAIN.hurst)


def test_plain_ids_are_numbers_and_floats_cannot_hold_long_ones(saved):
    assert list(fitted(saved(TABLE.astype({"particle": float}))).to_frame().index) == [0, 1, 2]
    with pytest.raises(fbm.InputError, match="Read it as text"):
        fitted(TABLE.assign(particle=TABLE.particle + 1.2e16))


@pytest.mark.parametrize("mark", [-1, "-1", "ø", "None", np.nan])
def test_spots_in_no_track_are_left_out(saved, mark):
    table = pd.concat([TABLE, TABLE[:5].assign(particle=mark)]).assign(colour="r=255;g=0;b=0")
    for source in (table, saved(table)):
        with pytest.warns(fbm.FitWarning, match="no track were left out: 5"):
            assert_allclose(fitted(source).hurst, PLAIN.hurst)


def test_a_track_that_splits_stops_no_other():
    split = pd.concat([TABLE[:10], TABLE[6:10].assign(x=9.0)]).assign(particle=8)
    with pytest.warns(fbm.FitWarning, match="Track 8 has frame 6 twice.*set aside"):
        assert_allclose(fitted(pd.concat([split, TABLE])).hurst, PLAIN.hurst)
    with pytest.raises(fbm.InputError, match="no track is without"):
        fitted(split)
    with pytest.warns(fbm.FitWarning, match="repeat another's"):
        assert_allclose(fitted(pd.concat([TABLE, TABLE[:4]])).hurst, PLAIN.hurst)


def test_ids_that_start_anew_in_each_video():
    table = pd.concat([TABLE.assign(video="a"), TABLE.assign(video="b", x=-TABLE.x)])
    with pytest.raises(fbm.InputError, match=r'track=\["video","particle"\]'):
        fitted(table)
    result = fitted(table, track=["video", "particle"])
    assert_allclose(result.to_frame().hurst["b"], PLAIN.hurst)
    assert list(result.population("video").groups) == ["a", "b"]


def test_trackpys_doubled_frame(saved):
    table = TABLE.set_index("frame", drop=False)
    for source in (saved(table, index=True), pd.concat([TABLE, TABLE.frame], axis=1)):
        assert_allclose(fitted(source).hurst, PLAIN.hurst)
    with pytest.raises(fbm.InputError, match="both called 'frame'"):
        fitted(saved(table.assign(frame=table.frame + 1), index=True))


@pytest.mark.parametrize("day", ["2024-01-05", "01/02/2024"])
def test_dates_that_tracks_do_not_use_block_nothing(saved, day):
    table = TABLE.assign(filmed=TABLE.particle.map({0: day, 1: day.replace("01", "03")}))
    assert_allclose(fitted(saved(table)).hurst, PLAIN.hurst)


def test_imaris(saved):
    columns = {
        "Position X": TABLE.x,
        "Position Y": TABLE.y,
        "Unit": "µm",
        "Category": "Spot",
        "Time": TABLE.frame + 1,
    }
    table = pd.DataFrame(columns | {"TrackID": TABLE.particle + 10**9, "ID": TABLE.index, "": ""})
    result = fitted(saved(table.sort_values("Time"), above=" \nPosition\n ==================== \n"))
    assert_allclose(result.to_frame()[["mu_x", "mu_y"]], PLAIN.mu)


@pytest.mark.parametrize("animals", [False, True])
def test_deeplabcut(saved, animals):
    parts = {"nose": 0, "left ear": 1, "tail": 2}
    columns = {
        ("DLC_resnet50_miceJan1shuffle1_5000", *["mouse"] * animals, part, field): values
        for part, track in parts.items()
        for field, values in TABLE[TABLE.particle == track]
        .set_index("frame")[["x", "y"]]
        .assign(likelihood=0.99)
        .items()
    }
    wide = pd.DataFrame(columns).rename_axis(
        index=None, columns=["scorer", *["individuals"] * animals, "bodyparts", "coords"]
    )
    wide.iloc[7, :3] = 500, 500, 0.01
    expected = fitted(TABLE.drop(index=7)).hurst
    for source in (wide, saved(wide, index=True)):
        with pytest.warns(fbm.FitWarning, match="likelihood below 0.6"):
            frame = fitted(source).to_frame()
        assert_allclose(frame.hurst[["mouse " * animals + part for part in parts]], expected)


def test_times_give_dt_where_there_are_no_frames():
    table = TABLE.drop(index=[4, 40, 41])
    timed, expected = (
        table.drop(columns="frame").assign(t=(100 + table.frame / 30).round(3)),
        fitted(table, dt=1 / 30),
    )
    with pytest.warns(fbm.FitWarning, match="t gave dt = 0.0333"):
        assert_allclose(fitted(timed).sigma, expected.sigma, rtol=1e-3)
    assert_allclose(fitted(timed, dt=1 / 30).sigma, expected.sigma)
    timed.loc[10, "t"] += 0.015
    with pytest.raises(fbm.InputError, match="not evenly spaced"):
        fitted(timed)


def test_dates_and_durations_are_counted_in_seconds(saved):
    elapsed, expected = pd.to_timedelta(50 * TABLE.frame, "ms"), fitted(TABLE, dt=0.05).sigma
    dated = TABLE.drop(columns="frame").assign(time=pd.Timestamp("2020-01-01 12:00") + elapsed)
    for table in (dated, dated.assign(time=elapsed)):
        with pytest.warns(fbm.FitWarning, match="dt = 0.05"):
            assert_allclose(fitted(table).sigma, expected)


def test_other_tables_are_read_as_they_stand(saved):
    series = pd.DataFrame({"time": range(3), "trajectory": ["0.50", "0.25", "0.10"]})
    assert list(fbm.read_table(saved(series)).trajectory) == [0.5, 0.25, 0.1]
    assert list(fbm.read_table(saved(pd.DataFrame({"Ø": [1.5, 2.5]})))["Ø"]) == [1.5, 2.5]
    unused = pd.concat([TABLE, TABLE.x.rename("mass"), TABLE.y.rename("mass")], axis=1)
    assert_allclose(fitted(unused).hurst, PLAIN.hurst)
    with pytest.raises(fbm.InputError, match="both called 'x'"):
        fitted(pd.concat([TABLE, TABLE.y.rename("x")], axis=1))
    assert (
        "mu_Position X"
        in fitted(TABLE.rename(columns={"x": "Position X"}), coordinates=["Position X"]).to_frame()
    )


def test_times_beside_frames_change_nothing_and_are_named():
    table = TABLE.assign(POSITION_T=0.02 * TABLE.frame)
    with pytest.warns(fbm.FitWarning, match="POSITION_T has 0.02 between them.*dt=0.02"):
        assert_allclose(fitted(table).sigma, PLAIN.sigma)
    assert fitted(table, dt=1).notes == []


def test_columns_that_are_constant_within_a_track_are_kept():
    table = TABLE.assign(cell=TABLE.particle.map({0: "a", 1: None, 2: "b"}), mass=TABLE.index, box=[[]] * 90)
    labels = fitted(table.sample(frac=1, random_state=0)).labels
    assert labels.fillna("").to_dict() == {"cell": {0: "a", 1: "", 2: "b"}}
