"""The host takes the series that a device cannot answer for, and repeats a few of the others."""

from collections.abc import Callable

import jax
import numpy as np

from fbm_jax.arrays import Bools, Ints
from fbm_jax.devices import dispatch
from fbm_jax.devices.questions import Answer, Question
from fbm_jax.errors import DeviceWarning, warn
from fbm_jax.numerics.thread_pool import ThreadPool
from fbm_jax.runtime.study import Study

_CHECKED = 4  # series of each chunk, or with noise twice as many
# With noise a likelihood may be flat, or have two equal modes, and then two correct searches can part ways.
_ONE_MAY_DIFFER_IN = 50


def checked_answer(
    study: Study, question: Question[Answer], on_host: Callable[[Study], Answer]
) -> Answer | None:
    """Return the answer for every series, or None if the host must give it all.

    There is a warning if that is because the devices failed.
    """
    setup = study.setup
    is_first_question = study.division is None
    wanted = ~setup.panel.empty if study.division is None else study.division.on_devices
    if not (jobs := dispatch.plan(setup, study.devices, wanted)):
        return None
    with ThreadPool(1) as background:
        copied = background.submit(study.detach if is_first_question else lambda: None)
        try:
            found, in_doubt, scales = dispatch.run(setup, question, jobs, len(study.devices))
        except jax.errors.JaxRuntimeError as error:
            reason = str(error).splitlines()[0]
            warn(f"The device failed, so the host did the work. JAX said: {reason}", DeviceWarning)
            return None
        copied.result()
    if not is_first_question:
        study.check_unchanged(np.flatnonzero(wanted), scales[wanted])
    is_clean = wanted & np.isfinite(scales)
    if not is_clean.any():
        study.suits_no_device = True
        return None

    doubtful = np.flatnonzero(is_clean & in_doubt)
    repeated = _spread_through(jobs, is_clean & ~in_doubt, _CHECKED * (1 + setup.model.noisy))
    part = Study(setup, only=np.union1d(doubtful, repeated))
    again = on_host(part)
    with np.errstate(all="ignore"):  # most rows have no answer from the host
        wrong = ~(question.agree(found, again, part, repeated) & part.has_scales(scales)[repeated])
    if wrong.sum() > (-(-len(wrong) // _ONE_MAY_DIFFER_IN) if setup.model.noisy else 0):
        warn(
            f"The device disagrees with the host on {wrong.sum()} of {len(wrong)} series that were checked, "
            f"so the host did all the work. This may be a fault in the compiler of jax {jax.__version__}. "
            "devices=[] skips the attempt.",
            DeviceWarning,
        )
        return None

    # Series that are not clean get the host's NaN here, and any answers from `rest` below.
    _copy(again, found, np.r_[doubtful, repeated[wrong], np.flatnonzero(~is_clean)])
    rest = (
        Study(study.setup, only=np.flatnonzero(~is_clean)) if study.division is None else study.division.rest
    )
    if len(unclean := np.flatnonzero(~is_clean & ~setup.panel.empty)):
        _copy(on_host(rest), found, unclean)
    if is_first_question:
        study.divide(np.where(is_clean, scales, np.nan), rest)
    return found


def _spread_through(jobs: list[dispatch.Job], eligible: Bools, count: int) -> Ints:
    """Return a series from so many stretches of each chunk. A compiler may get only some rows wrong."""
    rng = np.random.default_rng(0)
    chunks = (np.unique(job.series[eligible[job.series]]) for job in jobs)
    stretches = (some for series in chunks for some in np.array_split(series, count))
    return np.array([rng.choice(some) for some in stretches if len(some)], dtype=int)


def _copy(source: Answer, target: Answer, series: Ints) -> None:
    for theirs, ours in zip(jax.tree.leaves(source), jax.tree.leaves(target), strict=True):
        ours[series] = theirs[series]
