"""Figures that others published. JSS is McLeod, Yu and Krougly (2007), J. Stat. Software 23(5)."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from numpyro import distributions as dist
from scipy import stats

import fbm_jax as fbm


def concentrated(result):
    return result.loglik + result.n / 2 * (1 + np.log(2 * np.pi))


def test_nile_minima(published):
    level = fbm.read_table(published / "nile_minima.csv")["level"] / 100
    centred, joint = (
        fbm.fit(level - level.mean(), kind="increments", drift=False),
        fbm.fit(level, kind="increments"),
    )
    assert_allclose([centred.hurst, concentrated(centred)], [0.8314782, 236.5197], atol=5e-5)
    assert_allclose(
        [joint.hurst, joint.mu, joint.sigma, concentrated(joint)],
        [0.8314656, 11.498807, 0.891444, 236.52151],
        atol=1e-5,
    )
    forecast = joint.forecast(5)
    assert_allclose(forecast.mean, [11.34, 11.46, 11.51, 11.54, 11.56], atol=0.015)
    assert_allclose(forecast.sd, [0.70, 0.76, 0.78, 0.79, 0.80], atol=0.015)


def test_nile_step(published):
    flow = fbm.read_table(published / "nile_flow.csv")["flow"]
    with pytest.warns(fbm.FitWarning, match="biases maximum likelihood"):
        result = fbm.fit(flow, kind="increments", exog=np.arange(len(flow)) >= 32)
    assert_allclose([result.mu, *result.beta], [3273.35, -570.10], atol=0.02)
    assert_allclose([result.hurst, concentrated(result)], [0.781, -452.363], atol=1e-3)


def test_ibm_absolute_returns(published):
    x = abs(np.diff(np.log(fbm.read_table(published / "ibm_close.csv")["close"])))
    assert concentrated(fbm.fit(x - x.mean(), kind="increments", drift=False)) == pytest.approx(
        1644.637, abs=1e-3
    )


@pytest.mark.parametrize(
    ("n", "table_9"), [(50, [0.6086, 0.9492, 0.9872, 0.9853]), (2000, [0.5643, 0.9451, 0.9866, 0.9847])]
)
def test_efficiency_of_the_sample_mean(n, table_9):
    hursts = np.array([0.1, 0.3, 0.7, 0.9])
    result = fbm.fit(fbm.simulate(n, hursts, seed=0), hursts, method="reml")
    assert_allclose(result.se("mu") ** 2 / result.sigma2 / n ** (2 * hursts - 2), table_9, atol=6e-5)


def test_ethernet_is_rejected(published):
    x = fbm.read_table(published / "ethernet.csv")["value"]
    assert "cycle of 6 steps" in fbm.fit(x, kind="increments").summary()
    assert "does not fit" in fbm.fit(x, kind="increments", seasonal=6).summary()


def test_campito_tree_rings_need_short_memory(published):
    """Stata's manual fits ARFIMA(0, d, 0), and its d = 0.447 ± 0.010 is H = 0.947."""
    x = fbm.read_table(published / "campito.csv").iloc[:, -1]
    plain, result = fbm.fit(x, kind="increments"), fbm.fit(x, kind="increments", ar="auto")
    assert plain.diagnostics().correlation.pvalue < 0.05 < result.diagnostics().correlation.pvalue
    assert result.hurst == pytest.approx(0.947, abs=0.02)


@pytest.fixture(scope="module")
def vesicles(published):
    tracks = fbm.read_table(published / "vesicles_25C_tracks.csv")
    tracks[["x", "y"]] *= 1000
    return tracks, pd.read_csv(published / "vesicles_25C_published.csv").set_index(
        ["model", "track"]
    ).sort_index()


