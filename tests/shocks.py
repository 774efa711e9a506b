"""Shocks of mean square 1 that are not independent normals, and fGn made from them."""

import numpy as np
import reference


def normal(rng, shape):
    return rng.normal(size=shape)


def student(df):
    return lambda rng, shape: rng.standard_t(df, shape) * np.sqrt(1 - 2 / df)


def garch(draw):
    """GARCH(0.1, 0.88), after 300 steps to settle."""

    def shocks(rng, shape):
        values, variance = draw(rng, (300 + shape[-1], *shape[:-1])), 1.0
        for value in values:
            value *= np.sqrt(variance)
            variance = 0.02 + 0.1 * value**2 + 0.88 * variance
        return np.moveaxis(values[300:], 0, -1)

    return shocks


def jump(rng, shape):
    """The scale triples for the last fifth."""
    return normal(rng, shape) * np.where(np.arange(shape[-1]) < 0.8 * shape[-1], 1, 3) / np.sqrt(2.6)


SHOCKS = {
    "normal": normal,
    "t3": student(3),
    "garch": garch(normal),
    "garch-t5": garch(student(5)),
    "jump": jump,
}


def fractional(shocks, hurst):
    """Return series whose one-step errors under fGn are the shocks."""
    return shocks @ np.linalg.cholesky(reference.fgn_covariance(shocks.shape[-1], hurst)).T
