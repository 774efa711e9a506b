"""The model options that every entry point takes, and the types of their other arguments."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias, TypedDict, get_args

from numpy.typing import ArrayLike

from fbm_jax.series.kinds import Kind

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

Data: TypeAlias = ArrayLike | Sequence[ArrayLike] | Mapping[str, ArrayLike]
Priors: TypeAlias = Mapping[str, "Distribution"]
Method: TypeAlias = Literal["ml", "reml"]
METHODS: tuple[Method, ...] = get_args(Method)
ProcessName: TypeAlias = Literal["fbm", "arfima"]
NoisePlace: TypeAlias = Literal["path", "increments"]
TimeUnit: TypeAlias = Literal[
    "ns", "us", "ms", "seconds", "minutes", "hours", "days", "weeks", "months", "years"
]
Repeats: TypeAlias = Literal["error", "keep", "last", "mean"]
REPEATS: tuple[Repeats, ...] = get_args(Repeats)
Outliers: TypeAlias = Literal["keep", "drop"]
NOT_STORED = "<not stored>"  # stands for an array among the options that a Dataset records


class ProcessOptions(TypedDict, total=False):
    """The options that apply to particle tracks too.

    Attributes:
        dt: How long a step lasts. μ is per unit of time, and σ per unit of time to the power H.
        drift: False fixes μ at 0. By default it is free, except with `reversion`.
        reversion: True pulls a path back to a level, or with `drift=True` to a line, at a rate that is
            estimated. A number fixes that rate, for each unit of time.
        noise: True estimates the standard deviation of white measurement noise. A number fixes it.
        exposure: The share of each step over which a value of the path is averaged, from 0 to 1. It is
            a camera's motion blur, and 1 is also right for daily or monthly means. σ is the sharp path's.
        missing: A value, or several, that stand for a gap in the data, such as -999.
        outliers: "drop" makes gaps of the values that the checks name as outliers, or as filled in by a
            straight line. It fits again until they name no more.
    """

    dt: float
    drift: bool | None
    reversion: bool | float
    noise: bool | float
    exposure: float
    missing: float | Sequence[float] | None
    outliers: Outliers


class ModelOptions(ProcessOptions, total=False):
    """The keywords that say what the data are and what is assumed of them.

    `fit`, `rolling`, `posterior`, `sample_posterior` and `compare` all take them.

    Attributes:
        kind: "path" if the values are Y, "stationary" or "increments" if they are its steps, or
            "prices" if their logarithm is Y.
        process: "fbm", whose steps are fractional Gaussian noise, or "arfima", whose steps are
            ARFIMA(0, d, 0) with d = H − ½. At dt = 1, its σ is the innovations' standard deviation.
        origin: The value one step before the first. Without it, the first value is the origin.
        times: When each value was observed, as numbers or dates, or a list of these with one
            for each series. For increments off a grid, give the n + 1 times that bound them.
            It may also be the name of a DataArray's coordinate or of a pandas index, or "index".
        time_unit: The unit in which `times` are counted: "ns", "us", "ms", "seconds", "minutes", "hours",
            "days", "weeks", "months" or "years". By default dates get days, and a coordinate such as
            "months since 1990" keeps its own.
        snap: "auto" makes the nearly even times of a stationary series even, and "off" keeps them exact.
            A number is the step, in units of time, to whose multiples all intervals are rounded.
        repeats: What becomes of rows that share a time and differ: an "error", their "last" or their
            "mean". Exact copies are dropped. "keep" counts every row as a step, if `times` is not given.
        exog: Covariates of shape (values, k), or a list with one such array for each series.
            They are added to the values, or for prices to their logarithm.
        errors: Each value's known measurement standard deviation, in y's shape or one that
            broadcasts to it. For prices it is that of the logarithm, which is the relative error.
            `noise` is then a common factor on them: 1 unless it is given or estimated.
        noise_on: Where the white noise is added: to the "path", or to the "increments", which for a
            stationary series are its values.
        ar: The number of autoregressive terms on the increments, or "auto" to choose it by BIC. The
            likelihood is conditional on that many first increments. With gaps or `shifts` it is exact.
        arma: The orders (p, q) of short memory with the exact likelihood, or "auto" to choose them by BIC.
        shifts: The times or labels at which the level jumps, or "auto" to find them. Each is the first
            after its jump. Rows with no labels are at 0, dt, 2 dt and so on.
        seasonal: The period of a cycle in units of time, several periods, or a dict from each period
            to its number of harmonics. By default each has six, or as many as its steps allow.
        trend: True adds a linear trend to a stationary series. μ is then its level at the first row.
        pool: A batch axis, or a tuple of them, along which series share H, σ and the noise.
            Each series keeps its own μ and other coefficients. The batch's axes are counted without
            time's. Those of a DataArray may be named.
        dim: The dimension of a DataArray that is time. It is needed only if that is neither called
            time nor the one dimension of dates.
        axis: The axis of a plain array that is time, if it is not the last.
    """

    kind: Kind
    process: ProcessName
    origin: ArrayLike | None
    times: ArrayLike | Sequence[ArrayLike] | None
    time_unit: TimeUnit | None
    snap: Literal["auto", "off"] | float
    repeats: Repeats
    exog: ArrayLike | Sequence[ArrayLike] | None
    errors: Data | None
    noise_on: NoisePlace
    ar: int | Literal["auto"]
    arma: tuple[int, int] | Literal["auto"] | None
    shifts: object
    seasonal: float | Sequence[float] | Mapping[float, int | None] | None
    trend: bool
    pool: int | str | tuple[int | str, ...] | None
    dim: Hashable
    axis: int | None


DEFAULTS = ModelOptions(
    dt=1.0,
    drift=None,
    reversion=False,
    noise=False,
    exposure=0.0,
    missing=None,
    outliers="keep",
    kind="path",
    process="fbm",
    origin=None,
    times=None,
    time_unit=None,
    snap="auto",
    repeats="error",
    exog=None,
    errors=None,
    noise_on="path",
    ar=0,
    arma=None,
    shifts=None,
    seasonal=None,
    trend=False,
    pool=None,
    dim=None,
    axis=None,
)
