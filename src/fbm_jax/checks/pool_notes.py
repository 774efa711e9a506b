"""What a result says when pooled series differ in what they are assumed to share."""

from fbm_jax.population.sharing import DOUBT, PoolTests
from fbm_jax.report.phrases import stated_p
from fbm_jax.report.subjects import Description


def pool_notes(tests: PoolTests, about: Description) -> list[str]:
    """Say so if the series of a pool differ in what they are said to share."""
    if not tests.failure:
        return []
    if tests.failure == "sigma":
        finding = f"sigma ({stated_p(float(tests.sigma.pvalue))}): it varies by about {tests.scatter:.0%}"
        if tests.hurst.pvalue < DOUBT:
            finding += f". They may differ in H as well, or instead ({stated_p(float(tests.hurst.pvalue))})"
    else:
        finding = f"H ({stated_p(float(tests.hurst.pvalue))})"
    if about.tracks and len(about.pools) > 1:
        remedy = "Check their units, or fit" if tests.failure == "sigma" else "Fit"
        return [f"The coordinates of a track do not share one {finding}. {remedy} them apart."]
    remedy = "Use population(), which lets each have its own." if len(about.pools) == 1 else "Fit them apart."
    subject = "tracks" if about.tracks else "series"
    return [
        f"The pooled {subject} do not share one {finding}. The pool's results can then be far off. {remedy}"
    ]
