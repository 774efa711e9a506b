"""What may stand in for the solvers where there is no table: their past answers, or Whittle's."""

from typing import NamedTuple, Protocol

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.series.sample import Sample

# Frequencies are averaged in bins: narrow ones near 0, where a spectrum is steep, and even ones after that.
_BIN_EDGES = np.append(np.geomspace(1e-8, 0.2, 60), np.linspace(0.2, np.pi, 60)[1:-1])
_OF_THE_MEAN = 2.0  # over the length: a mean's variance goes by the spectrum at about this frequency


class Source(Protocol):
    """Anything that gives the numbers of some pools."""

    def gls(self, rows: Ints, point: Point, regression: bool = False) -> Gls:
        """Return the totals of each row at its point, and the `regression` if it is asked for."""


class Remembered:
    """Asks a source of one row only once for each point."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._known: tuple[dict[bytes, int], Gls | None] = {}, None  # replaced whole, so threads may share it

    def gls(self, rows: Ints, point: Point, regression: bool = False) -> Gls:
        """Return the numbers at each point, with the regression."""
        places, known = self._known
        flat = point.ravel()
        keys = [values.tobytes() for values in np.column_stack([flat[name] for name in sorted(flat)])]
        if new := {key: i for i, key in enumerate(keys) if key not in places}:
            lines = np.array(list(new.values()))
            found = self._source.gls(rows.ravel()[lines], flat.take(lines), regression=True)
            places = places | {key: len(places) + i for i, key in enumerate(new)}
            known = found if known is None else Gls.join([known, found], axis=0)
            self._known = places, known
        assert known is not None
        return known.take(np.reshape([places[key] for key in keys], rows.shape))


class Periodogram(NamedTuple):
    """Whittle's approximation to the likelihood of one pool. It shows where a search should start.

    Attributes:
        kernel: The pool's.
        omega: The mean frequency of each bin. The last stands for the series' means.
        power: The sum of the periodograms in each bin.
        counts: How many frequencies each has.
    """

    kernel: Kernel
    omega: Floats
    power: Floats
    counts: Floats

    @classmethod
    def of(cls, kernel: Kernel, members: list[Sample]) -> "Periodogram":
        """Return that of some samples on a grid, each with one series. Their gaps are bridged."""
        sums = np.zeros((3, len(_BIN_EDGES) + 1))
        for sample in members:
            (x,) = sample.layout.bridged(sample.increments)
            omega = 2 * np.pi * np.fft.rfftfreq(len(x))[1:]
            share = np.where(omega < np.pi, 2, 1) * sample.layout.count / len(x)  # with its mirror image
            bins = _BIN_EDGES.searchsorted(omega)
            for total, values in zip(sums, (omega, abs(np.fft.rfft(x)[1:]) ** 2 / len(x), 1), strict=True):
                total += np.bincount(bins, share * values, len(total))
        moments, power, counts = sums[:, sums[2] > 0]
        lowest = _OF_THE_MEAN / max(sample.layout.duration for sample in members)
        omega = np.append(moments / counts, min(lowest, np.pi))
        return cls(kernel, omega, np.append(power, 0), np.append(counts, len(members)))

    def gls(self, rows: Ints, point: Point, regression: bool = False) -> Gls:
        """Return the totals at each point."""
        spectrum = abs(self.kernel.spectrum(self.omega, point))  # a difference may step below no noise
        logs = np.log(spectrum)
        return Gls((1 / spectrum) @ self.power, logs @ self.counts, -logs[..., -1] * self.counts[-1])
