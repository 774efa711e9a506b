"""Parting numbers into classes."""

import numpy as np

from fbm_jax.arrays import Floats, Ints


def k_means(values: Floats, count: int) -> list[Ints]:
    """Return the places of the values in each of so many classes, by k-means. An empty class takes all."""
    order = values.argsort(kind="stable")
    centres = np.quantile(values, np.linspace(0.05, 0.95, count))
    for _ in range(20):
        cuts = values[order].searchsorted((centres[1:] + centres[:-1]) / 2)
        classes: list[Ints] = [one if len(one) else order for one in np.split(order, cuts)]
        centres = np.sort([values[one].mean() for one in classes])
    return classes
