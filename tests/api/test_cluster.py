"""`fit_dataset` and `fbm-jax grid` on two worker processes."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import dask
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from gridded import STATIONARY, TREND, assert_same, like, sea

import fbm_jax as fbm
from fbm_jax.runtime import rechunking

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*Zarr (V3|format 3) specification")]

SEA = sea(rows=4, columns=6)
EXPECTED = fbm.fit(SEA, **TREND).to_xarray()


@pytest.fixture(scope="module")
def cluster():
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **local) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2, timeout=120)
        yield client


@pytest.mark.parametrize(
    ("order", "chunks"),
    [
        (("time", "lat", "lon"), (120, 2, 2)),
        (("time", "lat", "lon"), (7, 4, 6)),
        (("lon", "time", "lat"), (5, 50, 1)),
        (("lat", "lon", "time"), (3, 4, 119)),
    ],
)
@pytest.mark.parametrize("held", [2**25, 10], ids=["tasks", "p2p"])
def test_the_cluster_equals_threads_and_memory(client, monkeypatch, order, chunks, held):
    monkeypatch.setattr(rechunking, "_HELD_VALUES", held)
    y = SEA.transpose(*order).chunk(dict(zip(order, chunks, strict=True)))
    assert_same(fbm.fit_dataset(y, **TREND), EXPECTED)
    with dask.config.set(scheduler="threads"):
        assert_same(fbm.fit_dataset(y, **TREND), EXPECTED)


@pytest.mark.parametrize("name", ["result.nc", "result.zarr"])
def test_workers_write_the_result(client, tmp_path, name):
    options = {"exog": like(SEA, 0, 1, "time", "lat"), "hurst": like(SEA, 0.5, 0.9, "lon"), **TREND}
    lazy = fbm.fit_dataset(SEA.chunk(lat=2, lon=2), **options)
    (lazy.to_zarr if "zarr" in name else lazy.to_netcdf)(tmp_path / name)
    saved, expected = xr.load_dataset(tmp_path / name), fbm.fit_dataset(SEA, **options)
    xr.testing.assert_allclose(saved.drop_vars("status"), expected.drop_vars("status"), rtol=1e-7)
    assert saved.status.values.tolist() == expected.status.values.tolist()


def test_notes_and_errors_reach_the_client(client):
    with pytest.warns(fbm.FitWarning, match="In one of the grid's 3 chunks.* constant"):
        fbm.fit_dataset(SEA.where(SEA.lat < 60, 3.0).chunk(lon=2), **STATIONARY).compute()
    with pytest.raises(fbm.InputError, match="hurst"):
        fbm.fit_dataset(SEA.chunk(lon=2), hurst=like(SEA, 1, 2, "lon").chunk(), **STATIONARY).compute()


def test_the_command_joins_a_cluster(client, tmp_path):
    SEA.chunk(lat=2).to_zarr(tmp_path / "sea.zarr")
    before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    line = "grid sea.zarr --kind increments --trend --method reml -o result.nc --scheduler "
    line += client.scheduler.address
    subprocess.run([sys.executable, "-m", "fbm_jax", *line.split()], cwd=tmp_path, check=True)
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > before
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "result.nc").trend_qvalue, EXPECTED.trend_qvalue)


@pytest.mark.parametrize("chunks", [{"lat": 1, "lon": 2}, {"time": 10}], ids=["series", "maps"])
def test_killing_a_worker_loses_nothing(client, monkeypatch, tmp_path, chunks):
    def die_once(block, block_id):
        """The worker that reads the seventh chunk is killed, along with all that it holds."""
        (tmp_path / f"read {block_id}").touch()
        if len(list(tmp_path.glob("read*"))) >= 7:
            try:
                Path(tmp_path, "killed").touch(exist_ok=False)
            except FileExistsError:
                return block
            assert os.getpid() in workers
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    workers = set(client.run(os.getpid).values()) - {os.getpid()}
    monkeypatch.setattr(rechunking, "_HELD_VALUES", 10)
    y, before = SEA.chunk(chunks), set(client.nthreads())
    y = y.copy(data=y.data.map_blocks(die_once, meta=y.data._meta))
    fbm.fit_dataset(y, **TREND).to_zarr(tmp_path / "result.zarr")
    assert len(before - set(client.nthreads())) == 1
    saved = xr.load_dataset(tmp_path / "result.zarr")
    xr.testing.assert_allclose(saved.drop_vars("status"), EXPECTED.drop_vars("status"), rtol=1e-7)
