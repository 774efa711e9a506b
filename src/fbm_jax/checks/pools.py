"""Pooled series that differ in what they are assumed to share."""

from fbm_jax.checks.description import Description
from fbm_jax.checks.phrases import stated_p
from fbm_jax.population.sharing import DOUBT, PoolTests
from fbm_jax.series.finding import Finding, Remedy


def unshared(tests: PoolTests, about: Description) -> list[Finding]:
    """Say so if the tests find that the series of a pool differ in σ or in H."""
    if not tests.failure:
        return []
    of_hurst = stated_p(float(tests.hurst.pvalue))
    if tests.failure == "sigma":
        what = f"sigma ({stated_p(float(tests.sigma.pvalue))}): it varies by about {tests.scatter:.0%}"
        if tests.hurst.pvalue < DOUBT:
            what += f". They may differ in H as well, or instead ({of_hurst})"
    else:
        what = f"H ({of_hurst})"
    remedy = Remedy("Fit them apart")
    if about.tracks and len(about.pools) > 1:
        found = f"The coordinates of a track do not share one {what}."
        if tests.failure == "sigma":
            remedy = Remedy("Check their units, or fit them apart")
    else:
        members = "tracks" if about.tracks else "series"
        found = f"The pooled {members} do not share one {what}. The pool's results can then be far off."
        if len(about.pools) == 1 and "hurst" in about.estimated:  # a population is a distribution of H
            remedy = Remedy(
                "Use {}, which lets each have its own", method="population", fallback=remedy.words
            )
    return [Finding("pool_sigma" if tests.failure == "sigma" else "pool_hurst", found, (remedy,))]
