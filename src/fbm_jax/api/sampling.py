"""`sample_posterior`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fbm_jax.api.chunk import Model
from fbm_jax.api.intervals import PER_SERIES
from fbm_jax.api.options import make_model
from fbm_jax.api.posterior import Posterior, checked_prior
from fbm_jax.api.predictive import Pointwise
from fbm_jax.api.progress import progress
from fbm_jax.api.study import Study
from fbm_jax.bayes import nuts
from fbm_jax.bayes.arviz_data import to_arviz, worst_rhat
from fbm_jax.bayes.priors import outlines
from fbm_jax.bayes.target import tabulated_target
from fbm_jax.data import arguments
from fbm_jax.data.frames import show
from fbm_jax.errors import InputError, warn
from fbm_jax.estimation.grid import grids
from fbm_jax.estimation.integrand import Integrand

_MOST_POINTWISE_TERMS = 250_000_000  # 2 GB
_GOOD_RHAT = 1.01


def sample_posterior(
    y: Any,
    hurst: Any = None,
    *,
    prior: Mapping[str, Any] | None = None,
    draws: int = 1000,
    warmup: int = 500,
    chains: int = 4,
    seed: int = 0,
    log_likelihood: bool = False,
    posterior_predictive: bool = False,
    target_accept: float = 0.9,
    **model: Any,
) -> Any:
    """Sample the posterior of one series, or one pool, with NUTS.

    The likelihood is tabulated first, so a step costs the same at any length and new data reuse
    the compiled sampler. The chains are shared among the local devices.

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
        **model: As for `posterior`.

    Returns:
        ArviZ's own object, with the variables mu, sigma and hurst, and noise and beta if the
        model has them. A `FitWarning` reports divergences and chains that disagree.
    """
    draws, chains = arguments.whole_number("draws", draws, 1), arguments.whole_number("chains", chains, 1)
    warmup, seed = (
        arguments.whole_number("warmup", warmup, 0),
        arguments.whole_number("seed", seed, 0, 2**63 - 1),
    )
    target_accept, checked = (
        arguments.real("target_accept", target_accept, 0, 1),
        make_model(y, hurst, **model),
    )
    if len(checked.pools) > 1:
        raise InputError(
            f"sample_posterior takes one series or one pool, and y has {len(checked.pools):,}. Call it for "
            "each, pass pool=0, or use posterior(y).to_arviz(), which draws for a whole batch."
        )
    terms = int(checked.panel.lengths.sum()) * draws * chains
    for name, wanted in (("log_likelihood", log_likelihood), ("posterior_predictive", posterior_predictive)):
        if arguments.flag(name, wanted) and terms > _MOST_POINTWISE_TERMS:
            raise InputError(
                f"{name}=True would store {terms:,} terms, and the limit is {_MOST_POINTWISE_TERMS:,}. "
                f"Take fewer draws{', or use compare' * (name == 'log_likelihood')}."
            )
    study, densities = Study(checked), checked_prior(prior, checked)
    exact, chunk = Posterior(study, densities), next(study.chunks())
    if chunk.problem is None:
        raise InputError(study.refusals[min(study.refusals)].message)
    target = tabulated_target(next(grids(Integrand(chunk.problem, densities))))
    with progress("Sampling", nuts.stretches(warmup, draws)) as advance:
        samples, statistics = nuts.run(
            target,
            outlines(prior or {}, densities),
            checked.design.drift,
            draws=draws,
            warmup=warmup,
            chains=chains,
            seed=seed,
            target_accept=target_accept,
            report=advance,
        )
    groups = {"sample_stats": statistics}
    if log_likelihood or posterior_predictive:
        pointwise = Pointwise(chunk, samples)
        groups["observed_data"] = {"y": pointwise.observed}
        if log_likelihood:
            groups["log_likelihood"] = {"y": pointwise.log_densities()}
        if posterior_predictive:
            groups["posterior_predictive"] = {"y": pointwise.replicas(np.random.default_rng(seed))}
    for name, values in samples.items():
        if name in PER_SERIES:
            values = values.reshape(chains, draws, checked.panel.count, -1)
            values = np.where(study.present[:, None], values, np.nan)
            samples[name] = values.reshape(
                (chains, draws, *checked.panel.shape) + values.shape[3:] * (name == "beta")
            )
        else:
            samples[name] = values.reshape(chains, draws, *checked.shape)
    data = labelled(checked, samples, groups)
    if notes := exact.notes + _sampler_notes(data, statistics["diverging"], checked.estimated):
        warn(" ".join(notes))
    return data


def labelled(model: Model, samples: Mapping[str, np.ndarray], groups: Mapping[str, Any] | None = None) -> Any:
    """Return draws as ArviZ data, with the input's labels on the batch's axes."""
    panel = model.panel
    axes = ["series"] if len(panel.shape) == 1 else [f"axis_{axis}" for axis in range(len(panel.shape))]
    shared = [name for axis, name in enumerate(axes) if axis not in model.pool_axes]
    dims = {
        "mu": axes,
        "beta": [*axes, "covariate"],
        "sigma": shared,
        "hurst": shared,
        "noise": shared,
        "y": ["increment"],
    }
    coords = {
        axis: [show(label) for label in labels]
        for axis, labels in zip(axes, panel.labels, strict=False)
        if labels is not None
    }
    if "beta" in samples:
        coords["covariate"] = list(model.design.covariate_names)
    ordered = {name: samples[name] for name in ("mu", "sigma", "hurst", "noise", "beta") if name in samples}
    return to_arviz({"posterior": ordered, **(groups or {})}, dims, coords)


def _sampler_notes(data: Any, diverging: np.ndarray, names: list[str]) -> list[str]:
    notes = []
    if diverging.any():
        notes.append(
            f"{diverging.sum()} of {diverging.size} draws diverged: the sampler lost its way there, so it "
            "may have missed part of the posterior. Raise target_accept to 0.99, or use posterior(), "
            "which needs no sampler."
        )
    if len(diverging) > 1 and diverging.shape[1] >= 4 and (rhat := worst_rhat(data, names)) > _GOOD_RHAT:
        notes.append(
            f"The chains disagree with each other (R-hat is {rhat:.3f}, and should be at most {_GOOD_RHAT}), "
            "so the draws are not yet reliable. Raise warmup and draws."
        )
    return notes
