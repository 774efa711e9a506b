"""The maximum of a likelihood with noise or reversion, in traced code: the host's scan, then three climbs."""

import jax
import jax.numpy as jnp
import numpy as np

from fbm_jax.arrays import EitherArray
from fbm_jax.inference.search import climb
from fbm_jax.inference.starts import HOPELESS, scan_points, scan_values
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.problem import Likelihood

_PEAKS = 2  # along the scan's ridge; the third start is the best point without noise or pull


def global_maximum(likelihood: Likelihood, restricted: bool) -> tuple[Point, jax.Array]:
    """Return the best point of a likelihood with one row, and its `profile` there. They have no axes."""
    peaks, heights = climbed_peaks(likelihood, restricted)
    return peaks.take(jnp.argmax(heights)), heights.max()


def climbed_peaks(likelihood: Likelihood, restricted: bool) -> tuple[Point, EitherArray]:
    """Return some local maxima of a likelihood with one row, and its `profile` there. They may repeat."""
    varying = likelihood.model.varying
    points = scan_points(varying, likelihood.scales, True, likelihood.held.take(0)).map(jnp.asarray)
    rows = np.zeros(points.shape, dtype=int)
    points, values = scan_values(likelihood, restricted, rows, points, likelihood.gls(rows, points))
    starts = _starts(values.reshape(len(values), -1))
    return climb(likelihood, restricted, rows.ravel()[: len(starts)], points.ravel().take(starts), varying)


def _starts(values: jax.Array) -> jax.Array:
    """Return flat places in a scan over H and the noise or the rate. A hopeless one repeats the best."""
    ridge = values.max(axis=1)
    around = jnp.pad(ridge, 1, constant_values=-jnp.inf)
    is_peak = (ridge > around[:-2]) & (ridge >= around[2:])
    heights, along = jax.lax.top_k(jnp.where(is_peak, ridge, -jnp.inf), _PEAKS)
    width = values.shape[1]
    edge = values[:, 0] if width > 1 else values[0]
    places = jnp.append(along * width + values.argmax(axis=1)[along], edge.argmax() * width)
    return jnp.where(jnp.append(heights, edge.max()) > heights[0] - HOPELESS, places, places[0])
