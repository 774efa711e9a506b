"""Where the search of a model with an ARMA filter starts: at every peak of Whittle's approximation.

Such a likelihood often has several. A root near 1 trades against H, and AR and MA roots cancel.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fbm_jax.arrays import Floats, Ints
from fbm_jax.inference.starts import Starts
from fbm_jax.kernels.arma import Arma, squared_gain
from fbm_jax.kernels.parameters import HURST, Point
from fbm_jax.likelihood.problem import Problem
from fbm_jax.likelihood.stand_ins import Periodogram
from fbm_jax.numerics.quadrature import quasi_random

_HURSTS = np.array([0.01, 0.05, 0.12, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.88, 0.95, 0.99])
_PARTIALS = np.tanh([-3.5, -2.5, -1.8, -1.3, -0.9, -0.6, -0.3, 0, 0.3, 0.6, 0.9, 1.3, 1.8, 2.5, 3.5])
_MOST_PEAKS = 10
_FOR_A_FURTHER_LAG = 6  # starts that are spread over all the parameters
_SPREAD_WITHIN = 0.95  # of each partial autocorrelation
_NOISE_RATIOS = np.array([0.05, 2.0])


def rough_problem(problem: Problem, row: int) -> tuple[Problem, Starts]:
    """Return the problem with Whittle's likelihood for one row, and the points from which to climb that."""
    kernel = problem.model.kernel
    assert isinstance(kernel.process, Arma)
    periodogram = Periodogram.of(kernel, list(problem.pools.members_of(row).values()))
    hursts = problem.held.hurst[[row]] if HURST.name in problem.held else _HURSTS
    values = np.vstack([_scanned(kernel.process, periodogram, hursts), _spread(kernel.process, hursts)])
    point = Point(zip((one.name for one in kernel.process.parameters), values.T, strict=True))
    if kernel.noise:
        point = point.take((..., None)).moved(kernel.noise.name, _NOISE_RATIOS).ravel()
    return replace(problem, source=periodogram), Starts(np.full(point.size, row), point)


def _scanned(process: Arma, periodogram: Periodogram, hursts: Floats) -> Floats:
    """Return the highest peaks over H and the first lag of each side, with a row of parameters for each."""
    omega, power, counts = periodogram.omega, periodogram.power, periodogram.counts
    ar, ma = (_PARTIALS if order else np.zeros(1) for order in process.orders)
    inverses = (
        1 / process.errors.spectrum(omega, Point(hurst=hursts)),
        squared_gain(-ar[:, None], omega),
        1 / squared_gain(ma[:, None], omega),
    )
    quadratic = (inverses[0][:, None] * inverses[1] * power) @ inverses[2].T
    log_dets = np.ix_(*(-np.log(inverse) @ counts for inverse in inverses))
    peaks = _highest_peaks(-counts.sum() * np.log(quadratic) - sum(log_dets))
    values = np.zeros((len(peaks[0]), 1 + sum(process.orders)))
    values[:, 0] = hursts[peaks[0]]
    for column, order, own in zip(
        (1, 1 + process.orders[0]), process.orders, (ar[peaks[1]], ma[peaks[2]]), strict=True
    ):
        if order:
            values[:, column] = own
    return values


def _highest_peaks(values: Floats) -> tuple[Ints, ...]:
    """Return the places of the highest entries that no neighbour exceeds."""
    around = np.pad(values, 1, constant_values=-np.inf)
    for axis in range(values.ndim):
        around = sliding_window_view(around, 3, axis).max(axis=-1)
    peaks = np.flatnonzero(values >= around)
    return np.unravel_index(peaks[np.argsort(-values.flat[peaks])[:_MOST_PEAKS]], values.shape)


def _spread(process: Arma, hursts: Floats) -> Floats:
    """Return further starts for the lags that the scan leaves at 0."""
    count = _FOR_A_FURTHER_LAG * sum(max(order - 1, 0) for order in process.orders)
    uniforms = quasi_random(count, 1 + sum(process.orders))
    partials = _SPREAD_WITHIN * (2 * uniforms[:, 1:] - 1)
    return np.column_stack([hursts[(uniforms[:, 0] * len(hursts)).astype(int)], partials])
