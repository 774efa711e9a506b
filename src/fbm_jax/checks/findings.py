"""From a series' checks to the causes of its misfit."""

from typing import Literal, NamedTuple, Protocol, TypeAlias

from fbm_jax.arrays import Floats
from fbm_jax.checks import faults
from fbm_jax.inference.diagnostics import Diagnostics, TestResult, check
from fbm_jax.series.codes import undeclared_codes

Cause: TypeAlias = Literal["code", "outlier", "run", "cycle", "correlation", "variance", "tails", "shape"]
SPOILERS: tuple[Cause, ...] = ("code", "outlier", "run", "cycle")  # they make the other checks meaningless

ALPHA = 0.05
_EACH = 0.02  # a little above the level at which one of the three main tests rejects for all
_MAIN = 0.04  # the level of the three together, which leaves room for the other checks
_SHORT = 100  # the χ² laws have too thin a tail in short series, so the level is halved at this length
_SPELLS_ALONE, _SPELLS = 1e-3, 1e-2
_FIRST_LAG = 4e-3


class Examined(Protocol):
    """What the checks need of a fitted series."""

    fitted_correlations: int

    @property
    def plain_hurst(self) -> float | None: ...
    @property
    def values(self) -> Floats: ...
    @property
    def deviations(self) -> Floats: ...
    @property
    def spans(self) -> Floats: ...
    def errors(self) -> Floats: ...


class Findings(NamedTuple):
    """The main tests of a series, what is wrong with it, and where.

    Attributes:
        tests: They are NaN if it is too short to check.
        causes: One of the `SPOILERS`, or any of the others, the gravest first.
        outliers: Its gross errors.
        run: The rows that are stuck at one value.
        cycle: One that the model does not have.
        false_correlation: Whether the correlation test rejects only because the errors are not alike.
        first_lag: The p-value of the first lag's own test, if only that finds the correlation.
    """

    tests: Diagnostics
    causes: tuple[Cause, ...]
    outliers: faults.Outliers | None = None
    run: range = range(0)
    cycle: faults.Cycle | None = None
    false_correlation: bool = False
    first_lag: float | None = None


def examine(series: Examined) -> Findings:
    """Check one series."""
    errors, deviations, fitted = series.errors(), series.deviations, series.fitted_correlations
    tests = Diagnostics(*(TestResult(*test) for test in check(errors, fitted)))
    if undeclared_codes(series.values):
        return Findings(tests, ("code",))
    if not tests.pvalue >= 0:
        return Findings(tests, ())
    if run := faults.stuck_rows(series.values):  # a path jumps at its end, which is no outlier
        return Findings(tests, ("run",), run=run)
    if len((outliers := faults.outliers(deviations, errors)).places):
        return Findings(tests, ("outlier",), outliers=outliers)
    if cycle := faults.cycle(errors, series.spans):
        return Findings(tests, ("cycle",), cycle=cycle)
    rejected, causes = tests.pvalue < _MAIN / (1 + _SHORT / len(errors)), list[Cause]()
    correlated, abnormal, changing = (bool(rejected and test.pvalue < _EACH) for test in tests)
    if changing or faults.spell_pvalue(errors) < (_SPELLS if rejected else _SPELLS_ALONE):
        causes.append("variance")
    elif abnormal:
        centred = errors - errors.mean()
        causes.append("tails" if (centred**4).mean() > 3 * centred.var() ** 2 else "shape")
    false = correlated and bool(causes) and faults.robust_correlation_pvalue(errors, fitted) >= ALPHA
    if correlated and not false:
        return Findings(tests, ("correlation", *causes))
    if (hurst := series.plain_hurst) and (p := faults.first_lag_pvalue(errors, hurst)) < _FIRST_LAG:
        return Findings(tests, ("correlation", *causes), first_lag=p)
    return Findings(tests, tuple(causes), false_correlation=false)
