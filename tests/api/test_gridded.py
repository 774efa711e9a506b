"""`fit_dataset` on Dask's threads. Clusters are in test_cluster.py."""

import threading
import warnings
from functools import partial
from types import SimpleNamespace

import dask
import dask.array as da
import jax
import numpy as np
import pytest
import xarray as xr
from gridded import STATIONARY, TREND, assert_same, like, sea
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info

import fbm_jax as fbm
from fbm_jax.devices import guard
from fbm_jax.likelihood.solvers import spectral
from fbm_jax.runtime import chunk, study
from fbm_jax.runtime import devices as choice
from fbm_jax.series.options import DEFAULTS

SEA = sea()
PATH = SEA.cumsum("time").where(SEA.notnull())
CHUNKS = {"time": 50, "lat": 2, "lon": 3}
EXPECTED = fbm.fit(SEA, **TREND).to_xarray()


@settings(max_examples=12)
@given(st.permutations(SEA.dims), st.fixed_dictionaries({d: st.integers(1, n) for d, n in SEA.sizes.items()}))
def test_any_chunks_and_any_order(order, chunks):
    assert_same(fbm.fit_dataset(SEA.transpose(*order).chunk(chunks), **TREND), EXPECTED)


CASES = [
    (SEA, {"noise": 0.3, "dt": 0.5, "method": "reml", **STATIONARY}),
    (SEA, {"noise": True, "noise_on": "increments", "level": None, **STATIONARY}),
    (SEA.fillna(-999), {"missing": -999, "seasonal": 12, "robust": True, "level": 0.8, "fdr": 0.2, **TREND}),
    (SEA[40:], {"ar": 1, **STATIONARY}),
    (SEA, {"process": "arfima", **TREND}),
    (SEA, {"arma": (0, 1), "hurst": 0.6, "level": None, **STATIONARY}),
    (SEA + 9 * (SEA.time > SEA.time[60]) * (SEA.lon > 7), {"shifts": "auto", "hurst": 0.6, **STATIONARY}),
    (SEA, {"reversion": 0.5, "level": None}),
    (SEA[40:] + 0.8 * SEA.shift(time=1).where(SEA.lon > 7, 0), {"ar": "auto", "hurst": 0.6, **STATIONARY}),
    (SEA.drop_isel(time=[5, 70]), {"times": "time", "time_unit": "years", **TREND}),
    (SEA.assign_coords(time=np.sqrt(1e4 + np.arange(120))), {"times": "time", "snap": 0.005, **STATIONARY}),
    (xr.concat([SEA, SEA[-1:] + 1], "time"), {"repeats": "mean", **STATIONARY}),
    (SEA + 12 * (SEA.time == SEA.time[50]) * (SEA.lon > 7), {"outliers": "drop", **STATIONARY}),
    (SEA, {"pool": "lon", **TREND}),
    (SEA, {"pool": ("lat", "lon"), **STATIONARY}),
    (SEA, {"pool": 0, "hurst": like(SEA, 0.5, 0.9, "lon"), **STATIONARY}),
    (
        SEA,
        {
            "exog": xr.Dataset({"a": like(SEA, 0, 1, "time"), "b": like(SEA, 0, 1, "lon", "time", seed=2)}),
            **TREND,
        },
    ),
    (SEA, {"exog": np.sin(np.arange(120)), "errors": like(SEA, 0.1, 0.2, *SEA.dims).chunk(7), **STATIONARY}),
    (SEA.rename(time="step").drop_vars("step") - 10, {"dim": "step", "drift": False, **STATIONARY}),
    (PATH, {"origin": like(SEA, -1, 1, "lat"), "hurst": like(SEA, 0.5, 0.9, "lon", "lat").chunk(1)}),
    (PATH, {"times": like(SEA, 0.5, 1.5, "lon", "time").cumsum("time").chunk(lon=1), "hurst": 0.7}),
    (np.exp(PATH / 100), {"kind": "prices", "exposure": 0.5}),
]


@pytest.mark.parametrize(("y", "options"), CASES, ids=["-".join(options) for _, options in CASES])
# Which notes come depends on the cells that a chunk holds. The cells differ in H, so a pool of them is wrong.
@pytest.mark.filterwarnings(
    "ignore:.*biases maximum likelihood",
    "ignore:.*a second mode",
    "ignore:.*(Each time got the mean|Dropped as outliers)",
    "ignore:.* estimates of .* lie outside",
    "ignore:.*do not share one sigma",
)
def test_every_option(y, options):
    asked = {name: options[name] for name in ("level", "robust", "fdr") if name in options}
    expected = fbm.fit(y, **{name: one for name, one in options.items() if name not in asked}).to_xarray(
        **asked
    )
    lazy = fbm.fit_dataset(y.chunk(dict(zip(y.dims, CHUNKS.values(), strict=True))), **options)
    assert_same(lazy, expected, 1e-5)
    assert (expected.status == "ok").sum() > 5


def test_no_option_is_left_untried():
    assert set(DEFAULTS) - {name for _, options in CASES for name in options} == {"axis"}


@pytest.mark.parametrize("wrap", [np.asarray, lambda values: da.from_array(values, 2)])
def test_plain_arrays(wrap):
    found = fbm.fit_dataset(wrap(SEA.to_numpy()), axis=0, **TREND)
    assert (found.hurst.dims, found.hurst.chunks is None) == (("axis_0", "axis_1"), wrap is np.asarray)
    assert_allclose(found.trend_qvalue, EXPECTED.trend_qvalue, rtol=1e-7)


def test_one_series():
    assert_allclose(fbm.fit_dataset(SEA[:, 1, 1].chunk(7), **TREND).trend, EXPECTED.trend[1, 1], rtol=1e-7)


