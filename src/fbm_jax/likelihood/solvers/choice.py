"""Which solver each sample gets, and the size past which none will do.

All are exact, so only time decides. The costs are microseconds for one point on one core, fitted to
measurements. They need be right only to a factor of two.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.fft import next_fast_len

from fbm_jax.errors import InputError
from fbm_jax.kernels.arma import Arma
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.likelihood.solvers.filtered import FilteredSolver
from fbm_jax.likelihood.solvers.guarded import GuardedSolver
from fbm_jax.likelihood.solvers.holes import HoleSolver
from fbm_jax.likelihood.solvers.interface import Solver
from fbm_jax.likelihood.solvers.lagged import LaggedSolver
from fbm_jax.likelihood.solvers.nested import NestedSolver
from fbm_jax.likelihood.solvers.recursion.factor import Factor
from fbm_jax.likelihood.solvers.sequential import SequentialSolver
from fbm_jax.likelihood.solvers.spectral import SpectralPredictor, SpectralSolver
from fbm_jax.series.sample import Layout, Sample

MAX_SEQUENTIAL = 5_000_000  # increments; a fit of so many takes about ten minutes
MAX_HOLES = 6000  # the side of the largest matrix that is factorised: 288 MB

_A_LENGTH = 100.0  # the spectral form of T⁻¹ for one more length
_A_STEP = 1.8  # one increment in the recursion
_A_SAMPLE = 20.0  # the calls that a solver of its own takes
_A_PAIR = 0.03  # of the spikes that holes leave under a filter
_FEW_LENGTHS = 8  # up to this many, complete series stay with the spectral solver, whose algebra is cached
_MANY_SERIES = 16  # complete ones that share everything, from which stacking gains nothing


def own_cost(layout: Layout) -> float:
    """Return what a point costs for this layout, beyond what all series on a grid share."""
    return 0.0 if layout.stationary else min(_sequential_cost(layout), _holes_cost(layout))


def solvers_for(samples: Sequence[Sample], kernel: Kernel) -> Iterator[tuple[list[int], Solver]]:
    """Yield solvers that cover the samples, each with the positions of its own."""
    if isinstance(kernel.process, Arma):
        for i, sample in enumerate(samples):
            yield [i], GuardedSolver(_under_filter(sample, kernel), sample.drift + len(sample.covariates))
        return
    by_length: defaultdict[int, list[int]] = defaultdict(list)
    for i, sample in enumerate(samples):
        layout = sample.layout
        if layout.grid_size and (layout.stationary or _holes_cost(layout) < _sequential_cost(layout)):
            by_length[layout.grid_size].append(i)
        else:
            _check_size(layout)
            yield [i], SequentialSolver(sample, kernel)
    if nested := [i for n in _worth_nesting(samples, by_length) for i in by_length.pop(n)]:
        yield nested, NestedSolver([samples[i] for i in nested], kernel)
    by_padded_length: defaultdict[int, list[int]] = defaultdict(list)
    for n, members in by_length.items():
        lagged = []
        for i in members:
            sample = samples[i]
            complete = sample.layout.stationary
            if complete and (len(members) == 1 or len(sample.increments) >= _MANY_SERIES):
                yield [i], SpectralSolver(sample, kernel)
            elif complete and len(sample.increments) == 1 and len(sample.covariates):
                lagged.append(i)
            else:
                by_padded_length[_padded(n, n - sample.layout.count)].append(i)
        if lagged:
            yield lagged, LaggedSolver([samples[i] for i in lagged], kernel)
    for n, members in by_padded_length.items():
        yield members, HoleSolver([samples[i] for i in members], kernel, n)


def _under_filter(sample: Sample, kernel: Kernel) -> Solver:
    """Return the solver of one sample whose process has an ARMA filter."""
    layout = sample.layout
    if isinstance(kernel, Arma) and layout.count > 2 * max(kernel.orders):  # so there is no noise
        p, q = kernel.orders
        spikes = (layout.duration - layout.count) * (p + 1)
        if not spikes or (not q and _A_PAIR * spikes**2 + 0.1 * layout.duration < _sequential_cost(layout)):
            return FilteredSolver(sample, kernel)
    _check_size(layout)
    return SequentialSolver(sample, kernel)


def recalling_solver(sample: Sample, kernel: Kernel) -> SpectralSolver | HoleSolver | SequentialSolver:
    """Return the fastest of the solvers that can say what one sample's past implies for its future."""
    layout = sample.layout
    if isinstance(kernel.process, Arma):
        return SequentialSolver(sample, kernel)
    if layout.stationary and layout.count >= 2:
        return SpectralSolver(sample, kernel)
    if layout.grid_size and layout.grid_size >= 2 and _holes_cost(layout) < _sequential_cost(layout):
        return HoleSolver([sample], kernel, layout.grid_size)
    return SequentialSolver(sample, kernel)


def predictor_for(layout: Layout, kernel: Kernel) -> SpectralPredictor | Factor:
    """Return the faster way to predict some increments of a layout from the others."""
    is_spectral = layout.stationary and layout.count >= 2 and not isinstance(kernel.process, Arma)
    return SpectralPredictor(kernel) if is_spectral else Factor(layout, kernel)


def _sequential_cost(layout: Layout) -> float:
    return _A_SAMPLE + _A_STEP * layout.count if layout.count <= MAX_SEQUENTIAL else np.inf


def _holes_cost(layout: Layout) -> float:
    if layout.grid_size is None or layout.errors is not None or layout.grid_size - layout.count > MAX_HOLES:
        return np.inf
    holes = layout.grid_size - layout.count
    return 0.02 * layout.grid_size + holes + 0.02 * holes**2 + 1e-5 * holes**3


def _nested_cost(sample: Sample) -> float:
    steps = sample.layout.duration
    shared = steps - sample.layout.count + sample.drift
    own = len(sample.covariates) + len(sample.increments)
    return steps * ((shared + own) * (0.003 + 1e-4 * shared) + 0.01 * own)


def _worth_nesting(samples: Sequence[Sample], by_length: dict[int, list[int]]) -> list[int]:
    """Return the lengths whose samples are better off with one factor for all."""
    savings = {}
    for n, members in sorted(by_length.items()):
        group = [samples[i] for i in members]
        if n < 2:  # one step has no spectrum
            savings[n] = np.inf
        elif len(by_length) > _FEW_LENGTHS or not all(sample.layout.stationary for sample in group):
            saving = _A_LENGTH + sum(_holes_cost(sample.layout) - _nested_cost(sample) for sample in group)
            savings[n] = saving
    lengths = [n for n, saving in savings.items() if saving > 0]
    if not lengths:
        return []
    net = np.cumsum([min(savings[n], 1e9) for n in lengths]) - _A_STEP * np.array(lengths)
    return lengths[: np.append(0, net).argmax()]


def _padded(n: int, holes: int) -> int:
    """Return a length at which the FFT is fast, if a few more holes reach one."""
    fast = next_fast_len(n)
    return fast if fast - n <= holes // 4 else n


def _check_size(layout: Layout) -> None:
    if layout.count > MAX_SEQUENTIAL:
        raise InputError(
            f"A series has {layout.count:,} increments at uneven times, with errors of their own or with "
            f"over {MAX_HOLES:,} gaps, and the limit for those is {MAX_SEQUENTIAL:,}. Fit shorter stretches."
        )
