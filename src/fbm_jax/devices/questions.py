"""What a batch can be asked on a device: how it answers, and how near to the host's answer that must be.

An answer is a tree of arrays that have a row for each series. JAX is imported only when a device is used.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, ClassVar, Generic, TypeVar

import numpy as np
from scipy.special import ndtri

from fbm_jax.arrays import Bools, EitherArray, Floats, Ints, namespace
from fbm_jax.inference.mixed_limits import SURE_Z, checked_trend_scores, mixed_quantiles
from fbm_jax.inference.mixed_moments import mixed_moments
from fbm_jax.inference.mixture import RULES, USUAL_LEVEL, WIDE_RULES, tails
from fbm_jax.inference.posterior.integrals import Integrals, posterior_quantiles
from fbm_jax.inference.posterior.priors import Prior
from fbm_jax.inference.search import Estimates
from fbm_jax.runtime.chunk import Chunk
from fbm_jax.runtime.study import Study
from fbm_jax.series.parameter_names import Parameter

if TYPE_CHECKING:
    import jax

    from fbm_jax.devices.program import Rows

Answer = TypeVar("Answer")

# How far a device may be from the host. Without noise, rounding parts them by less than 1e-6 in H.
_IN_HURST = 1e-5
_IN_HURST_WITH_NOISE = 2e-3  # its table has fewer digits, and its likelihood may be nearly flat
_IN_DEVIATIONS = 0.05  # in standard errors, since the two may integrate on different nodes
_IN_LOG_EVIDENCE = 0.01
_MOST_QUANTILES = 20
_FARTHEST_TAIL = 1e-4  # a probability; further out, only the host's adaptive quadrature is accurate

# A third rule would add half to the time to compile, and serves few series. The host takes those.
_RULES = RULES[:2]
_WIDE_RULES = WIDE_RULES[:1]


class Question(ABC, Generic[Answer]):
    """Something to find for each series. It is static in the device's program."""

    description: ClassVar[str]

    @property
    def suits_devices(self) -> bool:
        """Whether a device can answer it accurately."""
        return True

    def answer(self, study: Study, on_host: Callable[[Study], Answer]) -> Answer:
        """Return the answer from the study's devices, if it has any that work, and else by `on_host`."""
        if study.devices and self.suits_devices:
            from fbm_jax.devices.guard import checked_answer

            if (found := checked_answer(study, self, on_host)) is not None:
                return found
            study.leave_devices()
        return on_host(study)

    @abstractmethod
    def on_device(self, rows: Rows) -> tuple[Answer, jax.Array]:
        """Return the answer in traced code, and the series for which it is in doubt."""

    @abstractmethod
    def agree(self, device: Answer, host: Answer, study: Study, series: Ints) -> Bools:
        """Return which of some series have the same two answers. `study` has read them on the host."""


@dataclass(frozen=True)
class Fit(Question[Estimates]):
    """The maximum of the full or the `restricted` likelihood."""

    restricted: bool
    description = "Fitting"

    def on_device(self, rows: Rows) -> tuple[Estimates, jax.Array]:
        """See `Question.on_device`."""
        from fbm_jax.devices.program import estimates_of

        return estimates_of(rows, self.restricted)

    def agree(self, device: Estimates, host: Estimates, study: Study, series: Ints) -> Bools:
        """See `Question.agree`. They may differ by what a shift of H within its tolerance could explain."""

        def errors_of(chunk: Chunk) -> list[Floats]:
            for_unit_sd = chunk.problem.coefficients(chunk.problem.rows, host.point.take(chunk.pools))[1]
            return [for_unit_sd * host.step_sd[chunk.pools, None, None]]

        noisy = study.setup.model.noisy
        shift = _IN_HURST_WITH_NOISE if noisy else _IN_HURST
        errors = np.ones_like(host.coefficients)
        if errors.size:
            study.map(errors_of, [errors], "Checking")
        # σ changes fastest at the upper limit, where its logarithm moves 500 times as far as H.
        in_sigma = min(100 * shift, _IN_DEVIATIONS)
        total_sd = np.hypot(host.noise, host.sigma * study.setup.design.steps**host.hurst)
        return _within(
            series,
            (device.hurst, host.hurst, shift),
            (device.sigma, host.sigma, in_sigma * host.sigma),
            (device.step_sd, host.step_sd, in_sigma * host.step_sd),
            ((device.noise / total_sd) ** 2, (host.noise / total_sd) ** 2, shift),
            (device.loglik, host.loglik, shift if noisy else shift * np.sqrt(study.read_report.counts)),
            (device.coefficients, host.coefficients, in_sigma * errors),
        )


