"""The plain NumPyro model: draw the parameters from their priors, then the series."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.typing import ArrayLike
from numpyro import distributions as dist

from fbm_jax.arrays import Array, namespace
from fbm_jax.bayes.distributions import FractionalBrownianMotion, FractionalGaussianNoise
from fbm_jax.bayes.priors import densities, free_parameters
from fbm_jax.data import arguments
from fbm_jax.data.panel import numeric, unmasked
from fbm_jax.errors import InputError
from fbm_jax.likelihood.axes import HURST_RANGE
from fbm_jax.likelihood.compressed import Compressed

_LOG_SIGMA_SD = 5.0  # two of these reach from 10⁻⁴ to 10⁴


def generative_model(
    y: Any = None,
    *,
    n: int | None = None,
    prior: Mapping[str, dist.Distribution] | None = None,
    hurst: ArrayLike | None = None,
    dt: ArrayLike | None = None,
    kind: str = "path",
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
    observed = _observed(y, arguments.reading(kind, origin), origin)
    if observed is None and n is None:
        raise InputError("generative_model needs y, or n to say how many increments to draw.")
    if observed is not None and n not in (None, len(observed)):
        raise InputError(f"n is {n}, but y has {len(observed)} increments.")
    dt = (y.dt if isinstance(y, Compressed) else 1.0) if dt is None else dt
    given = _given_priors({} if prior is None else prior, hurst, arguments.flag("drift", drift))

    if hurst is None:
        hurst = numpyro.sample("hurst", given.get("hurst", dist.Uniform(*HURST_RANGE)))
    sigma = numpyro.sample("sigma", given.get("sigma", dist.LogNormal(0.0, _LOG_SIGMA_SD)))
    mu = numpyro.sample("mu", given.get("mu", dist.Cauchy(0.0, sigma * dt**hurst / dt))) if drift else 0.0
    family = FractionalGaussianNoise if kind == "increments" else FractionalBrownianMotion
    numpyro.sample("y", family(mu, sigma, hurst, n if observed is None else len(observed), dt), obs=observed)


def _observed(y: Any, kind: str, origin: ArrayLike | None) -> Array | Compressed | None:
    """Return the value of the site "y"."""
    if y is None:
        return None
    if not isinstance(y, jax.Array | Compressed):  # on the host, a large origin costs no digits
        y = np.asarray(unmasked(numeric(y, "y")), dtype=float)
    if y.ndim != 1:
        raise InputError(
            "generative_model takes one series. For several, put FractionalBrownianMotion in a plate."
        )
    if isinstance(y, Compressed) and origin is not None:
        raise InputError("y is already compressed. Pass origin to compress instead.")
    if isinstance(y, Compressed) or kind == "increments":
        return y
    y = y.astype(jnp.result_type(float)) if y.dtype.kind in "iub" else y
    start, later = (y[0], y[1:]) if origin is None else (origin, y)
    return namespace(y).log(later / start) if kind == "prices" else later - start


def _given_priors(
    prior: Mapping[str, dist.Distribution], hurst: ArrayLike | None, drift: bool
) -> dict[str, dist.Distribution]:
    checked = densities(prior, free_parameters(hurst, drift))._asdict()
    return {name: _Bounded(law, checked[name].lower, checked[name].upper) for name, law in prior.items()}


class _Bounded(dist.Distribution):
    """A prior that declares its true support, so that samplers and guides keep to it."""

    pytree_data_fields = ("base_dist", "support")
    support = dist.constraints.dependent

    def __init__(self, base_dist: dist.Distribution, lower: float, upper: float) -> None:
        self.base_dist, constraints = base_dist, dist.constraints
        if np.isfinite(lower):
            self.support = (
                constraints.interval(lower, upper) if np.isfinite(upper) else constraints.greater_than(lower)
            )
        else:
            self.support = constraints.less_than(upper) if np.isfinite(upper) else constraints.real
        super().__init__()

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> ArrayLike:
        return self.base_dist.sample(key, sample_shape)

    def log_prob(self, value: ArrayLike) -> jax.Array:
        return jnp.where(self.support(value), self.base_dist.log_prob(value), -jnp.inf)