def test_descending_time_is_said_once_and_put_in_order():
    with pytest.warns(fbm.FitWarning, match="newest"):
        lazy = fbm.fit_dataset(SEA[::-1].chunk(CHUNKS), **TREND)
    assert_same(lazy, EXPECTED)


def test_nothing_is_read_until_asked_and_then_each_chunk_once(tmp_path):
    read = []
    chunked = SEA.chunk(lat=2, lon=3)
    values = chunked.data.map_blocks(lambda block: read.append(block.shape) or block, meta=chunked.data._meta)
    lazy = fbm.fit_dataset(chunked.copy(data=values), **TREND)
    assert not read
    assert all(one.chunks for one in lazy.values())
    lazy.hurst.isel(lat=0, lon=1).compute()
    assert read == [(120, 2, 3)]
    lazy.to_netcdf(tmp_path / "result.nc", engine="h5netcdf")
    assert len(read) == 1 + 4


@pytest.mark.parametrize("name", ["result.nc", "result.zarr"])
@pytest.mark.filterwarnings("error")
def test_saving(tmp_path, name):
    SEA.chunk(CHUNKS).to_zarr(tmp_path / "sea.zarr", zarr_format=2)
    lazy = fbm.fit_dataset(xr.open_zarr(tmp_path / "sea.zarr"), **TREND)
    (partial(lazy.to_zarr, zarr_format=2) if "zarr" in name else lazy.to_netcdf)(tmp_path / name)
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / name), EXPECTED, rtol=1e-7)


def test_a_task_keeps_to_its_own_thread(monkeypatch):
    seen, original = set(), chunk.read_increments

    def read(*given):
        blas = max(one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas")
        seen.add((threading.get_ident(), blas))
        return original(*given)

    lazy = fbm.fit_dataset(SEA.chunk(lon=1), **TREND)
    monkeypatch.setattr(chunk, "read_increments", read)
    monkeypatch.setattr(study, "_CHUNK_VALUES", 200)  # which `fit` would spread over threads
    lazy.compute(scheduler="synchronous")
    assert seen == {(threading.get_ident(), 1)}


def test_later_chunks_build_no_tables(monkeypatch):
    built, original = [], spectral.precision
    monkeypatch.setattr(spectral, "precision", lambda *given: built.append(given) or original(*given))
    y = xr.DataArray(fbm.simulate(137, 0.7, size=(4, 300), seed=0), dims=("lat", "lon", "time")).chunk(lat=1)
    lazy, counts = fbm.fit_dataset(y, method="reml"), []
    spectral.shared_precision.cache_clear()
    for row in range(4):
        lazy.hurst[row].compute()
        counts.append(len(built))
    assert 0 < counts[0] == counts[-1]


def test_a_gpu_is_chosen_by_the_size_of_the_whole_grid(monkeypatch):
    y, used, original = sea(rows=16, columns=16), [], guard.checked_answer
    gpu = SimpleNamespace(platform="gpu", id=0)
    monkeypatch.setattr(choice, "_gpu_plugin_is_enabled", lambda: True)
    monkeypatch.setattr(choice, "_local_devices", lambda: [gpu])
    whole_grid = y.size + 16 * 16 * choice._SERIES_OVERHEAD
    seconds = choice._CORE_SECONDS_A_VALUE * whole_grid / choice.usable_cores()
    monkeypatch.setattr(choice, "_WORTH_SENDING", 0.9 * seconds)  # more than one chunk takes

    def on_the_cpu(study, *question):
        used.extend(study.devices)
        study.devices = jax.devices()[:1]
        return original(study, *question)

    monkeypatch.setattr(guard, "checked_answer", on_the_cpu)
    options = {"method": "reml", "level": None, **STATIONARY}
    found = fbm.fit_dataset(y.chunk(lat=8), **options).compute()
    assert used == [gpu, gpu]
    assert_same(found, fbm.fit_dataset(y, devices=[], **options), 1e-5)
    fbm.fit_dataset(y.chunk(lat=8), devices=jax.devices()[:1], **options).compute()
    assert used[2:] == 2 * jax.devices()[:1]


def test_each_kind_of_note_comes_once_and_land_has_none():
    lazy = fbm.fit_dataset(SEA.where(SEA.lon > 0).where(SEA.lat < 60, 3.0).chunk(lon=1), **STATIONARY)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        lazy.compute()
    assert [str(one.message)[:73] for one in said] == [
        "In one of the grid's 4 chunks: 1 of 3 series could not be fitted (1 const"
    ]
    fbm.fit_dataset(SEA.where(SEA.lon > 0).chunk(lon=1), **STATIONARY).compute()


def test_many_short_pooled_series_get_reml_in_every_chunk():
    y = xr.DataArray(fbm.simulate(20, 0.6, size=(2, 40), seed=0), dims=("site", "member", "time"))
    with pytest.warns(fbm.FitWarning, match="restricted likelihood"):
        lazy = fbm.fit_dataset(y.chunk(site=1, member=7), pool="member")
    assert_same(lazy, fbm.fit(y, pool="member", method="reml").to_xarray())


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (SEA, {"kind": "levels"}, "kind"),
        (SEA, {"method": "mle"}, "method"),
        (SEA, {"trend": True}, "trend"),
        (SEA, {"level": 95}, "level"),
        (SEA, {"fdr": 5}, "fdr"),
        (SEA, {"hurst": 1.5}, "hurst"),
        (SEA, {"exog": np.ones(5)}, "exog"),
        (SEA.rename(time="a").drop_vars("a"), {}, "Name the time with dim"),
        (SEA.astype(complex), {}, "complex"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_read(y, options, message):
    refusing = dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed"))
    with refusing, pytest.raises(fbm.InputError, match=message):
        fbm.fit_dataset(y.chunk(2), **options)
