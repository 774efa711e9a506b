"""Where the priors are evaluated, and where the chains of NUTS run."""

from collections.abc import Sequence

import jax


def cpu_devices() -> list[jax.Device]:
    """Return the CPU devices, or JAX's default ones if its platforms were set to leave out the CPU."""
    try:
        return jax.local_devices(backend="cpu")
    except RuntimeError:
        return jax.local_devices()


def chain_devices(chains: int, asked: Sequence[jax.Device]) -> tuple[jax.Device, ...]:
    """Return the most devices that share the chains evenly, from those asked for or else from the CPU's.

    A step of NUTS on a table is a long row of tiny operations, each of which a GPU would have to launch.
    """
    devices = asked or cpu_devices()
    count = max(count for count in range(1, len(devices) + 1) if chains % count == 0)
    return tuple(devices[:count])
