"""The posterior as nested integrals: over each free shape parameter, then σ, then the mean's coefficients.

With the default prior the last two are closed forms, and what is left is the restricted
likelihood. The confidence intervals mix over that, so they use this too.
"""

import math
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats, Ints, pieces
from fbm_jax.inference.posterior.levels import FIRST_RADIUS, levels_of
from fbm_jax.inference.posterior.priors import CauchyDrift, Prior, ZeroDrift
from fbm_jax.inference.search import best, with_weighed_modes
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood import formulas
from fbm_jax.likelihood.problem import Problem
from fbm_jax.numerics.iteration import LineFunction
from fbm_jax.numerics.quadrature import NODES, Lines, find_windows, integrate

_LARGEST_LOG_SD = 300.0  # its square is still finite
_VALUES_AT_ONCE = 2**19
_ONE_STEP = np.ones(1)


class _Drifts(NamedTuple):
    """Each member's drift, its standard error for a unit step sd, and the log of 1 − Σφ.

    The last is what the regression's constant gains for each unit of drift.
    """

    mean: Floats
    sd: Floats
    log_gain: Floats


class Integrand:
    """The likelihood times a prior. Each method takes flat arrays with one entry a line.

    Attributes:
        levels: The integrals over the free shape parameters, from the `outermost` in.
        conjugate: Whether the integral over σ is a closed form.
    """

    def __init__(self, problem: Problem, prior: Prior, outermost: str | None = None) -> None:
        self.problem, self.prior = with_weighed_modes(problem), prior
        self.levels = levels_of(self.problem, prior, outermost)
        self.conjugate = not problem.model.tied and prior.keys().isdisjoint(("mu", "sigma", "noise"))

    @property
    def mode(self) -> Point:
        """The maximum of the restricted likelihood, where the windows start."""
        return best(self.problem, restricted=True).point

    def over(self, depth: int, rows: Ints, point: Point, refinement: int = 1) -> Lines:
        """Return a level's density given the outer parameters, on so many times its usual nodes."""
        level = self.levels[depth]
        log_density = self.log_density(depth, rows, point)
        centre, radius = level.guess(rows, point, self.mode.take(rows))
        windows = find_windows(log_density, centre, radius, *level.limits(rows, point))
        return integrate(log_density, *windows, refinement * level.nodes)

    def log_density(self, depth: int, rows: Ints, point: Point) -> LineFunction:
        """Return the log-density of a level's coordinate, with all within it integrated out."""
        level = self.levels[depth]

        def on_lines(lines: Ints, x: Floats) -> Floats:
            moved = level.moved(point.take((lines, None)), x)
            inner = self.log_mass(depth + 1, rows[lines].repeat(x.shape[1]), moved.ravel())
            return inner.reshape(x.shape) + level.log_prior(moved)

        return on_lines

    def log_mass(self, depth: int, rows: Ints, point: Point) -> Floats:
        """Return the log of the integral over the levels from this depth on, σ and the coefficients."""
        if depth < len(self.levels):
            return self.over(depth, rows, point).log_mass
        if not self.conjugate:
            return self.over_scale(rows, point).log_mass
        return formulas.marginal(self.problem.gls(rows, point), self.problem.contrasts, rows)

    def over_scale(self, rows: Ints, point: Point) -> Lines:
        """Return the density of the log of one step's standard deviation, in the solvers' units."""
        at_once = _VALUES_AT_ONCE / (NODES * self.problem.pools.size)
        parts = [self._over_scale(rows[some], point.take(some)) for some in pieces(len(rows), at_once)]
        return Lines(*(np.concatenate(field) for field in zip(*parts, strict=True)))

    def _over_scale(self, rows: Ints, point: Point) -> Lines:
        problem, model = self.problem, self.problem.model
        if model.tied:
            point = point.moved(model.noise.name, model.noise_ratio(self.mode)[rows])
        contrasts = problem.contrasts[rows]
        centre = np.log(formulas.best_variance(problem.gls(rows, point), contrasts)) / 2
        radius = FIRST_RADIUS / np.sqrt(2 * contrasts)
        log_density = self._of_scale(rows, point)
        return integrate(
            log_density, *find_windows(log_density, centre, radius, *self._scale_limits(rows, point))
        )

    def at_tied_scale(self, rows: Ints, point: Point) -> Floats:
        """Return the density of the log step sd where the points' own ν puts it. The noise must be known."""
        log_sd = np.log(self.problem.tied_noise[rows]) - np.log(self.problem.model.noise_ratio(point)) / 2
        return self._of_scale(rows, point, moves=False)(np.arange(len(rows)), log_sd[:, None])[:, 0]

    def _of_scale(self, rows: Ints, point: Point, moves: bool = True) -> LineFunction:
        """Return the log-density of the log step sd at some points. A tied ν `moves` with it."""
        problem, model = self.problem, self.problem.model
        moves = moves and model.tied
        if not moves:  # then one visit to the table serves a whole line
            line_gls = problem.gls(rows, point)
            line_drifts = self._drifts(rows, point)
        log_sigma_unit = np.log(problem.sigma_unit(rows, point))
        flat_in_total = "sigma" not in self.prior and (model.tied or "noise" in self.prior)
        if flat_in_total:
            signal_variance = model.kernel.noiseless.displacement(_ONE_STEP, point)

        def log_density(lines: Ints, x: Floats) -> Floats:
            row = rows[lines, None]
            step_sd = np.exp(x)
            moved = point.take((lines, None))
            if moves:
                moved = problem.at_scale(row, moved, x)
                each = np.broadcast_to(row, x.shape)
                gls = problem.gls(each, moved)
                drifts = self._drifts(each, moved)
            else:
                gls = line_gls.take((lines, None))
                drifts = line_drifts and _Drifts(*(part[lines, None] for part in line_drifts))
            value = formulas.log_density(gls, problem.contrasts[row], step_sd, restricted=True)
            value += self.prior.log_pdf_of_log("sigma", x + log_sigma_unit[lines, None])
            if flat_in_total:
                # Noise alone keeps the likelihood above zero as σ vanishes, and 1/σ would not integrate.
                # The prior is flat in the log of the increments' total variance instead.
                noise_variance = model.noise_ratio(moved) * model.noise.kind.variance(1.0)
                value -= np.log(signal_variance[lines] + noise_variance)
            if "noise" in self.prior:
                log_noise = x + np.log(model.noise_ratio(moved)) / 2 + np.log(problem.units.noise[row])
                value += self.prior.log_pdf_of_log("noise", log_noise)
            return value + self._drift_prior(row, drifts, step_sd) if drifts else value

        return log_density

    def _drifts(self, rows: Ints, point: Point) -> _Drifts | None:
        """Return the drifts at some points, or None if their prior is flat and so needs nothing of them."""
        if "mu" not in self.prior:
            return None
        means, sds = self.problem.coefficients(rows, point)
        lags = self.problem.terms.columns("ar")
        mu, sd = means[..., 0], sds[..., 0]
        gain = 1 - means[..., lags].sum(axis=-1)
        if isinstance(self.prior["mu"], ZeroDrift):
            # μ = 0 may lie far out in μ's law, where that law is not normal. But c = μ (1 − Σφ) is 0 when μ
            # is, and is nearly linear in the regression's coefficients. So take sd(c) / (1 − Σφ) as μ's sd.
            slopes = np.zeros_like(sds)
            slopes[..., 0] = sd
            slopes[..., lags] = -(mu / gain)[..., None] * sds[..., lags]
            correlation = self.problem.correlation(rows, point)
            sd = np.sqrt(np.einsum("...i,...ij,...j->...", slopes, correlation, slopes))
        return _Drifts(mu, sd, np.log(abs(gain)))

    def _drift_prior(self, rows: Ints, drifts: _Drifts, step_sd: Floats) -> Floats:
        """Return the log of what the drifts' prior makes of their integral, which a flat one makes 1."""
        prior, step_sd = self.prior["mu"], step_sd[..., None]
        if isinstance(prior, CauchyDrift):
            width = step_sd * self.problem.units.slopes[rows, :, 0]
            overlap = prior.log_overlap(drifts.mean, step_sd * drifts.sd, width)
        else:
            overlap = prior.log_overlap(drifts.mean, step_sd * drifts.sd)
        return np.where(self.problem.present[rows], overlap - drifts.log_gain, 0).sum(axis=-1)

    def _scale_limits(self, rows: Ints, point: Point) -> tuple[Floats, Floats]:
        """Return the range of the log step sd that the priors and the limits of ν allow."""
        problem = self.problem
        lower, upper = self.prior.log_support("sigma") - np.log(problem.sigma_unit(rows, point))
        if problem.model.tied:
            lower = np.maximum(lower, np.log(problem.tied_noise[rows]) - math.log(problem.largest_ratio) / 2)
        elif "noise" in self.prior:
            log_noise_unit = np.log(problem.units.noise[rows]) + np.log(problem.model.noise_ratio(point)) / 2
            least, most = self.prior.log_support("noise") - log_noise_unit
            lower = np.maximum(lower, least)
            upper = np.minimum(upper, most)
        upper = np.maximum(upper, lower)
        return lower.clip(-_LARGEST_LOG_SD, _LARGEST_LOG_SD), upper.clip(-_LARGEST_LOG_SD, _LARGEST_LOG_SD)
