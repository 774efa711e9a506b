"""Summaries, plots and advice say only what is true of the process that was fitted."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from processes import CASES

import fbm_jax as fbm
from fbm_jax.kernels.model import PROCESSES

ALL_NOISE = "The noise accounts for all"


@pytest.fixture
def paths(monkeypatch):
    """Paths with no rough floor, so that the estimate of its `level` is at the lower bound."""
    monkeypatch.setitem(PROCESSES, "rough_floor", CASES["rough_floor"].process)
    return fbm.simulate(150, 0.7, size=2, seed=1, process="arfima")


def header(summary):
    return next(line for line in summary.splitlines() if line.startswith("series")).split()


def test_a_further_parameter_at_its_bound_is_not_blamed_on_noise(paths):
    result = fbm.fit(paths[0], process="rough_floor")
    assert result.status == "boundary"
    assert result.estimate("level") == pytest.approx(0.1)
    assert ALL_NOISE not in result.summary()


@pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning")
def test_noise_at_its_bound_is_blamed():
    alternating = np.resize([1.0, -1.0], 200) + np.random.default_rng(0).normal(size=200)
    assert ALL_NOISE in fbm.fit(alternating, 0.5, noise=True).summary()


@pytest.mark.parametrize("analyse", [fbm.fit, fbm.posterior])
def test_the_table_of_a_batch_has_every_parameter_of_the_process(paths, analyse):
    assert header(analyse(paths, process="rough_floor").summary())[3:6] == ["sigma", "hurst", "level"]
    assert header(analyse(paths, process="arfima").summary())[3:6] == ["sigma", "hurst", "d"]


def test_a_posterior_draws_a_further_parameter_and_does_not_call_its_prior_flat(paths):
    post = fbm.posterior(paths[0], process="rough_floor")
    said = " ".join(post.summary().split())
    assert "flat in mu; flat in log sigma; uniform in H; the process's own for level." in said
    figure = post.plot()
    assert figure.axes[-1].get_xlabel() == "level"
    plt.close(figure)


@pytest.mark.parametrize(("process", "words"), [("fbm", "fBm,"), ("arfima", "the model allows,")])
def test_values_that_are_too_smooth_are_compared_with_the_fitted_process(process, words):
    y = np.random.default_rng(0).normal(size=300).cumsum().cumsum()
    with pytest.warns(fbm.FitWarning, match=f"smoother than {words}"):
        fbm.fit(y, process=process)


@pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning")
@pytest.mark.parametrize(("process", "limit"), [("fbm", "white noise"), ("arfima", "all but stationary")])
def test_only_fbm_is_said_to_be_white_noise_at_the_least_hurst(process, limit):
    """The running sum of ARFIMA with d = −½ has d = ½, which is the edge of stationarity."""
    paths = (fbm.simulate(150, 0.03, seed=seed, process=process) for seed in range(8))
    notes = [note for y in paths for note in fbm.fit(y, process=process).notes if "reaches 0" in note]
    assert notes
    assert all(f"where a path is {limit}." in note for note in notes)


def test_a_series_knows_its_flat_position():
    y = fbm.simulate(200, 0.6, size=4, seed=0)
    y[1] = 0
    with pytest.warns(fbm.FitWarning, match="could not be fitted"):
        result = fbm.fit(y.reshape(2, 2, -1), method="reml")
    assert [one.position for one in result.some_series(9)] == [0, 2, 3]
