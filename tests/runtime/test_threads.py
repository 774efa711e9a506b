import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import fbm_jax as fbm
from fbm_jax.inference import search
from fbm_jax.numerics import blas
from fbm_jax.runtime import study
from fbm_jax.runtime.threads import in_order


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    """The count is set from threads that end, so that none of them holds a claim on it."""

    def aside(function):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(function).result()

    limit = aside(lambda: threadpool_limits(2, user_api="blas"))
    if blas_threads() != {2}:
        pytest.skip("this BLAS has no thread count for the whole process")
    yield
    aside(limit.restore_original_limits)


def test_overlapping_fits_leave_the_blas_threads_as_they_were(monkeypatch, two_blas_threads):
    """The first fit ends while the second is running, the order in which saved counts go wrong."""
    first_began, second_began, first_ended = (threading.Event() for _ in range(3))
    estimate, during = search.estimate, []

    def staged(problem, restricted):
        began, awaited = (second_began, first_ended) if restricted else (first_began, second_began)
        began.set()
        assert awaited.wait(30)
        during.append(blas_threads())
        return estimate(problem, restricted)

    monkeypatch.setattr(study, "_CHUNK_VALUES", 2000)
    monkeypatch.setattr(study, "useful_threads", lambda jobs: 2)
    monkeypatch.setattr(search, "estimate", staged)
    y = fbm.simulate(200, 0.6, size=8, seed=0)
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(fbm.fit, y)
        assert first_began.wait(30)
        second = pool.submit(fbm.fit, y, method="reml")
        first.result()
        first_ended.set()
        second.result()
        assert blas_threads() == {2}
    assert during[-1] == {1}


class CountsByThread:
    """Stands for a BLAS that keeps a count for each calling thread."""

    def __init__(self, internal_api, threading_layer):
        self.internal_api, self.threading_layer, self.own = internal_api, threading_layer, threading.local()

    def get_num_threads(self):
        return getattr(self.own, "count", 4)

    def set_num_threads(self, count):
        self.own.count = count


@pytest.mark.parametrize("build", [("openblas", "openmp"), ("mkl", "intel")])
def test_a_limit_that_is_kept_by_thread_is_set_on_each_that_works(monkeypatch, build):
    library, controller = CountsByThread(*build), blas._controller()
    only_that = SimpleNamespace(lib_controllers=[library])
    select = lambda user_api: only_that if user_api else controller.select(user_api=[])  # noqa: E731
    monkeypatch.setattr(blas, "_controller", lambda: SimpleNamespace(select=select))
    with blas.one_blas_thread():
        assert library.get_num_threads() == 1
    assert list(in_order(lambda _: library.get_num_threads(), jobs=6, threads=2)) == [1] * 6
    assert library.get_num_threads() == 4


def test_a_fit_leaves_other_threads_free_to_set_a_limit(two_blas_threads):
    def limited():
        with threadpool_limits(1, user_api="blas"):
            return blas_threads()

    with blas.one_blas_thread():
        assert blas_threads() == {1}
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() == {1}
    assert blas_threads() == {2}


@pytest.mark.slow
def test_a_thread_that_outlives_the_main_one_can_fit():
    code = """
import threading, fbm_jax as fbm

def late():
    threading.main_thread().join()
    y = fbm.simulate(1000, 0.7, size=5000, seed=0)  # several blocks, and several chunks
    y[0, 5] = float("nan")
    print(fbm.fit(y).hurst.mean())

threading.Thread(target=late).start()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not done.stderr
    assert float(done.stdout) == pytest.approx(0.7, abs=0.01)
