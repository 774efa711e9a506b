"""Fitting tracks whose coordinates have a free covariance, by making their motion round."""

from dataclasses import replace

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.errors import InputError
from fbm_jax.inference.search import fit_on_host
from fbm_jax.population.anisotropy import Scatter, common_shape, differ_in_shape, own_shapes, turns
from fbm_jax.results.anisotropic import AnisotropicResult
from fbm_jax.results.tracks import TrackResult
from fbm_jax.runtime.setup import Setup
from fbm_jax.runtime.study import Study
from fbm_jax.series.known_errors import typical_errors

_DEGREES_A_TURN = 2 / 3  # of freedom, since a Brownian track's turns are correlated by −½
_NOISE_IN_A_TURN = 6.0  # 1² + 2² + 1²
_MOST_REFITS, _SETTLED = 6, 1e-3


def fit_anisotropic(given: TrackResult, setup: Setup) -> AnisotropicResult:
    """Refit tracks with a shape, given the fit that took them to be round, and its setup.

    The first shape comes from the tracks' turns, less what the noise adds. If there is none, the residuals
    then improve it until it maximises the likelihood.
    """
    count, width = setup.panel.shape
    tracks = [setup.panel.track(i) for i in range(count)]
    unit = np.nanmax([np.nanmax(abs(track - track[:1]), initial=1e-290) for track in tracks])
    noise_variances = _NOISE_IN_A_TURN * (_noise_of(given) / unit) ** 2 * _mean_square_errors(setup)
    scatter = Scatter.of([turns(track) / unit for track in tracks], noise_variances, _DEGREES_A_TURN, used=0)
    has_own = bool(given.shape) and differ_in_shape(tracks, common_shape(scatter))
    shapes = None
    for _ in range(1 if setup.model.noisy else _MOST_REFITS):
        common = common_shape(scatter)
        before, shapes = shapes, own_shapes(scatter, common) if has_own else np.tile(common, (count, 1, 1))
        if before is not None and abs(shapes - before).max() < _SETTLED:
            break
        variances, directions = np.linalg.eigh(shapes)
        lengths = np.sqrt(variances[:, ::-1])
        axes = directions[..., ::-1] * lengths[:, None]
        study = Study(_made_round(setup, tracks, axes, lengths))
        result = AnisotropicResult(
            study, fit_on_host(study, given.method == "reml"), given.method, given, axes, has_own
        )
        if not setup.model.noisy:
            errors = list(
                found.reshape(count * width, -1)
                if isinstance(found := result.residuals(), np.ndarray)
                else found
            )
            vectors = [np.column_stack(errors[width * i : width * (i + 1)]) @ axes[i].T for i in range(count)]
            scatter = Scatter.of(vectors, 0.0, 1.0, used=setup.design.drift)
    return result


def _noise_of(result: TrackResult) -> float:
    """Return the noise that all tracks are taken to have."""
    population = result.leading_population if "noise" in result.description.estimated else None
    return float(population.noise if population else np.nanmedian(result.noise))


def _mean_square_errors(setup: Setup) -> Floats | float:
    """Return the mean square of each track's known errors, or 1 if there are none."""
    if (errors := setup.design.errors) is None:
        return 1.0
    width = setup.panel.shape[1]
    if not all(np.array_equal(own, errors[i - i % width], equal_nan=True) for i, own in enumerate(errors)):
        raise InputError(
            "anisotropic=True turns the coordinates, so they cannot each have their own errors. Name one "
            "column of errors for all."
        )
    return np.array(
        [np.mean(own[np.isfinite(own)] ** 2) if np.isfinite(own).any() else 0 for own in errors[::width]]
    )


def _made_round(setup: Setup, tracks: list[Floats], axes: Floats, lengths: Floats) -> Setup:
    """Return the setup in coordinates along some axes, which have these lengths. Any noise is scaled too."""
    panel, design = setup.panel, setup.design
    values = [
        own for track, matrix in zip(tracks, axes, strict=True) for own in np.linalg.inv(matrix) @ track.T
    ]
    names = [f"axis {i + 1}" for i in range(panel.shape[1])]
    panel = replace(panel, values=values, labels=(panel.labels[0], names), missing=())
    if setup.model.noisy:
        given = design.errors or [np.ones(len(own)) for own in values]
        errors = [own / length for own, length in zip(given, lengths.ravel(), strict=True)]
        units = typical_errors(panel, errors, setup.pools)
        design = replace(design, errors=errors, error_units=units, error_factor=setup.noise or None)
    return replace(setup, panel=panel, design=design)
