"""Confidence limits and other integrals over the shape, in traced code, by the host's statistics."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtri

from fbm_jax.arrays import EitherArray
from fbm_jax.functional.maximum import best_point, in_range
from fbm_jax.functional.ridge_search import climbed_peaks, global_maximum
from fbm_jax.functional.tabulated import Objective, Tabulated, TracedLikelihood
from fbm_jax.inference.mixed_limits import mixed_quantiles
from fbm_jax.inference.mixture import Mixture, Rule, mixture, tails
from fbm_jax.inference.ratio_limits import noise_limit, process_limits
from fbm_jax.kernels.parameters import HURST, Point, ProcessParameter
from fbm_jax.kernels.reversion import RATE
from fbm_jax.likelihood.problem import Likelihood, Optimum
from fbm_jax.series.parameter_names import Parameter
from fbm_jax.series.terms import Terms

Found = TypeVar("Found")
_Checked: TypeAlias = tuple[list[EitherArray], jax.Array]  # results, and the series in doubt
_OnMixture: TypeAlias = Callable[[Likelihood, Mixture], _Checked]

# These keep the nodes of a block in the processor's cache. A block also waits for its slowest search.
_SERIES_A_BLOCK = 512
_ON_TWO_AXES = 16
_REFINED_SHARE = 8  # each finer rule takes so many times fewer series at once


def confidence_limits(
    data: Tabulated, terms: Terms, level: float, rules: Sequence[Rule]
) -> tuple[dict[Parameter, jax.Array], jax.Array]:
    """Return the two limits of each estimated parameter on a last axis, and the series in doubt.

    A term's limits have an axis of length 1 for the members of a pool, as on the host.
    """
    names: list[Parameter] = ["sigma", *terms.names]
    names += ["plateau"] * data.table.whole.reverts
    on_mixture = partial(mixed_quantiles, names=names, probabilities=tails(level))

    def on_block(block: Tabulated, peak: Point) -> tuple[dict[Parameter, jax.Array], jax.Array]:
        mixed, in_doubt = _by_first_good_rule(block, peak, terms, level, on_mixture, rules)
        of_shape = block.each(lambda one, point: _by_likelihood_ratio(one.one_row(terms), point, level), peak)
        return dict(zip(names, mixed, strict=True)) | of_shape, in_doubt

    return _at_restricted_peaks(data, terms, on_block)


def over_mixtures(
    data: Tabulated, terms: Terms, level: float, on_mixture: _OnMixture, rules: Sequence[Rule]
) -> _Checked:
    """Return what `on_mixture` makes of each series' nodes for a `level`, and the series left in doubt."""
    return _at_restricted_peaks(
        data, terms, lambda block, peak: _by_first_good_rule(block, peak, terms, level, on_mixture, rules)
    )


def _at_restricted_peaks(data: Tabulated, terms: Terms, work: Callable[[Tabulated, Point], Found]) -> Found:
    """Return what `work` gives for each block of series, as a flat list, and their restricted maxima."""

    def on_block(block: Tabulated) -> Found:
        batch = block.shape
        flat = block.widened().map(lambda part: part.reshape(block.scale.size, *part.shape[len(batch) :]))
        found = work(flat, best_point(flat, Objective(True, terms)))
        return jax.tree.map(lambda part: part.reshape(batch + part.shape[1:]), found)

    rows = _ON_TWO_AXES if data.table.whole.has_two_axes else _SERIES_A_BLOCK // (1 + terms.count // 4)
    return in_range(data)[0].by_block(on_block, rows, by_device=True)


