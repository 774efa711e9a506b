"""From a fit to its `Segmentation`."""

from collections.abc import Iterable, Sequence

import jax
import numpy as np
import pandas as pd

from fbm_jax.checks.description import Description
from fbm_jax.checks.segments import doubts_of_segments
from fbm_jax.errors import InputError, warn
from fbm_jax.inference.search import Estimates
from fbm_jax.results.labels import pool_index
from fbm_jax.results.segmentation import Segmentation, Segmented
from fbm_jax.results.states import checked_states, common_hurst, common_step
from fbm_jax.runtime.devices import checked_devices
from fbm_jax.runtime.study import Study
from fbm_jax.segments.assumptions import Ensemble, alone, check_model, with_common_drift
from fbm_jax.segments.search import find_segments
from fbm_jax.segments.steps import read_records
from fbm_jax.series import arguments
from fbm_jax.states.estimates import StateEstimates


def segment(
    study: Study,
    estimates: Estimates,
    about: Description,
    tracks: pd.Index | None,
    states: int | str | None,
    changes: float | None,
    devices: Iterable[jax.Device] | None,
) -> Segmentation:
    """Segment each pool of a fit, or each of its `tracks`. The other arguments are `FitResult.segment`'s."""
    setup = study.setup
    check_model(setup)
    count = None if states is None else checked_states(states)
    if changes is not None and states is not None:
        raise InputError("With states, how often they change is learned from the data. Leave changes out.")
    expected = 1.0 if changes is None else arguments.real("changes", changes, 0)
    on = _chosen_devices(study, devices)
    series = setup.pools if tracks is None else np.arange(setup.panel.count).reshape(setup.panel.shape)
    if not (records := read_records(study, estimates, series)):
        raise InputError("No series could be fitted.")
    if changes is not None and expected > (longest := max(map(len, records.values()))) / 2:
        raise InputError(f"changes is {expected:g}, but the longest series has only {longest:,} steps.")
    numbers = list(records)
    firsts = series[numbers, 0]

    noise: float | None = None if "noise" in about.estimated else about.noise
    found_states = None
    if states is not None:
        if setup.design.drift:
            records = read_records(study, with_common_drift(study, estimates, series, records), series)
        ensemble = Ensemble(list(records.values()), setup, common_hurst(about), noise)
        members, learned = ensemble.with_states(count, common_step(about), on)
        found_states = StateEstimates(learned, setup.model.kernel, members[0].units, about.tracks)
        noise = learned.noise * members[0].units.length if noise is None else noise
    else:
        if noise is None and about.tracks:  # a track alone says little of it
            noise = Ensemble(list(records.values()), setup, common_hurst(about), None).noise()
        noises = setup.spread(estimates.noise) if noise is None else np.full(setup.panel.count, noise)
        hursts = [None] * setup.panel.count if about.hurst is None else setup.spread(about.hurst).tolist()
        members = [
            alone(record, setup, hursts[first], noises[first], about.steps[first], expected)
            for record, first in zip(records.values(), firsts.tolist(), strict=True)
        ]

    segmented = [
        Segmented(series[number], member.record.first_row, found)
        for number, member, found in zip(numbers, members, find_segments(members, setup, on), strict=True)
    ]
    index = (pool_index(setup) if tracks is None else tracks)[numbers]
    findings = doubts_of_segments([one.segments for one in segmented], len(series), about)
    if findings:
        warn(findings)
    return Segmentation(setup, about, segmented, index, found_states, noise, findings)


def _chosen_devices(study: Study, asked: Iterable[jax.Device] | None) -> Sequence[jax.Device]:
    if asked is None:
        return study.devices or jax.local_devices()[:1]
    return checked_devices(asked) or jax.local_devices(backend="cpu")[:1]
