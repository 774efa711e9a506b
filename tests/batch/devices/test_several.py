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
