"""Check a model's fit by comparing its residuals with those of data simulated from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from scipy.special import chdtrc, kolmogorov, ndtr, ndtri

from .._data.rows import Rows
from .._display import Block, Heading, Result, number
from .._inference.density import Density
from .._inference.optimize.newton import newton_maximize
from .._laws.numerics import Array
from .._likelihood.likelihood import likelihood_of
from .._prediction.replicates import Replicates, batch_sizes, simulate_like
from .._specification.specification import AssumptionTest, Specification
from .._warnings import HasWarnings, Kind, WarningRecord, marked, says_misfit
from .event_counts import DEGREES_OF_FREEDOM, EVENTS, EventCounts, event_counts
from .residuals import (
    GRID,
    Residuals,
    advice,
    differing_response,
    outliers,
    residuals,
    sizes,
    summaries,
)

DEFAULT_REPLICATES = 399
FEWEST_FOR_CHECK = 39  # the fewest with which one of two tests can reject
_ENOUGH_UNITS = 1500
_ENOUGH_EVENTS = 300
_SERIAL = "successive intervals"
_PASSED = "No sign of misfit: the residuals look like those of data simulated from the model."
_MOST_WEIGHTED_UNITS = 20_000  # beyond this, simulating every unit would be too slow


@dataclass(frozen=True, repr=False, eq=False)
class Check(Result):
    """The result of `Posterior.check`.

    Attributes
    ----------
    passed : bool
        False if the residuals depart from uniform at the 5% level, all tests taken together,
        or if a row is a gross outlier.
    verdict : str
        The conclusion in words.
    table : DataFrame
        The Kolmogorov-Smirnov `distance` and its `pvalue`, for `S` and for `R given S`. For trains
        these are the intervals before and after the onset, and a third row gives the correlation
        of `successive intervals`. In the scheduled design a third row compares the `events seen and
        expected` among the untreated and the treated. Segments have `the lifetimes`; and, where
        stresses repeat, `the formula` and `equal shapes`, against a free factor for each level.
        With actions the rows are `the segments`, the `events seen and expected` over the time
        since new, and the correlation of `successive intervals`.
    residuals : DataFrame
        Each row's residuals `s` and `r`, uniform on (0, 1) under the model. Where `s_censored`
        or `r_censored` is true, the value is a lower bound.
    warnings : list of str
        Warnings about this result.
    """

    passed: bool
    verdict: str
    table: pd.DataFrame
    residuals: pd.DataFrame
    warnings: list[WarningRecord]
    _curves: dict[str, pd.DataFrame]
    _misfit: WarningRecord | None  # the verdict, if it is a failure
    _broken_assumption: str  # sentences on any `AssumptionTest` that failed

    def _body(self) -> list[Block]:
        return [Heading("Does the model fit?"), self.table, self.verdict]


_Fit = TypeVar("_Fit", bound=HasWarnings)


def with_outcome_of(checked: Check, fit: _Fit) -> _Fit:
    """Return the fit, or a copy that is marked as misfitting if the check failed."""
    if checked._misfit is None or says_misfit(fit.warnings):
        return fit
    return marked(fit, checked._misfit)


def findings_of(checked: Check) -> str:
    """Return the check's verdict without its advice."""
    return checked.verdict if checked._misfit is None else checked._misfit.fact


class _Calibration(NamedTuple):
    pvalues: Array
    band: Array  # (2, kinds, grid): where the residuals' CDF lies under the model
    worst_period: str = ""  # where the count of events departs most, if it clearly does
    failed: int = 0