def _by_first_good_rule(
    block: Tabulated,
    peak: Point,
    terms: Terms,
    level: float,
    on_mixture: _OnMixture,
    rules: Sequence[Rule],
) -> _Checked:
    """Return each series' results from the first of the rules that leaves it in no doubt, or else the last.

    The shapes are fixed, so a finer rule takes a few of the series in doubt at a time, until none is left.
    The second result marks those still in doubt.
    """

    def by_rule(rule: Rule, some: Tabulated, points: Point) -> _Checked:
        def on_series(one: Tabulated, point: Point) -> _Checked:
            likelihood = one.one_row(terms)
            ranges = {own.name: _range(own) for own in likelihood.model.kernel.process.parameters}
            nodes = mixture(likelihood, likelihood.rows, point.take(None), ranges, level, rule)
            found, in_doubt = jax.tree.map(lambda part: part[0], on_mixture(likelihood, nodes))
            return found, in_doubt & one.can_be_fitted

        return some.each(on_series, points)

    if not block.varies:
        return by_rule(rules[-1], block, peak)
    count = size = len(block.scale)
    results = by_rule(rules[0], block, peak)
    for rule in rules[1:] if count else ():
        size = -(-size // _REFINED_SHARE)

        def refine(
            state: tuple[_Checked, jax.Array], rule: Rule = rule, size: int = size
        ) -> tuple[_Checked, jax.Array]:
            results, waiting = state
            (rows,) = jnp.nonzero(waiting, size=size, fill_value=waiting.argmax())
            finer = by_rule(rule, block.map(lambda part: part[rows]), peak.take(rows))
            results = jax.tree.map(lambda whole, part: whole.at[rows].set(part), results, finer)
            return results, waiting.at[rows].set(False)

        results, _ = jax.lax.while_loop(lambda state: state[1].any(), refine, (results, results[1]))
    return results


def _by_likelihood_ratio(
    likelihood: TracedLikelihood, point: Point, level: float
) -> dict[Parameter, jax.Array]:
    """Return the likelihood ratio limits of one series' free shape parameters, given their estimates."""
    rows, point = likelihood.rows, point.take(None)
    gls = likelihood.gls(rows, point)
    value = likelihood.profile(rows, point, True, gls)
    peak = Optimum(point, gls, value, rival=value * np.nan)
    z = jnp.full_like(value, float(ndtri(tails(level)[1])))
    limits = dict[Parameter, jax.Array]()
    if RATE in likelihood.model.estimated:
        return _over_modes(likelihood, peak, z)
    if "hurst" in likelihood.model.estimated:
        limits["hurst"] = process_limits(likelihood, peak, HURST, _range(HURST), z)[0]
    if "noise" in likelihood.model.estimated:

        def highest(_: object, variance: jax.Array) -> jax.Array:
            # At a known noise another mode may be the highest, so the search starts afresh.
            return global_maximum(likelihood.knowing_noise(jnp.sqrt(variance)), restricted=True)[1][None]

        variances = jax.vmap(lambda side: noise_limit(likelihood, peak, rows, side, z, highest))(
            jnp.array([-1, 1])
        )
        limits["noise"] = jnp.sqrt(variances[:, 0]) * likelihood.units.noise
    return limits


def _over_modes(likelihood: TracedLikelihood, peak: Optimum, z: jax.Array) -> dict[Parameter, jax.Array]:
    """Return the outermost limits about the modes that are within reach, where there is reversion."""
    modes, heights = climbed_peaks(likelihood, restricted=True)
    in_reach = heights >= peak.value - z**2 / 2
    owners = np.zeros(len(heights), dtype=int)
    points = Point({name: jnp.where(in_reach, own, peak.point[name]) for name, own in modes.items()})
    about = peak._replace(point=points, value=peak.value[owners])
    limits = dict[Parameter, jax.Array]()
    for name in likelihood.model.estimated:
        parameter = likelihood.model.kernel.process.parameter(name)
        each = process_limits(likelihood, about, parameter, _range(parameter)[:, owners], z[owners], owners)
        limits[name] = parameter.as_limits(
            jnp.stack([each[:, 0].min(), each[:, 1].max()]), likelihood.units.step
        )
    return limits


def _range(parameter: ProcessParameter) -> jax.Array:
    return jnp.array(parameter.bounds)[:, None]
