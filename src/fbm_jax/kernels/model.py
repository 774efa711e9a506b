"""The covariance model: a kernel, and which of its shape parameters are estimated."""

from dataclasses import dataclass, replace

import numpy as np

from fbm_jax.arrays import EitherArray
from fbm_jax.caching import lazy
from fbm_jax.kernels.arfima import ARFIMA
from fbm_jax.kernels.arma import Arma
from fbm_jax.kernels.blur import Blurred
from fbm_jax.kernels.fbm import FBM
from fbm_jax.kernels.kernel import Kernel, Process
from fbm_jax.kernels.noise import NoiseRatio, Noisy
from fbm_jax.kernels.parameters import Point, ShapeParameter
from fbm_jax.kernels.reversion import RATE

PROCESSES: dict[str, Process] = {process.name: process for process in (FBM, ARFIMA)}


@dataclass(frozen=True)
class CovarianceModel:
    """A kernel, and what is known of its shape parameters.

    Attributes:
        kernel: The process and its measurement.
        held: The names of the parameters whose values are given.
        tied: Whether the noise's standard deviation is known. Its ratio ν then moves with the scale.
    """

    kernel: Kernel = FBM
    held: frozenset[str] = frozenset()
    tied: bool = False

    @lazy
    def varying(self) -> tuple[ShapeParameter, ...]:
        """The shape parameters that a search must move."""
        return tuple(parameter for parameter in self.kernel.parameters if parameter.name not in self.held)

    @property
    def free(self) -> tuple[ShapeParameter, ...]:
        """The shape parameters that are estimated: those that vary, less a tied ν."""
        return self.varying[:-1] if self.tied else self.varying

    @lazy
    def estimated(self) -> tuple[str, ...]:
        """What results call the free parameters."""
        return tuple("noise" if isinstance(one, NoiseRatio) else one.name for one in self.free)

    @property
    def noisy(self) -> bool:
        """Whether there is measurement noise, known or not."""
        return self.kernel.noise is not None

    @property
    def noise(self) -> NoiseRatio:
        """The parameter ν of a model that is `noisy`."""
        assert self.kernel.noise is not None
        return self.kernel.noise

    @property
    def is_plain(self) -> bool:
        """Whether H is estimated, and nothing else shapes the covariance."""
        return len(self.kernel.parameters) == 1 and not (self.held or self.kernel.exposure)

    def noise_ratio(self, point: Point) -> EitherArray:
        """Return ν at each point, which is 0 if there is no noise."""
        return point[NoiseRatio.name] if self.noisy else np.zeros(point.shape)

    def filtered(self, orders: tuple[int, int]) -> "CovarianceModel":
        """Return the model whose steps pass an ARMA filter of these orders, before any noise is added."""
        return self.with_signal(Arma(self.kernel.noiseless, orders)) if any(orders) else self

    def with_process(self, process: Process) -> "CovarianceModel":
        """Return the model that measures another process in the same way."""
        exposure = self.kernel.exposure
        return self.with_signal(Blurred(process, exposure) if exposure else process)

    def without_reversion(self) -> "CovarianceModel":
        """Return the model of plain fBm that is measured in the same way."""
        return self.with_process(FBM).freeing(RATE)

    def with_signal(self, signal: Kernel) -> "CovarianceModel":
        """Return the model that has the same noise, if any, on another kernel."""
        return replace(self, kernel=Noisy(signal, self.noise.kind) if self.noisy else signal)

    def holding(self, name: str) -> "CovarianceModel":
        """Return the model in which a parameter of the process is held."""
        return replace(self, held=self.held | {name})

    def freeing(self, name: str) -> "CovarianceModel":
        """Return the model in which a parameter of the process is free."""
        return replace(self, held=self.held - {name})
