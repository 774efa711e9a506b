"""No command lets a file drive the terminal."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from particles import tracks

import fbm_jax as fbm

BAD = "\x1b]0;title\x07\x9b2J\u202e"  # sets the title, clears the screen and turns the text round
A, B = f"a{BAD}", f"b{BAD}"
Y = fbm.simulate(59, 0.6, size=2, seed=0)


@pytest.fixture(autouse=True)
def files(run):
    pd.DataFrame({A: Y[0], B: Y[1]}).to_parquet("wide.parquet")
    pd.DataFrame({A: np.repeat([A, B], 60), B: Y.ravel()}).to_parquet("long.parquet")
    pd.DataFrame({A: np.where(np.arange(60) == 5, -999, Y[0])}).to_parquet("coded.parquet")
    pd.DataFrame({A: [B] * 60}).to_parquet("text.parquet")
    spots = tracks(12, 12, seed=0)
    spots[A] = np.where(spots["particle"] % 2, A, B)
    spots.assign(particle=spots["particle"].astype(str) + BAD).to_parquet("spots.parquet")
    values = np.where([[True], [False]], Y, np.inf)
    grid = xr.DataArray(values, {"x": [A, B]}, ("x", "time"), attrs={"units": BAD})
    grid.rename(A).to_netcdf("grid.nc", engine="h5netcdf")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("fit wide.parquet", 2),
        (f"fit wide.parquet -c '{A}' --exog '{B}' --format csv", 0),
        (f"fit text.parquet -c '{A}'", 2),
        ("posterior coded.parquet", 0),
        ("compare wide.parquet --all", 0),
        (f"compare long.parquet --by '{A}' --format csv", 0),
        ("compare coded.parquet --format json", 0),
        ("rolling wide.parquet --all --window 50 --step 10", 0),
        (f"forecast long.parquet --by '{A}'", 0),
        (f"tracks spots.parquet --by '{A}'", 0),
        ("grid grid.nc -o out.nc", 0),
    ],
    ids=lambda value: str(value).split()[0],
)
def test_control_characters_are_spelled_out(run, line, code):
    text = "".join(run(line, code))
    assert text.replace("\n", "").isprintable()
    assert "]0;title" in text


def test_a_file_keeps_the_names(run):
    run("compare wide.parquet --all -o out.json")
    assert json.loads(Path("out.json").read_text())[0]["series"] == A


def test_a_comparison_prints_its_names_safely_in_python_too():
    table = fbm.compare(pd.read_parquet("wide.parquet"))
    assert repr(table).replace("\n", "").isprintable()
    assert table.index[0][0] == A
