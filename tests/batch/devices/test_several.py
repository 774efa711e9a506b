import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fbm_jax as fbm

ON_CPU = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()} | {
    "JAX_PLATFORMS": "cpu"
}


@pytest.mark.parametrize("check", ["fits", "chains", "meshes"])
@pytest.mark.slow
def test_two_devices(check):
    command = [sys.executable, Path(__file__).with_name("two_devices.py"), check]
    subprocess.run(command, env=ON_CPU | {"JAX_NUM_CPU_DEVICES": "2"}, check=True, timeout=280)


def test_two_processes_on_loopback(tmp_path):
    y = fbm.simulate(300, np.linspace(0.2, 0.8, 11), seed=0)
    np.save(tmp_path / "paths.npy", y)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    command = [
        sys.executable,
        Path(__file__).parents[3] / "examples" / "distributed.py",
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
