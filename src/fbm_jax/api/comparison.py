"""`compare`: Bayes factors for memory, drift and noise."""

import html
import itertools
import math
import textwrap
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fbm_jax.api.chunk import Model
from fbm_jax.api.options import make_model
from fbm_jax.api.posterior import Posterior, checked_prior
from fbm_jax.api.study import Study
from fbm_jax.errors import InputError
from fbm_jax.estimation.priors import CauchyDrift, Prior
from fbm_jax.estimation.quadrature import normalise

_SIGMA_DECADES = 24  # so wide that its ends cut off nothing, and the closed form over σ holds
_DEFAULTS = {
    "mu": "Cauchy about 0, with one step's standard deviation as the scale of one step's drift",
    "sigma": f"log-uniform over {_SIGMA_DECADES} decades about the spread of the increments, in every model",
    "hurst": "uniform on [0.001, 0.999]",
    "noise": "half-Cauchy, with one step's standard deviation as its scale",
    "beta": "flat in every model: its constant is part of each log_evidence and cancels from the rest",
}


class Comparison(pd.DataFrame):
    """A DataFrame that prints its conclusions and its priors, `attrs["notes"]`, below the table."""

    @property
    def _constructor(self) -> type["Comparison"]:
        return Comparison

    def __repr__(self) -> str:
        notes = (
            textwrap.fill(note, 88, initial_indent="- ", subsequent_indent="  ")
            for note in self.attrs.get("notes", [])
        )
        return "\n".join([self.to_string(max_rows=60), "", *notes])

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.attrs.get("notes", []))
        return f"{self.to_html(max_rows=60)}<ul>{notes}</ul>"


def compare(
    y: Any, hurst: Any = None, *, prior: Mapping[str, Any] | None = None, devices: Any = None, **model: Any
) -> pd.DataFrame:
    """Weigh Brownian motion against fBm, each with and without drift.

    Args:
        y: As for `fit`.
        hurst: If given, the fBm models have this H.
        prior: Proper NumPyro distributions, as for `posterior`. The defaults here are proper too,
            and the result prints them.
        devices: Has no effect, as for `posterior`.
        **model: As for `posterior`. `noise=True` adds each model with noise, and `drift=False`
            leaves out those with drift.

    Returns:
        A DataFrame with a row for each model, and in a batch for each series. It has
        `log_evidence`, `log_bayes_factor` against Brownian motion with no drift, `probability`
        with the models equally likely beforehand, and the flags `memory`, `drift` and `noise`.
        `attrs` holds the `priors` and, for one series, the `probabilities` of each flag.

    Examples:
        >>> import fbm_jax as fbm
        >>> table = fbm.compare(fbm.datasets.load("gdp"), kind="prices")
        >>> table["probability"].idxmax()
        'fbm+drift'
    """
    full = make_model(y, hurst, **model)
    densities = _proper(checked_prior(prior, full))
    choices = (False, True), sorted({False, full.design.drift}), sorted({False, full.noise is True})
    flags = pd.DataFrame(
        [(m, d, n) for n, m, d in itertools.product(choices[2], *choices[:2])],
        columns=["memory", "drift", "noise"],
    )
    flags.index = pd.Index(
        [
            ("fbm" if m else "brownian") + "+drift" * d + "+noise" * n
            for m, d, n in flags.itertuples(index=False)
        ],
        name="model",
    )
    # The fullest model goes first: it refuses the most series, and all must be fitted to the same ones.
    rows = list(flags.itertuples(index=False))
    fullest = _variant(full, densities, rows[-1], None)
    others = [_variant(full, densities, row, fullest) for row in rows[:-1]]
    fullest._warned()
    evidence = np.stack([np.ravel(result.log_evidence) for result in (*others, fullest)], axis=1)
    if densities.sigma is None:
        evidence -= math.log(_SIGMA_DECADES * math.log(10))
    columns = {
        "log_evidence": evidence,
        "log_bayes_factor": evidence - evidence[:, :1],
        "probability": normalise(evidence)[1],
    }
    table = Comparison(
        {name: values.ravel() for name, values in columns.items()}, _index(fullest, flags.index)
    )
    for name, values in flags.items():
        table[name] = np.tile(values, len(evidence))
    table.attrs["priors"] = {
        name: _describe((prior or {}).get(name)) or _DEFAULTS[name] for name in full.estimated
    }
    table.attrs["notes"] = [f"Prior of {name}: {text}." for name, text in table.attrs["priors"].items()]
    if len(evidence) == 1:
        answers = {
            name: float(columns["probability"][0] @ values) for name, values in flags.items() if values.any()
        }
        table.attrs["probabilities"] = answers
        table.attrs["notes"][:0] = [
            f"Is there {name}? The probability is {value:.3f}." for name, value in answers.items()
        ]
    return table


def _proper(prior: Prior) -> Prior:
    for name, density in prior._asdict().items():
        if density is not None and not density.proper:
            raise InputError(
                f"prior[{name!r}] is improper, and a Bayes factor would rest on its arbitrary constant."
            )
    if prior.noise and not prior.sigma:
        raise InputError(
            'With a prior on "noise", compare needs a proper one on "sigma" too: noise alone can explain '
            "a series, "
            "so the Bayes factor depends on how small sigma may be."
        )
    return prior


def _variant(full: Model, prior: Prior, flags: Any, without: Posterior | None) -> Posterior:
    memory, drift, noise = flags
    model = replace(
        full,
        design=replace(full.design, drift=bool(drift)),
        hurst=full.hurst if memory else np.full(len(full.pools), 0.5),
        noise=bool(noise) if full.noise is True else full.noise,
        refused=tuple(without._study.refusals.values()) if without else (),
    )
    mu = (prior.mu or CauchyDrift()) if drift else None
    return Posterior(
        Study(model),
        Prior(mu, prior.sigma, prior.hurst if memory else None, prior.noise if noise else None),
    )


def _index(result: Posterior, models: pd.Index) -> pd.Index:
    model = result._study.model
    if not model.shape:
        return models
    pools = result._frame({}).index[model.pools[:, 0]]
    pools = pools.droplevel(list(model.pool_axes)) if model.pool_axes else pools
    levels = [pools.get_level_values(level).repeat(len(models)) for level in range(pools.nlevels)]
    return pd.MultiIndex.from_arrays([*levels, models[np.tile(np.arange(len(models)), len(pools))]])


def _describe(distribution: Any) -> str:
    if distribution is None:
        return ""
    values: dict[str, Any] = {
        name: getattr(distribution, name, None) for name in distribution.arg_constraints
    }
    listed = ", ".join(
        f"{name}={float(value):g}"
        for name, value in values.items()
        if np.ndim(value) == 0 and value is not None
    )
    return f"{type(distribution).__name__}({listed}), as given"
