"""`compare`: Bayes factors for memory, drift and noise."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

import numpy as np
from numpy.typing import ArrayLike

from fbm_jax.api.fitting import settled, warned
from fbm_jax.api.options import Devices, spelled_out
from fbm_jax.api.posterior import checked_prior
from fbm_jax.checks.devices import no_effect
from fbm_jax.errors import InputError
from fbm_jax.inference.posterior.priors import CauchyDrift, Prior, ZeroDrift
from fbm_jax.kernels.fbm import FBM
from fbm_jax.kernels.noise import Noisy
from fbm_jax.results.comparison import Candidate, Comparison, comparison
from fbm_jax.results.posterior import Posterior
from fbm_jax.runtime.devices import named_devices
from fbm_jax.runtime.setup import Setup, kernel_for, make_setup
from fbm_jax.runtime.study import Study
from fbm_jax.series.inputs import arranged
from fbm_jax.series.options import Data, ModelOptions, Priors

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_SIGMA_DECADES = 24  # so wide that its ends cut off nothing, and the closed form over σ holds
_DEFAULTS = {
    "mu": "Cauchy about 0, with one step's standard deviation as the scale of one step's drift",
    "sigma": f"log-uniform over {_SIGMA_DECADES} decades about the spread of the increments, in every model",
    "noise": "half-Cauchy, with one step's standard deviation as its scale",
}
_FLAT = "flat in every model: its constant is part of each log_evidence and cancels from the rest"


@spelled_out
def compare(
    y: Data,
    hurst: ArrayLike | None = None,
    *,
    prior: Priors | None = None,
    devices: Devices = None,
    **options: Unpack[ModelOptions],
) -> Comparison:
    """Weigh Brownian motion against fBm, each with and without drift.

    Args:
        y: As for `fit`.
        hurst: If given, the fBm models have this H.
        prior: Proper NumPyro distributions, as for `posterior`. The defaults here are proper too,
            and the result prints them.
        devices: Has no effect, since these priors are integrated on the host. A note says so.
        **options: As for `fit`. `noise=True` adds each model with noise, and `drift=False`
            leaves out those with drift. With `errors`, every model has them, and `noise=True`
            adds those that rescale them. All models have the same `ar`, `seasonal` and `trend`.

    Returns:
        A DataFrame with a row for each model, and in a batch for each series. It has
        `log_evidence`, `log_bayes_factor` against Brownian motion with no drift, `probability`
        with the models equally likely beforehand, and the flags `memory`, `drift` and `noise`.
        `attrs` holds the `priors` and, for one series, the `probabilities` of each flag.
        The drift of a stationary series is its level, and not a trend.

    Examples:
        >>> import fbm_jax as fbm
        >>> table = fbm.compare(fbm.datasets.load("gdp"), kind="prices")
        >>> table["probability"].idxmax()
        'fbm+drift'
    """
    full = settled(make_setup(*arranged(y, hurst, options)))
    densities = _proper(checked_prior(prior, full))
    candidates = [
        Candidate(memory, drift, noise)
        for noise in sorted({False, "noise" in full.estimated})
        for memory in (False, True)
        for drift in sorted({False, "mu" in full.estimated})
    ]
    *simpler, fullest = candidates
    # The fullest model goes first: it refuses the most series, and all must be fitted to the same ones.
    study = Study(full)
    last = Posterior(study, _prior_of(fullest, full, densities))
    if devices is not None and named_devices(devices):
        last.findings.append(no_effect("the priors of a comparison"))
    warned(last)
    same_series = replace(full, refused=tuple(study.read_report.refusals.values()))
    others = [_posterior_of(one, same_series, densities) for one in simpler]
    evidence = np.stack([np.ravel(result.log_evidence) for result in (*others, last)], axis=1)
    if "sigma" not in densities:
        evidence -= math.log(_SIGMA_DECADES * math.log(10))
    process = full.model.kernel.process
    defaults = _DEFAULTS | {one.name: one.prior_words for one in process.parameters}
    given = {name: _describe(distribution) for name, distribution in (prior or {}).items()}
    priors: dict[str, str] = {name: (defaults | given).get(name, _FLAT) for name in full.estimated}
    return comparison(full, candidates, evidence, priors)


def _proper(prior: Prior) -> Prior:
    for name, density in prior.items():
        if not density.proper:
            raise InputError(
                f"prior[{name!r}] is improper, and a Bayes factor would rest on its arbitrary constant."
            )
    if "noise" in prior and "sigma" not in prior:
        raise InputError(
            'With a prior on "noise", compare needs a proper one on "sigma" too: noise alone can explain '
            "a series, so the Bayes factor depends on how small sigma may be."
        )
    return prior


def _posterior_of(candidate: Candidate, full: Setup, densities: Prior) -> Posterior:
    setup = _setup_of(candidate, full)
    return Posterior(Study(setup), _prior_of(candidate, setup, densities))


def _setup_of(candidate: Candidate, full: Setup) -> Setup:
    terms = full.design.terms
    # The lags of a trend add a constant to the regression. Its column then stays, and the prior makes μ 0.
    if not (terms.trend and terms.lags):
        terms = replace(terms, drift=candidate.drift)
    setup = replace(full, design=replace(full.design, terms=terms))
    if not candidate.memory:
        kernel = kernel_for(FBM.name, full.model.kernel.exposure)
        if full.model.noisy:
            kernel = Noisy(kernel, full.model.noise.kind)
        setup = replace(setup, model=replace(full.model, kernel=kernel)).holding_hurst(0.5)
    if candidate.noise or "noise" not in full.estimated:
        return setup
    if full.design.errors is None:
        return replace(setup, model=replace(setup.model, kernel=setup.model.kernel.noiseless))
    return replace(setup, model=replace(setup.model, tied=True), noise=1.0)  # the errors as they were given


def _prior_of(candidate: Candidate, setup: Setup, full: Prior) -> Prior:
    prior = Prior({name: density for name, density in full.items() if name in setup.estimated})
    if candidate.drift:
        prior.setdefault("mu", CauchyDrift())
    elif setup.design.drift:
        prior["mu"] = ZeroDrift()
    return prior


def _describe(distribution: "Distribution") -> str:
    values = {name: getattr(distribution, name, None) for name in distribution.arg_constraints}
    numbers = {
        name: float(value) for name, value in values.items() if value is not None and np.ndim(value) == 0
    }
    listed = ", ".join(f"{name}={value:g}" for name, value in numbers.items())
    return f"{type(distribution).__name__}({listed}), as given"
