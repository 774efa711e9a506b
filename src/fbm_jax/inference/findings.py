"""From a series' checks to the causes of its misfit."""

from typing import Literal, NamedTuple, Protocol, TypeAlias

from fbm_jax.arrays import Floats
from fbm_jax.data.codes import undeclared_codes
from fbm_jax.inference import faults
from fbm_jax.inference.diagnostics import Diagnostics, TestResult, check

Cause: TypeAlias = Literal["code", "outlier", "run", "cycle", "correlation", "variance", "tails", "shape"]
SPOILERS: tuple[Cause, ...] = ("code", "outlier", "run", "cycle")  # they make the other checks meaningless

ALPHA = 0.05
_EACH = 0.02  # a little above the level at which one of the three main tests rejects for all
_SPELLS_ALONE, _SPELLS = 1e-3, 1e-2


class Examined(Protocol):
    """What the checks need of a fitted series."""

    fitted_correlations: int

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
        period: That of a cycle, in steps.
        false_correlation: Whether the correlation test rejects only because the errors are not alike.
    """

    tests: Diagnostics
    causes: tuple[Cause, ...]
    outliers: faults.Outliers | None = None
    run: range = range(0)
    period: float | None = None
    false_correlation: bool = False


def examine(series: Examined) -> Findings:
    """Check one series."""
    errors, deviations, fitted = series.errors(), series.deviations, series.fitted_correlations
    tests = Diagnostics(*(TestResult(*test) for test in check(errors, fitted)))
    if undeclared_codes(series.values):
        return Findings(tests, ("code",))
    if not tests.pvalue >= 0:
        return Findings(tests, ())
    if len((outliers := faults.outliers(deviations, errors)).places):
        return Findings(tests, ("outlier",), outliers=outliers)
    if run := faults.stuck_rows(series.values):
        return Findings(tests, ("run",), run=run)
    if period := faults.cycle_period(deviations, series.spans):
        return Findings(tests, ("cycle",), period=period)
    rejected, causes = tests.pvalue < ALPHA, list[Cause]()
    correlated, abnormal, changing = (bool(rejected and test.pvalue < _EACH) for test in tests)
    if changing or faults.spell_pvalue(errors) < (_SPELLS if rejected else _SPELLS_ALONE):
        causes.append("variance")
    elif abnormal:
        centred = errors - errors.mean()
        causes.append("tails" if (centred**4).mean() > 3 * centred.var() ** 2 else "shape")
    false = correlated and bool(causes) and faults.robust_correlation_pvalue(errors, fitted) >= ALPHA
    if correlated and not false:
        causes.insert(0, "correlation")
    return Findings(tests, tuple(causes), false_correlation=false)
