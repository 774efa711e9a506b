"""The lattice's sum over segmentations, against dense Gaussian densities and every way to cut a series."""

from itertools import pairwise, product

import jax
import numpy as np
import pytest
import reference
from rates import assert_rate
from scipy.linalg import toeplitz
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from fbm_jax.segments import lanes
from fbm_jax.segments.lanes import Job, bins, posteriors
from fbm_jax.segments.lattice import Chain, Predictors
from fbm_jax.segments.steps import Record

pytestmark = pytest.mark.device(float32=True)

ORDER, BLOCK = 4, 32
NODES = [(0.2, 1.0), (0.5, 0.4), (0.8, 2.0), (0.9, 0.7)]  # H and σ
CHAIN = Chain(
    weights=np.array([[0.6, 0.3, 0.05, 0.05], [0.1, 0.1, 0.5, 0.3]]),
    changes=np.array([[0.02, 0.1], [0.15, 0.0]]),
    initial=np.array([0.3, 0.7]),
)
NOISE = 0.09 * np.r_[2, -1, np.zeros(98)]
GAMMAS = np.array([sigma**2 * reference.fgn_covariance(100, hurst)[0] + NOISE for hurst, sigma in NODES])


def run(*series, chain=CHAIN, together=False):
    steps = [Record(x, None, is_path=False, first_row=0).steps for x in series]
    predictors = Predictors.of(GAMMAS[:, : ORDER + 1])
    jobs = [Job(some, predictors, chain) for some in ([steps] if together else [[one] for one in steps])]
    return list(posteriors(jobs, BLOCK, jax.devices()[:1]))


def dense(x, gamma):
    return multivariate_normal(cov=toeplitz(gamma[: len(x)])).logpdf(x.T).sum() if len(x) else 0.0


def stretch(x, gamma):
    """Each step is given at most ORDER before it, and none from before a gap."""
    total, start = 0.0, 0
    for t, step in enumerate(x):
        if np.isnan(step).any():
            start = t + 1
        else:
            first = max(start, t - ORDER)
            total += dense(x[first : t + 1], gamma) - dense(x[first:t], gamma)
    return total


def brute_force(x):
    """Return the evidence, and the probabilities of a change and of each state, from every segmentation."""
    n = len(x)
    evidence = {
        (a, b): CHAIN.weights @ np.exp([stretch(x[a:b], gamma) for gamma in GAMMAS])
        for a in range(n)
        for b in range(a + 1, n + 1)
    }
    staying = 1 - CHAIN.changes.sum(axis=1)
    total, changes, states = 0.0, np.zeros(n), np.zeros((n, 2))
    for cuts in product([False, True], repeat=n - 1):
        edges = [0, *(np.flatnonzero(cuts) + 1).tolist(), n]
        for labels in product(range(2), repeat=len(edges) - 1):
            weight = CHAIN.initial[labels[0]] * np.prod([CHAIN.changes[pair] for pair in pairwise(labels)])
            for (a, b), state in zip(pairwise(edges), labels, strict=True):
                weight *= evidence[a, b][state] * staying[state] ** (b - a - 1)
            total += weight
            changes[edges[1:-1]] += weight
            states[np.arange(n), np.repeat(labels, np.diff(edges))] += weight
    return np.log(total), changes / total, states / total


@pytest.mark.parametrize(("n", "gaps"), [(1, []), (5, []), (8, []), (8, [2]), (8, [0, 4, 5])])
def test_the_sum_over_segmentations_is_brute_force(n, gaps):
    x = np.random.default_rng(n).normal(size=(n, 2)) * np.where(np.arange(n) < 3, 0.4, 1.5)[:, None]
    x[gaps] = np.nan
    (found,) = run(x)
    evidence, changes, states = brute_force(x)
    assert found.log_density.sum() == pytest.approx(evidence, abs=3e-5)
    np.testing.assert_allclose(found.changes, changes, atol=1e-5)
    np.testing.assert_allclose(found.states, states, atol=1e-5)
    np.testing.assert_allclose(found.unbroken, [stretch(x, gamma) for gamma in GAMMAS], rtol=1e-5)


def test_a_series_within_the_order_has_its_exact_likelihood():
    x = np.random.default_rng(0).normal(size=(ORDER + 1, 2))
    np.testing.assert_allclose(run(x)[0].unbroken, [dense(x, gamma) for gamma in GAMMAS], rtol=1e-5)


