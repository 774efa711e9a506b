"""`simulate`."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from fbm_jax.arrays import Floats
from fbm_jax.errors import InputError
from fbm_jax.kernels.feedback import averaged, fed_back, largest_root
from fbm_jax.kernels.model import CovarianceModel
from fbm_jax.kernels.parameters import Point
from fbm_jax.kernels.reversion import RATE, Reverting
from fbm_jax.kernels.sampling import circulant_amplitudes, circulant_noise, embedding_size, paxson_noise
from fbm_jax.likelihood.solvers.recursion.factor import Factor
from fbm_jax.numerics.memory import check_memory, explaining_memory_errors
from fbm_jax.numerics.thread_pool import ThreadPool
from fbm_jax.runtime.setup import kernel_for, known_rates
from fbm_jax.series import arguments
from fbm_jax.series.frames import is_series
from fbm_jax.series.kinds import Kind, checked_kind
from fbm_jax.series.matching import by_series
from fbm_jax.series.options import ProcessName
from fbm_jax.series.sample import Layout

_VALUES_A_BLOCK = 2**18  # each block has its own random stream, so the threads cannot change the result
_VALUES_AT_ONCE = 2**15  # keeps the temporaries in the processor's cache
_MOST_VALUES = 2**31
_TEMPORARIES = 11  # series' worth, for each that a thread is drawing
_IN_PARTS = "Simulate fewer or shorter series at a time."
_LARGEST_ROOT = 0.99999
_FORGOTTEN = 1e-12


@explaining_memory_errors(_IN_PARTS)
def simulate(
    n: int,
    hurst: ArrayLike,
    *,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    dt: float = 1.0,
    process: ProcessName = "fbm",
    ar: ArrayLike = (),
    ma: ArrayLike = (),
    reversion: float = 0.0,
    shifts: Mapping[int, float] | None = None,
    exposure: float = 0.0,
    size: int | tuple[int, ...] = (),
    seed: int | np.random.Generator | None = None,
    kind: Kind = "path",
    method: Literal["exact", "paxson"] = "exact",
) -> Floats:
    """Draw Y(t) = μt + σB^H(t) at t = 0, dt, …, n dt.

    Args:
        n: The number of increments.
        hurst: H in (0, 1). Like `mu` and `sigma`, it may be an array that broadcasts with `size`.
        mu: The drift for each unit of time.
        sigma: The scale, for each unit of time to the power H.
        dt: How long a step lasts.
        process: As for `fit`. With "arfima" the steps are ARFIMA(0, d, 0), for d = H − ½.
        ar: The coefficients φ of a stationary autoregression on the increments, whose errors are the
            steps of σB^H. The series starts in its steady state, and `mu` stays its drift.
        ma: The coefficients θ of a moving average on those errors, with statsmodels' signs.
        reversion: The rate at which a path is pulled back, for each unit of time. It is drawn in its steady
            state, and measured from its first value. With `mu` it is pulled to a line.
        shifts: A dict from a position among the values to the jump by which all from there on are raised.
            For prices it is a jump in their logarithm.
        exposure: The share of each step over which a value is averaged, from 0 to 1. A path is then
            measured from its first mean.
        size: The batch's shape.
        seed: An integer or a NumPy generator. None gives different paths each time.
        kind: "path" gives n + 1 values that start at 0, "prices" their exponentials, and
            "increments" the n steps.
        method: "exact" is circulant embedding. "paxson" is the approximation that the paper used.

    Returns:
        An array with time on the last axis.

    Examples:
        >>> import fbm_jax as fbm
        >>> fbm.simulate(100, [0.3, 0.7], size=(5, 2), seed=0).shape
        (5, 2, 101)
    """
    n = arguments.whole_number("n", n, 1, arguments.MAX_LENGTH)
    dt = arguments.real("dt", dt, 0)
    is_path = checked_kind(kind, None) != "increments"
    exact = arguments.choice("method", method, ("exact", "paxson")) == "exact"
    labels = next((given.index for given in (hurst, mu, sigma) if is_series(given)), None)
    mu, sigma = by_series("mu", mu, labels), by_series("sigma", sigma, labels)
    parameters = (
        arguments.reals("hurst", hurst, 0, 1),
        arguments.reals("mu", mu),
        arguments.reals("sigma", sigma, 0),
    )
    shape = _batch_shape(size, parameters, n)
    phi = arguments.reals("ar", np.atleast_1d(ar))
    theta = arguments.reals("ma", np.atleast_1d(ma))
    lead = _lead(phi, theta)
    jumps = _jumps(shifts, n + is_path)
    kernel = kernel_for(process, exposure)
    if others := ", ".join(parameter.name for parameter in kernel.parameters[1:]):
        raise InputError(
            f'simulate takes no shape parameter but hurst, and process="{process}" also has {others}.'
        )
    held = Point()
    if rate := _rate(reversion, is_path, process, lead):
        kernel = CovarianceModel(kernel).with_process(Reverting(n)).kernel
        held = Point({RATE: known_rates(rate, np.array(dt))})
    series = math.prod(shape)
    temporaries = _TEMPORARIES * (lead + n) * min(series, os.cpu_count() or 1)
    check_memory(series * (n + is_path + len(parameters)) + temporaries, _IN_PARTS)
    hursts, mus, sigmas = (np.broadcast_to(values, shape).reshape(-1, 1) for values in parameters)
    result = np.zeros((len(hursts), n + is_path))
    points = held.moved("hurst", hursts[:, 0])
    half = embedding_size(lead + n)
    one_hurst = len(hursts) > 0 and np.ptp(hursts) == 0
    shared = circulant_amplitudes(kernel, half, points.take(0)) if exact and one_hurst and not rate else None

    def fill(rows: range, rng: np.random.Generator) -> None:
        for first in rows:
            some = slice(first, min(first + rows.step, rows.stop))
            count = some.stop - some.start
            own = points.take(some)
            if exact and rate:  # its circulant embedding may not be exact
                normals = rng.standard_normal((count, n))
                factor = Factor(Layout(n), kernel)
                if one_hurst:
                    steps = factor.colour(own.take(slice(1)), normals.T[None])[0].T
                else:
                    steps = factor.colour(own, normals[..., None])[..., 0]
            elif exact:
                amplitudes = circulant_amplitudes(kernel, half, own) if shared is None else shared
                normals = rng.standard_normal((count, 2 * half + 2)).view(complex)
                steps = circulant_noise(amplitudes, normals, lead + n)
            else:
                steps = paxson_noise(rng, count, lead + n, partial(kernel.spectrum, point=own))
            steps = fed_back(averaged(steps, theta), phi)[:, lead:]
            steps *= sigmas[some] * kernel.process.step_sd(dt, own)[:, None]
            steps += mus[some] * dt
            if is_path:
                np.cumsum(steps, axis=1, out=result[some, 1:])
            else:
                result[some] = steps

    block, step = max(1, _VALUES_A_BLOCK // (lead + n)), max(1, _VALUES_AT_ONCE // (lead + n))
    blocks = [range(first, min(first + block, len(hursts)), step) for first in range(0, len(hursts), block)]
    streams = _streams(seed, len(blocks))
    with ThreadPool(os.cpu_count()) as pool:
        list((pool.map if len(blocks) > 1 else map)(fill, blocks, streams))
    for position, jump in jumps.items():
        result[:, position:] += jump
    if kind == "prices":
        if max(result.max(initial=0), -result.min(initial=0)) > 700:
            raise InputError(
                "These prices would overflow. Use a smaller sigma, mu or dt, or simulate the log as a path."
            )
        np.exp(result, out=result)
    return result.reshape(*shape, n + is_path)


def _rate(reversion: object, is_path: bool, process: str, lead: int) -> float:
    """Return the option `reversion`, if the others allow it."""
    if reversion is True:
        raise InputError("simulate takes the rate of reversion itself, such as reversion=0.1.")
    if (rate := arguments.real("reversion", reversion or 0.0)) < 0:
        raise InputError(f"reversion is {rate:g}, but a rate cannot be negative.")
    if rate and not is_path:
        raise InputError('reversion pulls a path back to a level, so draw the values with kind="path".')
    if rate and (process != "fbm" or lead):
        raise InputError('reversion is for process="fbm", with no ar or ma.')
    return rate


def _jumps(shifts: object, count: int) -> dict[int, float]:
    """Return the option `shifts`, for series of so many values."""
    if not isinstance(shifts, Mapping | None):
        raise InputError(
            f"shifts must be a dict from positions to sizes, such as {{50: 2.0}}, not {shifts!r}."
        )
    return {
        arguments.whole_number("a position of shifts", position, 1, count - 1): arguments.real(
            "a shift's size", size
        )
        for position, size in (shifts or {}).items()
    }


def _lead(ar: Floats, ma: Floats) -> int:
    """Return how many steps a filter takes to forget its start."""
    for name, side in (("ar", ar), ("ma", ma)):
        if side.ndim > 1:
            raise InputError(
                f"{name} must be one sequence of coefficients for all series, not the shape {side.shape}."
            )
    root = float(largest_root(ar))
    if root > _LARGEST_ROOT:
        raise InputError(
            f"ar has a root of size {root:.6g}, and a stationary series needs all below {_LARGEST_ROOT}. "
            "ar holds the coefficients here, not their number."
        )
    return len(ar) + len(ma) + (math.ceil(math.log(_FORGOTTEN) / math.log(root)) if root else 0)


def _batch_shape(size: object, parameters: tuple[Floats, ...], n: int) -> tuple[int, ...]:
    sizes = tuple(
        arguments.whole_number("size", one, 0) for one in (size if isinstance(size, tuple | list) else [size])
    )
    try:
        shape = np.broadcast_shapes(sizes, *(values.shape for values in parameters))
    except ValueError:
        shapes = ", ".join(str(values.shape) for values in parameters)
        raise InputError(
            f"size {sizes} and the shapes of hurst, mu and sigma, {shapes}, do not broadcast."
        ) from None
    if math.prod(shape) * n > _MOST_VALUES:
        raise InputError(
            f"That is {math.prod(shape) * n:,} values, and the limit is {_MOST_VALUES:,}. Simulate in parts."
        )
    return shape


def _streams(seed: int | np.random.Generator | None, count: int) -> list[np.random.Generator]:
    children = np.random.SeedSequence(arguments.entropy(seed)).spawn(count)
    return [np.random.Generator(np.random.SFC64(child)) for child in children]
