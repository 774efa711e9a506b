"""`posterior`."""

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from fbm_jax.api.fitting import settled, study_on, warned
from fbm_jax.api.options import Devices, spelled_out
from fbm_jax.checks.devices import no_effect, unused_devices
from fbm_jax.errors import InputError
from fbm_jax.inference.posterior.priors import Prior, rate_prior
from fbm_jax.kernels.reversion import RATE, Reverting
from fbm_jax.results.posterior import Posterior
from fbm_jax.runtime.devices import FLOAT64_PLATFORMS, named_devices
from fbm_jax.runtime.setup import Setup, make_setup
from fbm_jax.series.inputs import arranged
from fbm_jax.series.options import DEFAULTS, Data, ModelOptions, Priors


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
        prior: NumPyro distributions under any of the keys "mu", "sigma", "hurst", "reversion" and "noise".
            The defaults do not depend on the data's units: flat in μ and in log σ, uniform in H,
            and half-Cauchy in the ratio of the noise to one step's standard deviation. Partial
            autocorrelations are uniform, and a rate is log-uniform from a tenth over the span to one a step.
        devices: As for `fit`, under the default priors. They give the evidence, moments and quantiles.
        **options: As for `fit`.

    Examples:
        >>> import fbm_jax as fbm
        >>> post = fbm.posterior(fbm.datasets.load("nile"), kind="increments")
        >>> print(f"{post.mean('hurst'):.2f} ± {post.sd('hurst'):.2f}")
        0.84 ± 0.06
    """
    setup = settled(make_setup(*arranged(y, hurst, options, stay_on_device=not prior)))
    densities = checked_prior(prior, setup)
    asked = None if devices is None else named_devices(devices)
    cause = "a prior of your own" if densities.given else None
    if any(getattr(device, "platform", None) not in FLOAT64_PLATFORMS for device in asked or ()):
        cause = "work in float64 unless it is one of JAX's CPUs or GPUs"
    study = study_on(setup, () if cause else asked)
    result = Posterior(study, densities)
    result.options = {"hurst": hurst, "prior": prior, **DEFAULTS, **options}
    if asked:
        result.findings += [no_effect(cause)] if cause else unused_devices(study)
    return warned(result)


def checked_prior(prior: Priors | None, setup: Setup) -> Prior:
    """Return the priors for quadrature, which counts a rate by the step. Only the user's load NumPyro."""
    process, steps = setup.model.kernel.process, setup.design.steps
    found = Prior()
    if prior is not None:
        from fbm_jax.bayes.priors import densities

        found = densities(prior, setup.estimated, process, float(steps[0]))
    if given := found.density(RATE):
        if np.ptp(steps):
            raise InputError(
                'A prior on "reversion" needs series whose steps are equally long. Pass them apart.'
            )
        found[RATE] = given.times(float(steps[0]))
    elif RATE in setup.estimated and isinstance(process, Reverting):
        found[RATE] = rate_prior(process.span)
    return found


def check_proper(prior: Prior) -> None:
    """Refuse priors that give no Bayes factor."""
    for name, density in prior.items():
        if not density.proper:
            raise InputError(
                f"prior[{name!r}] is improper, and a Bayes factor would rest on its arbitrary constant."
            )
