"""How often a population's intervals cover. These print the figures of docs/accuracy.md."""

import itertools

import numpy as np
import pytest
from particles import fast_and_slow, tracks
from rates import assert_rate, covers

import fbm_jax as fbm

pytestmark = pytest.mark.timeout(3600)
CELLS = list(itertools.product([8, 20], [0, 0.12], [0, 0.5, 1]))
OFTEN, SELDOM = pytest.mark.simulation, pytest.mark.exhaustive
# A population is the remedy for this bias, and whether a fit warns of it depends on the draw.
biased_tracks = pytest.mark.filterwarnings("ignore:Each track has its own drift, which biases")


def populations(runs, count, points, spread, log_sigma_sd, seed, **options):
    """Return so many independent populations as the groups of one, and each track's true H."""
    table = tracks(runs * count, points, 0.5, spread, log_sigma_sd, seed=seed, **options)
    result = fbm.fit_tracks(table, noise="noise" in options, dt=options.get("dt", 1.0))
    return result.population(np.arange(runs).repeat(count)), result.labels.hurst


@pytest.mark.parametrize(
    ("points", "spread", "log_sigma_sd"),
    [pytest.param(*cell, marks=OFTEN if cell == (8, 0.12, 1) else SELDOM) for cell in CELLS],
)
@biased_tracks
def test_the_mean_the_spread_and_the_members(points, spread, log_sigma_sd):
    group, truth = populations(
        500, 300, points, spread, log_sigma_sd, CELLS.index((points, spread, log_sigma_sd))
    )
    frame = group.to_frame()
    mean = covers(group.conf_int("alpha"), 1)
    sd = covers(group.conf_int("spread"), spread)
    members = covers((frame.hurst_lower, frame.hurst_upper), truth)
    rejected = group.test_spread().pvalue < 0.05
    print(
        f"bias {group.hurst.mean() - 0.5:.4f}, mean {mean.mean()}, sd {sd.mean()}, "
        f"each {members.mean():.3f}, test {rejected.mean()}"
    )
    assert_rate(mean, 0.95, errors=3)
    if spread:
        assert_rate(sd, 0.95)
        # The members' intervals fall short: docs/accuracy.md has 92.1% at 8 points, and 94.5% at 20.
        assert_rate(members, 0.95, under=0.03 if points == 8 else 0.005)
    else:
        assert_rate(sd, 0.95, over=0.025)  # an interval can miss a spread of 0 on one side only
        assert members.mean() >= 0.9  # with one true H, a run's members mostly hit or miss together
        assert_rate(rejected, 0.05, errors=2)


@SELDOM
@pytest.mark.parametrize(("points", "spread", "log_sigma_sd"), CELLS)
@biased_tracks
def test_the_mean_with_an_error_of_half_a_step(points, spread, log_sigma_sd):
    seed = 100 + CELLS.index((points, spread, log_sigma_sd))
    group, _ = populations(100, 300, points, spread, log_sigma_sd, seed, noise=0.5)
    mean = covers(group.conf_int("alpha"), 1)
    width = np.ptp(group.conf_int("alpha"), axis=0).mean()
    print(
        f"bias {group.hurst.mean() - 0.5:.4f}, mean {mean.mean()}, "
        f"width {width:.2f}, noise {group.noise.mean():.3f}"
    )
    assert_rate(mean, 0.95, errors=2.3)


@SELDOM
@biased_tracks
def test_the_mean_with_noise_when_a_step_depends_on_h():
    group, _ = populations(100, 300, 20, 0.12, 0.3, 0, noise=0.05, dt=0.01)
    mean = covers(group.conf_int("alpha"), 1)
    print(f"bias {group.hurst.mean() - 0.5:.4f}, mean {mean.mean()}")
    assert_rate(mean, 0.95, errors=2.3)


@pytest.mark.parametrize(
    ("count", "points"), [pytest.param(100, 12, marks=OFTEN), pytest.param(6, 200, marks=SELDOM)]
)
@biased_tracks
def test_groups_of_one_population_differ_one_time_in_twenty(count, points):
    pvalues = []
    for seed in range(50):
        group, _ = populations(30, count, points, 0.12, 0.5, seed)
        pvalues += [group.differences().pvalue[[(i, i + 1) for i in range(0, 30, 2)]]]
    differ = np.less(pvalues, 0.05)
    print(f"differ {differ.mean():.3f}")
    assert_rate(differ, 0.05, errors=2.5)


@SELDOM
@biased_tracks
def test_fast_and_slow_tracks():
    limits = [fbm.fit_tracks(fast_and_slow(seed)).population().conf_int("alpha") for seed in range(500)]
    mean = covers(np.transpose(limits), 1)
    print(f"mean {mean.mean()}")
    assert_rate(mean, 0.95, errors=3)
