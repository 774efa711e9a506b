"""What `compress` returns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from types import EllipsisType
from typing import NoReturn, TypeAlias

import jax
import numpy.typing
from jax.typing import ArrayLike

from fbm_jax.kernels.kernel import Kernel
from fbm_jax.likelihood.whole_range import WholeRange

_Index: TypeAlias = ArrayLike | slice | EllipsisType | None


class _NoValuesError(TypeError, NotImplementedError):
    """On the second of these, NumPyro's masks leave a value as it is, and mask only its log-density."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Compressed:
    """All that the likelihood needs from a batch of series. Every array has the batch's leading axes.

    It has the `shape` of the increments that it stands for, and an index picks series from it.

    Attributes:
        offset: The drift of one step, by least squares. It was subtracted from each increment.
        scale: The root mean square of what was left, by which that was divided.
        dt: How long a step lasts.
        observed: How many increments each series has. Gaps, or a shorter series, make that less than n.
        table: The scaled increments' likelihood at any H and any noise, as Chebyshev series.
        n: The number of increments in a complete series, or in the longest of a list.
        design_table: The part of that likelihood which depends only on the times and the covariates.
        beta_offset: The covariates' coefficients that were taken out with `offset`, if there are any.
        whole: The form of the two tables.
    """

    offset: jax.Array
    scale: jax.Array
    dt: jax.Array
    observed: jax.Array
    table: jax.Array
    n: int = field(metadata={"static": True})
    design_table: jax.Array
    beta_offset: jax.Array | None
    whole: WholeRange = field(metadata={"static": True})

    @property
    def kernel(self) -> Kernel:
        """The process, and the blur and the noise that the tables allow for."""
        return self.whole.kernel

    @property
    def covariates(self) -> int:
        """The number of columns of `exog`."""
        return self.whole.covariates

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch's shape, followed by n."""
        return (*self.scale.shape, self.n)

    @property
    def ndim(self) -> int:
        """The length of `shape`."""
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Compressed]:
        return (self[i] for i in range(len(self.scale)))  # JAX would clamp an index past the end

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise _NoValuesError(
            "A compressed series no longer has its values. Pass the original series as `obs`, which is just "
            "as fast. Or else use data[index] to subsample, MixtureGeneral with validate_args=False to "
            "mix, and arviz.from_dict in place of arviz.from_numpyro."
        )

    __jax_array__ = __array__

    def __getitem__(self, series: _Index | tuple[_Index, ...]) -> Compressed:
        index = series if isinstance(series, tuple) else (series,)
        return jax.tree.map(lambda part: part[*index, *[slice(None)] * (part.ndim - self.scale.ndim)], self)


Series: TypeAlias = numpy.typing.ArrayLike | jax.Array | Compressed