def check(fitted: Density, draws: Array | None, replicates: Replicates) -> Check:
    """Check the fit. Only groups or a curve need `draws`; other models are checked at the mode."""
    replicates = replicates.checked(least=FEWEST_FOR_CHECK)
    spec = fitted.spec
    pooled = draws if spec.is_bayesian_only else None
    if pooled is None:
        centre = fitted.theta(fitted.mode().point)
    else:
        centre = pooled.mean(axis=0)[None]
    observed = spec.rows[None]
    found = residuals(spec, centre, observed)
    tests = spec.assumption_tests()
    (distance,), (curve,) = _departures(spec, tests, centre, observed)

    degrees = {test.name: test.degrees_of_freedom for test in tests}
    if counts := event_counts(spec, found, observed):
        degrees = {EVENTS: DEGREES_OF_FREEDOM} | degrees
    names = [*found, *degrees]
    rough = _asymptotic(distance, found, list(degrees.values()), spec.rows)
    # With fewer replicates than this, a test could not reach its Bonferroni-corrected level.
    fewest = round(1 / spec.levels_of_check(names).min()) - 1
    replicates = replace(replicates, count=max(replicates.count, fewest))
    passed = _PASSED
    if spec.rows.weight is not None and spec.rows.units > _MOST_WEIGHTED_UNITS:
        calibration = rough
        passed += " With such large counts this check runs no simulation, and may miss a poor fit."
    else:
        calibration = _simulated(fitted, pooled, tests, distance, replicates)
        if pooled is not None:
            passed += " With groups or a curve this check may miss a poor fit."
    pvalues = calibration.pvalues
    if spec.family.is_curve:  # both are conservative, and neither is always the more powerful
        pvalues = np.minimum(pvalues, rough.pvalues)
    table = pd.DataFrame({"distance": distance, "pvalue": pvalues}, index=names)
    if serial := spec.design.residuals.serial_correlation(found, spec.rows):
        correlation, z = serial
        table.loc[_SERIAL] = correlation, 2 * ndtr(-abs(z))

    failing = table[table["pvalue"] <= spec.levels_of_check(list(table.index)) * (1 + 1e-9)]
    broken = " ".join(x.worst_in_words(spec, centre) for x in tests if x.name in failing.index)
    findings = [broken] if broken else []
    findings += _findings(spec, failing, found, counts, calibration)
    findings += filter(None, [differing_response(spec, centre), outliers(spec, found)])
    misfit = None
    if findings:
        described = " ".join(["The model does not fit.", *findings])
        misfit = WarningRecord(Kind.FAILED_CHECK, described, advice(spec), is_note=True)
    return Check(
        passed=not findings,
        verdict=str(misfit or passed),
        table=table,
        residuals=_residual_table(found),
        warnings=_warnings_about_refits(calibration.failed, replicates.count),
        _curves=_departures_from_uniform(list(found), curve, calibration.band),
        _misfit=misfit,
        _broken_assumption=broken,
    )


def _findings(
    spec: Specification,
    failing: pd.DataFrame,
    found: Residuals,
    counts: EventCounts | None,
    calibration: _Calibration,
) -> list[str]:
    """Return a sentence for each kind of misfit that the residuals show."""
    not_uniform = failing[failing.index.isin(found)]
    findings = []
    if len(not_uniform):
        findings.append(_not_uniform(not_uniform))
    if calibration.worst_period and any(found[name].column == "r" for name in not_uniform.index):
        findings.append(calibration.worst_period)
    if counts and EVENTS in failing.index:
        findings.append(counts.worst_in_words())
    if _SERIAL in failing.index:
        findings.append(spec.design.wording.describe_correlation(failing["distance"][_SERIAL]))
    return findings


def _warnings_about_refits(failed: int, count: int) -> list[WarningRecord]:
    if not failed:
        return []
    fact = f"{failed} of {count} refits did not converge."
    advice = "Their last iterates were used as the estimates."
    return [WarningRecord(Kind.FAILED_REFITS, fact, advice)]


def _residual_table(found: Residuals) -> pd.DataFrame:
    columns = {}
    for column, (value,), (upper,), (used,) in found.values():
        columns[column] = np.where(used, value, np.nan)
        columns[f"{column}_censored"] = used & (upper > value)
    return pd.DataFrame(columns)


def _departures_from_uniform(
    names: list[str], curves: Array, band: Array
) -> dict[str, pd.DataFrame]:
    tables = {}
    for name, observed, lower, upper in zip(names, curves, *band, strict=True):
        table = pd.DataFrame({"observed": observed, "lower": lower, "upper": upper}, index=GRID)
        tables[name] = table.sub(GRID, axis=0)
    return tables


def _enough_units(spec: Specification, rng: np.random.Generator) -> Specification:
    """Return a random subsample of a large study, with enough treated and untreated events."""
    rows = spec.rows
    if spec.is_bayesian_only or not spec.design.has_independent_rows:
        return spec
    events = [np.sum(rows.event_observed & side) for side in (rows.treated, ~rows.treated)]
    proportion = max(_ENOUGH_UNITS / rows.n, *(_ENOUGH_EVENTS / count for count in events if count))
    if proportion >= 1:
        return spec
    return spec.of_units(rng.permutation(rows.n)[: round(proportion * rows.n)])


