"""`compare(models=...)`: any models of the same observations, side by side."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from fbm_jax.api.fitting import settled
from fbm_jax.api.posterior import check_proper, checked_prior
from fbm_jax.arrays import Floats
from fbm_jax.errors import InputError, warn
from fbm_jax.inference.posterior.evidence import log_evidence
from fbm_jax.inference.posterior.priors import Prior
from fbm_jax.inference.search import fit_on_host
from fbm_jax.inference.shift_search import with_one_shift
from fbm_jax.results.fit import FitResult
from fbm_jax.results.model_choice import Weighed
from fbm_jax.runtime.chunk import Chunk
from fbm_jax.runtime.setup import Setup, make_setup
from fbm_jax.runtime.study import Study
from fbm_jax.series.inputs import arranged
from fbm_jax.series.options import DEFAULTS, Data, ModelOptions, Priors
from fbm_jax.series.terms import Terms

Models: TypeAlias = Mapping[str, Mapping[str, object]] | Literal["memory"]

_WITHOUT_SHIFT: dict[str, dict[str, object]] = {
    "white": {"hurst": 0.5},
    "ar1": {"hurst": 0.5, "arma": (1, 0)},
    "arma11": {"hurst": 0.5, "arma": (1, 1)},
    "fgn": {"process": "fbm"},
    "arfima": {"process": "arfima"},
}
MEMORY = _WITHOUT_SHIFT | {
    f"{name}+shift": model | {"shifts": "auto"} for name, model in _WITHOUT_SHIFT.items()
}
# These say what the observations are, so they cannot differ between models.
_OF_THE_DATA = {
    "kind",
    "origin",
    "dt",
    "times",
    "time_unit",
    "snap",
    "repeats",
    "missing",
    "outliers",
    "pool",
    "dim",
    "axis",
}
_SET_BY_MEMORY = ("process", "ar", "arma", "shifts", "reversion")
_OF_THE_MEAN = ("mu", "trend", "seasonal", "beta", "shifts")
# A comparison answers these itself, or they concern one model only.
_OF_ONE_MODEL = {
    "wrong_kind",
    "twin",
    "unit_root",
    "no_reversion",
    "exact_ar",
    "bias",
    "cycle",
    "pool_sigma",
    "pool_hurst",
}


def model_setups(y: Data, hurst: ArrayLike | None, models: Models, options: ModelOptions) -> dict[str, Setup]:
    """Return each model's setup. All have the exact likelihood of the same observations."""
    setups = {}
    for name, own in _checked(models, hurst, options).items():
        given = dict(own)
        held = cast(ArrayLike | None, given.pop("hurst", hurst))
        try:
            setup = make_setup(*arranged(y, held, cast(ModelOptions, {**options, **given})))
            setups[name] = setup.with_exact_filter("models")
        except InputError as error:
            raise InputError(f"Model {name!r}: {error}") from None
    first = next(iter(setups.values()))
    dropped = settled(first).panel.dropped if first.drops_outliers else {}
    for name, setup in setups.items():
        plain = replace(setup, drops_outliers=False, rivals=setup.rivals._replace(auto_shifts=False))
        plain = settled(replace(plain, panel=replace(setup.panel.on_host(), dropped=dropped)))
        setups[name] = replace(plain, rivals=setup.rivals)
    refused = {
        series: one for setup in setups.values() for series, one in Study(setup).read().refusals.items()
    }
    return {name: replace(setup, refused=tuple(refused.values())) for name, setup in setups.items()}


