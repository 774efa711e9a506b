"""Chunks go out to the devices, and a few numbers a series come back."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from cachetools import LRUCache, cached

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.devices.program import Inputs, Rows, read
from fbm_jax.devices.questions import Answer, Question
from fbm_jax.functional.complete import Form
from fbm_jax.functional.tabulated import Tabulated
from fbm_jax.kernels.parameters import TimeScales
from fbm_jax.likelihood.whole_range import WholeRange
from fbm_jax.numerics.thread_pool import ThreadPool
from fbm_jax.runtime.progress import progress
from fbm_jax.runtime.setup import Setup
from fbm_jax.series.codes import as_stored
from fbm_jax.series.covariates import regressors_by_row
from fbm_jax.series.increments import rounding_of
from fbm_jax.series.terms import Terms

_CHUNK_VALUES = {"cpu": 2**22, "gpu": 2**23}  # 32 and 64 MB, besides the temporaries
_IN_FLIGHT = 2  # chunks on each device, so that one travels while another is worked on


class Job(NamedTuple):
    """A chunk's series and its device. If they are on a device already, `rows` of `shard` hold them."""

    series: Ints
    device: jax.Device
    shard: jax.Array | None
    rows: Ints


def plan(setup: Setup, devices: Sequence[jax.Device], wanted: Bools) -> list[Job]:
    """Cut the wanted series into chunks, ordered so that the devices take turns."""
    panel = setup.panel
    most = max(1, _CHUNK_VALUES[devices[0].platform] // _weight(setup))
    numbers = np.arange(panel.count).reshape(panel.shape)
    shards = []
    if isinstance(panel.values, jax.Array):
        shards = [shard for shard in panel.values.addressable_shards if shard.replica_id == 0]
    whole_series = all(shard.data.shape[-1] == panel.lengths[0] for shard in shards)
    if shards and whole_series and all(shard.device in devices for shard in shards):
        shares = [(numbers[shard.index[:-1]].ravel(), shard.device, shard.data) for shard in shards]
    else:
        split = np.array_split(np.flatnonzero(wanted), len(devices))
        shares = [(series, device, None) for series, device in zip(split, devices, strict=True)]
    jobs = [
        (turn, Job(series[rows], device, shard, rows))
        for series, device, shard in shares
        for turn, rows in enumerate(_equal_chunks(np.flatnonzero(wanted[series]), most))
    ]
    return [job for _, job in sorted(jobs, key=lambda pair: pair[0])]


def _form(setup: Setup) -> Form:
    design = setup.design
    n = int(setup.panel.lengths[0]) - design.values_spent
    whole = WholeRange.covering(setup.model.kernel, TimeScales(1.0, n), design.terms.count - design.drift)
    return Form(design.kind, n, whole, np.dtype(float))


def _weight(setup: Setup) -> int:
    """Return about how many numbers a series and its table have."""
    _, n, whole, _ = _form(setup)
    own_covariates = whole.covariates * (len(setup.design.covariates or ()) > 1)
    return (n + whole.nodes.size * (2 + whole.covariates)) * (1 + own_covariates)


def _equal_chunks(rows: Ints, most: int) -> Iterator[Ints]:
    """Yield runs of the rows. They have one of few sizes, so that a compiled program serves again."""
    if count := len(rows):
        size = math.ceil(count / math.ceil(count / most))
        grain = 1 << max(0, size.bit_length() - 4)  # rounds up to four significant bits
        size = math.ceil(size / grain) * grain
        for first in range(0, count, size):
            yield rows[np.minimum(first + np.arange(size), count - 1)]  # the last row fills the last chunk


def run(
    setup: Setup, question: Question[Answer], jobs: list[Job], devices: int
) -> tuple[Answer, Bools, Floats]:
    """Return each series' answer, whether it is in doubt, and its `Rows.scale`. Series with no job get zeros.

    A few chunks are under way while one is fetched.
    """
    start = partial(_start, setup, question)
    later = deque(jobs[devices:])
    with progress(question.description, len(jobs)) as advance:
        # A device compiles the program for its first chunk, so each gets a thread for that.
        with ThreadPool(devices) as pool:
            under_way = deque((pool.map if devices > 1 else map)(start, jobs[:devices]))
        found = jax.tree.map(
            lambda part: np.zeros((setup.panel.count, *part.shape[1:]), part.dtype), under_way[0]
        )
        for job in jobs:
            while later and len(under_way) <= _IN_FLIGHT * devices:
                under_way.append(start(later.popleft()))
            fetched = jax.device_get(under_way.popleft())
            for whole, part in zip(jax.tree.leaves(found), jax.tree.leaves(fetched), strict=True):
                whole[job.series] = part
            advance()
    return found


def _start(setup: Setup, question: Question[Answer], job: Job) -> tuple[Answer, jax.Array, jax.Array]:
    """Send a chunk to its device and start the programs, without waiting for any of that."""
    form, terms = _form(setup), setup.design.terms
    with jax.enable_x64(), jax.set_mesh(None):  # each thread has its own settings
        inputs = jax.device_put(_inputs(setup, job), job.device)
        data, scale = _reading(inputs.values.shape, form, terms.drift)(inputs)
        return *_answering(inputs.values.shape, question, terms, form.n)(data, scale), scale


def _inputs(setup: Setup, job: Job) -> Inputs:
    design, series = setup.design, job.series
    if job.shard is None:
        values = next(setup.panel.blocks(series))[1]
        dtype, codes = values.dtype, as_stored((), values.dtype)  # they are NaN already
        values = values if dtype == np.float32 else values.astype(float, copy=False)
    else:
        values = _take_rows(job.shard, job.rows)
        dtype, codes = values.dtype, as_stored(setup.panel.missing, values.dtype)
    regressors = None
    if not design.terms.drift_alone:
        regressors_of = partial(regressors_by_row, design, length=values.shape[1])
        is_shared = len(design.covariates or ()) <= 1
        regressors = (
            regressors_of(series[0]) if is_shared else np.array([regressors_of(one) for one in series])
        )
    return Inputs(
        values=values,
        steps=design.steps[series],
        origins=None if design.origins is None else design.origins[series],
        hurst=setup.held.hurst[series] if setup.held else None,
        noise=np.full(len(series), setup.noise) if setup.model.tied else None,
        regressors=regressors,
        codes=codes,
        epsilon=np.float64(rounding_of(dtype)),
    )


# Each shape of chunk has its own `jit`, so that dropping one from a cache frees its compiled code.
@cached(LRUCache(16), lock=threading.Lock())
def _reading(
    shape: tuple[int, ...], form: Form, drift: bool
) -> Callable[[Inputs], tuple[Tabulated, jax.Array]]:
    return jax.jit(partial(read, form=form, drift=drift))


@cached(LRUCache(32), lock=threading.Lock())
def _answering(
    shape: tuple[int, ...], question: Question[Answer], terms: Terms, n: int
) -> Callable[[Tabulated, jax.Array], tuple[Answer, jax.Array]]:
    return jax.jit(lambda data, scale: question.on_device(Rows(data, scale, terms, n)))


@jax.jit
def _take_rows(values: jax.Array, rows: jax.Array) -> jax.Array:
    return values.reshape(-1, values.shape[-1])[rows]
