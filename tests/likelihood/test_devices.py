import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
from numpy.testing import assert_allclose

import fbm_jax as fbm

TWO_DEVICES = """
import sys, jax, numpy as np, fbm_jax as fbm
y = fbm.simulate(1000, np.linspace(0.1, 0.9, 301), seed=0)
result = fbm.fit(y)
shards = next(result._study.chunks()).problem.parts[0].solver.shards
assert len(shards.power.sharding.device_set) == 2
draws = fbm.sample_posterior(y[150], draws=500).posterior["hurst"].values
assert not jax.config.jax_enable_x64
np.savez(sys.argv[1], fit=[result.hurst, result.mu, result.sigma, *result.conf_int("hurst")], draws=draws)
"""
ON_CPU = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()} | {
    "JAX_PLATFORMS": "cpu"
}


def test_two_devices_share_an_odd_batch_and_the_chains(tmp_path):
    command = [sys.executable, "-c", TWO_DEVICES, tmp_path / "out.npz"]
    subprocess.run(command, env=ON_CPU | {"JAX_NUM_CPU_DEVICES": "2"}, check=True, timeout=250)
    y, shared = fbm.simulate(1000, np.linspace(0.1, 0.9, 301), seed=0), np.load(tmp_path / "out.npz")
    alone = fbm.fit(y, devices=[])
    assert_allclose(shared["fit"], [alone.hurst, alone.mu, alone.sigma, *alone.conf_int("hurst")], atol=1e-8)
    assert len(np.unique(shared["draws"][:, -1])) == 4
    assert abs(shared["draws"].mean() - fbm.posterior(y[150]).mean("hurst")) < 0.003


def test_two_devices_equal_the_host_on_thousands_of_series():
    code = """
import jax, numpy as np, fbm_jax as fbm
for n, count in ((1024, 1400), (1024, 2000), (128, 5000)):
    y = fbm.simulate(n, np.linspace(0.1, 0.9, count), seed=0)
    np.testing.assert_allclose(fbm.fit(y, devices=jax.devices()).hurst, fbm.fit(y, devices=[]).hurst, atol=1e-7)
"""
    subprocess.run([sys.executable, "-c", code], env=ON_CPU | {"JAX_NUM_CPU_DEVICES": "2"}, check=True)


def test_the_default_device_equals_the_host():
    y = fbm.simulate(200, 0.6, size=5, seed=0) + np.random.default_rng(0).normal(size=(5, 201))
    options = {"noise": True, "drift": False}
    on_device, on_host = fbm.fit(y, devices=jax.devices()[:1], **options), fbm.fit(y, devices=[], **options)
    assert_allclose([on_device.hurst, on_device.noise], [on_host.hurst, on_host.noise], atol=1e-7)


def test_two_processes_on_loopback(tmp_path):
    y = fbm.simulate(300, np.linspace(0.2, 0.8, 11), seed=0)
    np.save(tmp_path / "paths.npy", y)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    command = [
        sys.executable,
        Path(__file__).parents[2] / "examples" / "distributed.py",
        "paths.npy",
        "hurst.npy",
    ]
    options = ["--coordinator", address, "--processes", "2", "--rank"]
    processes = [subprocess.Popen([*command, *options, rank], cwd=tmp_path, env=ON_CPU) for rank in "01"]
    try:
        assert [process.wait(timeout=120) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    assert_allclose(np.load(tmp_path / "hurst.npy"), fbm.fit(y).hurst, atol=1e-9)
