"""What the commands make of untidy files, what they say of it, and what they write."""

import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fbm_jax as fbm

Y = fbm.simulate(95, 0.6, mu=0.3, size=2, seed=1).round(4)
MONTHS = pd.date_range("2000-01-01", periods=96, freq="MS")
MONTHLY = pd.DataFrame({"Year": MONTHS.year, "Month": MONTHS.month, "v": Y[0]})
LONG = pd.concat([MONTHLY.assign(Station="007"), MONTHLY.assign(Station="7", v=Y[1])])
CLEAN = fbm.fit(Y[0])


@pytest.fixture
def results(run):
    def results(table, options="", command="fit", code=0):
        table.to_csv("x.csv", index=False)
        out, err = run(f"{command} x.csv {options} --format csv", code)
        return out and pd.read_csv(io.StringIO(out), dtype={"series": str}), err

    return results


def test_each_choice_has_its_line(run):
    text = MONTHLY[::-1].to_csv(index=False, sep=";", decimal=",")
    Path("x.csv").write_text(f"Levels\n\n# by hand\n{text}Source: an office\n")
    notes = run("fit x.csv").err.splitlines()
    for words in ("Levels", "by hand", "decimal mark", "footer", "newest row", "Column v is fitted"):
        assert sum(words in note for note in notes) == 1
    assert len(notes) == 6


@pytest.mark.parametrize("table", [LONG, LONG.sort_values(["Year", "Month"], ascending=False, kind="stable")])
def test_a_long_table_needs_by(results, table):
    assert "use --by Station" in results(table.replace({"007": "A", "7": "B"}), code=2)[1]
    assert "use --by Station" in results(table.replace({"007": "1", "7": "2"}), "-c v", code=2)[1]
    rows, _ = results(table, "--by station")
    assert list(rows.series) == ["007", "7"]
    assert_allclose(rows.hurst, fbm.fit(Y).hurst)


