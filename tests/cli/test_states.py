"""The flags for segments, kinds and stretched tracks."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from particles import as_table, bound_and_free

import fbm_jax as fbm


@pytest.mark.slow
def test_segments_are_listed_by_their_dates(run, tmp_path):
    days = pd.date_range("2020-01-01", periods=300, name="date")
    steps = fbm.simulate(300, 0.6, kind="stationary", seed=0) * np.repeat([1, 30], 150)
    pd.Series(steps, days, name="flow").to_csv("flow.csv")
    rows = json.loads(run("fit flow.csv --kind stationary --segments --format json --plot s.png").out)
    assert [(row["series"], row["start"][:7]) for row in rows] == [("flow", "2020-01"), ("flow", "2020-05")]
    assert (tmp_path / "s.png").stat().st_size > 10_000


def test_the_summary_advises_the_flag_that_finds_the_kinds(run):
    as_table(bound_and_free(100, 12, 0.4)).to_csv("spots.csv", index=False)
    line = "tracks spots.csv --noise-sd 0.5 --pixel-size 2 --no-drift --hurst 0.5"
    assert "--states auto" in " ".join(run(f"{line} --population").out.split())
    frame = pd.read_csv(io.StringIO(run(f"{line} --states auto --format csv").out))
    assert frame["state"].mean() == pytest.approx(0.6, abs=0.02)
    assert frame["diffusion"][frame["state"] == 1].median() == pytest.approx(2, rel=0.1)
    states = json.loads(run(f"{line} --states 2 --state-table --format json").out)
    assert [(one["immobile"], round(one["share"], 1)) for one in states] == [(True, 0.4), (False, 0.6)]


def test_a_stretch_is_answered_by_its_flag(run):
    as_table(bound_and_free(40, 60, 0) @ np.array([[2, 2], [1, -1]])).to_csv("spots.csv", index=False)
    assert "--anisotropic" in run("tracks spots.csv --no-drift --population").err
    assert "stretched" not in run("tracks spots.csv --no-drift --population --anisotropic").err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--states two", "whole number"),
        ("--segments --population", "apart"),
        ("--segments --robust", "robust"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(run, flags, message):
    assert message in run(f"tracks spots.csv {flags}", code=2).err
