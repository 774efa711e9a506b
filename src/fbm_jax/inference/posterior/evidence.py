"""The evidence of a model whose mean has terms that its rivals lack, or a shift at an unknown date.

A flat prior on a coefficient leaves an arbitrary constant in the evidence, which cancels only if every model
has that coefficient. So the others get Cauchy priors on the scale of the series' spread. Each multiplies the
integral under the flat prior by the mean of its density over the coefficient's law, which is Voigt's profile.
The coefficients' correlations are left out of those means: they matter only where the data are vague.
"""

from dataclasses import replace

import numpy as np
from scipy.special import betaln, logsumexp, voigt_profile

from fbm_jax.arrays import Bools, Floats, Ints, pieces
from fbm_jax.inference.posterior.grid import over_grids
from fbm_jax.inference.posterior.integrand import Integrand
from fbm_jax.inference.posterior.priors import Prior
from fbm_jax.inference.search import best, modes_of
from fbm_jax.inference.shift_scan import ShiftScan
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.dates import date_scores
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.likelihood.problem import Modes, Problem
from fbm_jax.likelihood.solvers.recursion.factor import SingularError
from fbm_jax.numerics.distributions import LOG_2PI
from fbm_jax.runtime.chunk import Chunk
from fbm_jax.series.design import Design

_VALUES_AT_ONCE = 2**14  # points times increments


class _WithProperPriors:
    """A problem's numbers, whose restricted likelihood has gained the Cauchy priors' mean density."""

    def __init__(self, chunk: Chunk, design: Design, optional: Bools, spreads: Floats) -> None:
        """Take the columns that have such priors, and the spread of each series of the batch."""
        self._problem = problem = chunk.problem
        self._optional, self._is_path = optional, design.is_path
        self._spreads = np.ones(problem.present.shape)
        self._widths = np.ones(problem.units.offsets.shape)
        for source, rows, places in chunk.placed():
            self._spreads[rows, places] = spreads[source.series] / problem.units.scale[rows]
            if source.rotation is not None:  # its diagonal is one over the size of each regressor
                self._widths[rows, places] = abs(source.rotation.diagonal())
        self._widths[..., problem.terms.columns("shifts")] = 1
        self._widths *= self._spreads[..., None]

    def gls(self, rows: Ints, point: Point, regression: bool = False) -> Gls:
        """Return the numbers of each row at its point."""
        problem = self._problem
        gls = problem.gls(rows, point, regression=regression or bool(self._optional.any()))
        if not self._optional.any():
            return gls
        step_sd = problem.step_sd(rows, point, gls, restricted=True)[..., None, None]
        each = self._log_priors(rows, gls.coefficients, step_sd * np.linalg.norm(gls.factor, axis=-1))
        gain = np.where(problem.present[rows], each, 0).sum(axis=-1)
        return gls._replace(design_log_det=gls.design_log_det - 2 * gain)

    def _log_priors(self, rows: Ints | int, coefficients: Floats, errors: Floats) -> Floats:
        """Return the log of the priors' mean density, given arrays that end in the axes (member, column)."""
        units, own = self._problem.units, np.s_[..., self._optional]
        slopes = units.slopes[rows]
        centres = coefficients + units.offsets[rows] / slopes
        return np.log(voigt_profile(centres[own], errors[own], self._widths[rows][own]) / slopes[own]).sum(
            axis=-1
        )


