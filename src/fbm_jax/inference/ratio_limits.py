"""Where the restricted profile likelihood of a shape parameter has fallen by z² / 2, for NumPy and JAX alike.

On the scale of a z-score that fall is nearly straight, so the secant method takes about four steps. At each,
the restricted likelihood is maximised over the other shape parameters, starting from their estimates.
A caller that fears a second mode passes its own `profile`.
"""

from functools import partial

import numpy as np

from fbm_jax.arrays import EitherArray, Ints, namespace
from fbm_jax.inference.search import climb
from fbm_jax.kernels.parameters import Point, ProcessParameter
from fbm_jax.likelihood.problem import Likelihood, Optimum
from fbm_jax.numerics.iteration import LineFunction
from fbm_jax.numerics.roots import find_root

_LEAST_SHARE = 0.25  # of the variance of a step at the maximum, at which a climb may start


def local_profile(
    likelihood: Likelihood,
    start: Point,
    parameter: ProcessParameter,
    restricted: bool,
    rows: Ints,
    values: EitherArray,
) -> EitherArray:
    """Return each row's maximum with a parameter at its value. The others climb from its `start`."""
    others = [one for one in likelihood.model.varying if one != parameter]
    return climb(likelihood, restricted, rows, start.moved(parameter.name, values), others)[1]


def process_limits(
    likelihood: Likelihood,
    peak: Optimum,
    parameter: ProcessParameter,
    ends: EitherArray,
    z: EitherArray,
    owners: Ints | None = None,
    profile: LineFunction | None = None,
) -> EitherArray:
    """Return the two limits of a parameter of the process, in two columns.

    Args:
        likelihood: That of the rows.
        peak: Their restricted maxima.
        parameter: One that varies.
        ends: The least and the greatest value that each row considers, in two rows.
        z: Each row's z-score, such as 1.96 for a 95% interval.
        owners: The row of each entry of the other arguments, if they have one for each of several modes.
            `peak` then has the point of that mode, but the value of its row's highest.
        profile: Gives the maximum of each of some rows at a value of the parameter.
    """
    xp = namespace(peak.value)
    owners = likelihood.rows if owners is None else owners
    rows = np.arange(len(owners)).repeat(2)
    side = np.tile([-1, 1], len(owners))
    estimate = peak.point[parameter.name][rows]
    centre = parameter.transform(estimate)

    def excess(lines: Ints, distance: EitherArray) -> EitherArray:
        row = rows[lines]
        values = parameter.untransform(centre[lines] + side[lines] * distance)
        climbed = partial(local_profile, likelihood, peak.point.take(row), parameter, True)
        return z_score(peak.value[row] - (profile or climbed)(owners[row], values)) - z[row]

    ends = ends.T.ravel()
    room = xp.maximum(side * (parameter.transform(ends) - centre), 0)
    error = parameter.rough_error(estimate, likelihood.contrasts[owners[rows]])
    distance = find_root(excess, z[rows] * error, 1 / error, 0.0, room)
    return xp.where(distance < room, parameter.untransform(centre + side * distance), ends).reshape(-1, 2)


def noise_limit(
    likelihood: Likelihood,
    peak: Optimum,
    rows: Ints,
    side: EitherArray,
    z: EitherArray,
    profile: LineFunction | None = None,
) -> EitherArray:
    """Return a limit of the noise's variance, in the solvers' units. The lower one may be zero.

    Args:
        likelihood: One whose noise is free.
        peak: The restricted maximum of each of its rows.
        rows: Those whose limit is wanted.
        side: −1 for the lower limit, and 1 for the upper.
        z: Each row's z-score, for all rows of the likelihood.
        profile: Gives the maximum of each of some rows at a variance of the noise.
    """
    xp = namespace(peak.value)
    model = likelihood.model
    step_variance = peak.gls.quadratic / likelihood.contrasts
    estimate = model.noise_ratio(peak.point) * step_variance

    def climbed(some: Ints, variance: EitherArray) -> EitherArray:
        # The likelihood wants a noise for every row. Those that are not asked for get the first line's.
        line_of_row = np.zeros(len(estimate), dtype=int)
        line_of_row[some] = np.arange(len(some))
        tied = likelihood.knowing_noise(xp.sqrt(variance)[line_of_row])
        # The path starts with whatever variance the noise has given up.
        freed = (estimate[some] - variance) * model.noise.kind.variance(1.0)
        start_variance = xp.maximum(step_variance[some] + freed, _LEAST_SHARE * step_variance[some])
        ratio = xp.minimum(tied.tied_noise[some] ** 2 / start_variance, tied.largest_ratio)
        return climb(tied, True, some, peak.point.take(some).moved(model.noise.name, ratio), model.varying)[1]

    # The likelihood is close to quadratic in the noise's variance, so that is what is searched.
    def excess(lines: Ints, distance: EitherArray) -> EitherArray:
        some = rows[lines]
        variance = xp.maximum(estimate[some] + side * distance, 0)
        return z_score(peak.value[some] - (profile or climbed)(some, variance)) - z[some]

    centre = estimate[rows]
    error = (centre + 1) * xp.sqrt(2 / likelihood.contrasts[rows])
    room = xp.where(side < 0, centre, np.inf)
    return centre + side * find_root(excess, z[rows] * error, 1 / error, 0.0, room)


def z_score(fall: EitherArray) -> EitherArray:
    """Return the z-score at which a log-likelihood has fallen by so much."""
    xp = namespace(fall)
    return xp.sqrt(2 * xp.maximum(fall, 0))
