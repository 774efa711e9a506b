"""The command line gives what Python does for short memory, reversion, shifts and their comparison."""

import io

import pandas as pd
import pytest

import fbm_jax as fbm

pytestmark = pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning")


@pytest.mark.parametrize(
    ("drawn", "flags", "options"),
    [
        ("--ma 0.6", "--arma 0,1", {"arma": (0, 1)}),
        ("--reversion 0.2", "--reversion", {"reversion": True}),
        ("--reversion 0.2", "--reversion-rate 0.2", {"reversion": 0.2}),
        ("--shifts 70:12", "--shifts 70", {"shifts": [70]}),
        ("--shifts 70:12", "--shifts auto", {"shifts": [70]}),
    ],
)
def test_a_fit(run, drawn, flags, options):
    run(f"simulate -n 150 --seed 1 {drawn} -o y.csv")
    table = pd.read_csv(io.StringIO(run(f"fit y.csv {flags} --format csv").out))
    y = pd.read_csv("y.csv")["y"].to_numpy()
    assert table["hurst"][0] == pytest.approx(fbm.fit(y, **options).hurst, abs=1e-5)
    assert table["loglik"][0] > fbm.fit(y).loglik + 2


@pytest.mark.slow
def test_tests_modes_models_and_a_plot(run):
    fbm.datasets.load("nile").to_csv("nile.csv")
    assert "1899" in run("fit nile.csv --kind stationary --test-shift").out
    assert "below_best" in run("fit nile.csv --kind stationary --arma 1,0 --modes").out
    assert "ar_1" in run("fit nile.csv --kind stationary --arma 1,0 --shifts auto --plot fit.png").out
    assert "reversion" in run("fit nile.csv --test-reversion").out
    assert "most likely at 1899" in " ".join(
        run("compare nile.csv --kind stationary --models memory").out.split()
    )
    assert "--kind path" in run("fit nile.csv --kind stationary --reversion", code=2).err