class _WithOneShift(_WithProperPriors):
    """The same, averaged over one more shift whose date is uniform."""

    def __init__(self, chunk: Chunk, design: Design, optional: Bools, spreads: Floats) -> None:
        super().__init__(chunk, design, optional, spreads)
        self._scans = {member.row: ShiftScan(member, design) for member in chunk.members()}
        self._rotations = {member.row: member.source.rotation for member in chunk.members()}

    def gls(self, rows: Ints, point: Point, regression: bool = False) -> Gls:
        totals = np.empty((3, *rows.shape))
        for row in np.unique(rows).tolist():
            points, count = point.take(rows == row), self._scans[row].sample.layout.count
            parts = [
                self._guarded(row, points.take(some)) for some in pieces(points.size, _VALUES_AT_ONCE / count)
            ]
            totals[:, rows == row] = np.concatenate(parts, axis=1)
        return Gls(*totals)

    def _guarded(self, row: int, points: Point) -> Floats:
        """Return the totals at some points. Where the covariance is singular to rounding, no shift helps."""
        try:
            with np.errstate(invalid="raise", divide="raise"):
                return self._averaged(row, points)
        except (SingularError, np.linalg.LinAlgError, FloatingPointError):
            if points.size == 1:
                return np.array(super().gls(np.array([row]), points)[:3])
            return np.concatenate(
                [self._guarded(row, points.take(slice(i, i + 1))) for i in range(points.size)], axis=1
            )

    def _averaged(self, row: int, points: Point) -> Floats:
        problem, scan = self._problem, self._scans[row]
        scores = date_scores(scan.sample, problem.model.kernel, points, self._is_path, scan.allowed)
        gls, contrasts = scores.gls, problem.contrasts[row]
        information = np.maximum(scores.information[:, 0], 1e-300)
        if problem.model.tied:
            variance = problem.step_sd(row, points, gls, restricted=True)[:, None] ** 2
            flat = scores.falls[:, 0] / variance / 2 + (LOG_2PI + np.log(variance / information)) / 2
        else:  # σ is integrated out, which leaves the size a t law
            left = np.maximum(gls.quadratic - scores.falls[:, 0], 1e-14 * gls.quadratic)
            variance = left / max(contrasts - 3, 1)
            flat = contrasts / 2 * np.log(gls.quadratic / left) + np.log(left / information) / 2
            flat += betaln(0.5, (contrasts - 1) / 2)
        sizes = scores.sizes[:, 0]
        gains = flat + np.log(voigt_profile(sizes, np.sqrt(variance / information), self._spreads[row, 0]))
        rotation = self._rotations[row]
        rotation = np.eye(problem.terms.count) if rotation is None else rotation
        if self._optional.any():
            slopes = scores.slopes[:, 0] @ rotation.T
            variances = ((rotation @ gls.factor) ** 2).sum(axis=-1) + slopes**2 / information[..., None]
            coefficients = gls.coefficients @ rotation.T - slopes * sizes[..., None]
            errors = np.sqrt(variance[..., None] * variances)
            gains += self._log_priors(row, coefficients[..., None, :], errors[..., None, :])[..., 0]
        gain = logsumexp(gains, axis=1) - np.log(gains.shape[1]) + np.log(abs(rotation.diagonal())).sum()
        return np.array([gls.quadratic[:, 0], gls.log_det[:, 0], gls.design_log_det[:, 0] - 2 * gain])

    @property
    def possible(self) -> Ints:
        """The rows that are long enough for a shift."""
        return np.array(sorted(row for row, scan in self._scans.items() if scan.allowed.any()), dtype=int)


def log_evidence(
    chunk: Chunk, design: Design, prior: Prior, optional: Bools, spreads: Floats, shifted: Point | None
) -> Floats:
    """Return the log evidence of each of a chunk's pools.

    Args:
        chunk: The pools, with no lags.
        design: How they were read.
        prior: Any priors besides the defaults.
        optional: Which of the chunk's columns have Cauchy priors.
        spreads: The standard deviation of the increments of each series of the batch.
        shifted: If there is a shift at an unknown date, each row's shape parameters with its likeliest one.
    """
    problem = chunk.problem
    peak = best(problem, restricted=True)
    rows = problem.rows
    proper: Problem
    if shifted is None:
        source = _WithProperPriors(chunk, design, optional, spreads)
        proper = replace(problem, source=source).with_maxima_of(problem)
    else:
        averaged = _WithOneShift(chunk, design, optional, spreads)
        proper, rows = replace(problem, source=averaged), averaged.possible
        # The mass lies about the fit with the shift. If that is a weak one, the fit without it is near.
        point = Point(
            {name: np.where(np.isnan(shifted[name]), own, shifted[name]) for name, own in peak.point.items()}
        )
        others = modes_of(problem, restricted=True)
        both = Point({name: np.append(point[name], others.point[name]) for name in point})
        owners = np.append(problem.rows, others.owners)
        proper.optima[True] = peak._replace(point=point)
        proper.modes[True] = Modes(owners, both, np.zeros(len(owners))).ordered()
    found = np.full(len(problem.n), np.nan)
    if len(rows):
        (found[rows],) = over_grids(Integrand(proper, prior), lambda grid: [grid.log_mass], rows)
    return found + problem.log_jacobian(restricted=True)
