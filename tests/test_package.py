import doctest
import importlib
import subprocess
import sys

import pytest

import fbm_jax as fbm


def run(code):
    return subprocess.check_output([sys.executable, "-c", code], text=True, timeout=120).split()


def test_import_and_a_plain_fit_load_nothing_heavy():
    loaded = run(
        "import sys, fbm_jax as fbm; fbm.fit(fbm.simulate(99, 0.6, seed=0)).summary(); print(*sys.modules)"
    )
    assert not {"jax", "numpyro", "arviz", "matplotlib", "pandas"} & set(loaded)


def test_no_jax_setting_changes_and_fit_stays_float64():
    code = """
import warnings, jax, fbm_jax as fbm
warnings.simplefilter("error", UserWarning)
fbm.compress([0.0, 1, 0, 2])
before = dict(jax.config.values)
y = jax.numpy.asarray(fbm.simulate(99, 0.6, seed=0))
print(fbm.fit(y).hurst.dtype, fbm.mle(y, 0.6).mu.dtype, before == dict(jax.config.values))"""
    assert run(code) == ["float64", "float32", "True"]


def test_every_public_name_loads():
    assert all(getattr(fbm, name) is not None for name in fbm.__all__)
    assert issubclass(fbm.InputError, ValueError)


@pytest.mark.parametrize("module", ["fitting", "simulation", "posterior", "comparison"])
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(importlib.import_module(f"fbm_jax.api.{module}"))[:2]
    assert attempted > 0
    assert failed == 0
