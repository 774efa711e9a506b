"""What a sample's past says of its future, in a few dozen numbers however long either is.

The past x bears on later spans only through the states of its kernel. With W what each increment writes to
them by the sample's end, and r what a later span reads, that span has the covariance r W with x. So
conditioning needs only the products of W's rows with T⁻¹, where T is the covariance of x and X its design.
Each solver has its own way to those. An axis called `points` runs over values of the shape parameters.
"""

from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.kernels.fading import Fading
from fbm_jax.likelihood.solvers.fourier.plan import plan_for
from fbm_jax.likelihood.solvers.fourier.precision import Precision, linear_forms
from fbm_jax.likelihood.solvers.fourier.transform import transform_exponentials


class Recall(NamedTuple):
    """The regression and the states. Each array begins with the axes (points, series or 1).

    Attributes:
        coefficients: The regression's.
        factor: A square root U of their covariance.
        states: W T⁻¹ (x − Xβ), with β the `coefficients`.
        leverage: U' X' T⁻¹ W': what the states lose for each of β's independent errors.
        explained: W T⁻¹ W'.
    """

    coefficients: Floats
    factor: Floats
    states: Floats
    leverage: Floats
    explained: Floats

    def weighted(self, weights: Floats) -> "Recall":
        """Return the same with the rows of W multiplied by weights of shape (points, states)."""
        row = weights[:, None, None]
        explained = row * self.explained * row.mT
        return self._replace(
            states=self.states * row[:, 0], leverage=self.leverage * row, explained=explained
        )


def recall_from_products(coefficients: Floats, factor: Floats, products: Floats, holes: int = 0) -> Recall:
    """Return the `Recall` of some series.

    Args:
        coefficients: Those of each series, of shape (points, series, columns).
        factor: Their U, of shape (points, 1, columns, columns).
        products: The products with T⁻¹W' of the design's columns, then of the series, then of W's rows.
        holes: How many of the first columns stand for missing values, and are integrated out.
    """
    columns, series = coefficients.shape[2], coefficients.shape[1]
    of_design, of_series, explained = np.split(products, [columns, columns + series], axis=1)
    leverage = factor[:, 0].mT @ of_design
    lost = leverage[:, :holes]
    return Recall(
        coefficients=coefficients[..., holes:],
        factor=factor[..., holes:, holes:],
        states=of_series - coefficients @ of_design,
        leverage=leverage[:, None, holes:],
        explained=(explained - lost.mT @ lost)[:, None],
    )


def fourier_products(n: int, inverse: Precision, fading: Fading, mean: Floats, halves: Floats) -> Floats:
    """Return the `products` for n equal steps, before the states are weighted.

    `mean` and `halves` are the fields of `Transformed`, for the design's columns and then for the series.
    """
    own_mean, values = transform_exponentials(fading.rates, n)
    drops = fading.drops(np.ones(1))[0]
    own_mean, values = own_mean * drops, values * drops[:, None, None]
    forms = linear_forms(inverse, own_mean, values)
    halves = np.concatenate([halves, values * plan_for(n).multiplicity])
    columns = np.column_stack([np.append(mean, own_mean), halves.reshape(len(halves), -1)])
    products = columns @ forms.reshape(-1, forms.shape[-1]).T
    return products.reshape(len(columns), *forms.shape[:2]).swapaxes(0, 1)
