"""What a device runs for a chunk of series: the checks and the transform, and then a question."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fbm_jax.arrays import EitherArray
from fbm_jax.functional import complete
from fbm_jax.functional.complete import Form
from fbm_jax.functional.compressed import Compressed
from fbm_jax.functional.maximum import maximum
from fbm_jax.functional.tabulated import Objective, Tabulated
from fbm_jax.inference.search import Estimates
from fbm_jax.kernels.parameters import HURST, TimeScales
from fbm_jax.likelihood.tabulation import orthogonalised
from fbm_jax.series.codes import look_usual
from fbm_jax.series.increments import ROUNDING, SAFE_MAGNITUDE
from fbm_jax.series.terms import Terms

_LEAST_VARIATION = 1e-9  # of the values' size; below it the host's rounding and a device's part ways
_NEAR_LIMIT = 1.0  # in the noise's coordinate
_LEAST_SIGNAL = (
    1e-3  # a share of a step's variance; with less, the noise leaves H to the search's last digits
)


class Inputs(NamedTuple):
    """A chunk as it is sent. The first five have a row for each series. What it lacks is None.

    Attributes:
        values: The series as they were given.
        steps: How long each one's step lasts.
        origins: The value one step before the first.
        hurst: H, if it is known.
        noise: The noise's standard deviation, if it is known.
        regressors: The trend, the waves and the covariates at each value, for all series or for each.
        codes: The numbers that stand for a missing value.
        epsilon: The relative rounding of the values as the user held them.
    """

    values: EitherArray
    steps: EitherArray
    origins: EitherArray
    hurst: EitherArray
    noise: EitherArray
    regressors: EitherArray
    codes: EitherArray
    epsilon: EitherArray


class Rows(NamedTuple):
    """A chunk as a question finds it.

    Attributes:
        data: The series' tables.
        scale: The host's `Units.scale`: the root mean square of what least squares leaves of each series.
            It is NaN if the host must read it: it has a gap, an odd size or a code, or may be constant.
        terms: Those of the mean.
        n: The number of increments.
    """

    data: Tabulated
    scale: jax.Array
    terms: Terms
    n: int


def read(inputs: Inputs, form: Form, drift: bool) -> tuple[Tabulated, jax.Array]:
    """Return the `data` and the `scale` of `Rows`, in float64."""
    values = inputs.values.astype(float)
    tables = complete.traced(values, inputs.origins, inputs.regressors, form)
    observed = jnp.full_like(inputs.steps, form.n)
    compressed = Compressed(
        **tables._asdict(), dt=inputs.steps, observed=observed, n=form.n, whole=form.whole
    )
    data = Tabulated.of(compressed)._replace(hurst=inputs.hurst, noise=inputs.noise)

    extremes = jnp.array([values.min(axis=-1), values.max(axis=-1)])
    coded = look_usual(extremes).any(axis=0) | (values[..., None] == inputs.codes).any(axis=(1, 2))
    peak = abs(extremes).max(axis=0)
    peak = peak if inputs.origins is None else jnp.maximum(peak, abs(inputs.origins))
    least = jnp.maximum(2 * ROUNDING * inputs.epsilon, _LEAST_VARIATION) * (
        1 if form.kind == "prices" else peak
    )
    is_clean = (tables.scale > least) & (peak < SAFE_MAGNITUDE) & (peak > 1 / SAFE_MAGNITUDE) & ~coded
    scale = tables.scale
    if not drift:
        scale = jnp.hypot(scale, _explained_by_drift_alone(tables.offset, inputs.regressors, form))
    return data, jnp.where(is_clean & data.can_be_fitted, scale, jnp.nan)


def _explained_by_drift_alone(drift: jax.Array, regressors: jax.Array | None, form: Form) -> jax.Array:
    """Return the root mean square of what a fitted drift explains, and the other terms cannot."""
    if regressors is None:
        return drift
    shares = orthogonalised(*complete.covariate_increments(regressors, form))[1][..., 0, :]
    return drift / jnp.sqrt(1 + (shares * shares).sum(axis=-1))


def estimates_of(rows: Rows, restricted: bool) -> tuple[Estimates, jax.Array]:
    """Return what the host's `estimate` would, and the series in doubt."""
    found = maximum(rows.data, Objective(restricted, rows.terms))
    hurst, scales = found.point.hurst, TimeScales(1.0, rows.n)
    estimates = Estimates(
        point=found.point,
        sigma=found.sigma,
        noise=found.noise,
        loglik=found.loglik,
        on_boundary=HURST.on_boundary(found.point, scales) & (rows.data.hurst is None),
        coefficients=found.coefficients[:, None],
        step_sd=found.step_sd / rows.scale,
        rival=hurst * np.nan,
    )
    in_doubt = ~found.valid
    if noise := rows.data.table.whole.kernel.noise:  # the host says where the path has vanished under it
        has_vanished = noise.position(found.point, scales) > noise.limits(scales)[1] - _NEAR_LIMIT
        in_doubt |= has_vanished | (found.step_sd**2 < _LEAST_SIGNAL * found.noise**2)
    return estimates, in_doubt
