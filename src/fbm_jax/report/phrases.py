"""Advice that warnings and summaries share. The command line turns its `name=value` into flags."""

from collections.abc import Sequence

from fbm_jax.arrays import Values
from fbm_jax.checks.faults import Cycle
from fbm_jax.series.kinds import Kind
from fbm_jax.series.terms import Terms

_LISTED = 5
# By the kind, what an H that is too low and one that is too high often mean.
_SMOOTH = (
    'the values are smoother than fBm, as running sums of a path are: try kind="path" on their differences.'
)
_WRONG_KINDS = {
    "increments": (
        'a stationary series has been differenced once too often: try kind="increments" on the original.',
        'a path is read as increments: try kind="path".',
    ),
    "path": ('a stationary series is read as a path: try kind="increments".', _SMOOTH),
    "prices": (
        'a stationary series is read as prices: try kind="increments", perhaps on its logarithm.',
        _SMOOTH,
    ),
}


def kind_advice(kind: Kind, too_high: bool, terms: Terms, noisy: bool) -> str:
    """Return the kind to try instead, and the other remedy if a model with these terms can take it.

    `noisy` is whether it has noise or known errors, which cannot go with autoregressive terms.
    """
    advice = f"That often means that {_WRONG_KINDS[kind][too_high]}"
    if too_high and terms.trend:
        advice += " Leave out trend=True then, since a path's drift is its trend."
    if noisy or terms.lags:
        return advice
    if kind == "increments":
        return f'{advice} Strong short memory does it too (ar="auto").' if too_high else advice
    return advice if too_high else f"{advice} Measurement noise does it too (noise=True)."


def cycle_advice(cycle: Cycle, step: float, terms: Terms) -> str:
    """Return how to fit a cycle, beside those that the `terms` have."""
    for wave in terms.waves:
        if abs(wave.period / step - cycle.period) < 2 * cycle.resolution:
            return (
                f"The cycle of {wave.period:g} changes over time, or its period is slightly off: what is "
                f"left of it peaks at {cycle.period * step:.6g}. For a steady change, add as covariates its "
                "cosine and its sine, each multiplied by the time."
            )
    remedy = option("seasonal", [f"{period:.6g}" for period in (*terms.periods, cycle.period * step)])
    return f"There is a cycle of {cycle.period:.6g} steps, which distorts H. Fit that period with {remedy}."


def option(name: str, values: Sequence[str]) -> str:
    """Return an option that takes one value or a list."""
    return f"{name}={values[0]}" if len(values) == 1 else f"{name}=[{','.join(values)}]"


def listed(items: Sequence[str]) -> str:
    """Return the first few items as running text."""
    shown = [*items[:_LISTED], f"in {len(items) - _LISTED:,} more places"] if len(items) > _LISTED else items
    return shown[0] if len(shown) == 1 else f"{', '.join(shown[:-1])} and {shown[-1]}"


def pvalue(value: float | Values) -> str:
    """Return a p-value as a table shows it."""
    return "< 0.0001" if value < 1e-4 else f"{value:.2g}"


def stated_p(value: float) -> str:
    """Return a p-value as a sentence states it."""
    return f"p = {pvalue(value)}".replace("= <", "<")
