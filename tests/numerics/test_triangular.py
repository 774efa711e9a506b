import numpy as np
import pytest
from numpy.testing import assert_allclose

from fbm_jax.numerics.triangular import cholesky


@pytest.mark.parametrize("size", [1, 2, 6])
def test_a_tall_stack_of_tiny_matrices_gives_back_its_factors_from_the_lower_triangles(size):
    factors = np.tril(np.random.default_rng(0).uniform(0.5, 1, (3, 400, size, size)))
    matrices = np.tril(factors @ factors.mT)
    assert_allclose(cholesky(matrices), factors, atol=1e-11)
    matrices[2, 7, -1, -1] = 0
    with pytest.raises(np.linalg.LinAlgError):
        cholesky(matrices)
