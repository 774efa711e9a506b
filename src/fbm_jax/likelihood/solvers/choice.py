"""Which solver a sample gets, and the sizes past which none will do."""

from fbm_jax.data.sample import Layout, Sample
from fbm_jax.errors import InputError
from fbm_jax.likelihood.solvers.dense import DenseSolver
from fbm_jax.likelihood.solvers.interface import Solver
from fbm_jax.likelihood.solvers.spectral import SpectralSolver
from fbm_jax.process.model import CovarianceModel

MAX_DENSE = 6000  # the side of the largest matrix that is factorised: 288 MB
_DENSE_IS_FASTER = 200  # below this many increments, a Cholesky beats the holes' bookkeeping


def solver_for(sample: Sample, model: CovarianceModel) -> Solver:
    """Return the fastest exact solver."""
    layout = sample.layout
    if layout.edges is None and layout.count >= 2 and not sample.unknown:
        return SpectralSolver(sample, model)
    if not _suits_gap_solver(layout, sample.unknown):
        _check_size(layout, sample.unknown)
        return DenseSolver(sample, model)
    from fbm_jax.likelihood.solvers.gaps import GapSolver  # it loads scipy.sparse

    return GapSolver(sample, model)


def _suits_gap_solver(layout: Layout, unknown: int) -> bool:
    if layout.grid_size is None or layout.count < _DENSE_IS_FASTER:
        return False
    holes = layout.grid_size - layout.count + unknown
    return holes <= MAX_DENSE and (2 * holes < layout.count or layout.count > MAX_DENSE)


def _check_size(layout: Layout, unknown: int) -> None:
    """Refuse a layout whose covariance would not fit in memory."""
    if layout.count <= MAX_DENSE:
        return
    if layout.grid_size is None:
        raise InputError(
            f"There are {layout.count + 1:,} observations at times that lie on no grid, and the limit is "
            f"{MAX_DENSE:,}. If the times are a rounded even grid, pass dt instead. Otherwise round them to "
            "a grid or fit shorter stretches."
        )
    raise InputError(
        f"There are {layout.grid_size - layout.count + unknown:,} missing steps among {layout.grid_size:,}. "
        f"Either the missing or the observed ones must number at most {MAX_DENSE:,}. Fit shorter stretches."
    )
