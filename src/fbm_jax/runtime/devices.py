"""Whether a fit runs on JAX's devices, and on which. Nothing here starts JAX unless a GPU may answer."""

import os
import pkgutil
import sys
from collections.abc import Iterable
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np

from fbm_jax.errors import InputError
from fbm_jax.kernels.reversion import Reverting
from fbm_jax.runtime.setup import Setup
from fbm_jax.runtime.threads import on_worker, usable_cores
from fbm_jax.series.resident import is_jax_array

if TYPE_CHECKING:
    from jax import Device

FLOAT64_PLATFORMS = ("cpu", "gpu")  # JAX calls CUDA and ROCm "gpu". TPUs and Metal have no float64 FFT.
_CORE_SECONDS_A_VALUE = 3e-8  # what the host takes
_SERIES_OVERHEAD = 1024  # what its search costs for each series, counted in values
# Unasked, a GPU gets only what would take the host longer than these many seconds.
_WORTH_KEEPING = 3.0  # data that are there already: the time to compile the program
_WORTH_SENDING = 10.0  # other data: that, and an allowance for starting the GPU and sending them
_FEWEST_SERIES = 64  # of fewer, the host would check too large a share
_LONGEST_SERIES = 2**17  # and so it would of longer ones, since a chunk holds few
_LONGEST_WITH_NOISE = 2**14  # past this, the tables' matrices take too long and too much memory to prepare


def choose_devices(setup: Setup, asked: "Iterable[Device] | None", parts: int = 1) -> "tuple[Device, ...]":
    """Return the devices for a batch that is one of so many `parts`. None at all means the host."""
    if asked is not None:
        devices = checked_devices(asked)
        return () if devices and obstacle(setup) else devices
    panel = setup.panel
    if panel.count < _FEWEST_SERIES or panel.lengths[0] > _LONGEST_SERIES or obstacle(setup):
        return ()
    # A CPU device is never chosen: it is about as fast as NumPy, but must compile first.
    values = parts * panel.count * (int(panel.lengths[0]) + _SERIES_OVERHEAD)
    host_seconds = _CORE_SECONDS_A_VALUE * values / usable_cores()
    if is_jax_array(panel.values) and (own := _gpus(panel.values.devices())):
        return own if host_seconds > _WORTH_KEEPING else ()
    if host_seconds > _WORTH_SENDING and _may_claim_memory() and _gpu_plugin_is_enabled():
        return _gpus(_local_devices())
    return ()


def _may_claim_memory() -> bool:
    """Return whether this process may start JAX on a GPU, which by default takes 75% of its memory.

    A worker process may share its GPU with others, so it needs a sign that someone has thought of that.
    """
    grows_as_needed = os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE", "") in ("false", "False", "0")
    has_a_share = not {"XLA_PYTHON_CLIENT_MEM_FRACTION", "XLA_CLIENT_MEM_FRACTION"}.isdisjoint(os.environ)
    multiprocessing = sys.modules.get("multiprocessing")
    is_worker = on_worker() or bool(multiprocessing and multiprocessing.parent_process())
    return grows_as_needed or has_a_share or not is_worker


def obstacle(setup: Setup) -> str | None:
    """Return what a device cannot take of a batch, in words, or None if it can take it all."""
    panel, design, kernel = setup.panel, setup.design, setup.model.kernel
    if setup.pool_axes:
        return "pools"
    if design.errors is not None:
        return "known errors"
    if panel.dropped:
        return "series whose outliers were dropped"
    if setup.auto_order or design.terms.has_short_memory:
        return "moving-average terms" if design.terms.orders[1] else "autoregressive terms"
    if setup.rivals.auto_shifts or design.terms.shifts:
        return "shifts"
    if isinstance(kernel.process, Reverting):
        return "reversion"
    if len(kernel.process.parameters) > 1:
        return f'process="{kernel.process.name}"'
    if panel.expanding:
        return "expanding windows"
    if isinstance(panel.values, list) and len({(len(one), one.dtype) for one in panel.values}) > 1:
        return "series of different lengths or types"
    if any(one is not None and (np.diff(one) != 1).any() for one in design.positions or ()):
        return "unequal steps"
    if design.terms.clocked > design.drift and np.ptp(design.steps):
        return "a trend or a cycle of series whose steps differ"
    n = panel.lengths[0] - design.values_spent
    if n <= design.terms.count + len(setup.model.free):
        return "series this short"
    if setup.model.noisy and n > _LONGEST_WITH_NOISE:
        return f"noise in series of more than {_LONGEST_WITH_NOISE:,} steps"
    return None


def named_devices(asked: "Iterable[Device]") -> "tuple[Device, ...]":
    """Return the `devices` argument as a tuple, without checking what it holds."""
    return tuple(asked) if isinstance(asked, Iterable) and not isinstance(asked, str) else (asked,)


def checked_devices(asked: "Iterable[Device]") -> "tuple[Device, ...]":
    """Return the devices that were asked for, if they can work in float64."""
    devices = named_devices(asked)
    for device in devices:
        if not hasattr(device, "platform"):
            raise InputError(f"devices must hold JAX devices, as jax.devices() does, not {device!r}.")
        if device.platform not in FLOAT64_PLATFORMS:
            raise InputError(
                f"This works in float64, which a {device.platform} device cannot run. Pass devices=[], or "
                "use the JAX functions, such as joint_mle, in float32."
            )
    return devices


def _gpus(devices: "Iterable[Device]") -> "tuple[Device, ...]":
    return tuple(sorted((device for device in devices if device.platform == "gpu"), key=lambda gpu: gpu.id))


def _gpu_plugin_is_enabled() -> bool:
    """Look for a CUDA or ROCm plugin without starting JAX's backend, after which a process cannot fork."""
    plugins = find_spec("jax_plugins")
    found = pkgutil.iter_modules(plugins.submodule_search_locations) if plugins else ()
    if not any(module.name.startswith(("xla_cuda", "xla_rocm")) for module in found):
        return False
    import jax

    allowed = jax.config.values["jax_platforms"]
    return not allowed or any(name in allowed for name in ("cuda", "rocm", "gpu"))


def _local_devices() -> "list[Device]":
    import jax

    try:
        return jax.local_devices()
    except RuntimeError:  # the plugin is there, but its driver is not
        return []
