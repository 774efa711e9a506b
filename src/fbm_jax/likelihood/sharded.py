"""The spectral solver with its work on the data spread over JAX's devices."""

import os
import sys
from collections.abc import Sequence
from functools import cache, cached_property
from importlib.util import find_spec
from typing import Any

import numpy as np

from fbm_jax.likelihood.plan import plan_for
from fbm_jax.likelihood.precision import Precision, mean_and_quadratic_on_grid
from fbm_jax.likelihood.sample import Sample
from fbm_jax.likelihood.spectral import SpectralSolver
from fbm_jax.likelihood.transform import Transformed, transform

_GRID_AT_ONCE = 14  # every grid is cut or padded to this, so that one compilation serves all
_COMPILED_SHAPES = 32


def default_devices() -> tuple[Any, ...]:
    """Return the local devices if there is an accelerator or several, and otherwise none.

    Importing JAX takes longer than most fits, so it is skipped when nothing could be found.
    """
    configured = "JAX_NUM_CPU_DEVICES" in os.environ or "device_count" in os.environ.get("XLA_FLAGS", "")
    if not ("jax" in sys.modules or configured or find_spec("jax_plugins") or find_spec("libtpu")):
        return ()
    import jax

    devices = tuple(jax.local_devices())
    return devices if len(devices) > 1 or devices[0].platform != "cpu" else ()


@cache
def _kernels() -> tuple[Any, Any, set[tuple[int, ...]]]:
    import jax

    return jax.jit(transform), jax.jit(mean_and_quadratic_on_grid), set()


class ShardedSolver(SpectralSolver):
    """Gives each device an equal share of the series. It handles no covariates."""

    def __init__(self, sample: Sample, devices: Sequence[Any]) -> None:
        super().__init__(sample)
        self._devices = devices

    def __reduce__(self) -> tuple[Any, ...]:
        return SpectralSolver, (self._sample,)  # devices cannot be pickled

    @cached_property
    def shards(self) -> Transformed:
        """The transformed series, on the devices."""
        import jax

        x, count = self._sample.increments, len(self._devices)
        share = 1 << (-(-len(x) // count) - 1).bit_length()  # a power of two, so that shapes recur
        x = np.pad(x, [(0, share * count - len(x)), (0, 0)])
        compiled_transform, compiled_evaluation, shapes = _kernels()
        shapes.add(x.shape)
        if len(shapes) > _COMPILED_SHAPES:
            shapes.clear()
            compiled_transform.clear_cache()
            compiled_evaluation.clear_cache()
        mesh = jax.sharding.Mesh(np.array(self._devices), ("series",))
        with jax.enable_x64():
            return compiled_transform(jax.device_put(x, jax.NamedSharding(mesh, jax.P("series"))))

    def power(self, rows: np.ndarray) -> np.ndarray:
        """See `SpectralSolver.power`."""
        return np.asarray(self.shards.power)[rows]

    def mean_and_quadratic(self, inverse: Precision, rows: np.ndarray) -> np.ndarray:
        """See `SpectralSolver.mean_and_quadratic`."""
        import jax

        points, parts = len(inverse.log_det), []
        width = 1 if points == 1 else _GRID_AT_ONCE
        with jax.enable_x64():
            for first in range(0, points, width):
                index = np.minimum(first + np.arange(width), points - 1)
                some = Precision(*(field[index] for field in inverse))
                parts.append(np.asarray(_kernels()[1](plan_for(self._n), some, self.shards)))
        return np.concatenate(parts, axis=1)[:, :points, rows]
