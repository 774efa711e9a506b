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
from fbm_jax.kernels.reversion import FASTEST_KNOWN, RATE, Reverting
from fbm_jax.runtime.rivals import RIVAL_OPTIONS, Rivals, made_exact, reversion_rate, with_rivals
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
_NONE_TO_CHOOSE = Rivals()
_SLOWEST_KNOWN = 1e-100  # for each step, so that its powers stay within float64


@dataclass(frozen=True, kw_only=True)
class Setup:
    """A panel, how to read it, and its model.

    Attributes:
        panel: The data.
        design: How to read them.
        model: Their covariance model, without any ARMA filter. The design has the orders of that.
        held: Each pool's values of the shape parameters that are held.
        noise: The noise's standard deviation, or the factor on known errors, if ν is tied. Otherwise 0.
        pools: The series of each pool, of shape (pools, members).
        pool_axes: The axes of the panel's batch along which series share parameters.
        refused: Series to leave out whatever they hold.
        rolling: Whether the last axis of the batch runs over windows.
        overlap: How many consecutive windows share values.
        after_windows: The covariates in the rows that follow each window, if there are any.
        rivals: What is left to choose of the orders and the shifts, which `fitting.settled` then does.
        orders: Each pool's AR and MA order, once BIC has chosen them.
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
    rivals: Rivals = _NONE_TO_CHOOSE
    orders: Ints | None = None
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

    @property
    def auto_order(self) -> bool:
        """Whether BIC chooses any order."""
        return self.rivals is not _NONE_TO_CHOOSE and self.rivals.auto_order

    @property
    def fullest_kernel(self) -> Kernel:
        """The kernel that has every pool's shape parameters. A pool with gaps has its lags in a filter."""
        return self.model.filtered(self.design.terms.orders).kernel

    @property
    def shift_rows(self) -> Ints:
        """The row of each series' shifts, of shape (series, shifts), with −1 for those that it lacks."""
        rows = np.empty((1, 0), dtype=int) if self.design.shifts is None else self.design.shifts
        return np.broadcast_to(rows, (self.panel.count, rows.shape[1]))

    @lazy
    def variants(self) -> Ints | None:
        """Each pool's AR order, MA order and number of shifts, or None if all are as the design says."""
        terms, shifts = self.design.terms, self.design.shifts
        if self.orders is None and (shifts is None or (shifts >= 0).all()):
            return None
        variants = np.tile([*terms.orders, 0], (len(self.pools), 1))
        if self.orders is not None:
            variants[:, :2] = self.orders
        if shifts is not None:
            variants[:, 2] = (shifts >= 0).sum(axis=1)[self.pools % len(shifts)].max(axis=1)
        return variants

    def of_variant(self, p: int, q: int, shifts: int) -> "Setup":
        """Return the setup for the pools that have one of the `variants`."""
        design = self.design
        if self.orders is not None:
            design = design.with_filter((p, q)) if any(design.terms.arma) else design.with_lags(p)
        return replace(self, design=replace(design, terms=replace(design.terms, shifts=shifts)))

    def with_exact_filter(self, purpose: str) -> "Setup":
        """Return the setup in which any lags are an exact filter, as some `purpose` needs."""
        design, rivals = made_exact(self.design, self.rivals, bool(self.pool_axes), purpose)
        return replace(self, design=design, rivals=rivals)

    def with_span(self) -> "Setup":
        """Return the setup whose rate of reversion, if it has one, is searched as its length allows."""
        if not isinstance(self.model.kernel.process, Reverting):
            return self
        times = self.design.positions or [None]
        spans = [one[-1] - one[0] for one in times if one is not None and len(one)]
        if any(one is None for one in times):
            spans.append(self.panel.lengths.max() - 1)
        span = max(float(max(spans, default=0)) + self.design.added, 2.0)
        return replace(self, model=self.model.with_process(Reverting(span)))

    def pooling(self, axes: tuple[int, ...]) -> "Setup":
        """Return the setup that pools along other axes. Any held parameter must be the same for all."""
        pools = _pools(self.panel.shape, axes)
        return replace(
            self, pools=pools, pool_axes=axes, held=self.held.take(np.zeros(len(pools), dtype=int))
        )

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
    rivals = _NONE_TO_CHOOSE
    rate: float | None = 0.0
    if any(options.get(name) is not DEFAULTS.get(name) for name in RIVAL_OPTIONS):
        design, rivals = with_rivals(panel, design, options, pooled=bool(axes))
        rate = reversion_rate(options, design, rivals)
    kernel = _noiseless_kernel(options["process"], options["exposure"], design)
    noise = _known_noise(options["noise"], design.errors is not None)
    kernel = with_noise(kernel, noise != 0, _noise_place(options["noise_on"], design))
    has_lags = rivals.auto_lags or design.terms.lags > 0
    if noise != 0 and has_lags:
        raise InputError(
            "ar cannot go with noise or errors: the earlier values that it regresses on would be noisy too. "
            f"Use the exact likelihood, with arma=({design.terms.lags or 1}, 0)."
        )
    drops_outliers = arguments.choice("outliers", options["outliers"], ("keep", "drop")) == "drop"
    if drops_outliers and has_lags:
        made_exact(design, rivals, bool(axes), 'outliers="drop"')  # which refuses what cannot have gaps
    setup = Setup(
        panel=panel,
        design=design if design.errors is None else replace(design, error_factor=noise),
        model=_shared_model(kernel, tied=bool(noise)),
        held=Point(),
        noise=noise or 0.0,
        pools=pools,
        pool_axes=axes,
        rivals=rivals,
        drops_outliers=drops_outliers,
    )
    if rate != 0:
        setup = _reverting(setup, rate)
    if hurst is None:
        return setup
    labels = [own for axis, own in enumerate(panel.labels) if axis not in axes]
    hurst = by_series("hurst", hurst, labels[0] if len(labels) == 1 else None)
    return setup.holding_hurst(
        arguments.one_each("hurst", arguments.reals("hurst", hurst, 0, 1), setup.shape)
    )


def _reverting(setup: Setup, rate: float | None) -> Setup:
    """Return the setup with reversion at a known rate for each unit of time, or at a free one."""
    setup = replace(setup, model=setup.model.with_process(Reverting(1.0))).with_span()
    if rate is None:
        return setup
    rates = known_rates(rate, setup.design.steps[setup.pools[:, 0]])
    return replace(setup, model=setup.model.holding(RATE), held=setup.held.moved(RATE, rates))


def known_rates(rate: float, steps: Floats) -> Floats:
    """Return a rate of reversion for each unit of time as rates for each step, if steps last so long."""
    if rate * steps.max() > FASTEST_KNOWN:
        raise InputError(
            f"reversion is {rate:g} for each unit of time, which is {rate * steps.max():g} for each step. "
            f"The values are then all but independent, and the limit is {FASTEST_KNOWN:g}. Check the unit "
            "of time."
        )
    return np.maximum(rate * steps, _SLOWEST_KNOWN)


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
