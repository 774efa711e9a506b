"""Tracks that move further in some directions than in others: a test for that, and the shape of their motion.

A shape is the covariance of a track's coordinates, scaled so that its diagonal has a mean of 1. A track is an
array of positions by (frame, coordinate), with NaN in its gaps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from fbm_jax.arrays import Floats

_ROUNDS = 30
_FLATTEST = 1e-6  # the least ratio of two axes' variances
_OWN_LEVEL = 0.005  # the p-value below which tracks get shapes of their own


class Stretch(NamedTuple):
    """A test that all directions are alike, and about how many times longer the longest axis is."""

    pvalue: float
    ratio: float


class Scatter(NamedTuple):
    """Sums of products of each track's coordinates.

    Attributes:
        total: Those sums, of shape (track, coordinate, coordinate).
        noise: What the noise adds to each one's diagonal.
        freedom: Their degrees of freedom.
    """

    total: Floats
    noise: Floats
    freedom: Floats

    @classmethod
    def of(
        cls, vectors: Sequence[Floats], noise_variances: Floats | float, degrees_each: float, used: int
    ) -> "Scatter":
        """Sum each track's complete vectors. Each has some degrees of freedom, and a fit `used` a few."""
        complete = [own[np.isfinite(own).all(axis=1)] for own in vectors]
        counts = np.array([len(own) for own in complete])
        total = np.array([own.T @ own for own in complete])
        is_used = np.trace(total, axis1=1, axis2=2) > 0
        return cls(total, counts * noise_variances, is_used * np.maximum(degrees_each * counts - used, 0))


def turns(track: Floats) -> Floats:
    """Return the changes from each step to the next. They have no drift, and little memory whatever H is."""
    return np.diff(track, 2, axis=0)


def stretch_tests(tracks: Sequence[Floats]) -> tuple[Stretch, Stretch]:
    """Test for a direction that all tracks prefer, and for one of each track's own.

    These are Bingham's tests on the directions of every other turn. Heavy tails do not disturb them.
    """
    width = tracks[0].shape[1]
    excesses, counts = np.zeros((len(tracks), width, width)), np.zeros(len(tracks))
    for i, track in enumerate(tracks):
        vectors = turns(track)[::2]
        lengths = np.hypot.reduce(vectors, axis=1, keepdims=True)
        directions = vectors[lengths[:, 0] > 0] / lengths[lengths[:, 0] > 0]
        counts[i] = len(directions)
        excesses[i] = directions.T @ directions - counts[i] * np.eye(width) / width
    return _bingham(excesses.sum(axis=0)[None], counts.sum()[None]), _bingham(excesses, counts)


def _bingham(excesses: Floats, counts: Floats) -> Stretch:
    """Test sums of so many directions' outer products, less their means. Each may lean its own way."""
    width = excesses.shape[1]
    excesses, counts = excesses[counts > 1], counts[counts > 1]
    if not len(counts) or width < 2:
        return Stretch(1.0, 1.0)
    degrees = (width - 1) * (width + 2) / 2
    statistic = width * (width + 2) / 2 * np.sum(excesses**2, axis=(1, 2)) @ (1 / counts)
    mean, variance = degrees * len(counts), 2 * degrees * np.sum(1 - 1 / counts)
    pvalue = chdtrc(2 * mean**2 / variance, 2 * mean * statistic / variance)
    # In a plane, the doubled angles of a motion that is stretched by r have a resultant of (r − 1) / (r + 1).
    resultant = min(np.sqrt(max(statistic - mean, 0) / (degrees * np.sum(counts - 1))), 0.98)
    return Stretch(float(pvalue), float((1 + resultant) / (1 - resultant)))


def common_shape(scatter: Scatter) -> Floats:
    """Return the shape that tracks of different sizes share. With no noise it is the likelihood's maximum."""
    total, noise, freedom = (field[scatter.freedom > 0] for field in scatter)
    identity = np.eye(total.shape[1])
    shape: Floats = identity
    for _ in range(_ROUNDS if len(total) else 0):
        weights = freedom / np.einsum("ij,tij->t", np.linalg.inv(shape), total)
        shape = _as_shapes(np.einsum("t,tij->ij", weights, total) - weights @ noise * identity)
    return shape


def differ_in_shape(tracks: Sequence[Floats], common: Floats) -> bool:
    """Return whether the tracks prefer directions of their own, beyond a shape that they share."""
    to_round = np.linalg.inv(np.linalg.cholesky(common)).T
    return len(tracks) > 1 and stretch_tests([track @ to_round for track in tracks])[1].pvalue < _OWN_LEVEL


def own_shapes(scatter: Scatter, common: Floats) -> Floats:
    """Return each track's shape, drawn towards the common one by as much as its own data are weak."""
    used = scatter.freedom > 0
    total, noise, freedom = (field[used] for field in scatter)
    width = len(common)
    # John's measure of how far a track is from the common shape, and its mean if that is only by chance.
    relative = np.linalg.inv(common) @ total
    distance = width * np.einsum("tij,tji->t", relative, relative) / np.einsum("tii->t", relative) ** 2 - 1
    by_chance = (width + 2) * (width - 1) / (freedom * width + 2)
    between = max(np.average(distance - by_chance, weights=freedom), 0)
    trust = (between / (between + by_chance))[:, None, None]
    shapes = np.tile(common, (len(used), 1, 1))
    shapes[used] = trust * _as_shapes(total - noise[:, None, None] * np.eye(width)) + (1 - trust) * common
    return shapes


def _as_shapes(matrices: Floats) -> Floats:
    """Return the nearest shapes to some symmetric matrices. One with no positive variance becomes round."""
    variances, axes = np.linalg.eigh(matrices)
    variances = np.maximum(variances, _FLATTEST * np.maximum(variances[..., -1:], 1e-290))
    return (axes * (variances / variances.mean(axis=-1, keepdims=True))[..., None, :]) @ axes.mT