def test_blocks_join_up_like_one_pass_over_all_stretches():
    n = 18 * BLOCK + 5  # which takes two calls
    x = np.random.default_rng(1).normal(size=(n, 2)) * np.repeat([0.5, 2, 1], [200, 313, n - 513])[:, None]
    heads = np.array(
        [[[dense(x[a : a + k], gamma) for gamma in GAMMAS] for k in range(ORDER + 2)] for a in range(n)]
    )
    mature = np.pad(heads[: n - ORDER, -1] - heads[: n - ORDER, -2], [(ORDER + 1, 0), (0, 0)]).cumsum(axis=0)
    hazard = 0.01
    weight = np.full((n + 1, n + 1), -np.inf)
    for a in range(n):
        ends = np.arange(a + 1, n + 1)
        first = np.minimum(ends, a + ORDER)
        logs = heads[a, first - a] + mature[ends] - mature[first]
        weight[a, ends] = (
            logsumexp(logs, b=0.25, axis=1) + (ends - a - 1) * np.log1p(-hazard) + np.log(hazard)
        )
    before, after = np.zeros((2, n + 1))
    for t in range(1, n + 1):
        before[t] = logsumexp(before + weight[:, t])
        after[n - t] = logsumexp(weight[n - t] + after)
    (found,) = run(x, chain=Chain(np.full((1, 4), 0.25), np.array([[hazard]]), np.ones(1)))
    assert found.log_density.sum(dtype=float) == pytest.approx(before[n] - np.log(hazard), abs=2e-3)
    np.testing.assert_allclose(found.changes[1:], np.exp(before + after - before[n])[1:n], atol=1e-4)


def test_series_that_share_a_block_or_run_side_by_side_do_not_touch():
    rng = np.random.default_rng(2)
    series = [rng.normal(size=(n, 2)) for n in (7, 1, 700, 20)]
    apart = run(*series)
    (joined,) = run(*series, together=True)
    np.testing.assert_allclose(joined.changes, np.concatenate([one.changes for one in apart]), atol=1e-5)

    prior = Predictors.of(GAMMAS[:, : ORDER + 1]), CHAIN
    jobs = [Job([Record(x, None, is_path=False, first_row=0).steps], *prior) for x in series]
    abreast = lanes.run_abreast([lanes.Lane(jobs[:2], BLOCK), lanes.Lane(jobs[2:], BLOCK)], jax.devices()[0])
    for one, other in zip(apart, abreast, strict=True):
        np.testing.assert_allclose(one.states, other.states, atol=1e-5)


def test_the_slopes_are_those_of_the_evidence():
    x = np.random.default_rng(3).normal(size=(40, 2))
    (found,) = run(x)
    move = Chain(np.array([[1, -1, 0, 0], [0, 0, -1, 1]]), np.array([[0, 0.5], [-1, 0]]), np.array([1, -1]))
    ends = [
        run(x, chain=Chain(*(a + step * b for a, b in zip(CHAIN, move, strict=True))))[0].log_density.sum(
            dtype=float
        )
        for step in (-0.004, 0.004)
    ]
    slope = sum(np.sum(a * b) for a, b in zip(found.slopes, move, strict=True))
    assert slope == pytest.approx((ends[1] - ends[0]) / 0.008, rel=5e-3)


def test_the_probabilities_are_calibrated_on_draws_from_the_model():
    rng = np.random.default_rng(4)
    chain = CHAIN._replace(changes=np.array([[0, 0.03], [0.05, 0]]))
    roots = np.linalg.cholesky([toeplitz(gamma) for gamma in GAMMAS])
    series, truth = [], []
    for _ in range(1500):
        state, parts = rng.choice(2, p=chain.initial), []
        while sum(map(len, parts)) < 60:
            n = min(rng.geometric(chain.changes[state].sum()), 60)
            parts.append(roots[rng.choice(4, p=chain.weights[state]), :n, :n] @ rng.normal(size=(n, 2)))
            state = 1 - state
        series.append(np.vstack(parts)[:60])
        truth.append(np.isin(np.arange(60), np.cumsum([len(part) for part in parts])))
    found, truth = np.ravel([one.changes for one in run(*series, chain=chain)]), np.ravel(truth)
    for low, high in pairwise([0, 0.01, 0.05, 0.2, 0.5, 0.8, 1.01]):
        chosen = (low <= found) & (found < high)
        assert_rate(truth[chosen], found[chosen].mean(), label=f"the share of changes from {low} to {high}")


def test_the_lattice_lowers_for_cuda():
    job = Job([Record(np.ones((9, 2)), None, False, 0).steps], Predictors.of(GAMMAS[:, : ORDER + 1]), CHAIN)
    inputs = jax.tree.map(lambda one: one[None], lanes.Lane([job], BLOCK).inputs(0, (2, 4)))
    belief = lanes.Belief(np.ones((1, ORDER, 2), np.float32), np.ones((1, 2, 4), np.float32))
    each = jax.tree.map(lambda one: one[:, None].repeat(16, axis=1), belief)
    text = lanes.lattice.backward.trace(belief, each, *inputs).lower(lowering_platforms=("cuda",)).as_text()
    assert "f64" not in text
    assert text.count("dot_general") == text.count("precision = [HIGHEST, HIGHEST]") > 0


def test_bins_hold_every_series_once_and_never_overflow():
    lengths = np.random.default_rng(5).integers(1, 300, 500).tolist()
    packed = bins(lengths, 256)
    assert sorted(i for some in packed for i in some) == list(range(500))
    assert all(len(some) == 1 or sum(lengths[i] for i in some) <= 256 for some in packed)
    assert len(packed) < 1.05 * sum(min(n, 256) for n in lengths) / 256
