"""Questions that threads ask of one result at once get the answers that they would get alone."""

import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fbm_jax as fbm
from fbm_jax.runtime import study

Y = fbm.simulate(150, np.linspace(0.25, 0.8, 12), seed=0)
NOISY = Y[:3] + 0.5 * np.random.default_rng(0).normal(size=(3, 151))
pytestmark = pytest.mark.filterwarnings("ignore:.*edge of its range")


@pytest.fixture(autouse=True)
def frequent_switches():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


def assert_same_in_threads(make, questions, rounds):
    def ask(question, result):
        barrier.wait()
        return question(result)

    expected, barrier = (
        [question(make()) for question in questions],
        threading.Barrier(len(questions), timeout=60),
    )
    with ThreadPoolExecutor(len(questions)) as pool:
        for _ in range(rounds):
            for found, alone in zip(
                pool.map(ask, questions, [make()] * len(questions)), expected, strict=True
            ):
                assert_allclose(found, alone, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize(("y", "noise", "rounds"), [(Y, False, 20), (NOISY, True, 2)])
def test_profiles_that_need_new_tiles(y, noise, rounds):
    grids = np.linspace(0.01, 0.99, 24).reshape(6, 4).T
    questions = [lambda result, grid=grid: result.profile(grid) for grid in grids]
    assert_same_in_threads(lambda: fbm.fit(y, noise=noise), questions, rounds)


@pytest.mark.parametrize("kept", [2**25, 0])
def test_different_questions_of_a_batch_in_chunks(monkeypatch, kept):
    monkeypatch.setattr(study, "_CHUNK_VALUES", 2000)
    monkeypatch.setattr(study, "_KEPT_VALUES", kept)
    questions = [
        lambda result: result.conf_int("mu"),
        lambda result: result.conf_int("hurst", 0.999),
        lambda result: result.test_hurst(0.02),
        lambda result: result.diagnostics(),
        lambda result: result.to_columns()["sigma_upper"],
    ]
    assert_same_in_threads(lambda: fbm.fit(Y), questions, rounds=3)


def test_a_posterior():
    questions = [
        lambda post: post.quantile("mu", [0.1, 0.9]),
        lambda post: post.mean("sigma2"),
        lambda post: post.mle.profile([0.002, 0.998]),
        lambda post: post.credible_interval("hurst"),
    ]
    assert_same_in_threads(lambda: fbm.posterior(Y), questions, rounds=5)


def test_a_pickled_result_goes_on_making_tiles():
    result = fbm.fit(Y)
    copy = pickle.loads(pickle.dumps(result))
    assert_allclose(copy.profile([0.002, 0.998]), result.profile([0.002, 0.998]), rtol=1e-12)
