import io
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpyro import distributions as dist
from particles import tracks
from scipy import signal

import fbm_jax as fbm
from fbm_jax.cli.outputs import write_whole

Y = fbm.simulate(99, 0.7, mu=0.3, size=2, seed=0)
DATES = pd.date_range("2020-01-01", periods=100, name="Date")


@pytest.fixture(autouse=True)
def files(run):
    pd.DataFrame({"year": np.arange(1900, 2000), "level": Y[0]}).to_csv("one.csv")
    pd.DataFrame({"a": Y[0], "=b[red]": Y[1]}, DATES).to_csv("two.csv")


def test_demo_help_and_version(run):
    demo = " ".join(run("demo").out.split())
    assert demo.count("hurst") == 2
    assert "H is above 0.5 (robust 95% interval" in demo
    assert "Example" in run("fit --help").out
    assert fbm.__version__ in run("--version").out


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("one.csv", lambda: fbm.fit(Y[0])),
        (
            "one.csv --hurst 0.6 --dt 2 --origin 1 --method reml",
            lambda: fbm.fit(Y[0], 0.6, dt=2, origin=1, method="reml"),
        ),
        (
            "two.csv -c A --times date --time-unit weeks --noise-sd 0.1",
            lambda: fbm.fit(Y[0], dt=1 / 7, noise=0.1),
        ),
        (
            "two.csv --exog '=b[red]' --no-drift --noise",
            lambda: fbm.fit(Y[0], exog=Y[1], drift=False, noise=True),
        ),
        ("two.csv --all --pool", lambda: fbm.fit(Y, pool=0)),
        (
            "one.csv --ar 1 --seasonal 4 --seasonal 3 --method reml",
            lambda: fbm.fit(Y[0], ar=1, seasonal=[4, 3], method="reml"),
        ),
        (
            "one.csv --noise-sd 0.5 --noise-on increments",
            lambda: fbm.fit(Y[0], noise=0.5, noise_on="increments"),
        ),
    ],
)
def test_json_equals_the_library(run, options, expected):
    row, frame = json.loads(run(f"fit {options} --format json").out)[0], expected().to_frame()
    assert row["series"] in ("level", "a")
    for name in ("n", "mu", "sigma", "hurst", "loglik", "sigma_upper"):
        assert row[name] == pytest.approx(frame[name].iloc[0], rel=1e-6)


def test_a_trend(run):
    pd.DataFrame({"value": np.diff(Y[0])}).to_csv("x.csv", index=False)
    row = json.loads(run("fit x.csv --kind increments --trend --format json").out)[0]
    assert row["trend"] == pytest.approx(fbm.fit(np.diff(Y[0]), kind="increments", trend=True).trend)


def test_robust_intervals(run):
    row = json.loads(run("fit one.csv --robust --format json").out)[0]
    assert row["hurst_upper"] == pytest.approx(fbm.fit(Y[0]).conf_int("hurst", robust=True)[1])
    row = json.loads(run("rolling one.csv --window 100 --method reml --robust --format json").out)[0]
    assert row["hurst_upper"] == pytest.approx(fbm.fit(Y[0], method="reml").conf_int("hurst", robust=True)[1])


@pytest.mark.parametrize("remedy", ["--missing -999", "--seasonal 12", "--ar auto"])
def test_advice_is_in_flags_that_work(run, remedy):
    x, t = np.random.default_rng(1).normal(size=1000), np.arange(1000)
    values = {
        "--missing -999": np.where(t == 5, -999, x),
        "--seasonal 12": x + 3 * np.sin(2 * np.pi * t / 12),
        "--ar auto": signal.lfilter([1], [1, -0.6], x),
    }
    pd.DataFrame({"value": values[remedy]}).to_csv("x.csv", index=False)
    text = " ".join("".join(run("fit x.csv --kind increments")).split())
    assert remedy in text
    assert not re.search(r"[a-z]=", text)
    assert "no evidence against" in run(f"fit x.csv --kind increments {remedy}").out


@pytest.mark.slow
def test_the_other_analyses(run):
    def rows(line):
        return json.loads(run(f"{line} --format json").out)

    post = fbm.posterior(Y[0], prior={"hurst": dist.Beta(5.0, 9.0)})
    assert rows("posterior one.csv --prior 'hurst=Beta(5,9)'")[0]["hurst"] == pytest.approx(
        post.mean("hurst")
    )
    assert [row["probability"] for row in rows("compare one.csv")] == pytest.approx(
        list(fbm.compare(Y[0])["probability"])
    )
    assert rows("forecast two.csv --all --steps 2")[3]["upper"] == pytest.approx(
        fbm.fit(Y[1]).forecast(2).upper[1]
    )
    assert [row["time"] for row in rows("forecast one.csv --steps 2")] == [2000, 2001]
    smoothed = fbm.fit(Y[1], noise=0.3).smooth(0.9)
    last = rows("smooth two.csv --all --noise-sd 0.3 --level 0.9 --plot smooth.png")[-1]
    assert (last["series"], last["sd"], last["upper"]) == pytest.approx(
        ("=b[red]", smoothed.sd[-1], smoothed.upper[-1])
    )
    assert Path("smooth.png").read_bytes().startswith(b"\x89PNG")
    assert [row["end"] for row in rows("rolling two.csv -c a --window 60 --step 40")] == [
        "2020-02-29",
        "2020-04-09",
    ]
    assert [row["end"] for row in rows("rolling one.csv --window 60 --step 40")] == [1959, 1999]
    assert [row["n"] for row in rows("rolling one.csv --window 60 --step 40 --expanding")] == [59, 99]
    pd.DataFrame({"particle": 4, "frame": range(100), "x": Y[0], "y": Y[1]}).to_csv("spots.csv")
    assert rows("tracks spots.csv")[0]["alpha"] == pytest.approx(2 * fbm.fit(Y, pool=0).hurst)


