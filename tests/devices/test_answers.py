"""Intervals, the trend's test and the posterior on a device, against the host's."""

import re
import warnings

import jax
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtri

import fbm_jax as fbm
from fbm_jax.devices import dispatch, questions
from fbm_jax.devices.program import Rows, read
from fbm_jax.errors import DeviceWarning
from fbm_jax.runtime import study
from fbm_jax.runtime.setup import make_setup
from fbm_jax.series import panel

# Each program takes 3 to 40 seconds to compile, so the tests share few shapes.
pytestmark = [pytest.mark.device, pytest.mark.simulation, pytest.mark.filterwarnings("ignore:.*lie outside")]

DEVICE = jax.devices()[:1]
CYCLE = {"kind": "increments", "trend": True, "seasonal": {12: 1}, "missing": -999, "method": "reml"}


def stationary(count, n=240):
    rng = np.random.default_rng(0)
    noise = fbm.simulate(n, rng.uniform(0.05, 0.95, count), kind="increments", seed=rng)
    return noise + np.arange(n) * rng.normal(0, 2 / n, (count, 1)) + np.sin(np.arange(n) * np.pi / 6)


def grid():
    """2,000 complete cells, 10 with a gap and 90 of land."""
    x = stationary(2100)
    x[:90], x[90:100, 7] = -999, -999
    return xr.DataArray(x.reshape(30, 70, -1), dims=("lat", "lon", "time"))


@pytest.fixture
def read_on_host(monkeypatch):
    """The series that the host has read."""
    seen, read_chunks = set(), study.read_chunks
    monkeypatch.setattr(
        study, "read_chunks", lambda setup, pools: seen.update(pools) or read_chunks(setup, pools)
    )
    return seen


def assert_same_table(ours, host, tolerance):
    """Compare each column in units of a quarter of its interval."""
    assert list(ours) == list(host)
    assert_array_equal(ours["status"], host["status"])
    for column in host:
        name = re.sub("_(lower|upper|sd)$", "", column)
        if f"{name}_upper" in host:
            error = (host[f"{name}_upper"] - host[f"{name}_lower"]) / 4
            assert_array_equal(np.isnan(ours[column]), np.isnan(host[column]))
            assert not (abs(ours[column] - host[column]) > tolerance * error).any(), column


def test_a_grid_gets_the_hosts_whole_answer_and_the_host_reads_little(read_on_host):
    ours = fbm.fit_dataset(grid(), devices=DEVICE, checks=False, **CYCLE)  # the checks read every cell
    assert 10 < len(read_on_host) < 60
    host = fbm.fit_dataset(grid(), devices=[], checks=False, **CYCLE)
    assert_same_table(ours, host, 1e-4)
    assert_array_equal(ours.gaps, host.gaps)
    scores = [ndtri(one.trend_pvalue.clip(1e-6) / 2) for one in (ours, host)]
    assert_allclose(*scores, atol=5e-3)


@pytest.mark.parametrize("question", [questions.Limits, questions.TrendScore])
def test_a_wrong_interval_or_test_is_caught(monkeypatch, question):
    def miscompiled(setup, asked, job):
        found, *rest = start(setup, asked, job)
        return [*found[:-1], 1.2 * found[-1]] if isinstance(asked, question) else found, *rest

    start = dispatch._start
    monkeypatch.setattr(dispatch, "_start", miscompiled)
    with pytest.warns(DeviceWarning, match="disagrees with the host"):
        ours = fbm.fit_dataset(grid(), devices=DEVICE, **CYCLE)
    host = fbm.fit_dataset(grid(), devices=[], **CYCLE)
    assert_same_table(ours, host, 1e-4)
    assert_allclose(ours.trend_pvalue, host.trend_pvalue, rtol=1e-6)


@pytest.mark.parametrize("changed", [np.s_[20, 5, 7], np.s_[20, 5, :]], ids=["one value", "a shift"])
def test_a_device_notices_that_large_data_have_changed(monkeypatch, changed):
    monkeypatch.setattr(panel, "_COPIED_UP_TO", 0)
    monkeypatch.setattr(study, "_CHUNK_VALUES", 10**5)
    monkeypatch.setattr(study, "_KEPT_VALUES", 0)
    x = grid().to_numpy()
    result = fbm.fit(x, devices=DEVICE, axis=-1, **CYCLE)
    x[changed] += 1
    with pytest.raises(fbm.InputError, match="changed"):
        result.conf_int("hurst")


def test_windows_have_their_own_covariates_and_may_lack_a_drift():
    rng = np.random.default_rng(0)
    exog = rng.normal(size=(400, 2))
    y = fbm.simulate(399, 0.6, seed=0) + exog @ [1.0, -2.0]
    options = {"exog": exog, "drift": False, "seasonal": {10: 1}, "method": "reml", "dt": 0.5}
    ours, host = (fbm.rolling(y, 200, devices=chosen, **options) for chosen in (DEVICE, []))
    assert ours._study.division.on_devices.all()
    for name in ("hurst", "sigma", "beta", "seasonal", "loglik"):
        assert_allclose(getattr(ours, name), getattr(host, name), atol=1e-6)
    assert_allclose(ours.residuals(), host.residuals(), atol=1e-6)


def test_noise_of_any_size():
    rng = np.random.default_rng(0)
    y = fbm.simulate(100, rng.uniform(0.05, 0.95, 300), seed=rng)
    y = y * np.exp(rng.uniform(-2, 4, (300, 1))) + rng.normal(size=y.shape)
    with warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("error", DeviceWarning)
        ours, host = (fbm.fit(y, noise=True, devices=chosen).to_frame() for chosen in (DEVICE, []))
    assert_allclose(ours["loglik"], host["loglik"], atol=1e-4, rtol=0)
    assert_same_table(ours, host, 0.05)


def test_the_posterior_is_the_hosts(read_on_host):
    x = stationary(2000)
    ours = fbm.posterior(x, kind="increments", trend=True, devices=DEVICE).to_frame()
    assert len(read_on_host) < 200
    host = fbm.posterior(x, kind="increments", trend=True, devices=[]).to_frame()
    assert_same_table(ours, host, 0.01)
    assert_allclose(ours["log_evidence"], host["log_evidence"], atol=1e-3, rtol=0)


def test_every_program_lowers_for_cuda():
    options = {"kind": "increments", "trend": True, "noise": True, "exposure": 0.5}
    setup = make_setup(panel.as_panel(stationary(8, 100)), None, options)
    (job,) = dispatch.plan(setup, DEVICE, np.ones(8, bool))
    names = setup.estimated
    asked = [
        questions.Fit(restricted=True),
        questions.Limits(names, 0.9),
        questions.TrendScore(),
        questions.Moments(names),
        questions.Quantiles(names, (0.1, 0.5)),
    ]
    assert {type(question) for question in asked} == set(questions.Question.__subclasses__())

    def program(inputs):
        rows = Rows(*read(inputs, dispatch._form(setup), drift=True), setup.design.terms, 100)
        return [question.on_device(rows) for question in asked]

    exported = jax.export.export(jax.jit(program), platforms=["cuda"])(dispatch._inputs(setup, job))
    assert max(aval.size for aval in exported.out_avals) == 8 * 2  # a few numbers a series come back
    module = exported.mlir_module()
    assert set(re.findall(r"custom_call @([\w.]+)", module)) <= {
        "mhlo.topk",
        "mhlo.erf",
    }  # no callback, no LAPACK
    assert not re.search(r"dot_general.*xf32>", module)  # so there is no TF32
