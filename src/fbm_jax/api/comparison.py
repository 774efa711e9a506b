"""`compare`: Bayes factors for memory, drift and noise."""

import math
from collections.abc import Container
from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

import numpy as np
from numpy.typing import ArrayLike

from fbm_jax.api.fitting import settled, warned
from fbm_jax.api.models import Models, model_setups, optional_terms, weigh
from fbm_jax.api.options import Devices, spelled_out
from fbm_jax.api.posterior import check_proper, checked_prior
from fbm_jax.checks.devices import no_effect
from fbm_jax.errors import InputError, warn
from fbm_jax.inference.posterior.priors import CauchyDrift, Prior, ZeroDrift
from fbm_jax.kernels.fbm import FBM
from fbm_jax.kernels.reversion import Reverting
from fbm_jax.results.comparison import Candidate, Comparison, comparison
from fbm_jax.results.model_choice import model_table
from fbm_jax.results.posterior import Posterior
from fbm_jax.runtime.devices import named_devices
from fbm_jax.runtime.setup import Setup, make_setup
from fbm_jax.runtime.study import Study
from fbm_jax.series.inputs import arranged
from fbm_jax.series.options import Data, ModelOptions, Priors
from fbm_jax.series.parameter_names import PER_SERIES
from fbm_jax.series.terms import SIDES

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_SIGMA_DECADES = 24  # so wide that its ends cut off nothing, and the closed form over σ holds
_LOG_SIGMA_RANGE = math.log(_SIGMA_DECADES * math.log(10))
_DEFAULTS = {
    "reversion": "log-uniform, from a tenth over the span to one over the step",
    "mu": "Cauchy about 0, with one step's standard deviation as the scale of one step's drift",
    "sigma": f"log-uniform over {_SIGMA_DECADES} decades about the spread of the increments, in every model",
    "noise": "half-Cauchy, with one step's standard deviation as its scale",
}
_CAUCHY = "Cauchy about 0, on the scale at which the term is as large as the spread of the increments"
_OF_SHIFT = (
    "uniform in its date, and Cauchy about 0 in its size, with the spread of the increments as the scale"
)
_FLAT = "flat in every model: its constant is part of each log_evidence and cancels from the rest"


@spelled_out
def compare(
    y: Data,
    hurst: ArrayLike | None = None,
    *,
    models: Models | None = None,
    prior: Priors | None = None,
    devices: Devices = None,
    **options: Unpack[ModelOptions],
) -> Comparison:
    """Weigh models by their evidence: by default Brownian motion against fBm, with and without drift.

    Args:
        y: As for `fit`.
        hurst: If given, the fBm models have this H.
        models: A dict from names to the arguments of each model's fit, which join those given here. "memory"
            is white noise, AR(1), ARMA(1, 1), fGn and ARFIMA, each with and without a shift. In a model,
            `shifts="auto"` is one shift at an unknown time, and `ar` has the exact likelihood.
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
        With `models`, the factor is against the first, the flags are `memory`, `short_memory`, `reversion`
        and `shift`, and `aic`, `bic` and `hurst` are those of each model's fit.

    Examples:
        >>> import fbm_jax as fbm
        >>> table = fbm.compare(fbm.datasets.load("gdp"), kind="prices")
        >>> table["probability"].idxmax()
        'fbm+drift'
    """
    if models is not None:
        return _of_models(model_setups(y, hurst, models, options), prior, isinstance(models, str), devices)
    full = settled(make_setup(*arranged(y, hurst, options)))
    densities = checked_prior(prior, full)
    check_proper(densities)
    _check_noise_prior(densities)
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
        evidence -= _LOG_SIGMA_RANGE
    process = full.model.kernel.process
    defaults = {one.name: one.prior_words for one in process.parameters} | _DEFAULTS | _of_filter(full)
    given = {name: _describe(distribution) for name, distribution in (prior or {}).items()}
    priors: dict[str, str] = {name: (defaults | given).get(name, _FLAT) for name in full.estimated}
    return comparison(full, candidates, evidence, priors)


def _of_models(
    setups: dict[str, Setup], prior: Priors | None, of_memory: bool, devices: Devices
) -> Comparison:
    """Return the table of some models of the user's, with the priors of all in words."""
    _check_noise_prior(prior or {})
    weighed = weigh(setups, prior)
    if devices is not None and named_devices(devices):
        warn(no_effect("the priors of a comparison"))
    if "sigma" not in (prior or {}):
        for one in weighed.values():
            one.log_evidence[:] -= _LOG_SIGMA_RANGE
    optional = optional_terms(setups)
    priors = dict[str, str]()
    for setup in setups.values():
        shape = {one.name: one.prior_words for one in setup.model.kernel.process.parameters}
        defaults = shape | _DEFAULTS | _of_filter(setup)
        for name in setup.estimated:
            is_optional = name in PER_SERIES and optional.intersection(setup.design.terms.labels(name))
            priors[name] = _CAUCHY if is_optional else _FLAT if name == "mu" else defaults.get(name, _FLAT)
        if setup.rivals.auto_shifts:
            priors["a shift"] = _OF_SHIFT
    priors |= {name: _describe(distribution) for name, distribution in (prior or {}).items()}
    return model_table(next(iter(setups.values())), weighed, priors, of_memory)


def _of_filter(setup: Setup) -> dict[str, str]:
    return dict.fromkeys(
        SIDES if any(setup.design.terms.arma) else (), "uniform in the partial autocorrelations"
    )


def _check_noise_prior(prior: Container[str]) -> None:
    if "noise" in prior and "sigma" not in prior:
        raise InputError(
            'With a prior on "noise", compare needs a proper one on "sigma" too: noise alone can explain '
            "a series, so the Bayes factor depends on how small sigma may be."
        )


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
        reverts = isinstance(full.model.kernel.process, Reverting)
        setup = replace(setup, model=full.model if reverts else full.model.with_process(FBM)).holding_hurst(
            0.5
        )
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
