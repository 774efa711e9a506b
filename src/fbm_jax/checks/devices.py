"""Devices that were asked for, and did none of the work."""

from fbm_jax.runtime.devices import obstacle
from fbm_jax.runtime.study import Study
from fbm_jax.series.finding import Finding


def no_effect(cause: str) -> Finding:
    """Return the finding that `devices` had no effect, given what a device cannot take."""
    return Finding("devices", f"The host did all the work, since a device cannot take {cause}.")


def unused_devices(study: Study) -> list[Finding]:
    """Say so if the host made a study's first pass. A device that failed has had a warning of its own."""
    if cause := obstacle(study.setup):
        return [no_effect(cause)]
    if study.suits_no_device and study.read_report.fitted.any():
        return [no_effect("series with gaps, missing-value codes or extreme sizes, which all of these have")]
    return []
