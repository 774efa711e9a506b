"""How often a population's intervals cover. These print the figures of docs/populations.md."""

import itertools

import numpy as np
import pytest
from particles import fast_and_slow, tracks

import fbm_jax as fbm

pytestmark = [pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning"), pytest.mark.timeout(3600)]
CELLS = list(itertools.product([8, 20], [0, 0.12], [0, 0.5, 1]))
OFTEN, SELDOM = pytest.mark.simulation, pytest.mark.exhaustive


def populations(runs, count, points, spread, log_sigma_sd, seed, **options):
    """Return so many independent populations as the groups of one, and each track's true H."""
    table = tracks(runs * count, points, 0.5, spread, log_sigma_sd, seed=seed, **options)
    result = fbm.fit_tracks(table, noise="noise" in options, dt=options.get("dt", 1.0))
    return result.population(np.arange(runs).repeat(count)), result.labels.hurst


def covered(limits, value):
    return np.mean((limits[0] <= value) & (value <= limits[1]))


@pytest.mark.parametrize(
    ("points", "spread", "log_sigma_sd"),
    [pytest.param(*cell, marks=OFTEN if cell == (8, 0.12, 1) else SELDOM) for cell in CELLS],
)
def test_the_mean_the_spread_and_the_members(points, spread, log_sigma_sd):
    group, truth = populations(
        500, 300, points, spread, log_sigma_sd, CELLS.index((points, spread, log_sigma_sd))
    )
    frame, rejected = group.to_frame(), np.mean(group.test_spread().pvalue < 0.05)
    mean, sd = covered(group.conf_int("alpha"), 1), covered(group.conf_int("spread"), spread)
    members = covered((frame.hurst_lower, frame.hurst_upper), truth)
    print(f"bias {group.hurst.mean() - 0.5:.4f}, mean {mean}, sd {sd}, each {members:.3f}, test {rejected}")
    assert 0.92 <= mean <= 0.98
    assert min(sd, members) >= 0.9
    assert spread or rejected <= 0.07


@SELDOM
@pytest.mark.parametrize(("points", "spread", "log_sigma_sd"), CELLS)
def test_the_mean_with_an_error_of_half_a_step(points, spread, log_sigma_sd):
    seed = 100 + CELLS.index((points, spread, log_sigma_sd))
    group, _ = populations(100, 300, points, spread, log_sigma_sd, seed, noise=0.5)
    mean, width = covered(group.conf_int("alpha"), 1), np.ptp(group.conf_int("alpha"), axis=0).mean()
    print(
        f"bias {group.hurst.mean() - 0.5:.4f}, mean {mean}, width {width:.2f}, noise {group.noise.mean():.3f}"
    )
    assert mean >= 0.9


@SELDOM
def test_the_mean_with_noise_when_a_step_depends_on_h():
    group, _ = populations(100, 300, 20, 0.12, 0.3, 0, noise=0.05, dt=0.01)
    print(f"bias {group.hurst.mean() - 0.5:.4f}, mean {covered(group.conf_int('alpha'), 1)}")
    assert covered(group.conf_int("alpha"), 1) >= 0.9


@pytest.mark.parametrize(
    ("count", "points"), [pytest.param(100, 12, marks=OFTEN), pytest.param(6, 200, marks=SELDOM)]
)
def test_groups_of_one_population_differ_one_time_in_twenty(count, points):
    pvalues = []
    for seed in range(50):
        group, _ = populations(30, count, points, 0.12, 0.5, seed)
        pvalues += [group.differences().pvalue[[(i, i + 1) for i in range(0, 30, 2)]]]
    print(f"differ {np.mean(np.less(pvalues, 0.05)):.3f}")
    assert 0.03 <= np.mean(np.less(pvalues, 0.05)) <= 0.07


@SELDOM
def test_fast_and_slow_tracks():
    limits = [fbm.fit_tracks(fast_and_slow(seed)).population().conf_int("alpha") for seed in range(500)]
    print(f"mean {covered(np.transpose(limits), 1)}")
    assert 0.92 <= covered(np.transpose(limits), 1) <= 0.98
