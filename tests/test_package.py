import ast
import doctest
import importlib
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import fbm_jax as fbm

HEAVY = ("jax", "numpyro", "arviz", "matplotlib", "pandas", "xarray", "dask", "distributed")


def run(code):
    return subprocess.check_output([sys.executable, "-c", code], text=True, timeout=120).split()


def test_import_and_a_plain_fit_load_nothing_heavy():
    loaded = run(
        "import sys, fbm_jax as fbm; fbm.fit(fbm.simulate(99, 0.6, seed=0)).summary(); print(*sys.modules)"
    )
    assert not set(HEAVY) & set(loaded)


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


@pytest.mark.parametrize("module", ["fitting", "simulation", "posterior", "comparison", "gridded"])
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(importlib.import_module(f"fbm_jax.api.{module}"))[:2]
    assert attempted > 0
    assert failed == 0


RELEASED_PATHS = """
api.fitting:fit api.fitting:rolling api.tracks:fit_tracks api.tracks:TrackResult api.simulation:simulate
api.result:FitResult api.forecasting:Forecast api.posterior:posterior api.posterior:Posterior
inference.forecast:Forecast
api.sampling:sample_posterior api.comparison:compare estimation.diagnostics:Diagnostics
estimation.functional:mle estimation.functional:joint_mle estimation.functional:standard_errors
estimation.functional:log_likelihood estimation.functional:profile_log_likelihood
likelihood.compressed:compress process.paths:sample_paths data.table:read_table
errors:InputError errors:FitWarning bayes.numpyro_model:model bayes.generative:generative_model
data.options:ModelOptions
bayes.distributions:FractionalBrownianMotion bayes.distributions:FractionalGaussianNoise
"""


def test_released_paths_still_lead_to_the_same_things():
    for path in RELEASED_PATHS.split():
        home = fbm.bayes if path.startswith("bayes") else fbm
        assert pkgutil.resolve_name(f"fbm_jax.{path}") is getattr(home, path.partition(":")[2])


def test_an_old_path_works_in_every_form_of_import_and_others_stay_missing():
    code = """
import fbm_jax.inference.sharing, fbm_jax.data.options
from fbm_jax.api import result
from fbm_jax.estimation.diagnostics import TestResult
print(fbm_jax.inference.sharing.PoolTests.__name__, result.FitResult is fbm_jax.FitResult)"""
    assert run(code) == ["PoolTests", "True"]
    assert pkgutil.resolve_name("fbm_jax.report.subjects:Description").__name__ == "Description"
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("fbm_jax.data.nothing")


def test_the_guide_follows_a_warm_fit_through_all_of_its_few_files():
    y, root, seen = fbm.simulate(1000, 0.7, seed=0), Path(fbm.__file__).parent, set()
    fbm.fit(y)
    sys.setprofile(lambda frame, event, _: event == "call" and seen.add(Path(frame.f_code.co_filename)))
    try:
        fbm.fit(y)
    finally:
        sys.setprofile(None)
    files = {file.relative_to(root).as_posix() for file in seen if file.is_relative_to(root)}
    guide = (Path(__file__).parents[1] / "docs" / "contributing.md").read_text("utf-8")
    steps = guide[guide.index("### One fit") : guide.index("| Solver |")]
    assert files == set(re.findall(r"`([\w/]+\.py)`", steps))
    assert len(files) <= 35


def test_imports_inside_functions_are_only_of_what_a_plain_fit_must_not_load():
    def imported(nodes):
        for node in nodes:
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)

    def is_heavy(name):
        """A name brings in each module that is a prefix of it, and what those import at their top."""
        if name.startswith((*HEAVY, "openpyxl", "rich", "scipy.sparse", "zarr")):
            return True
        modules = [module for module in trees if f"{name}.".startswith(f"{module}.") and module not in seen]
        seen.update(modules)
        return any(is_heavy(other) for module in modules for other in imported(trees[module].body))

    root = Path(fbm.__file__).parent
    trees = {
        ".".join(file.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
            file.read_text("utf-8")
        )
        for file in root.rglob("*.py")
    }
    functions = [
        node for tree in trees.values() for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)
    ]
    late = {name for function in functions for name in imported(ast.walk(function))}
    assert "jax" in late
    for name in late:
        seen = set()
        assert is_heavy(name), name
