import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fbm_jax as fbm
from fbm_jax.batch.devices import choice
from fbm_jax.batch.setup import make_setup
from fbm_jax.data import panel

DEVICE = jax.devices()[:1]
HURST = np.random.default_rng(0).uniform(0.05, 0.95, 2100)
Y = fbm.simulate(100, HURST, mu=0.1, seed=0)


@pytest.mark.parametrize(
    ("platform", "shape", "options", "chosen"),
    [
        ("gpu", (2**15, 1025), {}, True),
        ("gpu", (2**10, 1025), {}, False),
        ("gpu", (8, 2**23), {}, False),
        ("gpu", (2**15, 1025), {"noise": True}, False),
        *((platform, (2**15, 1025), {}, False) for platform in ("cpu", "tpu", "METAL")),
    ],
)
def test_which_devices_are_chosen_unasked(monkeypatch, platform, shape, options, chosen):
    present = [SimpleNamespace(platform=platform, id=i) for i in range(2)]
    monkeypatch.setattr(choice, "_gpu_plugin_is_enabled", lambda: True)
    monkeypatch.setattr(jax, "local_devices", lambda: present)
    setup = make_setup(panel.as_panel(np.broadcast_to(0.0, shape)), None, options)
    assert list(choice.choose_devices(setup, None)) == present * chosen


@pytest.mark.parametrize(
    ("asked", "message"), [([SimpleNamespace(platform="tpu")], "float64"), ("gpu", "JAX dev")]
)
def test_unusable_devices_are_refused(asked, message):
    with pytest.raises(fbm.InputError, match=message):
        fbm.fit(Y, devices=asked)


@pytest.mark.skipif(DEVICE[0].platform != "cpu", reason="a batch this large would use the GPU")
def test_a_plain_fit_leaves_the_backend_unstarted():
    code = """
import jax, numpy as np, fbm_jax as fbm
fbm.fit(np.broadcast_to(fbm.simulate(4096, 0.7, seed=0), (2**13, 4097)), 0.7)
jax.config.update("jax_num_cpu_devices", 3)  # refused once the backend has started
assert jax.device_count() == 3
"""
    subprocess.run([sys.executable, "-c", code], env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"}, check=True)


def test_a_model_that_the_kernel_lacks_runs_on_the_host():
    y = fbm.simulate(200, 0.6, size=5, seed=0) + np.random.default_rng(0).normal(size=(5, 201))
    options = {"noise": True, "drift": False}
    on_device, on_host = fbm.fit(y, devices=jax.devices()[:1], **options), fbm.fit(y, devices=[], **options)
    assert_allclose([on_device.hurst, on_device.noise], [on_host.hurst, on_host.noise], atol=1e-7)
