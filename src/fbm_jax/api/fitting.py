"""`fit` and `rolling`."""

from dataclasses import replace
from functools import partial
from typing import TypeVar, Unpack

from numpy.typing import ArrayLike

from fbm_jax.api.options import Devices, spelled_out
from fbm_jax.checks.bias import REML_CHOSEN
from fbm_jax.checks.devices import unused_devices
from fbm_jax.checks.dropping import without_outliers
from fbm_jax.devices.questions import Fit
from fbm_jax.errors import InputError, warn
from fbm_jax.inference.orders import with_orders
from fbm_jax.inference.search import fit_on_host
from fbm_jax.inference.shift_search import with_found_shifts
from fbm_jax.population.pooling import needs_reml
from fbm_jax.results.base import BatchResult
from fbm_jax.results.fit import FitResult
from fbm_jax.runtime.devices import checked_devices, choose_devices
from fbm_jax.runtime.setup import Setup, make_setup
from fbm_jax.runtime.study import Study
from fbm_jax.runtime.windows import windows_of
from fbm_jax.series import arguments
from fbm_jax.series.finding import Finding
from fbm_jax.series.inputs import arranged
from fbm_jax.series.options import DEFAULTS, METHODS, Data, Method, ModelOptions
from fbm_jax.series.shifts import observed_shifts

Result = TypeVar("Result", bound=BatchResult)


@spelled_out
def fit(
    y: Data,
    hurst: ArrayLike | None = None,
    *,
    method: Method | None = None,
    devices: Devices = None,
    **options: Unpack[ModelOptions],
) -> FitResult:
    """Fit Y(t) = μt + σB^H(t) by exact maximum likelihood.

    Args:
        y: One series, an array with time last, a DataArray, a table of columns, or a list, dict or
            groupby of series of any lengths. NaN and masked values are gaps in which time passes.
        hurst: A number, or one for each series, gives the paper's closed forms. None estimates
            H within [0.001, 0.999]. A pandas Series or a DataArray is matched by its labels.
        method: "ml", or "reml" for the restricted likelihood, which is less biased in short series.
            The default is "ml", except for a pool of so many short series that its bias would exceed its
            standard error. That gets "reml", with a `FitWarning`.
        devices: The JAX devices to spread a batch over. By default a large batch uses the GPUs, if
            there are any. They also give the intervals and the trend's test. An empty list keeps the work on
            the host. So do unequal steps or lengths, `pool`, `errors`, short memory, `reversion` and
            `shifts`, with a note that says why.
        **options: The `ModelOptions`: `kind`, `dt`, `origin`, `drift`, `times`, `noise` and the rest.

    Returns:
        The estimates. Intervals and checks are computed when they are asked for.

    Raises:
        InputError: If an argument is unusable, or a single series cannot be fitted. In a batch
            such a series gets NaN and a status, and there is one `FitWarning`.

    Examples:
        >>> import fbm_jax as fbm
        >>> result = fbm.fit(fbm.datasets.load("nile"), kind="increments")
        >>> print(f"{result.hurst:.3f}")
        0.805
    """
    result = fitted(make_setup(*arranged(y, hurst, options, stay_on_device=True)), method, devices)
    result.options = {"hurst": hurst, "method": result.method, **DEFAULTS, **options}
    return warned(result)


