"""The checks of every cell agree with those of each series alone."""

import warnings

import numpy as np
import pytest
import reference
import xarray as xr
from scipy import signal
from shocks import SHOCKS

import fbm_jax as fbm
from fbm_jax.inference.quick_errors import quick_errors
from fbm_jax.kernels.fbm import FBM
from fbm_jax.series.sample import Layout

MODEL = {"kind": "stationary", "method": "reml"}
pytestmark = pytest.mark.filterwarnings("ignore:.*(looks like a code|may not be stationary|a second mode)")


def faulty(n):
    """Return a series for each code."""
    rng, t = np.random.default_rng(1), np.arange(n)
    x = fbm.simulate(n, 0.7, kind="stationary", seed=0)
    unseen = (t % 9 == 4) & (t < n - 1)
    return {
        "": x,
        "missing_code": np.where(t == 9, -999, x),
        "stuck": np.where(abs(t - 50) < 8, 0.5, x),
        "collinear": np.interp(t, t[~unseen], x[~unseen]),
        "outlier": x + 12 * (t == 70),
        "cycle": x + 1.5 * np.cos(2 * np.pi * t / 12),
        "correlation": signal.lfilter([1], [1, -0.2, 0.45], rng.normal(size=n)),
        "variance": x * np.where(t < n / 2, 1, 2.2),
        "tails": SHOCKS["t3"](rng, (1, n))[0].clip(-4, 4),
    }


@pytest.mark.parametrize(("n", "gaps"), [(180, []), (600, []), (600, [30, 31, 400])])
def test_each_fault_gets_its_code(n, gaps):
    series = faulty(n)
    values = np.array(list(series.values()))
    values[:, gaps] = np.nan
    grid = xr.DataArray(np.vstack([values, np.full(n, np.nan)]), dims=("cell", "time"))
    found = fbm.fit_dataset(grid, level=None, **MODEL)
    assert list(found.misfit.to_numpy()) == [*series, ""]
    assert (found.status[-1], list(found.empty)) == ("too_short", [False] * len(series) + [True])


def test_short_series_are_unchecked_and_checks_can_be_left_out():
    y = fbm.simulate(15, 0.6, size=3, kind="stationary", seed=0)
    assert set(fbm.fit_dataset(y, hurst=0.6, **MODEL).misfit.to_numpy()) == {"unchecked"}
    assert "misfit" not in fbm.fit_dataset(y, hurst=0.6, checks=False, **MODEL)


@pytest.mark.parametrize("hurst", [0.1, 0.47, 0.73, 0.95])
def test_the_quick_errors_are_near_the_exact_ones(hurst):
    factor = np.linalg.cholesky(reference.fgn_covariance(500, hurst))
    exact = np.random.default_rng(0).normal(size=500)
    (quick,), _ = quick_errors((factor @ exact)[None], Layout(500), FBM, np.array([hurst]))
    assert np.corrcoef(quick, exact)[0, 1] > 0.995
    assert np.corrcoef(quick[:32], exact[:32])[0, 1] > 0.9999


@pytest.mark.simulation
@pytest.mark.parametrize("kind", ["stationary", "path"])
@pytest.mark.parametrize(
    ("n", "gaps", "count"), [(100, 0, 4000), (600, 0, 4000), (3000, 0, 2000), (600, 0.03, 1000)]
)
def test_clean_cells_seldom_draw_an_alarm_and_agree_with_their_summaries(kind, n, gaps, count):
    rng = np.random.default_rng(0)
    y = fbm.simulate(n, rng.uniform(0.1, 0.9, count), kind=kind, seed=rng)
    y[rng.random(y.shape) < gaps] = np.nan
    codes = fbm.fit_dataset(y, kind=kind, method="reml", level=None).misfit.to_numpy()
    assert 0.02 < np.mean(codes != "") <= 0.06
    with warnings.catch_warnings(action="ignore", category=fbm.FitWarning):
        alone = [bool(fbm.fit(one, kind=kind, method="reml").check()) for one in y[:100]]
    assert np.mean(alone == (codes[:100] != "")) >= 0.95
