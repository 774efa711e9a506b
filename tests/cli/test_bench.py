import io
from functools import partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import pandas as pd
import pytest

import fbm_jax as fbm
from fbm_jax.api import bench

pytestmark = pytest.mark.slow


@pytest.mark.device(float32=True)
def test_bench_checks_fits_draws_and_nans_in_each_precision(run):
    rows = pd.read_csv(io.StringIO(run("bench --size 50 -n 64 --format csv").out)).query("device != 'host'")
    has_float64 = jax.default_backend() in ("cpu", "gpu")
    expected = {"rfft", "joint_mle", "joint_mle with NaNs", "sample_paths"} | (
        {"fit"} if has_float64 else set()
    )
    assert (rows["work"] == "whole answer").sum() == has_float64
    assert rows["agrees"].all()
    rows = rows.query("work != 'whole answer'")
    assert [set(some["work"]) for _, some in rows.groupby("dtype")] == [expected] * (1 + has_float64)
    single = rows.query("dtype == 'float32' and work != 'rfft'")
    assert single["error_se"].between(0, 0.1, inclusive="neither").all()
    assert "at least 16" in run("bench -n 3", code=2).err


def test_bench_fails_on_wrong_draws_and_on_a_nan_that_spreads(run, monkeypatch):
    def spreading(y, kind):
        estimate = fbm.joint_mle(y, kind=kind)
        return estimate._replace(hurst=estimate.hurst + 0 * jax.lax.psum(y.sum(), "series"))

    def tilted(*arguments, kind):
        x = fbm.sample_paths(*arguments, kind=kind)
        return x + jnp.linspace(-1, 1, x.shape[-1], dtype=x.dtype)

    named = SimpleNamespace(**vars(jax) | {"vmap": partial(jax.vmap, axis_name="series")})
    monkeypatch.setattr(bench, "jax", named)
    monkeypatch.setattr(bench, "joint_mle", spreading)
    monkeypatch.setattr(bench, "sample_paths", tilted)
    rows = pd.read_csv(io.StringIO(run("bench --size 50 -n 64 --format csv", code=1).out))
    assert sorted(rows.query("not agrees")["work"]) == ["joint_mle with NaNs"] * 2 + ["sample_paths"] * 2


def test_bench_fails_on_wrong_estimates(run, monkeypatch):
    monkeypatch.setattr(bench, "joint_mle", lambda y, kind: fbm.mle(y, 0.5, kind=kind))
    assert run("bench --size 50 -n 64", code=1).out.count("WRONG") == 4
