"""One record gives one fit and the same findings, whatever holds it."""

import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fbm_jax as fbm
from fbm_jax.cli.app import main

N = 138
STEPS = np.arange(N)
MONTHS = pd.date_range("1990-01-01", periods=N, freq="MS")
LATE = np.random.default_rng(0).random(N) < 0.1
# The times, and whether they only come near to even ones.
CLOCKS = {
    "days": (pd.date_range("2020-01-01", periods=N), False),
    "months": (MONTHS, False),
    "packed": (pd.Index(MONTHS.strftime("%Y%m%d").astype(int)), False),
    "numbers": (pd.Index(0.25 * STEPS), False),
    "composites": (
        pd.to_datetime([f"{2001 + i // 46}-{8 * (i % 46) + 1}" for i in STEPS], format="%Y-%j"),
        True,
    ),
    "logger": (pd.to_datetime(1.6e9 + 10 * STEPS + LATE, unit="s"), True),
    "decimal years": (pd.Index((1980 + (STEPS + 0.5) / 12).round(3)), True),
}


def in_python(y, **options):
    with warnings.catch_warnings(action="ignore", category=fbm.FitWarning):
        result = fbm.fit(y, **options)
    return result.to_frame(None).iloc[0], [finding.code for finding in result.findings]


def from_file(path, capsys, kind, timed):
    with pytest.raises(SystemExit) as stop:
        main(
            [
                "fit",
                str(path),
                "--kind",
                kind,
                "--method",
                "reml",
                "--format",
                "csv",
                *["--times", "time"] * timed,
            ]
        )
    out, err = capsys.readouterr()
    assert stop.value.code == 0, err
    words = {
        "reversed": "newest row",
        "copies": "exact copy",
        "snapped": "nearly even",
        "holes": r"\d holes? ",
    }
    return pd.read_csv(io.StringIO(out)).iloc[0], [code for code, one in words.items() if re.search(one, err)]


@pytest.mark.parametrize("clock", CLOCKS)
def test_one_record_in_five_containers(clock, tmp_path, capsys):
    times, nearly_even = CLOCKS[clock]

    @settings(max_examples=5)
    @given(
        holes=st.sets(st.integers(1, N - 2), max_size=4),
        kind=st.sampled_from(["stationary", "path"]),
        flags=st.tuples(st.booleans(), st.booleans(), st.sampled_from([True, True, False])),
    )
    def check(holes, kind, flags):
        backwards, copied, timed = flags
        whole = fbm.simulate(N, 0.6, kind=kind, seed=1)[:N].round(6)
        kept = np.setdiff1d(STEPS, list(holes))
        rows = np.insert(kept, 20, kept[20]) if copied else kept
        rows = rows[::-1] if backwards else rows
        series = pd.Series(whole[rows], times[rows].rename("time"), name="v")
        series.to_csv(tmp_path / "v.csv")
        series.to_xarray().to_netcdf(tmp_path / "v.nc", engine="scipy")

        options = {"kind": kind, "method": "reml"}
        named = options | {"times": "time" if timed else None}
        found = [in_python(series, **named), in_python(xr.DataArray(series), **named)]
        found += [from_file(tmp_path / name, capsys, kind, timed) for name in ("v.csv", "v.nc")]
        if timed:
            found.append(in_python(series.to_numpy(), times=series.index.to_numpy(), **options))

        snapped = timed and nearly_even and kind == "stationary"
        said = {"reversed": backwards, "copies": copied, "snapped": snapped, "holes": holes and not timed}
        even = np.where(np.isin(STEPS, kept), whole, np.nan) if timed else whole[kept]
        for row, codes in found:
            assert codes == [code for code, applies in said.items() if applies]
            names = ["n", "mu", "sigma", "hurst", "loglik"]
            assert_allclose(row[names].astype(float), found[0][0][names].astype(float), rtol=1e-6)
        if snapped or not (timed and nearly_even):
            expected = fbm.fit(even, **options)
            assert found[0][0]["hurst"] == pytest.approx(expected.hurst, abs=1e-6)

    check()
