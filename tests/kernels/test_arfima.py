"""`process="arfima"` against published fits and its textbook formulas. `test_conformance.py` has the rest."""

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from processes import arfima, arfima_variance
from rates import assert_rate, covers
from scipy import linalg, special

import fbm_jax as fbm
from fbm_jax.cli.app import main

ARFIMA = {"kind": "increments", "process": "arfima"}
X = fbm.simulate(400, 0.8, mu=2.0, sigma=1.5, seed=0, **ARFIMA)


def autocovariance(count, d):
    """Hosking's (1981), for innovations of variance 1."""
    return (
        arfima_variance(d + 0.5) * special.poch(d, np.arange(count)) / special.poch(1 - d, np.arange(count))
    )


@pytest.mark.parametrize("d", [-0.4, 0.3])
def test_the_reference_displacement_is_the_sum_of_the_autocovariances(d):
    covariance = linalg.toeplitz(autocovariance(30, d))
    assert float(arfima(30, d + 0.5)) == pytest.approx(covariance.sum() / covariance[0, 0], rel=1e-12)


def test_the_varves_give_the_fit_of_rs_arfima(published):
    """Shumway and Stoffer print the log-likelihood without its constant, n (log 2π + 1) / 2."""
    x = np.log(pd.read_csv(published / "varve.csv").iloc[:, -1])
    result = fbm.fit(x, **ARFIMA)
    assert result.d == pytest.approx(0.3727893, abs=5e-5)
    assert result.mu == pytest.approx(3.0814142, abs=1e-4)
    assert result.loglik + len(x) * (np.log(2 * np.pi) + 1) / 2 == pytest.approx(466.028, abs=1e-3)
    assert result.se("d") == pytest.approx(0.0273, rel=0.1)


def test_the_tree_rings_give_the_fit_of_statas_manual(published):
    result = fbm.fit(pd.read_csv(published / "campito.csv").iloc[:, -1], **ARFIMA)
    assert result.d == pytest.approx(0.4468887, abs=5e-5)
    assert result.mu == pytest.approx(44.01432, abs=1e-3)
    assert result.loglik == pytest.approx(-18907.279, abs=1e-3)
    assert result.se("d") == pytest.approx(0.0103, rel=0.05)


@pytest.mark.parametrize("method", ["exact", "paxson"])
def test_sigma_is_the_standard_deviation_of_the_innovations(method):
    x = fbm.simulate(512, 0.3, sigma=2.0, size=400, seed=1, method=method, **ARFIMA)
    found = [np.mean(x[:, lag:] * x[:, : 512 - lag]) for lag in range(3)]
    assert_allclose(found, 4 * autocovariance(3, -0.2), atol=0.04)


def test_d_is_known_wherever_an_estimate_is():
    result, post = fbm.fit(X, **ARFIMA), fbm.posterior(X, **ARFIMA)
    lower, upper = result.conf_int("hurst")
    assert result.d == result.estimate("d") == result.hurst - 0.5
    assert result.se("d") == result.se("hurst")
    assert result.conf_int("d") == (lower - 0.5, upper - 0.5)
    assert list(result.to_frame().iloc[0][["d", "d_lower", "d_upper"]]) == [
        result.d,
        lower - 0.5,
        upper - 0.5,
    ]
    assert "\nd " in result.summary()
    assert "\nd " in post.summary()
    assert post.to_frame()["d"].iloc[0] == post.mean("hurst") - 0.5
    assert_allclose(post.credible_interval("d"), np.subtract(post.credible_interval("hurst"), 0.5))
    assert float(post.to_arviz().posterior["d"].mean()) == pytest.approx(post.mean("d"), abs=0.003)
    assert fbm.fit(X, 0.75, **ARFIMA).conf_int("d") == (0.25, 0.25)
    assert "d" not in fbm.fit(X, kind="increments").to_frame()


def test_every_entry_point_fits_the_same_model(tmp_path, capsys):
    result = fbm.fit(X, **ARFIMA)
    assert result.loglik != pytest.approx(fbm.fit(X, kind="increments").loglik, abs=0.01)
    assert fbm.rolling(X, 400, **ARFIMA).d[0] == pytest.approx(result.d)
    field = xr.DataArray([X, X[::-1]], dims=("cell", "time"))
    for grid in (field, field.chunk(cell=1)):
        dataset = fbm.fit_dataset(grid, **ARFIMA)
        assert_allclose(dataset["d"], result.d, atol=1e-7)
        assert dataset.attrs["process"] == "arfima"
    pd.DataFrame({"x": X}).to_csv(tmp_path / "x.csv", index=False)
    with pytest.raises(SystemExit, match="0"):
        main(
            ["fit", str(tmp_path / "x.csv"), "--kind", "increments", "--process", "arfima", "--format", "csv"]
        )
    header, row = (line.split(",") for line in capsys.readouterr().out.splitlines())
    assert float(row[header.index("d")]) == pytest.approx(result.d)


def test_a_device_is_not_given_a_process_that_it_does_not_know():
    assert fbm.fit([X, X], devices=jax.devices(), **ARFIMA).d[0] == pytest.approx(fbm.fit(X, **ARFIMA).d)


def test_compare_names_the_process_and_shares_the_model_without_memory():
    table, of_fbm = fbm.compare(X, **ARFIMA), fbm.compare(X, kind="increments")
    assert list(table.index) == ["brownian", "brownian+drift", "arfima", "arfima+drift"]
    assert_allclose(table["log_evidence"][:2], of_fbm["log_evidence"][:2])
    assert table.attrs["probabilities"]["memory"] > 0.99


def test_a_population_finds_the_common_d():
    x = fbm.simulate(200, 0.7, size=200, seed=0, **ARFIMA)
    lower, upper = fbm.fit(x, method="reml", **ARFIMA).population().conf_int("hurst")
    assert lower < 0.7 < upper


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"process": "arima"}, "arfima"),
        ({"process": "arfima", "exposure": 0.5}, "exposure cannot go with"),
        ({"process": "arfima", "times": np.sqrt(np.arange(400.0))}, "has whole steps"),
    ],
)
def test_what_has_no_meaning_is_refused(options, message):
    with pytest.raises(fbm.InputError, match=message):
        fbm.fit(X.cumsum(), **options)


@pytest.mark.simulation
@pytest.mark.parametrize("d", [-0.3, 0.0, 0.35])
def test_intervals_cover(d):
    factor = np.linalg.cholesky(linalg.toeplitz(autocovariance(150, d)))
    x = 1 + 2 * np.random.default_rng(0).normal(size=(3000, 150)) @ factor.T
    result = fbm.fit(x, method="reml", **ARFIMA)
    for name, truth in {"d": d, "sigma": 2}.items():
        assert_rate(covers(result.conf_int(name), truth), 0.95, label=name)


@pytest.mark.parametrize("hurst", [1e-6, 0.75, 1 - 1e-6])
def test_lags_a_trend_and_any_held_d_give_the_dense_likelihood(hurst):
    result = fbm.fit(X[:150], hurst, ar=1, trend=True, method="reml", **ARFIMA)
    factor = np.linalg.cholesky(linalg.toeplitz(autocovariance(149, hurst - 0.5)))
    white = np.linalg.solve(factor, np.c_[np.ones(149), np.arange(149), X[:149], X[1:150]])
    beta, (quadratic,), *_ = np.linalg.lstsq(white[:, :-1], white[:, -1])
    assert_allclose([result.ar[0], result.sigma2], [beta[-1], quadratic / 146], rtol=1e-6)
