"""Shares that are counted by simulation, such as coverage and false alarms."""

import numpy as np


def covers(limits, truth):
    """Return whether each interval holds the true value."""
    return (limits[0] <= truth) & (truth <= limits[1])


def assert_rate(events, nominal, *, errors=3.3, under=0.0, over=0.0, label="the rate"):
    """Assert that the share of true `events` is within so many binomial standard `errors` of `nominal`.

    A correct method misses a band of 3.3 errors with one seed in a thousand. Small samples take fewer errors,
    to keep some power. `under` and `over` extend the band for a method that is known to be off by that much.
    """
    __tracebackhide__ = True
    share, count = np.mean(events), np.size(events)
    margin = errors * np.sqrt(nominal * (1 - nominal) / count)
    low, high = nominal - under - margin, nominal + over + margin
    assert low <= share <= high, f"{label} is {share:.4f} of {count}, outside {low:.4f} to {high:.4f}"
