"""The estimates of a whole batch, on the host."""

from fbm_jax.inference.estimates import Estimates, estimate
from fbm_jax.runtime.study import Study


def fit_on_host(study: Study, restricted: bool) -> Estimates:
    """Return the estimates of every pool, with NaN for one that cannot be fitted."""
    pools, seats = study.setup.pools.shape
    blank = Estimates.blank(pools, seats, study.setup.design.terms.count)
    return study.map(lambda chunk: estimate(chunk.problem, restricted), blank, "Fitting")
