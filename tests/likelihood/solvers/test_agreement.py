"""Every solver with every kernel, against a dense Cholesky of the textbook covariance, in 50 digits."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from processes import CASES
from scipy import linalg

from fbm_jax.kernels.blur import Blurred
from fbm_jax.kernels.fbm import FBM
from fbm_jax.kernels.noise import Noisy, PathNoise
from fbm_jax.kernels.sampling import draw_steps
from fbm_jax.likelihood.solvers.choice import predictor_for, solvers_for
from fbm_jax.likelihood.solvers.holes import HoleSolver
from fbm_jax.likelihood.solvers.lagged import LaggedSolver
from fbm_jax.likelihood.solvers.nested import NestedSolver
from fbm_jax.likelihood.solvers.recursion.factor import Factor
from fbm_jax.likelihood.solvers.sequential import SequentialSolver
from fbm_jax.likelihood.solvers.spectral import SpectralSolver
from fbm_jax.series.sample import Layout, Sample

HURSTS = st.one_of(st.sampled_from([0.001, 0.5, 0.999]), st.floats(0.001, 0.999))
RATIOS = st.sampled_from([None, 0.0, 0.01, 30.0])
EXPOSURES = st.sampled_from([0.0, 0.0, 0.3, 1.0])
SEEDS = st.integers(0, 1000)


def kernel_and_point(case, hurst, ratio, exposure):
    """Return the process with blur if it can have any, and with noise unless the ratio is None."""
    kernel = Blurred(case.process, exposure) if exposure and not case.process.on_grid else case.process
    if ratio is None:
        return kernel, case.point(hurst=hurst)
    return Noisy(kernel, PathNoise()), case.point(hurst=hurst, ratio=ratio)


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


def dense_covariance(layout, kernel, point):
    times, places = np.unique(layout.spans, return_inverse=True)
    sd, (start, end) = np.ones(len(times)), np.eye(len(times))[places]
    sd[places] = 1 if layout.errors is None else layout.errors
    noise = (end - start) * sd
    signal = CASES[kernel.process.name].covariance(layout.spans, point, kernel.exposure)
    return signal + point.get("ratio", 0) * noise @ noise.T


def sample_of(rng, layout, kernel, point, series, covariates, drift):
    """Return a sample that follows the model, and the dense factor of its covariance."""
    factor = np.linalg.cholesky(dense_covariance(layout, kernel, point))
    rows = rng.normal(size=(series + covariates, layout.count)) @ factor.T
    return Sample(layout, rows[:series], rows[series:], drift), factor


def dense_gls(sample, factor):
    """Yield the fields of `Gls` for each series."""
    design = linalg.solve_triangular(factor, sample.regressors.T, lower=True)
    covariance = np.linalg.inv(design.T @ design)
    for x in linalg.solve_triangular(factor, sample.increments.T, lower=True).T:
        beta = covariance @ design.T @ x
        log_dets = 2 * np.log(factor.diagonal()).sum(), -np.linalg.slogdet(covariance)[1]
        yield ((x - design @ beta) ** 2).sum(), *log_dets, beta, covariance


def check(solver, point, expected, rows):
    """Ask for some rows at the point, between two others."""
    gls = solver.gls(point.map(lambda value: np.array([0.25, value, 0.2])), rows)
    fields = *gls[:4], gls.covariance
    for i, row in enumerate(rows):
        quadratic, log_det, design_log_det, beta, covariance = (
            field[1, i % field.shape[1]] for field in fields
        )
        sd = np.sqrt(expected[row][4].diagonal())
        assert_allclose(quadratic, expected[row][0], rtol=1e-8)
        assert_allclose([log_det, design_log_det], expected[row][1:3], rtol=0, atol=1e-7)
        assert_allclose(beta / sd, expected[row][3] / sd, atol=1e-7)
        assert_allclose(covariance / np.outer(sd, sd), expected[row][4] / np.outer(sd, sd), atol=1e-7)


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
@settings(max_examples=20, phases=[Phase.generate])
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
def test_any_layout(case, seed, count, times, path, errors, hurst, ratio, drift, covariates, exposure):
    if case.process.on_grid:
        times = "mistyped" if times == "mistyped" else "even"
    elif case.process is not FBM:  # a plain second difference of D keeps its digits only at ordinary times
        times = "poisson" if times == "poisson" else "even"
        hurst = min(hurst, 0.99)
    rng = np.random.default_rng(seed)
    layout = layout_of(rng, count, times, path, errors)
    kernel, point = kernel_and_point(case, hurst, ratio, exposure if layout.grid_size else 0.0)
    sample, factor = sample_of(rng, layout, kernel, point, 2, covariates, drift)
    check(SequentialSolver(sample, kernel), point, list(dense_gls(sample, factor)), np.array([1, 0]))

    x, whitener = sample.increments[0], linalg.solve_triangular(factor, np.eye(count), lower=True)
    coloured = Factor(layout, kernel).colour(point.map(np.atleast_1d), (whitener @ x)[None, :, None])
    assert_allclose(whitener @ coloured.ravel(), whitener @ x, atol=1e-7)
    for predictor in (Factor(layout, kernel), predictor_for(layout, kernel)):
        assert_allclose(predictor.innovations(point, x, None), whitener @ x, atol=1e-7)
        (solved, diagonal), expected = predictor.conditionals(point, x), (whitener**2).sum(axis=0)
        assert_allclose(diagonal, expected, rtol=1e-7)
        assert_allclose(solved / expected**0.5, whitener.T @ whitener @ x / expected**0.5, atol=1e-7)


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
@settings(max_examples=12, phases=[Phase.generate])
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
    exposure=EXPOSURES,
)
def test_batches_on_a_grid(case, seed, shapes, hurst, ratio, drift, covariates, exposure):
    rng, samples, expected = np.random.default_rng(seed), [], []
    kernel, point = kernel_and_point(case, hurst, ratio, exposure)
    for count, path, series in shapes:
        layout = layout_of(rng, count, "even", path)
        sample, factor = sample_of(rng, layout, kernel, point, series, covariates, drift)
        samples.append(sample)
        expected.append(list(dense_gls(sample, factor)))
    everything, longest = list(range(len(samples))), max(sample.layout.grid_size for sample in samples)
    solvers = [
        (everything, NestedSolver(samples, kernel)),
        (everything, HoleSolver(samples, kernel, longest + seed % 3)),
    ]
    solvers += solvers_for(samples, kernel)
    if samples[0].layout.stationary:
        solvers.append(([0], SpectralSolver(samples[0], kernel)))
    for members, solver in solvers:
        own = [series for i in members for series in expected[i]]
        check(solver, point, own, np.arange(len(own)))
        check(solver, point, own, rng.permutation(len(own))[:2])


@pytest.mark.parametrize("drift", [True, False])
@pytest.mark.parametrize(("count", "shared", "own"), [(9, 0, 1), (70, 0, 3), (71, 2, 2), (40, 2, 0)])
def test_complete_series_with_covariates_of_their_own(count, shared, own, drift):
    rng = np.random.default_rng(count)
    kernel, point = kernel_and_point(CASES["fbm"], 0.8, None, 0.0)
    first, factor = sample_of(rng, Layout(count), kernel, point, 1, shared, drift)
    rows = rng.normal(size=(900, 1 + own, count)) @ factor.T  # enough for several pieces
    samples = [Sample(first.layout, one[:1], np.vstack([first.covariates, one[1:]]), drift) for one in rows]
    solver = LaggedSolver(samples, kernel)
    chosen = np.array([899, 0, 450])
    expected = {row: next(dense_gls(samples[row], factor)) for row in chosen}
    check(solver, point, expected, chosen)
    whole = solver.gls(point.map(lambda value: np.array([0.25, value, 0.2])), np.arange(900))
    assert_allclose(whole.quadratic[1, chosen], [expected[row][0] for row in chosen], rtol=1e-8)


def test_long_series_with_covariates_of_their_own_and_no_drift_agree_with_the_recursion():
    rows, point = np.random.default_rng(0).normal(size=(2, 2, 9000)), CASES["fbm"].point(hurst=0.3).take(None)
    samples = [Sample(Layout(9000), one[:1], one[1:], drift=False) for one in rows]
    ours = LaggedSolver(samples, FBM).gls(point, np.array([1]))
    theirs = SequentialSolver(samples[1], FBM).gls(point, np.array([0]))
    for one, other in zip(ours, theirs, strict=True):
        assert_allclose(one, other, rtol=1e-8, atol=1e-7)


@pytest.mark.parametrize(("hurst", "n"), [(0.001, 20_011), (0.3, 16_384), (0.8, 9000), (0.999, 20_011)])
@pytest.mark.parametrize(("name", "exposure"), [("fbm", 0.0), ("fbm", 1.0), ("arfima", 0.0)])
def test_the_two_long_methods_agree_with_each_other(name, hurst, n, exposure):
    rng = np.random.default_rng(0)
    kernel, point = kernel_and_point(CASES[name], hurst, None, exposure)
    kept = np.delete(np.arange(n + 1), rng.choice(np.arange(1, n), 60, replace=False))
    layout, points = Layout.from_spans(kept[:-1], kept[1:]), point.take(None)
    x = np.diff(np.append(0, draw_steps(kernel, n, point, rng).cumsum())[kept])
    sample, rows = Sample(layout, x[None], np.empty((0, len(x))), True), np.array([0])
    ours, theirs = HoleSolver([sample], kernel, n), SequentialSolver(sample, kernel)
    for one, other in zip(ours.gls(points, rows), theirs.gls(points, rows), strict=True):
        assert_allclose(one, other, rtol=1e-8, atol=1e-7)
