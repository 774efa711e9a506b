"""`sample_posterior`."""

from collections.abc import Mapping
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from fbm_jax.api.fitting import settled
from fbm_jax.api.options import Devices, spelled_out
from fbm_jax.api.posterior import checked_prior
from fbm_jax.arrays import Bools, Floats
from fbm_jax.bayes import nuts
from fbm_jax.bayes.arviz_data import ArvizData, Groups, labelled, worst_rhat
from fbm_jax.bayes.devices import chain_devices
from fbm_jax.bayes.pointwise import Pointwise, coefficient_draws
from fbm_jax.bayes.priors import outlines
from fbm_jax.bayes.target import check_tabulated, tabulated_target
from fbm_jax.errors import InputError, warn
from fbm_jax.inference.posterior.grid import grids
from fbm_jax.inference.posterior.integrand import Integrand
from fbm_jax.kernels.reversion import RATE
from fbm_jax.numerics.memory import check_memory, explaining_memory_errors
from fbm_jax.results.posterior import Posterior
from fbm_jax.runtime.devices import checked_devices
from fbm_jax.runtime.setup import Setup, make_setup
from fbm_jax.runtime.study import Study
from fbm_jax.series import arguments
from fbm_jax.series.finding import Finding, Remedy
from fbm_jax.series.inputs import arranged
from fbm_jax.series.options import Data, ModelOptions, Priors
from fbm_jax.series.parameter_names import PER_SERIES, Parameter

_MOST_POINTWISE_TERMS = 250_000_000  # 2 GB
_OTHER_NUMBERS_A_DRAW = 10  # the shared parameters, and the statistics of the sampler
_FEWER_DRAWS = "Take fewer draws."
_GOOD_RHAT = 1.01


@spelled_out
@explaining_memory_errors(_FEWER_DRAWS)
def sample_posterior(
    y: Data,
    hurst: ArrayLike | None = None,
    *,
    prior: Priors | None = None,
    draws: int = 1000,
    warmup: int = 500,
    chains: int = 4,
    seed: int = 0,
    log_likelihood: bool = False,
    posterior_predictive: bool = False,
    target_accept: float = 0.9,
    devices: Devices = None,
    **options: Unpack[ModelOptions],
) -> ArvizData:
    """Sample the posterior of one series, or one pool, with NUTS.

    The likelihood is tabulated first, so a step costs the same at any length and new data reuse
    the compiled sampler.

    Args:
        y: As for `fit`.
        hurst: As for `fit`.
        prior: As for `posterior`.
        draws: How many draws each chain keeps.
        warmup: How many it takes first, to tune itself.
        chains: The number of chains.
        seed: Equal seeds give equal draws.
        log_likelihood: Whether to add log p(increment | all the others, θ) for every increment
            and draw, which `arviz.loo` and `arviz.compare` need.
        posterior_predictive: Whether to add a replica of the increments for every draw, which
            ArviZ's predictive plots compare with the observed ones.
        target_accept: A value nearer to 1 takes smaller steps.
        devices: The JAX devices that share the chains. The default is the CPU, even if there is a GPU.
        **options: As for `fit`.

    Returns:
        ArviZ's own object, with the variables mu, sigma and hurst, and any others that the
        model has. A `FitWarning` reports divergences and chains that disagree.
    """
    draws, chains = arguments.whole_number("draws", draws, 1), arguments.whole_number("chains", chains, 1)
    warmup = arguments.whole_number("warmup", warmup, 0)
    seed = arguments.whole_number("seed", seed, 0, 2**63 - 1)
    target_accept = arguments.real("target_accept", target_accept, 0, 1)
    devices = chain_devices(chains, () if devices is None else checked_devices(devices))
    setup = settled(make_setup(*arranged(y, hurst, options)))
    if len(setup.pools) > 1:
        raise InputError(
            f"sample_posterior takes one series or one pool, and y has {len(setup.pools):,}. Call it for "
            "each, pass pool=0, or use posterior(y).to_arviz(), which draws for a whole batch."
        )
    terms = int(setup.panel.lengths.sum()) * draws * chains
    for name, wanted in (("log_likelihood", log_likelihood), ("posterior_predictive", posterior_predictive)):
        if arguments.flag(name, wanted) and terms > _MOST_POINTWISE_TERMS:
            remedy = "Take fewer draws, or use compare." if name == "log_likelihood" else _FEWER_DRAWS
            raise InputError(
                f"{name}=True would store {terms:,} terms, and the limit is {_MOST_POINTWISE_TERMS:,}. "
                f"{remedy}"
            )
    coefficients = setup.panel.count * setup.design.terms.count
    stored = (warmup + draws) * chains * (coefficients + _OTHER_NUMBERS_A_DRAW)
    check_memory(2 * stored + terms * (log_likelihood + posterior_predictive), _FEWER_DRAWS)
    densities = checked_prior(prior, setup)
    study = Study(setup)
    chunk = next(study.chunks(), None)
    if chunk is not None:
        check_tabulated(chunk.problem)
    exact = Posterior(study, densities)
    if chunk is None:
        raise InputError(study.refusal(0))
    target = tabulated_target(next(grids(Integrand(chunk.problem, densities))))
    samples, statistics = nuts.run(
        target,
        outlines(prior or {}, densities, float(setup.design.steps[0])),
        setup.design.drift,
        draws=draws,
        warmup=warmup,
        chains=chains,
        devices=devices,
        seed=seed,
        target_accept=target_accept,
    )
    by_parameter = _by_parameter(setup, samples, study.read_report.fitted)
    groups: Groups = {"posterior": by_parameter, "sample_stats": statistics}
    if log_likelihood or posterior_predictive:
        pointwise = Pointwise(chunk, samples)
        groups["observed_data"] = {"y": pointwise.observed}
        if log_likelihood:
            groups["log_likelihood"] = {"y": pointwise.log_densities()}
        if posterior_predictive:
            groups["posterior_predictive"] = {"y": pointwise.replicas(np.random.default_rng(seed))}
    data = labelled(groups, setup)
    if findings := exact.findings + _check_chains(data, statistics["diverging"], setup.estimated):
        warn(findings)
    return data