def test_populations_and_blur(run):
    table = pd.concat(
        [tracks(30, 12, seed=i, exposure=1).assign(video=name) for i, name in enumerate(["01", "02"])]
    )
    table.to_csv("spots.csv", index=False)
    assert "--track video --track particle" in run("tracks spots.csv", code=2).err
    line = "tracks spots.csv --track video --track particle --exposure 1 --method reml"
    result = fbm.fit_tracks(table, track=["video", "particle"], exposure=1, method="reml")
    assert f" {result.population().alpha.round(3)} " in run(line).out
    assert "02 - 01" in run(f"{line} --by video --plot groups.png").out
    rows = json.loads(run(f"{line} --by video --format json").out)
    assert [row["alpha"] for row in rows] == pytest.approx(list(result.population("video").to_frame().alpha))
    assert "no robust intervals" in run(f"{line} --population --robust", code=2).err

    run("simulate -n 200 --size 20 --hurst 0.3 --exposure 0.5 --seed 0 -o many.csv")
    group = fbm.fit(fbm.simulate(200, 0.3, size=20, exposure=0.5, seed=0), exposure=0.5).population()
    assert f" {group.hurst.round(3)} " in run("fit many.csv --all --exposure 0.5 --population").out


def test_a_pipe_between_processes():
    command = [sys.executable, "-m", "fbm_jax"]
    text = subprocess.check_output([*command, "simulate", "-n", "200", "--hurst", "0.7", "--seed", "1"])
    row = json.loads(subprocess.check_output([*command, "fit", "-", "--format", "json"], input=text))[0]
    assert row["hurst"] == pytest.approx(fbm.fit(fbm.simulate(200, 0.7, seed=1)).hurst)


def test_paper_matches_theory_and_the_printed_means(run):
    table = pd.read_csv(io.StringIO(run("paper --runs 300 --format csv").out))
    assert len(table) == 24
    assert (abs(table.exact_mean - table.theory_mean) < 4 * table.theory_sd / 300**0.5).all()
    assert (abs(table.exact_sd / table.theory_sd - 1) < 0.17).all()
    assert (abs(table.paxson_mean / table.printed_mean - 1) < 0.06).all()


def test_names_stay_text(run):
    assert "\n'=b[red]," in run("fit two.csv --all --format csv").out
    assert "=b[red]" in run("fit two.csv --all").out


def test_notes_go_to_standard_error(run):
    pd.DataFrame({"v": Y[0]}, DATES.where(DATES < "2020-02-01", DATES + pd.Timedelta(days=40)))[::-1].to_csv(
        "holes.csv"
    )
    captured = run("fit holes.csv --format json")
    assert "time order" in captured.err
    assert "from 2020-01-31 to 2020-03-12" in captured.err
    assert json.loads(captured.out)[0]["mu"] == pytest.approx(fbm.fit(Y[0]).mu)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit nowhere.csv", "Cannot read"),
        ("fit two.csv", "2 data columns: a, =b[red]"),
        ("fit one.csv -c flow", "no column 'flow'"),
        ("fit one.csv --kind prices", "logarithms"),
        ("fit one.csv --hurst 2", "hurst is 2.0"),
        ("fit one.csv -o ./one.csv", "input file"),
        ("fit one.csv --plot missing/fit.png", "does not exist"),
        ("posterior one.csv --prior 'hurst=print(1)'", "Cannot read the prior"),
        ("forecast two.csv -c a --exog '=b[red]'", "--future"),
    ],
)
def test_bad_input_exits_with_2(run, line, message):
    before, captured = Path("one.csv").read_bytes(), run(line, code=2)
    assert message in captured.err
    assert (captured.out, Path("one.csv").read_bytes()) == ("", before)


def test_files_are_written_whole_or_not_at_all(run):
    run("fit one.csv -o out.txt --plot fit.png")
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")

    def fail(path):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    with pytest.raises(fbm.InputError, match="No space"):
        write_whole(Path("out.txt"), fail)
    assert "hurst" in Path("out.txt").read_text()
    assert len(list(Path().iterdir())) == 4


def test_errors_name_one_column_or_one_for_each_series(run):
    errors = np.random.default_rng(0).uniform(0.1, 0.5, Y.shape)
    pd.DataFrame({"a": Y[0], "sa": errors[0], "b": Y[1], "sb": errors[1]}, DATES).to_csv("errors.csv")
    for flags, given in (("--all --errors sa --errors sb", errors), ("-c a -c b --errors sa", errors[0])):
        rows = pd.read_csv(io.StringIO(run(f"fit errors.csv {flags} --format csv").out))
        assert list(rows.hurst) == pytest.approx(fbm.fit(Y, errors=given).hurst, abs=1e-7)
    assert "known errors" in run("fit errors.csv -c a --errors sa").out
    assert "2 columns for 1 series" in run("fit errors.csv -c a --errors sa --errors sb", 2).err
