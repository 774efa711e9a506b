"""Which solver a sample gets, and the sizes past which none will do."""

from fbm_jax.errors import InputError
from fbm_jax.likelihood.dense import DenseSolver
from fbm_jax.likelihood.sample import Layout, Sample
from fbm_jax.likelihood.solver import Solver
from fbm_jax.likelihood.spectral import SpectralSolver

MAX_DENSE = 6000  # the side of the largest matrix that is factorised: 288 MB
_DENSE_IS_FASTER = 200  # below this many increments, a Cholesky beats the holes' bookkeeping


def solver_for(sample: Sample) -> Solver:
    """Return the fastest exact solver."""
    layout = sample.layout
    if layout.edges is None and layout.count >= 2 and not sample.unknown:
        return SpectralSolver(sample)
    if not _suits_gap_solver(layout, sample.unknown):
        check_size(layout, sample.unknown)
        return DenseSolver(sample)
    from fbm_jax.likelihood.gaps import GapSolver  # it loads scipy.sparse

    return GapSolver(sample)


def _suits_gap_solver(layout: Layout, unknown: int) -> bool:
    if layout.grid_size is None or layout.count < _DENSE_IS_FASTER:
        return False
    holes = layout.grid_size - layout.count + unknown
    return holes <= MAX_DENSE and (2 * holes < layout.count or layout.count > MAX_DENSE)


def check_size(layout: Layout, unknown: int = 0) -> None:
    """Refuse a layout that no solver can hold in memory."""
    if layout.count <= MAX_DENSE or _suits_gap_solver(layout, unknown):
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