@dataclass(frozen=True)
class Limits(Question[list[EitherArray]]):
    """The confidence limits of some estimated parameters, on a last axis."""

    names: tuple[Parameter, ...]
    level: float
    description = "Intervals"

    @property
    def suits_devices(self) -> bool:
        """See `Question.suits_devices`."""
        return tails(self.level)[0] >= _FARTHEST_TAIL

    def on_device(self, rows: Rows) -> tuple[list[EitherArray], jax.Array]:
        """See `Question.on_device`."""
        from fbm_jax.functional.limits import confidence_limits

        found, in_doubt = confidence_limits(rows.data, rows.terms, self.level, _RULES)
        return [found[name] for name in self.names], in_doubt

    def agree(self, device: list[Floats], host: list[Floats], study: Study, series: Ints) -> Bools:
        """See `Question.agree`."""
        errors_across = 2 * ndtri(tails(self.level)[1])
        comparisons = []
        for name, ours, theirs in zip(self.names, device, host, strict=True):
            if name == "noise":  # near 0 the root would magnify any difference in what is searched
                ours, theirs = ours**2, theirs**2
            comparisons.append((ours, theirs, _IN_DEVIATIONS * np.diff(theirs) / min(errors_across, 4)))
        return _within(series, *comparisons)


@dataclass(frozen=True)
class TrendScore(Question[list[EitherArray]]):
    """The z-score of each trend."""

    description = "Testing"

    def on_device(self, rows: Rows) -> tuple[list[EitherArray], jax.Array]:
        """See `Question.on_device`."""
        from fbm_jax.functional.limits import over_mixtures

        return over_mixtures(rows.data, rows.terms, USUAL_LEVEL, checked_trend_scores, _WIDE_RULES)

    def agree(self, device: list[Floats], host: list[Floats], study: Study, series: Ints) -> Bools:
        """See `Question.agree`."""
        ours, theirs = (scores[0].clip(-SURE_Z, SURE_Z) for scores in (device, host))
        return _within(series, (ours, theirs, _IN_DEVIATIONS))


@dataclass(frozen=True)
class Moments(Question[Integrals]):
    """The evidence, and some parameters' posterior means and deviations, under the default priors."""

    names: tuple[Parameter, ...]
    description = "Integrating"

    def on_device(self, rows: Rows) -> tuple[Integrals, jax.Array]:
        """See `Question.on_device`."""
        from fbm_jax.functional.limits import over_mixtures

        on_mixture = partial(mixed_moments, names=self.names)
        found, in_doubt = over_mixtures(rows.data, rows.terms, USUAL_LEVEL, on_mixture, _WIDE_RULES)
        log_evidence, *moments = found
        unresolved, no_rival = namespace(in_doubt).zeros_like(in_doubt), log_evidence * np.nan
        return Integrals(
            log_evidence, unresolved, no_rival, dict(zip(self.names, moments, strict=True))
        ), in_doubt

    def agree(self, device: Integrals, host: Integrals, study: Study, series: Ints) -> Bools:
        """See `Question.agree`."""
        of_moments = (
            (device.moments[name], own, _IN_DEVIATIONS * own[..., 1:]) for name, own in host.moments.items()
        )
        return _within(series, (device.log_evidence, host.log_evidence, _IN_LOG_EVIDENCE), *of_moments)


@dataclass(frozen=True)
class Quantiles(Question[list[EitherArray]]):
    """Some parameters' posterior quantiles under the default priors, on a last axis."""

    names: tuple[Parameter, ...]
    probabilities: tuple[float, ...]
    description = "Quantiles"

    @property
    def suits_devices(self) -> bool:
        """See `Question.suits_devices`. Each probability adds to a program's memory."""
        in_range = (_FARTHEST_TAIL <= one <= 1 - _FARTHEST_TAIL for one in self.probabilities)
        return len(self.probabilities) <= _MOST_QUANTILES and all(in_range)

    def on_device(self, rows: Rows) -> tuple[list[EitherArray], jax.Array]:
        """See `Question.on_device`."""
        from fbm_jax.functional.limits import over_mixtures

        level = max(abs(2 * probability - 1) for probability in self.probabilities)
        on_mixture = partial(mixed_quantiles, names=self.names, probabilities=self.probabilities)
        return over_mixtures(rows.data, rows.terms, level, on_mixture, _WIDE_RULES)

    def agree(self, device: list[Floats], host: list[Floats], study: Study, series: Ints) -> Bools:
        """See `Question.agree`."""
        quartiles = posterior_quantiles(study, Prior(), self.names, tails(0.5))
        # A skewed law has its outer quantiles far apart for each unit of probability.
        spreads = (
            np.diff(own) + abs(theirs - own[..., :1]) / 4 for own, theirs in zip(quartiles, host, strict=True)
        )
        return _within(series, *zip(device, host, (_IN_DEVIATIONS * one for one in spreads), strict=True))


def _within(series: Ints, *comparisons: tuple[Floats, Floats, Floats | float]) -> Bools:
    """Return which of some series have each pair of arrays within its tolerance."""
    near = (abs(ours - theirs) <= tolerance for ours, theirs, tolerance in comparisons)
    return np.all([one[series].all(axis=tuple(range(1, one.ndim))) for one in near], axis=0)
