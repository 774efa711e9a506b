"""The tables of states, which segments and populations share."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import ndtri

from fbm_jax.arrays import Floats
from fbm_jax.checks.description import Description
from fbm_jax.errors import InputError
from fbm_jax.inference.mixture import tails
from fbm_jax.series import arguments
from fbm_jax.states.estimates import StateEstimates
from fbm_jax.states.mixture import MOST_STATES

ENDS = ("", "_lower", "_upper")


def checked_states(states: object) -> int | None:
    """Return the `states` argument as a number, or None for "auto"."""
    if not isinstance(states, str):
        return arguments.whole_number("states", states, 1, MOST_STATES)
    if states != "auto":
        raise InputError(f'states is {states!r}, but it must be a whole number or "auto".')
    return None


def common_hurst(about: Description) -> float | None:
    """Return the H at which all members were held, or None if it was free."""
    if about.hurst is not None and np.ptp(about.hurst):
        raise InputError("hurst differs between the series, so they have no common law. Give one H, or none.")
    return None if about.hurst is None else float(about.hurst[0])


def common_step(about: Description) -> float:
    """Return how long a step lasts in every member."""
    if np.ptp(about.steps) > 1e-9 * about.steps[0]:
        raise InputError(
            f"The series have steps from {about.steps.min():g} to {about.steps.max():g} long, so their "
            "scales have no common law. Put them on one grid of times."
        )
    return float(about.steps[0])


def z_score(level: float) -> float:
    """Return how many standard errors an interval at a level reaches."""
    return float(ndtri(tails(arguments.real("level", level, 0, 1))[1]))


def scores_by_end(level: float | None) -> dict[str, float]:
    """Return the z-score of an estimate and of its limits, by what their columns end in."""
    return (
        {"": 0.0} if level is None else dict(zip(ENDS, (0.0, -z_score(level), z_score(level)), strict=True))
    )


def motion_columns(
    at: Callable[[float], tuple[Floats, Floats]], level: float | None, tracks: bool
) -> dict[str, Floats]:
    """Return the columns of H and σ, after those of α and K for tracks. `at` gives H and σ at a z-score."""
    values = {end: at(score) for end, score in scores_by_end(level).items()}
    columns: dict[str, Floats] = {}
    if tracks:
        columns |= {f"alpha{end}": 2 * hurst for end, (hurst, _) in values.items()}
        columns |= {f"diffusion{end}": sigma**2 / 2 for end, (_, sigma) in values.items()}
    columns |= {f"hurst{end}": hurst for end, (hurst, _) in values.items()}
    return columns | {f"sigma{end}": sigma for end, (_, sigma) in values.items()}


def states_frame(
    states: StateEstimates, level: float, tracks: bool, group: int = 0, observed: Floats | None = None
) -> pd.DataFrame:
    """Return a row for each state: its share of a group, its typical motion, and how much that varies.

    The shares are those that the law expects, unless the `observed` ones are given.
    """
    columns: dict[str, np.ndarray] = {
        f"share{end}": states.shares(score, observed)[group] for end, score in scores_by_end(level).items()
    }
    columns |= motion_columns(states.at, level, tracks)
    of_hurst, of_log_sigma = states.spreads
    if tracks:
        columns |= {
            "alpha_sd": 2 * of_hurst,
            "log_diffusion_sd": 2 * of_log_sigma,
            "immobile": states.immobile,
        }
    else:
        columns |= {"hurst_sd": of_hurst, "log_sigma_sd": of_log_sigma}
    return pd.DataFrame(columns).rename_axis("state")
