"""A released path, kept so that programs that import from it still run."""

from fbm_jax.functional.estimators import (
    joint_mle,
    log_likelihood,
    mle,
    profile_log_likelihood,
    standard_errors,
)
from fbm_jax.functional.likelihood import Estimate

__all__ = ["Estimate", "joint_mle", "log_likelihood", "mle", "profile_log_likelihood", "standard_errors"]
