"""Ctrl-C, sent to a real process."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

PROGRAM = """
import pathlib, signal, threading
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits an ignored one
def sign():
    pathlib.Path("sign").touch()
def for_ever(*_, **__):
    sign()
    threading.Event().wait()
{}
from fbm_jax.cli.app import main
main()
"""
ENDLESS_CHUNKS = """
import fbm_jax
from fbm_jax.api import gridded, tasks
from fbm_jax.runtime import rechunking
tasks.fitted = for_ever
rechunking.CHUNK_VALUES = rechunking._HELD_VALUES = 2**11  # so chunks of ten times are regrouped on disk
fbm_jax.fit_dataset = lambda y, **options: gridded.fit_dataset(y.chunk(time=10), **options)
"""
ENDLESS_THREAD = """
import fbm_jax
from concurrent.futures import ThreadPoolExecutor
def simulate(*_, **__):
    with ThreadPoolExecutor() as pool:
        pool.submit(for_ever).result()
fbm_jax.simulate = simulate
"""
ENDLESS_IMPORT = """
import sys
class Finder:
    def find_spec(self, name, *_):
        if name == "numpy":
            for_ever()
sys.meta_path.insert(0, Finder())
"""
ENDLESS_FINALISER = """
import fbm_jax
class Garbage:
    __del__ = for_ever
def simulate(*_, **__):
    Garbage()
    threading.Event().wait()
fbm_jax.simulate = simulate
"""
ENDLESS_WRITING = """
import pandas
pandas.DataFrame.to_csv = for_ever
"""
LATE_WRITING = """
import pandas
def to_csv(_, file, **__):
    try:
        for_ever()
    finally:  # as a writer's own thread may, once the draft has been removed
        remove = scratch.remove
        def remove_and_write(path):
            scratch.remove = remove
            remove(path)
            path.touch()
        scratch.remove = remove_and_write
from fbm_jax.runtime import scratch
pandas.DataFrame.to_csv = to_csv
"""


def interrupted(folder, setup, line, presses=1, check=lambda: None):
    """Press Ctrl-C at the program's sign, and return what it printed and the files that it left."""
    before, command = set(folder.iterdir()), [sys.executable, "-c", PROGRAM.format(setup), *line.split()]
    environment = os.environ | {"TMPDIR": str(folder)}
    with subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.PIPE, text=True) as child:
        try:
            while not (folder / "sign").exists():
                assert child.poll() is None, child.stderr.read()
                time.sleep(0.02)
            check()
            for _ in range(presses):
                child.send_signal(signal.SIGINT)
                time.sleep(0.02)
            assert child.wait(timeout=60) == 130
        finally:
            child.kill()
        return child.stderr.read(), set(folder.iterdir()) - before - {folder / "sign"}


@pytest.mark.slow
def test_a_grid_stops_in_the_middle_of_its_chunks_and_removes_its_folder(tmp_path):
    values = xr.DataArray(np.random.default_rng(0).normal(size=(100, 8, 8)), dims=("time", "y", "x"))
    values.rename("v").to_netcdf(tmp_path / "v.nc", engine="h5netcdf")

    def has_folder():
        assert list(tmp_path.glob("fbm-jax-*/*.npy"))

    line = "grid v.nc --variable v -o out.nc"
    assert interrupted(tmp_path, ENDLESS_CHUNKS, line, check=has_folder) == ("", set())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setup", "presses"),
    [
        (ENDLESS_THREAD, 5),
        (ENDLESS_IMPORT, 2),
        (ENDLESS_FINALISER, 1),
        (ENDLESS_WRITING, 2),
        (LATE_WRITING, 1),
    ],
    ids=["thread", "import", "finaliser", "writing", "late writing"],
)
def test_a_command_stops_wherever_it_is_without_a_word_or_a_file(tmp_path, setup, presses):
    assert interrupted(tmp_path, setup, "simulate -o out.csv", presses) == ("", set())


def test_a_caller_keeps_its_own_signals(run):
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        run("simulate -n 5")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, handler)