def _checked(
    models: object, hurst: ArrayLike | None, options: ModelOptions
) -> Mapping[str, Mapping[str, object]]:
    if isinstance(models, str) and models == "memory":
        given = cast(Mapping[str, object], options)
        taken = [
            name for name in _SET_BY_MEMORY if repr(given.get(name)) not in ("None", repr(DEFAULTS.get(name)))
        ]
        if taken or hurst is not None:
            raise InputError(
                f'models="memory" sets {(taken or ["hurst"])[0]} itself. Leave it out, or list the models.'
            )
        return MEMORY
    if not (
        isinstance(models, Mapping)
        and len(models) > 1
        and all(isinstance(one, Mapping) for one in models.values())
    ):
        raise InputError(
            'models must be "memory", or a dict from at least two names to the arguments of their fits.'
        )
    for name, own in models.items():
        for option in own:
            if option in _OF_THE_DATA:
                raise InputError(
                    f"Model {name!r} sets {option}, which says what the observations are. Models are "
                    "weighed on the same ones, so give it once for all."
                )
            if option not in (*DEFAULTS, "hurst"):
                raise InputError(f"Model {name!r} has {option!r}, which is no option of a model.")
    return models


def optional_terms(setups: Mapping[str, Setup]) -> set[str]:
    """Return the labels of the mean's coefficients that are not the same in all models."""
    described = [_coefficients(setup) for setup in setups.values()]
    return {
        label
        for own in described
        for label in own
        if any(other.get(label) != own[label] for other in described)
    }


def _column_labels(terms: Terms) -> list[str]:
    return [label for name in terms.names if name in _OF_THE_MEAN for label in terms.labels(name)]


def _coefficients(setup: Setup) -> dict[str, bytes]:
    """Return the label of each column of the design, with what tells it from another of that label."""
    design, terms = setup.design, setup.design.terms
    found = dict.fromkeys(_column_labels(terms), b"")
    for j, label in enumerate(terms.labels("beta")):
        found[label] = b"".join(matrix[:, j].tobytes() for matrix in design.covariates or ())
    # A series may lack any of the shifts, so they cancel only if all are the same.
    return found | dict.fromkeys(
        terms.labels("shifts"), b"" if design.shifts is None else design.shifts.tobytes()
    )


def weigh(setups: Mapping[str, Setup], prior: Priors | None) -> dict[str, Weighed]:
    """Return each model's evidence and its fit, and warn of what the first shows of the data."""
    if unused := [name for name in prior or {} if not any(name in one.estimated for one in setups.values())]:
        raise InputError(f"prior has the key {unused[0]!r}, but no model estimates that.")
    optional = optional_terms(setups)
    spreads = _spreads(next(iter(setups.values())))
    weighed = {}
    for name, setup in setups.items():
        own = {key: law for key, law in (prior or {}).items() if key in setup.estimated}
        weighed[name] = _weighed(setup, checked_prior(own or None, setup), optional - set(own), spreads)
    if findings := [
        one for one in next(iter(weighed.values())).fit.findings if one.code not in _OF_ONE_MODEL
    ]:
        warn(findings)
    return weighed


def _spreads(setup: Setup) -> Floats:
    """Return the standard deviation of each series' increments, which is the same whatever the model."""
    design = replace(setup.design, terms=Terms(), covariates=None, shifts=None)
    spreads = np.full(setup.panel.count, np.nan)

    def note(chunk: Chunk) -> None:
        for source in chunk.sources:
            spreads[source.series] = source.spread * source.units

    Study(replace(setup, design=design, orders=None)).visit(note, "Reading")
    return spreads


def _weighed(setup: Setup, prior: Prior, optional: set[str], spreads: Floats) -> Weighed:
    check_proper(prior)
    has_shift = setup.rivals.auto_shifts
    study = Study(setup)
    fullest = Study(with_one_shift(setup)) if has_shift else study
    fit = FitResult(fullest, fit_on_host(fullest, restricted=False), "ml")
    shifted = fit_on_host(fullest, restricted=True).point if has_shift else None

    def work(chunk: Chunk) -> list[Floats]:
        is_optional = np.array([one in optional for one in _column_labels(chunk.problem.terms)], dtype=bool)
        return [
            log_evidence(
                chunk, setup.design, prior, is_optional, spreads, shifted and shifted.take(chunk.pools)
            )
        ]

    (evidence,) = study.map(work, [setup.blank("hurst")], "Integrating")
    return Weighed(evidence, fit)
