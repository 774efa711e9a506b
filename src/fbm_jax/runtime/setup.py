"""A batch and everything that is assumed about it, checked and put together."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from fbm_jax.arrays import Floats, Ints
from fbm_jax.caching import lazy
from fbm_jax.errors import InputError
from fbm_jax.kernels.blur import Blurred
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.model import PROCESSES, CovarianceModel
from fbm_jax.kernels.noise import NOISE_KINDS, Noisy
from fbm_jax.kernels.parameters import HURST, Point
from fbm_jax.series import arguments
from fbm_jax.series.codes import checked_codes
from fbm_jax.series.covariates import LaterCovariates
from fbm_jax.series.design import Design, make_design
from fbm_jax.series.matching import by_series
from fbm_jax.series.options import DEFAULTS, ModelOptions, NoisePlace
from fbm_jax.series.panel import Panel
from fbm_jax.series.parameter_names import PER_SERIES, Parameter
from fbm_jax.series.sample import Refusal
from fbm_jax.series.terms import SEVERAL

_NOISE_PLACES = get_args(NoisePlace)


@dataclass(frozen=True, kw_only=True)
class Setup:
    """A panel, how to read it, and its model.

    Attributes:
        panel: The data.
        design: How to read them.
        model: Their covariance model.
        held: Each pool's values of the shape parameters that are held.
        noise: The noise's standard deviation, or the factor on known errors, if ν is tied. Otherwise 0.
        pools: The series of each pool, of shape (pools, members).
        pool_axes: The axes of the panel's batch along which series share parameters.
        refused: Series to leave out whatever they hold.
        rolling: Whether the last axis of the batch runs over windows.
        overlap: How many consecutive windows share values.
        after_windows: The covariates in the rows that follow each window, if there are any.
        auto_order: Whether BIC chooses the number of lags, which `orders.with_orders` then does.
        drops_outliers: Whether outliers become gaps, which `dropping.without_outliers` then sees to.
    """

    panel: Panel
    design: Design
    model: CovarianceModel
    held: Point
    noise: float
    pools: Ints
    pool_axes: tuple[int, ...]
    refused: tuple[Refusal, ...] = ()
    rolling: bool = False
    overlap: int = 1
    after_windows: LaterCovariates | None = None
    auto_order: bool = False
    drops_outliers: bool = False

    @lazy
    def shape(self) -> tuple[int, ...]:
        """The shape of the shared parameters."""
        return tuple(size for axis, size in enumerate(self.panel.shape) if axis not in self.pool_axes)

    @lazy
    def estimated(self) -> tuple[Parameter, ...]:
        """The parameters that are not fixed, in the order of a table."""
        terms = self.design.terms
        return *terms.names[: terms.drift], "sigma", *self.model.estimated, *terms.names[terms.drift :]

    def pooling(self, axes: tuple[int, ...]) -> "Setup":
        """Return the setup that pools along other axes. No parameter may be held."""
        return replace(self, pools=_pools(self.panel.shape, axes), pool_axes=axes)

    def holding_hurst(self, hurst: Floats | float) -> "Setup":
        """Return the setup in which H is held, at one value or at one for each pool."""
        held = self.held.moved(HURST.name, np.full(len(self.pools), hurst))
        return replace(self, model=self.model.holding(HURST.name), held=held)

    def blank(self, name: Parameter, *tail: int) -> Floats:
        """Return NaN in the shape that the statistics give a parameter: a row for each pool."""
        shape = self.pools.shape if name in PER_SERIES else self.pools.shape[:1]
        if name in SEVERAL:
            shape = (*shape, len(self.design.terms.suffixes(name)))
        return np.full((*shape, *tail), np.nan)

    def by_pool(self, values: np.ndarray) -> np.ndarray:
        """Give values with a row for each pool the batch's shape."""
        return values.reshape((*self.shape, *values.shape[1:]))

    def by_series(self, values: np.ndarray) -> np.ndarray:
        """Give values with the leading axes (pool, member) a row for each series."""
        result = np.empty((self.panel.count, *values.shape[2:]), values.dtype)
        result[self.pools] = values
        return result

    def spread(self, values: ArrayLike) -> np.ndarray:
        """Return a flat array that gives each series its pool's value."""
        return self.by_series(np.reshape(values, (-1, 1)))


