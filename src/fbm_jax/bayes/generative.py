"""The plain NumPyro model: draw the parameters from their priors, then the series."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.typing import ArrayLike
from numpyro import distributions as dist
from numpyro.distributions import constraints

from fbm_jax.arrays import Array
from fbm_jax.bayes.distributions import FractionalBrownianMotion, FractionalGaussianNoise
from fbm_jax.bayes.priors import plain_outlines
from fbm_jax.errors import InputError
from fbm_jax.functional.compressed import Compressed, Series
from fbm_jax.functional.compression import fetched_if_constant
from fbm_jax.kernels.fbm import FBM
from fbm_jax.kernels.parameters import HURST_RANGE, Point
from fbm_jax.series import arguments, kinds
from fbm_jax.series.frames import is_series
from fbm_jax.series.kinds import Kind
from fbm_jax.series.options import Priors
from fbm_jax.series.panel import as_array, numeric, unmasked

_LOG_SIGMA_SD = 5.0  # two of these reach from 10⁻⁴ to 10⁴


def generative_model(
    y: Series | None = None,
    *,
    n: int | None = None,
    prior: Priors | None = None,
    hurst: ArrayLike | None = None,
    dt: ArrayLike | None = None,
    kind: Kind = "path",
    origin: ArrayLike | None = None,
    drift: bool = True,
) -> None:
    """The model of one series with the ordinary sites "mu", "sigma", "hurst" and "y".

    It is for `Predictive` and SVI. For NUTS, `model` and `sample_posterior` have better coordinates.
    The site "y" has n values: the increments for `kind="increments"`, and otherwise the path after its
    origin, less that origin. For prices it is the path of their logarithm.

    Args:
        y: The series, the result of `compress`, or None to draw one.
        n: The number of increments to draw if there is no y.
        prior: NumPyro distributions under any of the keys "mu", "sigma" and "hurst". The defaults
            are proper: H uniform, log σ normal with mean 0 and sd 5, and one step's drift Cauchy
            with one step's standard deviation as its scale.
        hurst: H, or None to infer it.
        dt: As for `fit`.
        kind: As for `fit`.
        origin: As for `fit`.
        drift: As for `fit`.
    """
    kind = kinds.checked_kind(kind, origin)
    observed = _observed(y, kind, origin)
    if observed is None and n is None:
        raise InputError("generative_model needs y, or n to say how many increments to draw.")
    if observed is not None and n not in (None, len(observed)):
        raise InputError(f"n is {n}, but y has {len(observed)} increments.")
    dt = (y.dt if isinstance(y, Compressed) else 1.0) if dt is None else dt
    checked = plain_outlines({} if prior is None else prior, hurst, arguments.flag("drift", drift))
    given = {name: _Bounded(one.distribution, one.lower, one.upper) for name, one in checked.items()}

    if hurst is None:
        hurst = numpyro.sample("hurst", given.get("hurst", dist.Uniform(*HURST_RANGE)))
    sigma = numpyro.sample("sigma", given.get("sigma", dist.LogNormal(0.0, _LOG_SIGMA_SD)))
    step_sd = sigma * FBM.step_sd(dt, Point(hurst=hurst))
    mu = numpyro.sample("mu", given.get("mu", dist.Cauchy(0.0, step_sd / dt))) if drift else 0.0
    family = FractionalGaussianNoise if kind == "increments" else FractionalBrownianMotion
    numpyro.sample("y", family(mu, sigma, hurst, n if observed is None else len(observed), dt), obs=observed)


def _observed(
    y: Series | None, kind: Kind, origin: ArrayLike | None
) -> np.ndarray | jax.Array | Compressed | None:
    """Return the value of the site "y"."""
    if y is None:
        return None
    values: np.ndarray | jax.Array | Compressed
    if not isinstance(y, Compressed):
        y, origin = fetched_if_constant((y, origin))
    if isinstance(y, jax.Array | Compressed):
        values = y
    else:  # on the host, a large origin costs no digits
        in_order = as_array(y)[0] if is_series(y) else y
        values = np.asarray(unmasked(numeric(in_order, "y")), dtype=float)
    if values.ndim != 1:
        raise InputError(
            "generative_model takes one series. For several, put FractionalBrownianMotion in a plate."
        )
    if isinstance(values, Compressed):
        if origin is not None:
            raise InputError("y is already compressed. Pass origin to compress instead.")
        return values
    if isinstance(values, np.ndarray) and not isinstance(origin, jax.Array):
        whole = kinds.with_origin(values, None if origin is None else np.asarray(origin, float))
        if kind == "prices" and (whole <= 0).any():
            raise InputError(f'y holds the price {whole[whole <= 0][0]}, but kind="prices" takes logarithms.')
        return _site_value(whole, kind)
    traced = jnp.asarray(values, jnp.result_type(float, values))
    return _site_value(kinds.with_origin(traced, None if origin is None else jnp.asarray(origin)), kind)


def _site_value(values: Array, kind: Kind) -> Array:
    steps = kinds.increments(values, kind)
    return steps if kind == "increments" else steps.cumsum()


class _Bounded(dist.Distribution):
    """A prior that declares its true support, so that samplers and guides keep to it."""

    pytree_data_fields = ("base_dist", "support")
    support = constraints.dependent

    def __init__(self, base_dist: dist.Distribution, lower: float, upper: float) -> None:
        self.base_dist = base_dist
        if np.isfinite(lower) and np.isfinite(upper):
            self.support = constraints.interval(lower, upper)
        elif np.isfinite(lower):
            self.support = constraints.greater_than(lower)
        else:
            self.support = constraints.less_than(upper) if np.isfinite(upper) else constraints.real
        super().__init__()

    def sample(self, key: jax.Array | None, sample_shape: tuple[int, ...] = ()) -> ArrayLike:
        return self.base_dist.sample(key, sample_shape)

    def log_prob(self, value: ArrayLike) -> jax.Array:
        return jnp.where(self.support(value), self.base_dist.log_prob(value), -jnp.inf)