def _asymptotic(distance: Array, found: Residuals, degrees: list[int], rows: Rows) -> _Calibration:
    """Calibrate by Kolmogorov's distribution and chi-squared, as if nothing had been fitted."""
    units = sizes(found, rows)
    of_residuals, of_others = np.split(distance, [len(found)])
    pvalues = kolmogorov(of_residuals * np.sqrt(units)), chdtrc(degrees, rows.units * of_others**2)
    margin = ndtri(0.975) * np.sqrt(GRID * (1 - GRID) / np.maximum(units, 1)[:, None])
    return _Calibration(np.concatenate(pvalues), np.array([GRID - margin, GRID + margin]))


def _simulated(
    fitted: Density,
    pooled: Array | None,
    tests: Sequence[AssumptionTest],
    distance: Array,
    replicates: Replicates,
) -> _Calibration:
    whole = fitted.spec.rows
    mode = fitted.mode().point
    rng = replicates.rng
    spec = _enough_units(fitted.spec.unit_by_unit(), rng)
    edges = _bin_edges(whole.typical)
    # sqrt(n) times a distance has the same law for any large n.
    shrinking = np.sqrt(spec.rows.n / whole.units)
    exceeded = np.zeros(len(distance))
    curves = []
    counts = []
    failed = 0
    for count in batch_sizes(replicates.count, spec.rows.n, replicates.progressbar):
        if pooled is not None:
            # Refitting every group or window would be slow: compare draw by draw instead.
            theta = rng.choice(pooled, count)
            rows = simulate_like(spec, theta, count, rng)
            observed = _departures(spec, tests, theta, spec.rows.repeated(count))[0]
        else:
            rows = simulate_like(spec, fitted.theta(mode)[0], count, rng)
            observed = distance / shrinking
            density = Density(likelihood_of(spec, rows))
            refit = newton_maximize(density, np.repeat(mode, count, axis=0))
            theta = density.theta(refit.point)
            failed = failed + int(np.sum(~refit.converged))
        distances, simulated = _departures(spec, tests, theta, rows)
        exceeded += np.sum(~(distances < observed), axis=0)
        curves.append(simulated)
        counts += [_events_by_period(rows[i], edges) for i in range(count)]
    band = np.nanquantile(np.concatenate(curves), [0.025, 0.975], axis=0)
    mean = np.mean(counts, axis=0)
    worst = _worst_period(whole, mean / shrinking**2 + (counts - mean) / shrinking, edges)
    pvalues = (1 + exceeded) / (1 + len(counts))
    return _Calibration(pvalues, GRID + (band - GRID) * shrinking, worst, failed)


def _departures(
    spec: Specification, tests: Sequence[AssumptionTest], theta: Array, rows: Rows
) -> tuple[Array, Array]:
    """Return each test's statistic and the residuals' CDFs, for a stack of data sets."""
    found = residuals(spec, theta, rows)
    distances, curves = summaries(found, rows)
    if counts := event_counts(spec, found, rows):
        distances = np.hstack([distances, counts.departures(rows.units)])
    return np.hstack([distances, *(x.departures(spec, theta, rows) for x in tests)]), curves


def _not_uniform(failing: pd.DataFrame) -> str:
    parts = [
        f"{name} (distance {row['distance']:.3f}, p = {row['pvalue']:.2g})"
        for name, row in failing.iterrows()
    ]
    return f"The residuals are not uniform for {' and '.join(parts)}."


def _bin_edges(rows: Rows) -> Array:
    from matplotlib.ticker import MaxNLocator

    longest = np.quantile(rows.r_end[rows.treated], 0.95) or 1.0
    bins = int(np.clip(np.sqrt(rows.n), 4, 20))
    return np.asarray(MaxNLocator(bins, steps=[1, 2, 5, 10]).tick_values(0, longest))


def _events_by_period(rows: Rows, edges: Array) -> Array:
    ended = rows.event_observed & rows.treated
    return np.histogram(rows.r_end[ended], edges, weights=rows.counts[ended])[0]


def _worst_period(rows: Rows, simulated: Array, edges: Array) -> str:
    observed = _events_by_period(rows, edges)
    expected = simulated.mean(axis=0)
    z_scores = np.abs(observed - expected) / np.sqrt(simulated.var(axis=0) + 1)
    worst = int(np.argmax(z_scores))
    if z_scores[worst] < 3:
        return ""
    return (
        f"The fit is worst for r from {number(edges[worst])} to {number(edges[worst + 1])}, with "
        f"{observed[worst]} events where the model expects {expected[worst]:.0f}."
    )