@pytest.mark.parametrize(
    ("model", "drift", "noise"), [(4, False, False), (6, True, False), (7, False, True), (8, True, True)]
)
def test_vesicles_reach_the_published_maximum(vesicles, model, drift, noise):
    result, krog = fbm.fit_tracks(vesicles[0], drift=drift, noise=noise), vesicles[1].loc[model]
    excess = result.loglik / np.log(10) - krog["log10_maxlik"].to_numpy()
    assert len(excess) == 111
    assert excess.min() > -0.005
    assert np.median(excess) < 0.01
    if model == 6:
        assert_allclose(result.hurst, krog["H_maxl"], atol=0.002)


def test_vesicle_posteriors(vesicles):
    y = vesicles[0].sort_values(["track", "frame"])[["x", "y"]].to_numpy().reshape(111, -1, 2).mT
    prior = {"sigma": dist.LogUniform(1.0, 1000.0), "hurst": dist.Uniform(0.0, 1.0)}
    evidence = fbm.posterior(y, pool=1, drift=False, prior=prior).log_evidence / np.log(10)
    assert_allclose(evidence, vesicles[1].loc[4, "log10_evidence"], atol=0.21, rtol=0)
    drifting = fbm.posterior(y, pool=1, prior=prior | {"mu": dist.Uniform(-1000.0, 1000.0)})
    assert_allclose(drifting.mean("hurst"), vesicles[1].loc[6, "H_mean"], atol=0.005)


def test_exports_work_as_they_are(published):
    nikkei = fbm.read_table(published / "nikkei_yahoo.csv")
    assert fbm.fit(nikkei["Close"], kind="prices").gaps == 160
    assert (
        0.05
        < fbm.fit(fbm.read_table(published / "sp500_realized_variance.csv")["rv5"], kind="prices").hurst
        < 0.2
    )
    with pytest.warns(fbm.FitWarning, match="182 of 580 tracks could not be fitted.*biases maximum"):
        assert len(fbm.fit_tracks(published / "trackmate_spots.csv").to_frame(level=None)) == 580
    count = pd.read_csv(published / "trackpy_tracks.tsv", sep="\t")["particle"].nunique()
    with pytest.warns(fbm.FitWarning, match="179 of 455 tracks could not be fitted.*biases maximum"):
        assert fbm.fit_tracks(published / "trackpy_tracks.tsv").mu.shape == (count, 2)


def test_gnss_rate_and_spectral_index(published):
    """The figures of est_noise, whose power law is a discrete filter and not quite fBm."""
    year, day, east, _ = np.loadtxt(published / "canp_east.txt", unpack=True)

    def days(year, day):
        return (np.array(year - 1970, "M8[Y]") - np.datetime64("2000-01-01")).astype(float) + day

    t, quakes = days(year.astype(int), day), [days(2003, 357), days(2004, 272)]
    cycles = [wave(2 * np.pi * k * t / 365.25) for k in (1, 2) for wave in (np.sin, np.cos)]
    starts = quakes[0] - 1, quakes[1]
    slips = [np.log10(1 + np.maximum(t - start, 0) / 365.25 / 1e-4) for start in starts]
    exog = np.column_stack([*cycles, *(t >= quake for quake in quakes), *slips])
    result = fbm.fit(east, times=t / 365.25, exog=exog, noise=True)
    assert result.mu == pytest.approx(-11.4625, abs=0.2010)
    assert 2 * result.hurst + 1 == pytest.approx(1.635, abs=0.034)


@pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning")
def test_the_pacific_trends_that_the_manual_counts(published):
    """With no memory the test is least squares', which SciPy gives. docs/trends.md has the other counts."""
    sst = xr.load_dataset(published / "sst_ndjfm_anom.nc")["sst"]
    cells = sst.stack(cell=("latitude", "longitude")).dropna("cell").T.to_numpy()
    squares = stats.false_discovery_control([stats.linregress(np.arange(50), x).pvalue for x in cells])
    counts = [
        fbm.fit_dataset(
            sst, kind="stationary", trend=True, level=None, checks=False, **own
        ).trend_significant.sum()
        for own in ({"hurst": 0.5}, {"hurst": 0.5, "ar": 1}, {})
    ]
    assert counts == [np.sum(squares <= 0.05), 137, 10]
