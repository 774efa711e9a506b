import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fbm_jax as fbm
from fbm_jax.devices import dispatch
from fbm_jax.runtime import study
from fbm_jax.series import panel

pytestmark = pytest.mark.device

DEVICE = jax.devices()[:1]
HURST = np.random.default_rng(0).uniform(0.05, 0.95, 2100)
Y = fbm.simulate(100, HURST, mu=0.1, seed=0)


def assert_same(ours, host):
    assert_allclose(ours.hurst, host.hurst, atol=1e-6, rtol=0)
    assert_allclose(ours.sigma, host.sigma, rtol=1e-4)
    assert_allclose(ours.loglik, host.loglik, atol=1e-6, rtol=1e-12)
    assert_allclose(ours.mu / host.sigma, host.mu / host.sigma, atol=1e-6)
    for name in ("n", "gaps", "status", "notes"):
        assert_array_equal(getattr(ours, name), getattr(host, name))


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (Y, {}),
        (Y.reshape(3, 700, -1).astype(np.float32), {"method": "reml", "dt": 0.01}),
        (np.exp(Y / 50), {"kind": "prices", "drift": False, "origin": 1 + HURST / 50}),
        (np.diff(Y), {"kind": "increments", "hurst": np.r_[1e-6, 1 - 1e-6, HURST[2:].round(1)]}),
        (pd.DataFrame((100 * Y.T).astype(int)), {}),
        (Y[0], {}),
        (Y, {"times": np.arange(101) / 4, "missing": -999, "exposure": 0.8}),
    ],
    ids=["plain", "reml", "prices", "known", "integers", "one", "blur"],
)
def test_a_device_equals_the_host(y, options):
    assert_same(fbm.fit(y, devices=DEVICE, **options), fbm.fit(y, devices=[], **options))


def test_later_questions_get_the_hosts_answers():
    ours, host = (fbm.fit(Y[:12], dt=2.0, drift=False, devices=chosen) for chosen in (DEVICE, []))
    assert_allclose(ours.conf_int("sigma", robust=True), host.conf_int("sigma", robust=True), atol=1e-6)
    assert_allclose(ours.residuals(), host.residuals(), atol=1e-6)
    assert_allclose(ours.forecast(2), host.forecast(2), atol=1e-6)
    rolled = (fbm.rolling(Y[0], 60, devices=chosen) for chosen in (DEVICE, []))
    assert_same(*rolled)


@pytest.mark.filterwarnings("ignore:.*could not be fitted")
@pytest.mark.parametrize("place", [np.asarray, jnp.asarray])
def test_what_fails_the_checks_gets_the_hosts_verdict(place):
    y = Y.copy()
    y[3, 50], y[4, 9], y[5], y[6], y[7, 2:] = np.nan, np.inf, 2.5, 0.1 * np.arange(101), np.nan
    y[8], y[9], y[10] = 1e200 * y[8], 1e-200 * y[9], 1e13 + y[10]
    ours = fbm.fit(place(y), devices=DEVICE)
    assert list(ours.status[3:11]) == [
        "ok",
        "non_finite",
        "constant",
        "constant",
        "too_short",
        "ok",
        "ok",
        "ok",
    ]
    assert_same(ours, fbm.fit(y, devices=[]))
    assert_array_equal(fbm.fit(place(0 * Y), devices=DEVICE).status, "constant")


@pytest.mark.parametrize("place", [np.asarray, jnp.asarray])
def test_a_code_within_the_range_of_the_values_is_a_gap(place):
    y = Y.copy()
    y[3, 50] = y[9, 7] = code = 0.125
    ours = fbm.fit(place(y), missing=code, devices=DEVICE)
    assert np.flatnonzero(ours.gaps).tolist() == [3, 9]
    assert_same(ours, fbm.fit(y, missing=code, devices=[]))


def test_a_resident_batch_is_not_fetched(monkeypatch):
    fetched, fetch = [], panel.fetch_rows
    monkeypatch.setattr(panel, "fetch_rows", lambda y, rows: fetched.extend(rows) or fetch(y, rows))
    resident = jnp.array(Y)
    result = fbm.fit(resident, devices=DEVICE)
    assert 0 < len(fetched) <= 8
    resident.delete()  # as donating it would
    expected = fbm.fit(Y).test_hurst().statistic
    with jax.enable_x64(False):
        assert_allclose(pickle.loads(pickle.dumps(result)).test_hurst().statistic, expected, atol=1e-9)
        assert_allclose(result.test_hurst().statistic, expected, atol=1e-9)


def test_later_changes_to_the_data_are_ignored_or_noticed(monkeypatch):
    monkeypatch.setattr(panel, "_COPIED_UP_TO", 0)
    y = Y.copy()
    copied = fbm.fit(y, devices=DEVICE)
    monkeypatch.setattr(study, "_CHUNK_VALUES", 10**5)
    monkeypatch.setattr(study, "_KEPT_VALUES", 0)
    too_large = fbm.fit(y, devices=DEVICE)
    y[5, 7] += 1
    assert_allclose(copied.profile(0.6), fbm.fit(Y).profile(0.6), atol=1e-9)
    with pytest.raises(fbm.InputError, match="changed"):
        too_large.profile(0.6)


def test_the_host_gives_the_far_tails():
    ours, host = (fbm.fit(Y[:12], dt=2.0, drift=False, devices=chosen) for chosen in (DEVICE, []))
    assert_array_equal(ours.conf_int("sigma", 1 - 1e-7), host.conf_int("sigma", 1 - 1e-7))
    assert ours._study.devices


def test_few_chunks_are_in_flight(monkeypatch):
    monkeypatch.setitem(dispatch._CHUNK_VALUES, DEVICE[0].platform, 2**14)
    events, start, get = [], dispatch._start, jax.device_get
    monkeypatch.setattr(dispatch, "_start", lambda *task: events.append(1) or start(*task))
    monkeypatch.setattr(jax, "device_get", lambda result: events.append(-1) or get(result))
    assert_same(fbm.fit(Y, devices=DEVICE), fbm.fit(Y, devices=[]))
    assert len(events) > 30
    assert np.cumsum(events).max() == 3


@pytest.mark.parametrize("field", ["point", "coefficients", "sigma", "step_sd", "loglik", "scale"])
def test_a_wrong_program_is_caught(monkeypatch, field):
    def miscompiled(*task):
        fitted, in_doubt, scale = start(*task)
        found = fitted._asdict() | {"scale": scale}
        found[field] = jax.tree.map(lambda values: values.at[1500:].add(0.01), found[field])
        scale = found.pop("scale")
        return fitted._replace(**found), in_doubt, scale

    start = dispatch._start
    monkeypatch.setattr(dispatch, "_start", miscompiled)
    with pytest.warns(fbm.FitWarning, match="disagrees with the host"):
        result = fbm.fit(Y, devices=DEVICE)
    assert_array_equal(result.hurst, fbm.fit(Y, devices=[]).hurst)


def test_a_device_that_fails_leaves_the_fit_to_the_host(monkeypatch):
    def exhausted(*_):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: out of memory")

    monkeypatch.setattr(dispatch, "_reading", exhausted)
    with pytest.warns(fbm.FitWarning, match="out of memory"):
        assert_array_equal(fbm.fit(jnp.asarray(Y), devices=DEVICE).hurst, fbm.fit(Y).hurst)