@spelled_out
def rolling(
    y: Data,
    window: int,
    *,
    step: int = 1,
    expanding: bool = False,
    hurst: ArrayLike | None = None,
    method: Method | None = None,
    devices: Devices = None,
    **options: Unpack[ModelOptions],
) -> FitResult:
    """Fit each trailing window of `window` values, or each expanding one.

    The windows are views that are read a chunk at a time. Each is labelled by its last index. The first
    ends at value number `window`.

    No window uses a later value, covariate or error. Two things are settled once for all windows: with
    `times`, how long a step lasts, and with `pool`, the default `method`.

    Args:
        y: One series, an array of them, a DataArray or a DataFrame.
        window: The number of values in a window, or in the first if they expand.
        step: How many values lie between the ends of consecutive windows.
        expanding: Whether every window starts at the first row, and so is `step` values longer than the
            one before. Such windows are fitted on the host.
        hurst: As for `fit`.
        method: As for `fit`.
        devices: As for `fit`.
        **options: As for `fit`, except `origin`.

    Returns:
        A result whose last batch axis runs over the windows. Its `index` holds their labels.
    """
    if options.get("origin") is not None:
        raise InputError(
            "origin belongs to the whole series, and each window starts from its own first value."
        )
    whole = make_setup(*arranged(y, hurst, options))
    window, step = arguments.whole_number("window", window, 2), arguments.whole_number("step", step, 1)
    windows = windows_of(whole, window, step, arguments.flag("expanding", expanding))
    result = fitted(windows, method, devices)
    own = {"window": window, "step": step, "expanding": expanding}
    result.options = {**own, "hurst": hurst, "method": result.method, **DEFAULTS, **options}
    return warned(result)


def fitted(setup: Setup, given: Method | None, devices: Devices, parts: int = 1) -> FitResult:
    """Fit a batch, and leave its findings for the caller to warn of. A lazy grid has several `parts`."""
    setup = settled(setup)
    asked = None if devices is None else checked_devices(devices)
    study = study_on(setup, asked, parts)
    method, on_method = chosen_method(given, study)
    on_host = partial(fit_on_host, restricted=method == "reml")
    estimates = Fit(method == "reml").answer(study, on_host) if study.devices else on_host(study)
    result = FitResult(study, estimates, method)
    result.findings[:0] = on_method
    result.findings += unused_devices(study) if asked else []
    return result


def settled(setup: Setup) -> Setup:
    """Return the setup after the choices that need a first fit: orders, values to drop, and shifts."""
    setup = _with_observed_shifts(setup.with_span())
    if setup.auto_order:
        setup = with_orders(setup)
    if not (setup.drops_outliers or setup.rivals.auto_shifts):
        return setup
    if setup.drops_outliers:
        setup = _with_observed_shifts(without_outliers(setup))
    if setup.rivals.auto_shifts:
        setup = with_found_shifts(setup)
    has_changed = bool(setup.panel.dropped) or (setup.rivals.auto_shifts and setup.design.terms.shifts > 0)
    return with_orders(setup) if setup.auto_order and has_changed else setup


def _with_observed_shifts(setup: Setup) -> Setup:
    """Return the setup in which each series has only those of the given shifts that its values can show."""
    if setup.design.shifts is None:
        return setup
    panel = setup.panel.on_host()
    rows = observed_shifts(panel, setup.design)
    counts = (rows >= 0).sum(axis=1)[setup.pools % len(rows)]
    if (lacking := (counts < counts.max(axis=1, keepdims=True)) & ~panel.empty[setup.pools]).any():
        raise InputError(
            f"{panel.name(int(setup.pools[lacking][0]))} has no value on one side of a shift that the rest "
            "of its pool shows. Leave out that shift or that series."
        )
    return replace(setup, panel=panel, design=setup.design.with_shifts(rows))


def study_on(setup: Setup, devices: Devices, parts: int = 1) -> Study:
    """Return the study of a batch with the devices that suit it."""
    if (setup.panel.shape or devices) and (chosen := choose_devices(setup, devices, parts)):
        return Study(setup, devices=chosen)
    return Study(replace(setup, panel=setup.panel.on_host()))


def chosen_method(given: Method | None, study: Study) -> tuple[Method, list[Finding]]:
    """Return the likelihood to maximise, and a finding if it is not the usual one."""
    if given is not None:
        return arguments.choice("method", given, METHODS), []
    if study.setup.pool_axes and needs_reml(study):
        return "reml", [REML_CHOSEN]
    return "ml", []


def warned(result: Result) -> Result:
    """Return a result, after one warning that holds all its findings."""
    if result.findings:
        warn(result.findings)
    return result