def _by_parameter(setup: Setup, samples: Mapping[str, Floats], fitted: Bools) -> dict[str, Floats]:
    """Give the sites' draws the batch's axes, with NaN for a series of the pool that was left out."""
    terms = setup.design.terms
    leading = samples["sigma"].shape
    coefficients = np.where(fitted[:, None], coefficient_draws(samples, len(fitted)), np.nan)
    coefficients = coefficients.reshape(*leading, *setup.panel.shape, terms.count)
    shared = {
        name: draws.reshape(*leading, *setup.shape) / (setup.design.steps[0] if name == RATE else 1)
        for name, draws in samples.items()
        if name not in PER_SERIES
    }
    return shared | {name: coefficients[..., terms.columns(name)] for name in terms.names}


def _check_chains(data: ArvizData, diverging: Bools, names: tuple[Parameter, ...]) -> list[Finding]:
    """Return findings on divergences and on chains that disagree. `diverging` is (chains, draws)."""
    chains, draws = diverging.shape
    findings = []
    if diverging.any():
        found = (
            f"{diverging.sum()} of {diverging.size} draws diverged: the sampler lost its way there, so it "
            "may have missed part of the posterior."
        )
        remedy = Remedy("Raise target_accept to 0.99, or use posterior(), which needs no sampler")
        findings.append(Finding("divergence", found, (remedy,)))
    if chains > 1 and draws >= 4 and (rhat := worst_rhat(data, names)) > _GOOD_RHAT:
        found = (
            f"The chains disagree with each other (R-hat is {rhat:.3f}, and should be at most {_GOOD_RHAT}), "
            "so the draws are not yet reliable."
        )
        findings.append(Finding("rhat", found, (Remedy("Raise warmup and draws"),)))
    return findings
