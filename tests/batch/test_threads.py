import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import fbm_jax as fbm
from fbm_jax.batch import fitting, study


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
    estimate, during = fitting.estimate, []

    def staged(problem, restricted):
        began, awaited = (second_began, first_ended) if restricted else (first_began, second_began)
        began.set()
        assert awaited.wait(30)
        during.append(blas_threads())
        return estimate(problem, restricted)

    monkeypatch.setattr(study, "_CHUNK_VALUES", 2000)
    monkeypatch.setattr(study, "useful_threads", lambda jobs: 2)
    monkeypatch.setattr(fitting, "estimate", staged)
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
