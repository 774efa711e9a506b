"""What `compare` returns."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fbm_jax.arrays import Floats
from fbm_jax.numerics.quadrature import normalise
from fbm_jax.report.layout import bullets, html_bullets, printable
from fbm_jax.results.labels import pool_index
from fbm_jax.runtime.setup import Setup


class Candidate(NamedTuple):
    """What one of the compared models has."""

    memory: bool
    drift: bool
    noise: bool

    def label(self, process: str) -> str:
        """Return the label of the model's row, given the process that stands for memory."""
        extras = [extra for extra in ("drift", "noise") if getattr(self, extra)]
        return "+".join([process if self.memory else "brownian", *extras])


class Comparison(pd.DataFrame):
    """A DataFrame that prints its conclusions and its priors, `attrs["notes"]`, below the table."""

    @property
    def _constructor(self) -> type["Comparison"]:
        return Comparison

    def __repr__(self) -> str:
        named = self.rename(index=lambda label: printable(label) if isinstance(label, str) else label)
        if unprinted := self.attrs.get("unprinted"):  # the names of the models say as much
            named = named.drop(columns=unprinted, errors="ignore").round(3)
        return f"{named.to_string(max_rows=60)}\n\n{bullets(self.attrs.get('notes', []))}"

    def _repr_html_(self) -> str:
        return self.to_html(max_rows=60) + html_bullets(self.attrs.get("notes", []))


def comparison(
    setup: Setup, candidates: list[Candidate], evidence: Floats, priors: dict[str, str]
) -> Comparison:
    """Return the table of log evidences that have a row for each pool and a column for each candidate."""
    probability = normalise(evidence)[1]
    flags = pd.DataFrame(candidates)
    columns = {
        "log_evidence": evidence.ravel(),
        "log_bayes_factor": (evidence - evidence[:, :1]).ravel(),
        "probability": probability.ravel(),
        **{name: np.tile(flags[name], len(evidence)) for name in Candidate._fields},
    }
    models = pd.Index([one.label(setup.model.kernel.process.name) for one in candidates], name="model")
    table = Comparison(columns, model_index(setup, models))
    table.attrs["priors"] = priors
    notes = []
    drift_is_level = not setup.design.is_path and setup.design.drift
    if len(evidence) == 1:
        answers = {name: float(probability[0] @ has) for name, has in flags.items() if has.any()}
        table.attrs["probabilities"] = answers
        questions = {name: f"Is there {name}?" for name in answers}
        if drift_is_level:
            questions["drift"] = "Is the level other than 0?"
        if setup.design.errors is not None:
            questions["noise"] = "Do the errors need a factor?"
        notes = [f"{questions[name]} The probability is {value:.3f}." for name, value in answers.items()]
    if drift_is_level:
        notes.append(_level_note(setup.design.terms.trend))
    table.attrs["notes"] = notes + [f"Prior of {name}: {text}." for name, text in priors.items()]
    return table


def _level_note(trend: bool) -> str:
    level = "their level at the first row" if trend else "their mean level"
    return (
        f"The values are read as a stationary series, so drift is {level}, and not their rise or fall. "
        "If they are a path's steps, such as returns, that level is the path's drift. "
        "To ask whether they rise or fall, use test_trend() of a fit with trend=True."
    )


def model_index(setup: Setup, models: pd.Index) -> pd.Index:
    """Return the index of a table that has a row for each model, and in a batch for each pool."""
    if not setup.shape:
        return models
    pools = pool_index(setup)
    levels = [pools.get_level_values(level).repeat(len(models)) for level in range(pools.nlevels)]
    return pd.MultiIndex.from_arrays([*levels, models[np.tile(np.arange(len(models)), len(pools))]])
