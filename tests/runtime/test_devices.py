import multiprocessing
import os
import subprocess
import sys
import warnings
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from numpyro import distributions as dist

import fbm_jax as fbm
from fbm_jax.runtime import devices as choice
from fbm_jax.runtime.setup import make_setup
from fbm_jax.series import panel

DEVICE = jax.devices()[:1]
HURST = np.random.default_rng(0).uniform(0.05, 0.95, 2100)
Y = fbm.simulate(100, HURST, mu=0.1, seed=0)
LARGE = (2**19, 1025)


@pytest.fixture
def chosen_for(monkeypatch):
    """Gives the numbers of the devices that are chosen unasked, with two cores and two devices."""

    def choose(shape, platform="gpu", options=None, parts=1, values=None):
        present = [SimpleNamespace(platform=platform, id=i) for i in range(2)]
        monkeypatch.setattr(jax, "local_devices", lambda: present)
        setup = make_setup(panel.as_panel(np.broadcast_to(0.0, shape)), None, options or {})
        if values:
            object.__setattr__(setup.panel, "values", values)
        return [device.id for device in choice.choose_devices(setup, None, parts)]

    monkeypatch.setattr(choice, "_gpu_plugin_is_enabled", lambda: True)
    monkeypatch.setattr(choice, "usable_cores", lambda: 2)
    return choose


@pytest.mark.parametrize(
    ("platform", "shape", "options", "chosen"),
    [
        ("gpu", LARGE, {}, True),
        ("gpu", (2**20, 33), {}, True),  # few values, but many series
        ("gpu", (2**15, 1025), {}, False),  # the host is done before the kernel has compiled
        ("gpu", (32, 2**25), {}, False),
        ("gpu", LARGE, {"noise": True, "seasonal": 12, "missing": -999}, True),
        ("gpu", LARGE, {"ar": 1}, False),
        *((platform, LARGE, {}, False) for platform in ("cpu", "tpu", "METAL")),
    ],
)
def test_which_devices_are_chosen_unasked(chosen_for, platform, shape, options, chosen):
    assert chosen_for(shape, platform, options) == [0, 1] * chosen


def test_a_faster_host_keeps_more_and_the_parts_of_a_grid_count_together(chosen_for, monkeypatch):
    assert chosen_for((2**15, 1025), parts=16) == [0, 1]
    monkeypatch.setattr(choice, "usable_cores", lambda: 8)
    assert chosen_for(LARGE) == []


@pytest.mark.parametrize(("count", "expected"), [(2**10, []), (2**17, [1])])
def test_data_on_a_gpu_stay_there_if_compiling_pays(chosen_for, monkeypatch, count, expected):
    monkeypatch.setattr(choice, "is_jax_array", lambda values: True)
    on_second = SimpleNamespace(shape=(count, 1025), devices=lambda: jax.local_devices()[1:])
    assert chosen_for((count, 1025), values=on_second) == expected


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ({}, []),
        ({"PREALLOCATE": "true"}, []),
        ({"PREALLOCATE": "false"}, [0, 1]),
        ({"MEM_FRACTION": ".2"}, [0, 1]),
    ],
)
def test_a_dask_worker_takes_a_gpu_only_if_its_memory_was_thought_of(
    chosen_for, monkeypatch, setting, expected
):
    monkeypatch.setattr(choice, "on_worker", lambda: True)
    monkeypatch.setattr(
        os, "environ", {f"XLA_PYTHON_CLIENT_{name}": value for name, value in setting.items()}
    )
    assert chosen_for(LARGE) == expected


def test_so_does_a_child_of_multiprocessing(chosen_for, monkeypatch):
    monkeypatch.setattr(multiprocessing, "parent_process", object)
    monkeypatch.setattr(os, "environ", {})
    assert chosen_for(LARGE) == []


@pytest.mark.parametrize(
    ("asked", "message"), [([SimpleNamespace(platform="tpu")], "float64"), ("gpu", "JAX dev")]
)
def test_unusable_devices_are_refused(asked, message):
    with pytest.raises(fbm.InputError, match=message):
        fbm.fit(Y, devices=asked)


@pytest.mark.skipif(DEVICE[0].platform != "cpu", reason="this batch would use the GPU")
def test_a_plain_fit_leaves_the_backend_unstarted():
    code = """
import jax, numpy as np, fbm_jax as fbm
from fbm_jax.runtime import devices as choice
choice._WORTH_SENDING = 0
fbm.fit(fbm.simulate(100, 0.7, size=64, seed=0), 0.7)
jax.config.update("jax_num_cpu_devices", 3)  # refused once the backend has started
assert jax.device_count() == 3
"""
    subprocess.run([sys.executable, "-c", code], env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"}, check=True)


@pytest.mark.parametrize(
    ("y", "options", "cause"),
    [
        (Y[:3], {"pool": 0, "hurst": 0.5}, "pools"),
        (Y[:3], {"ar": 1}, "autoregressive terms"),
        (Y[:3], {"errors": np.full(101, 0.1)}, "known errors"),
        ([Y[0], Y[1, :80]], {}, "series of different lengths"),
        (Y[:3], {"times": np.arange(101) ** 1.1}, "unequal steps"),
        (
            Y[:2],
            {"times": [np.arange(101), 2 * np.arange(101)], "seasonal": 8},
            "a trend or a cycle of series",
        ),
        (np.where(np.arange(101) == 50, np.nan, Y[:3]), {}, "series with gaps"),
        (Y[:3] * 1e200, {}, "series with gaps, missing-value codes or extreme sizes"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(biases|share one)")
def test_a_note_says_why_the_devices_had_no_effect(y, options, cause):
    with pytest.warns(fbm.FitWarning, match=f"a device cannot take {cause}"):
        found = fbm.fit(y, devices=DEVICE, **options)
    assert found.findings[-1].code == "devices"
    with warnings.catch_warnings(action="ignore"):
        on_host = fbm.fit(y, devices=[], **options)
    assert_array_equal(found.sigma, on_host.sigma)
    assert on_host.notes == found.notes[:-1]


def test_so_does_one_for_priors_that_only_the_host_integrates():
    with pytest.warns(fbm.FitWarning, match="cannot take a prior of your own"):
        fbm.posterior(Y[0], prior={"hurst": dist.Beta(2, 2)}, devices=DEVICE)
    with pytest.warns(fbm.FitWarning, match="cannot take the priors of a comparison"):
        fbm.compare(Y[0], devices=DEVICE)


@pytest.mark.parametrize("function", [fbm.posterior, fbm.compare])
def test_a_posterior_goes_on_without_a_device_that_lacks_float64(function):
    with pytest.warns(fbm.FitWarning, match="The host did all the work"):
        found = function(Y[0], devices=[SimpleNamespace(platform="tpu")])
    assert_array_equal(found.log_evidence, function(Y[0]).log_evidence)
