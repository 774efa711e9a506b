import os
import platform
import subprocess
import sys

import pytest

FAULTS = """
import resource
import numpy as np
from fbm_jax.numerics.allocator import reusing_memory

def faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(100):
        np.ones(2**17)
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

with reusing_memory():
    with reusing_memory():
        pass
    print(faults())
print(faults())
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
def test_a_workers_arrays_reuse_their_pages_until_the_last_task_ends():
    as_worker = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    during, after = map(int, subprocess.check_output([sys.executable, "-c", FAULTS], env=as_worker).split())
    assert 10 * during < after
