"""The options that give fBm its rivals: exact short memory, mean reversion and shifts. Which go together."""

from typing import NamedTuple

import numpy as np

from fbm_jax.errors import InputError
from fbm_jax.series import arguments
from fbm_jax.series.design import Design
from fbm_jax.series.options import ModelOptions
from fbm_jax.series.panel import Panel
from fbm_jax.series.shifts import given_shift_rows

RIVAL_OPTIONS = ("ar", "arma", "shifts", "reversion")
MOST_LAGS = 8  # that BIC is offered
_MOST_AUTO_ARMA = (3, 3)
_LARGEST_ORDER = 12  # of an exact filter; a search's cost grows as the square of p + q


class Rivals(NamedTuple):
    """What is left to choose of the orders and the shifts, once the data are read.

    Attributes:
        auto_lags: Whether BIC chooses the number of lags.
        auto_filter: The highest orders of an exact filter that BIC may choose, if it does.
        auto_shifts: Whether shifts are searched for.
        ar_is_exact: Whether `ar` was asked for, and became an exact filter because of shifts.
    """

    auto_lags: bool = False
    auto_filter: tuple[int, int] | None = None
    auto_shifts: bool = False
    ar_is_exact: bool = False

    @property
    def auto_order(self) -> bool:
        """Whether BIC chooses any order."""
        return self.auto_lags or self.auto_filter is not None


def with_rivals(panel: Panel, design: Design, options: ModelOptions, pooled: bool) -> tuple[Design, Rivals]:
    """Return the design with the filter and the shifts that were given, and what is left to choose."""
    rivals = Rivals(auto_lags=isinstance(options["ar"], str))
    has_ar = rivals.auto_lags or design.terms.lags > 0
    if (arma := options["arma"]) is not None:
        if has_ar:
            raise InputError("ar and arma both set the short memory. Give one of them.")
        if isinstance(arma, str) and arma == "auto":
            rivals = rivals._replace(auto_filter=_MOST_AUTO_ARMA)
        else:
            design = design.with_filter(_orders(arma))
    if isinstance(shifts := options["shifts"], str) and shifts == "auto":
        if pooled:
            raise InputError('shifts="auto" cannot go with pool. Fit the series apart, or give the times.')
        rivals = rivals._replace(auto_shifts=True)
    elif shifts is not None and (rows := given_shift_rows(panel, design, shifts)).size:
        design = design.with_shifts(rows)
    if has_ar and (rivals.auto_shifts or design.terms.shifts):
        design, rivals = made_exact(design, rivals, pooled, "shifts")
        rivals = rivals._replace(ar_is_exact=True)
    if rivals.auto_filter or any(design.terms.arma):
        _check_steps(design)
    return design, rivals


def made_exact(design: Design, rivals: Rivals, pooled: bool, purpose: str) -> tuple[Design, Rivals]:
    """Turn any lags into an exact filter. `purpose` is what needs that, for the message if it cannot be."""
    if not (rivals.auto_lags or design.terms.lags):
        return design, rivals
    if design.terms.covariates or pooled:
        raise InputError(
            f"With {purpose}, ar needs the exact likelihood. With exog or pool that is another model: ask "
            f"for it with arma=({design.terms.lags or 1}, 0)."
        )
    _check_steps(design)
    auto_filter = (MOST_LAGS, 0) if rivals.auto_lags else None
    return design.with_filter(_orders((design.terms.lags, 0))), rivals._replace(
        auto_lags=False, auto_filter=auto_filter
    )


def _orders(arma: object) -> tuple[int, int]:
    if isinstance(arma, str) or np.array(arma, dtype=object).shape != (2,):
        raise InputError(f'arma is {arma!r}, but it must be the two orders, such as arma=(1, 1), or "auto".')
    p, q = (arguments.whole_number("an order of arma", one, 0, _LARGEST_ORDER) for one in arma)  # type: ignore[attr-defined]
    return p, q


def _check_steps(design: Design) -> None:
    if not design.has_steps:
        raise InputError(
            "Short memory has whole steps, but these times are not whole multiples of their shortest "
            "interval. If they only jitter, round them, or give dt with NaN for the missing values."
        )


def reversion_rate(options: ModelOptions, design: Design, rivals: Rivals) -> float | None:
    """Return the rate that the option `reversion` gives: 0 if there is none, or None to estimate it."""
    given = options["reversion"]
    rate = (
        (None if given else 0.0) if isinstance(given, bool | np.bool_) else arguments.real("reversion", given)
    )
    if rate is not None and rate < 0:
        raise InputError(f"reversion is {rate:g}, but a rate cannot be negative.")
    if rate != 0:
        check_may_revert(design, rivals, options["process"], "reversion")
    return rate


def check_may_revert(design: Design, rivals: Rivals, process: str, subject: str) -> None:
    """Refuse a model that cannot have reversion. `subject` is what asked for it."""
    check_reverting_path(design.is_path, process, subject)
    if design.terms.has_short_memory or rivals.auto_order:
        raise InputError(
            f"{subject} cannot go with ar or arma, which pull on the steps instead. Use one of them."
        )


def check_reverting_path(is_path: bool, process: str, subject: str) -> None:
    """Refuse reversion of anything but a path of fBm."""
    if not is_path:
        raise InputError(
            f"{subject} is about a path that is pulled back to a level, and these values are read as its "
            'steps. Pass them as a path, with kind="path".'
        )
    if process != "fbm":
        raise InputError(f'{subject} is for process="fbm". For short memory in "{process}", use arma=(1, 1).')
