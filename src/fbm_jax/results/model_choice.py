"""The table of `compare(models=...)`, and its answer in plain words."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from fbm_jax.arrays import Floats
from fbm_jax.results.comparison import Comparison, model_index
from fbm_jax.results.fit import FitResult
from fbm_jax.runtime.setup import Setup

_SURE, _LIKELY = 0.95, 0.75
_QUESTIONS = {
    "memory": "Is there long memory?",
    "short_memory": "Is there short memory?",
    "reversion": "Is the path pulled back?",
    "shift": "Is there a shift?",
}


class Weighed(NamedTuple):
    """A model's log evidence for each pool, and its fit, which has any shift at its likeliest date."""

    log_evidence: Floats
    fit: FitResult


def model_table(
    setup: Setup, models: Mapping[str, Weighed], priors: dict[str, str], of_memory: bool
) -> Comparison:
    """Return the table of some models. `of_memory` says that they are the usual rivals of long memory."""
    fits = [one.fit for one in models.values()]
    evidence = np.column_stack([one.log_evidence for one in models.values()])
    probability = softmax(evidence, axis=1)
    flags = pd.DataFrame(list(map(_features, fits)))
    columns: dict[str, np.ndarray] = {
        "log_evidence": evidence,
        "log_bayes_factor": evidence - evidence[:, :1],
        "probability": probability,
        **{
            name: np.column_stack([np.ravel(getattr(fit, name)) for fit in fits])
            for name in ("aic", "bic", "hurst")
        },
        **{str(name): np.tile(has, (len(evidence), 1)) for name, has in flags.items()},
    }
    index = model_index(setup, pd.Index(list(models), name="model"))
    table = Comparison({name: values.ravel() for name, values in columns.items()}, index)
    notes = [f"Prior of {name}: {text}." for name, text in priors.items()]
    if len(evidence) == 1 and np.isfinite(evidence).all():
        answers = {str(name): float(probability[0] @ has) for name, has in flags.items() if has.nunique() > 1}
        table.attrs["probabilities"] = answers
        notes += [f"{_QUESTIONS[name]} The probability is {value:.3f}." for name, value in answers.items()]
        best = int(probability.argmax())
        notes.append(
            f"The likeliest model is {list(models)[best]}, with the probability {probability[0, best]:.3f}."
        )
        if of_memory:
            notes.append(_answer(answers, probability[0], fits))
    else:
        notes.append(_tally(list(models), probability))
    table.attrs |= {"priors": priors, "notes": notes, "unprinted": list(flags)}
    return table


def _features(fit: FitResult) -> dict[str, bool]:
    about = fit.description
    return {
        "memory": about.hurst is None or bool((about.hurst != 0.5).any()),
        "short_memory": about.terms.has_short_memory,
        "reversion": about.reverts,
        "shift": about.auto_shifts or about.terms.shifts > 0,
    }


def _answer(answers: Mapping[str, float], probability: Floats, fits: list[FitResult]) -> str:
    """Return whether the memory is real, given the probabilities of the features and of the models."""
    memory, shift = answers["memory"], answers["shift"]
    ranked = [fits[i] for i in np.argsort(-probability)]
    (when,) = next(fit for fit in ranked if _features(fit)["shift"]).shift_times()
    if memory >= _LIKELY:
        verdict = "real" if memory >= _SURE else "probably real"
        found = f"The memory is {verdict}: neither short memory nor one shift explains it."
    elif memory <= 1 - _SURE:
        found = "The data do not need long memory."
    elif _features(ranked[0])["memory"]:
        found = "The data cannot tell long memory from its rivals."
    else:
        found = "The data do not need long memory, though they cannot rule it out."
    if shift >= _LIKELY:
        return (
            f"{found} {'There is' if shift >= _SURE else 'There is probably'} a shift, most likely at {when}."
        )
    return found


def _tally(names: list[str], probability: Floats) -> str:
    weighed = np.isfinite(probability).all(axis=1)
    if not weighed.any():
        return "No series is long enough to weigh all the models."
    wins = np.bincount(probability[weighed].argmax(axis=1), minlength=len(names))
    listed = ", ".join(f"{names[i]} in {wins[i]:,}" for i in np.argsort(-wins, kind="stable") if wins[i])
    return f"Of {weighed.sum():,} series, the likeliest model is {listed}."
