"""Every solver against a dense Cholesky of the textbook covariance, which is formed in 50 digits."""

import numpy as np
import pytest
import reference
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg

from fbm_jax.kernels.model import CovarianceModel, Point
from fbm_jax.likelihood.solvers.choice import predictor_for, solvers_for
from fbm_jax.likelihood.solvers.holes import HoleSolver
from fbm_jax.likelihood.solvers.nested import NestedSolver
from fbm_jax.likelihood.solvers.recursion.factor import Factor
from fbm_jax.likelihood.solvers.sequential import SequentialSolver
from fbm_jax.likelihood.solvers.spectral import SpectralSolver
from fbm_jax.series.sample import Layout, Sample

HURSTS = st.one_of(st.sampled_from([0.001, 0.5, 0.999]), st.floats(0.001, 0.999))
RATIOS = st.sampled_from([0.0, 0.01, 30.0])
EXPOSURES = st.sampled_from([0.0, 0.0, 0.3, 1.0])
SEEDS = st.integers(0, 1000)


def layout_of(rng, count, times, path, errors=False):
    intervals = {
        "even": np.ones(count + count // 4),
        "poisson": rng.exponential(size=count + count // 4),
        "clustered": 10 ** rng.uniform(-3, 3, count + count // 4),
        "bursts": np.where(np.arange(count + count // 4) % 70 == 69, 1e3, rng.uniform(1e-3, 2e-3)),
        "mistyped": np.where(np.arange(count + count // 4) == count // 2, 4e7, 1),
    }[times]
    edges = np.append(0, intervals.cumsum())
    kept = np.arange(count + 1) if path is None else np.sort(rng.choice(len(edges), count + 1, replace=False))
    rows = np.array([kept[:-1], kept[1:] if path else kept[:-1] + 1])
    return Layout.from_spans(*edges[rows], rng.uniform(0, 3, len(edges))[rows] if errors else None)


def dense_covariance(layout, point, exposure):
    times, places = np.unique(layout.spans, return_inverse=True)
    sd, (start, end) = np.ones(len(times)), np.eye(len(times))[places]
    sd[places] = 1 if layout.errors is None else layout.errors
    noise = (end - start) * sd
    return (
        reference.span_covariance(layout.spans, float(point.hurst), exposure) + point.ratio * noise @ noise.T
    )


def sample_of(rng, layout, point, series, covariates, drift, unknown=0, exposure=0):
    """Return a sample that follows the model, and the dense factor of its covariance."""
    factor = np.linalg.cholesky(dense_covariance(layout, point, exposure))
    rows = rng.normal(size=(series + covariates, layout.count)) @ factor.T
    return Sample(layout, rows[:series], rows[series:], drift, unknown), factor


def dense_gls(sample, factor):
    """Yield the fields of `Gls` for each series."""
    count = sample.layout.count
    design = np.vstack([np.eye(count)[count - sample.unknown :], sample.regressors]).T
    design = linalg.solve_triangular(factor, design, lower=True)
    covariance = np.linalg.inv(design.T @ design)
    for x in linalg.solve_triangular(factor, sample.increments.T, lower=True).T:
        beta = covariance @ design.T @ x
        log_dets = 2 * np.log(factor.diagonal()).sum(), -np.linalg.slogdet(covariance)[1]
        yield ((x - design @ beta) ** 2).sum(), *log_dets, beta, covariance


def check(solver, point, expected, rows):
    """Ask for some rows at the point, between two others."""
    gls = solver.gls(Point(np.array([0.3, point.hurst, 0.9]), np.array([0.5, point.ratio, 0.0])), rows)
    for i, row in enumerate(rows):
        quadratic, log_det, design_log_det, beta, covariance = (field[1, i % field.shape[1]] for field in gls)
        sd = np.sqrt(expected[row][4].diagonal())
        assert_allclose(quadratic, expected[row][0], rtol=1e-8)
        assert_allclose([log_det, design_log_det], expected[row][1:3], rtol=0, atol=1e-7)
        assert_allclose(beta / sd, expected[row][3] / sd, atol=1e-7)
        assert_allclose(covariance / np.outer(sd, sd), expected[row][4] / np.outer(sd, sd), atol=1e-7)


@settings(max_examples=40, phases=[Phase.generate])
@given(
    seed=SEEDS,
    count=st.one_of(st.integers(8, 112), st.integers(113, 170)),
    times=st.sampled_from(["even", "poisson", "clustered", "bursts", "mistyped"]),
    path=st.sampled_from([None, True, False]),
    errors=st.booleans(),
    hurst=HURSTS,
    ratio=RATIOS,
    drift=st.booleans(),
    covariates=st.integers(0, 2),
    exposure=EXPOSURES,
)
def test_any_layout(seed, count, times, path, errors, hurst, ratio, drift, covariates, exposure):
    rng, point = np.random.default_rng(seed), Point(np.array(hurst), np.array(ratio))
    layout = layout_of(rng, count, times, path, errors)
    model = CovarianceModel(exposure=exposure if layout.grid_size else 0.0)
    sample, factor = sample_of(
        rng, layout, point, 2, covariates, drift, seed % 2 * count // 2, model.exposure
    )
    check(SequentialSolver(sample, model), point, list(dense_gls(sample, factor)), np.array([1, 0]))

    x, whitener = sample.increments[0], linalg.solve_triangular(factor, np.eye(count), lower=True)
    assert_allclose(whitener @ Factor(layout, model).colour(point, whitener @ x), whitener @ x, atol=1e-7)
    for predictor in (Factor(layout, model), predictor_for(layout, model)):
        assert_allclose(predictor.innovations(point, x, None), whitener @ x, atol=1e-7)
        (solved, diagonal), expected = predictor.conditionals(point, x), (whitener**2).sum(axis=0)
        assert_allclose(diagonal, expected, rtol=1e-7)
        assert_allclose(solved / expected**0.5, whitener.T @ whitener @ x / expected**0.5, atol=1e-7)


@settings(max_examples=25, phases=[Phase.generate])
@given(
    seed=SEEDS,
    shapes=st.lists(
        st.tuples(
            st.sampled_from([8, 9, 40, 100, 130]), st.sampled_from([None, True, False]), st.integers(1, 2)
        ),
        min_size=1,
        max_size=5,
    ),
    hurst=HURSTS,
    ratio=RATIOS,
    drift=st.booleans(),
    covariates=st.integers(0, 2),
    unknown=st.sampled_from([0, 0, 2]),
    exposure=EXPOSURES,
)
def test_batches_on_a_grid(seed, shapes, hurst, ratio, drift, covariates, unknown, exposure):
    rng, point = np.random.default_rng(seed), Point(np.array(hurst), np.array(ratio))
    samples, expected, model = [], [], CovarianceModel(exposure=exposure)
    for count, path, series in shapes:
        sample, factor = sample_of(
            rng, layout_of(rng, count, "even", path), point, series, covariates, drift, unknown, exposure
        )
        samples.append(sample)
        expected.append(list(dense_gls(sample, factor)))
    everything, longest = list(range(len(samples))), max(sample.layout.grid_size for sample in samples)
    solvers = [
        (everything, NestedSolver(samples, model)),
        (everything, HoleSolver(samples, model, longest + seed % 3)),
    ]
    solvers += solvers_for(samples, model)
    if samples[0].layout.stationary and not unknown:
        solvers.append(([0], SpectralSolver(samples[0], model)))
    for members, solver in solvers:
        own = [series for i in members for series in expected[i]]
        check(solver, point, own, np.arange(len(own)))
        check(solver, point, own, rng.permutation(len(own))[:2])


@pytest.mark.parametrize(("hurst", "n"), [(0.001, 20_011), (0.3, 16_384), (0.8, 9000), (0.999, 20_011)])
@pytest.mark.parametrize("exposure", [0.0, 1.0])
def test_the_two_long_methods_agree_with_each_other(hurst, n, exposure):
    rng, model = np.random.default_rng(0), CovarianceModel(exposure=exposure)
    kept = np.delete(np.arange(n + 1), rng.choice(np.arange(1, n), 60, replace=False))
    layout, points = Layout.from_spans(kept[:-1], kept[1:]), Point.at(np.array([hurst]))
    x = np.diff(np.append(0, model.draw(n, points.take(0), rng).cumsum())[kept])
    sample, rows = Sample(layout, x[None], np.empty((0, len(x))), True), np.array([0])
    ours, theirs = HoleSolver([sample], model, n), SequentialSolver(sample, model)
    for one, other in zip(ours.gls(points, rows), theirs.gls(points, rows), strict=True):
        assert_allclose(one, other, rtol=1e-8, atol=1e-7)
