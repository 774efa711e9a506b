import os
import subprocess
import sys
from pathlib import Path

import pytest

ON_CPU = os.environ | {"JAX_PLATFORMS": "cpu"}


@pytest.mark.parametrize(
    "check",
    [
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("fits", "chains", "meshes")),
        pytest.param("whole_answers", marks=pytest.mark.simulation),
    ],
)
def test_two_devices(check):
    command = [sys.executable, Path(__file__).with_name("two_devices.py"), check]
    subprocess.run(command, env=ON_CPU | {"JAX_NUM_CPU_DEVICES": "2"}, check=True, timeout=280)