def make_setup(panel: Panel, hurst: ArrayLike | None, given: ModelOptions) -> Setup:
    """Check everything that can be checked without reading the values."""
    options = DEFAULTS | given
    if (missing := checked_codes(options["missing"])) != panel.missing:
        panel = replace(panel, missing=missing)
    axes = arguments.pool_axes(options["pool"], panel.shape)
    pools = _pools(panel.shape, axes)
    panel, design = make_design(panel, options, pools)
    kernel = _noiseless_kernel(options["process"], options["exposure"], design)
    noise = _known_noise(options["noise"], design.errors is not None)
    kernel = with_noise(kernel, noise != 0, _noise_place(options["noise_on"], design))
    auto_order = isinstance(options["ar"], str)
    if noise != 0 and (auto_order or design.terms.lags):
        raise InputError(
            "ar cannot go with noise or errors: the earlier values that it regresses on would be noisy too. "
            "Use one or the other."
        )
    drops_outliers = arguments.choice("outliers", options["outliers"], ("keep", "drop")) == "drop"
    if drops_outliers and (auto_order or design.terms.lags):
        raise InputError('outliers="drop" makes gaps, which ar does not allow. Use one or the other.')
    setup = Setup(
        panel=panel,
        design=design if design.errors is None else replace(design, error_factor=noise),
        model=_shared_model(kernel, tied=bool(noise)),
        held=Point(),
        noise=noise or 0.0,
        pools=pools,
        pool_axes=axes,
        auto_order=auto_order,
        drops_outliers=drops_outliers,
    )
    if hurst is None:
        return setup
    labels = [own for axis, own in enumerate(panel.labels) if axis not in axes]
    hurst = by_series("hurst", hurst, labels[0] if len(labels) == 1 else None)
    return setup.holding_hurst(
        arguments.one_each("hurst", arguments.reals("hurst", hurst, 0, 1), setup.shape)
    )


def kernel_for(process: object, exposure: object) -> Kernel:
    """Return the kernel that the options `process` and `exposure` ask for."""
    sharp = PROCESSES[arguments.choice("process", process, list(PROCESSES))]
    if not (share := arguments.exposure(exposure)):
        return sharp
    if sharp.on_grid:
        raise InputError(
            f'exposure cannot go with process="{process}", which has no path between its steps to average. '
            'Use process="fbm", or leave exposure out.'
        )
    return Blurred(sharp, share)


def with_noise(kernel: Kernel, noisy: bool, noise_on: object) -> Kernel:
    """Return the kernel with white noise where the option `noise_on` says, if it is `noisy`."""
    place = arguments.choice("noise_on", noise_on, _NOISE_PLACES)
    if place == "increments" and not noisy:
        raise InputError('noise_on="increments" says where the noise is, but there is none. Add noise=True.')
    return Noisy(kernel, NOISE_KINDS[place]) if noisy else kernel


@lru_cache(maxsize=64)
def _shared_model(kernel: Kernel, tied: bool) -> CovarianceModel:
    """Return a model that fits share, so that its lazy attributes are worked out once."""
    return CovarianceModel(kernel, tied=tied)


def _pools(shape: tuple[int, ...], axes: tuple[int, ...]) -> Ints:
    if not axes:
        return np.arange(math.prod(shape))[:, None]
    kept = [axis for axis in range(len(shape)) if axis not in axes]
    series = np.arange(math.prod(shape)).reshape(shape).transpose(*kept, *axes)
    return series.reshape(math.prod(shape[axis] for axis in kept), -1)


def _noiseless_kernel(process: object, exposure: object, design: Design) -> Kernel:
    kernel = kernel_for(process, exposure)
    if design.timed and kernel.on_grid and not design.has_steps:
        need = "exposure is a share of a step" if kernel.exposure else f'process="{process}" has whole steps'
        raise InputError(
            f"{need}, but these times are not whole multiples of their shortest interval. If they only "
            "jitter, round them, or give dt with NaN for the missing values."
        )
    return kernel


def _known_noise(noise: object, known_errors: bool) -> float | None:
    """Return the standard deviation that the `noise` option gives, or None if it is to be estimated."""
    if isinstance(noise, bool | np.bool_):
        return None if noise else float(known_errors)
    sd = arguments.real("noise", noise)
    if sd < 0:
        raise InputError(f"noise is {sd}, but a standard deviation cannot be negative.")
    return sd


def _noise_place(noise_on: object, design: Design) -> NoisePlace:
    """Return where the noise is. Known errors are always on the values that were given."""
    place = arguments.choice("noise_on", noise_on, _NOISE_PLACES)
    if design.errors is None:
        return place
    if place == "increments" and design.is_path:
        raise InputError('errors are on the values of a path, so they cannot go with noise_on="increments".')
    return "path" if design.is_path else "increments"
