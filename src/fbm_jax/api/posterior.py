"""`posterior`."""

from typing import Unpack

from numpy.typing import ArrayLike

from fbm_jax.api.fitting import warned
from fbm_jax.api.options import Devices, spelled_out
from fbm_jax.inference.orders import with_orders
from fbm_jax.inference.posterior.priors import Prior
from fbm_jax.results.posterior import Posterior
from fbm_jax.runtime.setup import Setup, make_setup
from fbm_jax.runtime.study import Study
from fbm_jax.series.inputs import arranged
from fbm_jax.series.options import Data, ModelOptions, Priors


@spelled_out
def posterior(
    y: Data,
    hurst: ArrayLike | None = None,
    *,
    prior: Priors | None = None,
    devices: Devices = None,
    **options: Unpack[ModelOptions],
) -> Posterior:
    """Return the posterior by quadrature: deterministic, batched and with no sampling error.

    Args:
        y: As for `fit`.
        hurst: As for `fit`.
        prior: NumPyro distributions under any of the keys "mu", "sigma", "hurst" and "noise".
            The defaults do not depend on the data's units: flat in μ and in log σ, uniform in H,
            and half-Cauchy in the ratio of the noise to one step's standard deviation.
        devices: Has no effect. The integrals are most of the work, and they run on the host.
        **options: As for `fit`.

    Examples:
        >>> import fbm_jax as fbm
        >>> post = fbm.posterior(fbm.datasets.load("nile"), kind="increments")
        >>> print(f"{post.mean('hurst'):.2f} ± {post.sd('hurst'):.2f}")
        0.84 ± 0.06
    """
    setup = with_orders(make_setup(*arranged(y, hurst, options)))
    return warned(Posterior(Study(setup), checked_prior(prior, setup)))


def checked_prior(prior: Priors | None, setup: Setup) -> Prior:
    """Return the user's priors for quadrature. NumPyro is loaded only if there are any."""
    if prior is None:
        return Prior()
    from fbm_jax.bayes.priors import densities

    return densities(prior, setup.estimated, setup.model.kernel.process)