@pytest.mark.parametrize("name", ["SEAS", "Season", "Trimestre"])
def test_seasons_within_years_are_one_series(results, name):
    table = pd.DataFrame(
        {name: ["DJF", "MAM", "JJA", "SON"] * 24, "YR": np.arange(96) // 4 + 1990, "v": Y[0]}
    )
    assert_allclose(results(table, "-c v")[0].hurst, [CLEAN.hurst])


def test_by_goes_with_times_covariates_errors_and_the_other_commands(results):
    rng = np.random.default_rng(0)
    table = LONG.assign(x=rng.normal(size=192), sd=rng.uniform(0.1, 0.2, 192), t=np.tile(range(96), 2))
    table = table.iloc[np.delete(np.arange(192), [5, 6, 100])]
    rows, _ = results(table, "--by Station --times t --exog x --errors sd --hurst 0.6")
    for loglik, (_, own) in zip(rows.loglik, table.groupby("Station"), strict=True):
        assert loglik == pytest.approx(fbm.fit(own.v, 0.6, times=own.t, exog=own.x, errors=own.sd).loglik)
    assert list(results(table, "--by Station -c v --steps 1", "forecast")[0].series) == ["007", "7"]
    assert list(results(table, "--by Station -c v -c t")[0].series) == ["007 v", "007 t", "7 v", "7 t"]
    rows, _ = results(LONG, "--by Station --window 96", "rolling")
    assert_allclose(rows.hurst, fbm.fit(Y).hurst)


def test_holes_and_repeats_in_several_columns(results):
    holed = MONTHLY.drop(index=range(30, 36))
    assert "from 2002-06-01 to 2003-01-01. To let that time pass, use --times Year" in results(holed)[1]
    expected = fbm.fit(holed.v, times=holed.index).hurst
    assert results(holed, "--times Year")[0].hurst[0] == pytest.approx(expected)
    repeated = MONTHLY.iloc[[0, 1, *range(1, 96)]].assign(v=[*Y[0], 0])
    assert "2000-02-01 repeats" in results(repeated)[1]
    assert "out of order" in results(pd.concat([MONTHLY, MONTHLY.assign(v=Y[1])]), code=2)[1]
    rows, notes = results(pd.concat([MONTHLY[:60], MONTHLY[50:]]))
    assert "exact copy of another: 10 rows (the first is line 62)" in notes
    assert rows.hurst[0] == pytest.approx(CLEAN.hurst)


def test_only_a_market_has_weekends_off(results):
    days = pd.date_range("2024-01-01", periods=97)
    assert "1 hole (1 missing step)" in results(pd.DataFrame({"Date": days.delete(9), "v": Y[0]}))[1]
    assert "hole" not in results(pd.DataFrame({"Date": pd.bdate_range("2024", periods=96), "v": Y[0]}))[1]


@pytest.mark.parametrize("options", ["", "--times Date"])
def test_months_as_numbers_are_equal_steps(results, options):
    rows, notes = results(pd.DataFrame({"Date": MONTHS.strftime("%Y%m"), "v": Y[0]}), options)
    assert (rows.n[0], rows.hurst[0]) == (95, pytest.approx(CLEAN.hurst))
    assert "hole" not in notes


def test_a_year_by_month_table_is_one_series_unless_columns_are_named(results):
    wide = pd.DataFrame(Y[0].reshape(8, 12), columns=MONTHS[:12].strftime("%b")).assign(
        Year=range(2000, 2008)
    )
    assert results(wide)[0].hurst[0] == pytest.approx(CLEAN.hurst)
    assert list(results(wide, "-c Jan")[0].n) == [7]
    assert "--by site" in results(pd.concat([wide.assign(site=name) for name in "AB"]), code=2)[1]


def test_faults_block_only_their_own_columns(results):
    table = MONTHLY.assign(w=["T", *Y[1, 1:]], flag=Y[1], again=-Y[1]).rename(columns={"again": "flag"})
    assert results(table, "-c v")[0].hurst[0] == pytest.approx(CLEAN.hurst)
    assert "data columns: v, w" in results(table, code=2)[1]
    assert "Line 2: 'T' in column w" in results(table, "-c w", code=2)[1]
    assert "both called 'flag'" in results(table, "--all --missing T", code=2)[1]
    assert results(table, "-c w --missing T")[0].hurst[0] == pytest.approx(fbm.fit(Y[1, 1:]).hurst)


READERS = {
    "csv": pd.read_csv,
    "tsv": lambda name: pd.read_csv(name, sep="\t"),
    "JSON": pd.read_json,
    "xlsx": pd.read_excel,
    "parquet": pd.read_parquet,
}


@pytest.mark.parametrize("ending", READERS)
def test_the_ending_of_the_output_gives_its_format(run, ending):
    MONTHLY.rename(columns={"v": "=v"}).to_csv("x.csv", index=False)
    run(f"fit x.csv -o out.{ending}")
    row = READERS[ending](f"out.{ending}").iloc[0]
    assert (row["series"].lstrip("'"), row["hurst"]) == ("=v", pytest.approx(CLEAN.hurst))
    run(f"simulate -n 9 --seed 0 -o drawn.{ending}")
    assert_allclose(READERS[ending](f"drawn.{ending}")["y"], fbm.simulate(9, 0.5, seed=0))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit x.csv --format csv -o out.xlsx", "Leave out --format"),
        ("fit x.csv -o out.xls", "Cannot write a .xls"),
        ("simulate -o out.csv.gz", "Cannot write a .gz"),
        ("simulate -n 2 --size 20000 -o out.xlsx", "sheet cannot hold"),
        ("fit loop", "symbolic links"),
        ("fit loop -o x.csv", "symbolic links"),
        ("fit x.csv -o loop", "symbolic links"),
        ("fit x.csv -o out.txt --plot loop/a.png", "symbolic links"),
    ],
)
def test_what_cannot_be_written_leaves_nothing(run, line, message):
    MONTHLY.to_csv("x.csv", index=False)
    os.symlink("loop", "loop")
    assert message in run(line, code=2).err
    assert sorted(os.listdir()) == ["loop", "x.csv"]


def test_a_simulation_too_large_for_memory(run, monkeypatch):
    monkeypatch.setattr("fbm_jax.numerics.memory.usable_bytes", lambda: 2**30)
    assert "memory" in run("simulate -n 1000000 --size 1000", code=2).err
    monkeypatch.setattr("fbm_jax.simulate", lambda *_, **__: np.empty(2**50))
    assert "not enough memory" in run("simulate", code=2).err


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk(run):
    assert "No space" in run("simulate -o /dev/full", code=2).err
    with open("/dev/full", "w") as full:
        done = subprocess.run(
            [sys.executable, "-m", "fbm_jax", "simulate"], stdout=full, stderr=subprocess.PIPE
        )
    assert (done.returncode, done.stderr) == (2, b"Error: No space left on device.\n")
