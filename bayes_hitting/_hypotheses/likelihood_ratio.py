"""Likelihood-ratio tests, calibrated by the design, by the bootstrap or by chi-squared."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from .._data.rows import Rows
from .._diagnostics.residuals import obvious_misfit
from .._display import Block, Heading, Result, p_value
from .._errors import InputError, check_choice
from .._families.restored import Restored
from .._inference.optimize.highest import maximize
from .._inference.optimize.newton import Optimum, climb
from .._inference.optimize.point_estimate import PointFit, refuse_if_bayesian_only
from .._inference.optimize.search import maximize_locally, moment_start
from .._intervals import SIGNIFICANCE_LEVEL
from .._laws.numerics import Array
from .._likelihood.likelihood import likelihood_of
from .._nonparametric.results import FEWEST_REPLICATES, NoTest, is_least_possible
from .._prediction.replicates import Replicates, batch_sizes, simulate_like
from .._specification.specification import MOST_SIMULATED_UNITS, Specification
from .._warnings import Kind, WarningRecord, has_kind
from .model_free import model_free_test

CALIBRATIONS = ("chi2", "bootstrap", "randomization")
_CHI2_FROM = 50  # units
_DECISIVE_PVALUE = 1e-12  # by chi-squared; no bootstrap would bring it near the level
_RANDOMIZATION_UP_TO = 2000  # units, by default
_NO_GAIN = 1e-5  # a statistic below this is 0, but for where the searches stopped
_MAY_MISS = WarningRecord(
    Kind.UNRELIABLE_TEST,
    "The model does not fit these data.",
    "The p-value holds, but this test may miss an effect. Use model_free_test().",
    is_note=True,
)
_RESTS_ON_SHAPE = WarningRecord(
    Kind.UNRELIABLE_TEST,
    "Only the assumed shape of the lifetimes tells an effect from ageing here, so this p-value "
    "holds for that shape alone.",
    "verdict() allows for the other shapes that fit.",
    is_note=True,
)


@dataclass(frozen=True, repr=False, eq=False)
class LikelihoodRatioTest(Result):
    """The result of `Model.likelihood_ratio_test`.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood over the null; never negative.
    df : int
        How many parameters the null removes.
    pvalue, pvalue_se : float
        The p-value (NaN if a fit did not converge) and its Monte Carlo error (0 for chi-squared).
        For a restoration at 0 or 1, "chi2" is the even mixture of `df` and `df` - 1 degrees.
    hypothesis : str
        The null in words.
    calibration : {"randomization", "model_free", "bootstrap", "chi2"}
        How the p-value was found. With "model_free" it is the larger of the chi-squared p-value
        and that of `Model.model_free_test`.
    replicates, failed : int
        Simulated data sets, and those whose fit failed, which count as extreme.
    warnings : list of str
        Warnings about this result.
    """

    statistic: float
    df: int
    pvalue: float
    hypothesis: str
    calibration: str
    warnings: list[WarningRecord]
    _is_on_boundary: bool  # the null, so that chi-squared distributions are mixed

    pvalue_se: float = 0.0
    replicates: int = 0
    failed: int = 0

    def _body(self) -> list[Block]:
        found = (
            f"Statistic {self.statistic:.2f} on {self.df} df; {describe_likelihood_ratio(self)}."
        )
        if not np.isfinite(self.statistic):
            found = f"{describe_likelihood_ratio(self).capitalize()}."
        return [Heading("Likelihood-ratio test"), f"Null hypothesis: {self.hypothesis}.", found]


def describe_likelihood_ratio(test: LikelihoodRatioTest) -> str:
    """Return the p-value and how it was found, as part of a sentence."""
    if np.isnan(test.pvalue):
        return "there is no p-value, for the reason given in the warning"
    if test.calibration == "model_free":
        return f"{p_value(test.pvalue)}, the larger by chi-squared and by the model-free test"
    if not test.replicates and test._is_on_boundary:
        return f"{p_value(test.pvalue)} by the chi-squared mixture for a boundary"
    if not test.replicates:
        return f"{p_value(test.pvalue)} by the chi-squared approximation"
    error = f"Monte Carlo error {test.pvalue_se:.1g}"
    if is_least_possible(test.pvalue, test.replicates):
        error = "so p cannot be smaller"
    method = f"{test.calibration} ({test.replicates} replicates; {error})"
    return f"p = {test.pvalue:.2g} by {method}"


def nested_fits(
    spec: Specification, null: Specification, rows: Rows | None = None
) -> tuple[Optimum, Optimum, Array]:
    """Fit both models to each data set. The statistic is NaN where either fit failed."""
    likelihood = likelihood_of(spec, rows)
    of_null = likelihood_of(null, rows)
    full = maximize(likelihood)
    small = maximize(of_null)
    # The null's maximum is a point of the full model, so a lower one was only local.
    uncertain = np.flatnonzero((full.value < small.value) | spec.family.has_many_modes)
    if spec.family.has_many_modes:
        # Search as hard for the null, or a mode that only the full model found would be an effect.
        start = null.layout.embed(full.point, spec.layout)
        small.improve(uncertain, maximize_locally(of_null, start, uncertain))
    if uncertain.size:
        start = spec.layout.embed(small.point[uncertain], null.layout)
        full.improve(uncertain, maximize_locally(likelihood, start, uncertain))
    with np.errstate(invalid="ignore"):
        statistic = np.maximum(2 * (full.value - small.value), 0.0)
    return full, small, np.where(full.converged & small.converged, statistic, np.nan)


def likelihood_ratio_test(
    spec: Specification,
    null: str | None,
    term: str | None,
    calibration: str | None,
    replicates: Replicates,
) -> LikelihoodRatioTest:
    smaller, hypothesis = spec.restricted(null, term)
    refuse_if_bayesian_only(spec, "A likelihood-ratio test")
    if calibration is not None:
        check_choice("calibration", calibration, CALIBRATIONS)
    if calibration != "chi2":
        replicates = replicates.checked()
    if calibration == "randomization" and (obstacle := obstacle_to_randomization(spec, smaller)):
        raise InputError(f"The randomization test {obstacle}. Leave out calibration=.")

    full, small, (statistic,) = nested_fits(spec, smaller)
    warnings = []
    if not (spec.has_baseline or smaller.family == spec.family):
        statistic = np.nan  # which the model's own warning explains
    elif np.isnan(statistic):
        warnings.append(_warning_about_failed_fits(full, small))
    df = spec.layout.size - smaller.layout.size
    is_on_boundary = bool(smaller.family.held)
    pvalue = _chi_squared_pvalue(statistic, df, is_on_boundary)
    test = LikelihoodRatioTest(
        float(statistic), df, pvalue, hypothesis, calibration or "chi2", warnings, is_on_boundary
    )
    if np.isnan(statistic):
        return test

    misfit = obvious_misfit(spec, full.point[0])
    is_chosen = calibration is None
    by_design = None
    if calibration == "randomization":
        by_design = _by_simulation(test, spec, smaller, small.point[0], replicates, is_chosen)
    elif is_chosen:
        by_design = _by_design(test, spec, smaller, small.point[0], replicates)
    if by_design is not None:
        return replace(by_design, warnings=by_design.warnings or [_MAY_MISS] * len(misfit))

    of_boundary = _warnings_about_boundary(
        PointFit(likelihood_of(spec), full[0]), PointFit(likelihood_of(smaller), small[0])
    )
    caveats = misfit
    if is_chosen and smaller.is_null and not spec.design.at_random_moment:
        caveats = [*misfit, _RESTS_ON_SHAPE]
    by_chi_squared = replace(test, warnings=of_boundary + caveats)
    if calibration == "bootstrap" or (is_chosen and needs_bootstrap(spec, by_chi_squared)):
        test = replace(test, calibration="bootstrap", warnings=caveats)
        return _by_simulation(test, spec, smaller, small.point[0], replicates, is_chosen)
    return by_chi_squared


def needs_bootstrap(spec: Specification, by_chi_squared: LikelihoodRatioTest) -> bool:
    """Return whether chi-squared may fail, for few rows or a boundary, and a bootstrap can help."""
    if spec.family.is_costly or spec.rows.units > MOST_SIMULATED_UNITS:
        return False
    if by_chi_squared.pvalue < _DECISIVE_PVALUE:
        return False
    if spec.rows.units < _CHI2_FROM:
        return True
    # Restorations often lie at 0 or 1, and chi-squared holds there.
    return not isinstance(spec.family, Restored) and has_kind(
        by_chi_squared.warnings, Kind.BOUNDARY
    )


def obstacle_to_randomization(spec: Specification, null: Specification) -> str | None:
    if not null.family.changes_nothing:
        return "holds for null='no_effect' only"
    return spec.design.simulator.obstacle_to_randomization(spec.rows, bool(spec.covariates))


def _by_design(
    test: LikelihoodRatioTest,
    spec: Specification,
    null: Specification,
    fit: Array,
    replicates: Replicates,
) -> LikelihoodRatioTest | None:
    """Return the test with a p-value that holds for any lifetimes, if the design gives one."""
    if not null.is_null:
        return None
    try:
        free = model_free_test(spec, max(replicates.count, FEWEST_REPLICATES), replicates.rng)
    except NoTest:
        return None
    is_quick = spec.rows.units <= _RANDOMIZATION_UP_TO and not spec.family.is_costly
    if is_quick and obstacle_to_randomization(spec, null) is None:
        test = replace(test, calibration="randomization")
        test = _by_simulation(test, spec, null, fit, replicates, may_stop=True)
    else:
        test = replace(test, calibration="model_free", pvalue=max(test.pvalue, free.pvalue))
    if free.pvalue <= SIGNIFICANCE_LEVEL < test.pvalue:
        fact = f"model_free_test() finds an effect that this model misses: {p_value(free.pvalue)}."
        return replace(test, warnings=[WarningRecord(Kind.UNRELIABLE_TEST, fact, is_note=True)])
    return test


def _quick_statistics(spec: Specification, null: Specification, fit: Array, rows: Rows) -> Array:
    """Return the statistics of randomized data sets, whose null's estimate is still `fit`.

    Any statistic is exact if the observed data get the same, so a quick search will do.
    """
    likelihood = likelihood_of(spec, rows)
    starts = np.tile(spec.layout.embed(fit, null.layout), (len(rows.s), 1))
    at_null = likelihood(starts, np.arange(len(starts)))[0]
    # The null's estimate may lie on a boundary, where there is no slope to follow.
    heights = np.fmax(climb(likelihood, starts), climb(likelihood, moment_start(likelihood)))
    return 2 * np.fmax(heights - at_null, 0)


def _by_simulation(
    test: LikelihoodRatioTest,
    spec: Specification,
    null: Specification,
    fit: Array,
    replicates: Replicates,
    may_stop: bool,
) -> LikelihoodRatioTest:
    """Return the test with the p-value of its `calibration`. `fit` is the null's estimate.

    The bootstrap simulates from `fit`, and randomization redraws the times of the interventions.
    """
    spec = spec.unit_by_unit()
    null = null.unit_by_unit()
    is_randomized = test.calibration == "randomization"
    observed = test.statistic
    if is_randomized:
        (observed,) = _quick_statistics(spec, null, fit, spec.rows[None])
    statistics = np.empty(0)
    for count in batch_sizes(replicates.count, spec.rows.n, replicates.progressbar):
        if is_randomized:
            rows = spec.design.simulator.randomized(spec.rows, count, replicates.rng)
            batch = _quick_statistics(spec, null, fit, rows)
        else:
            batch = nested_fits(spec, null, simulate_like(null, fit, count, replicates.rng))[2]
        statistics = np.append(statistics, batch)
        as_extreme = int(np.sum(~(statistics < observed - _NO_GAIN)))
        if may_stop and 1 + as_extreme > SIGNIFICANCE_LEVEL * (1 + replicates.count):
            break  # the rest could not make it significant
    done = len(statistics)
    if failed := int(np.isnan(statistics).sum()):
        test.warnings.append(
            WarningRecord(
                Kind.FAILED_REFITS,
                f"{failed} of {done} refits did not converge.",
                "They count as extreme, so the p-value is conservative. Equal or "
                "proportional variances make fits easier.",
            )
        )
    pvalue = (1 + as_extreme) / (1 + done)
    error = float(np.sqrt(pvalue * (1 - pvalue) / done))
    return replace(test, pvalue=pvalue, pvalue_se=error, replicates=done, failed=failed)


def _chi_squared_pvalue(statistic: float, df: int, is_on_boundary: bool) -> float:
    """Return the asymptotic p-value, by Self and Liang's mixture if the null is on a boundary."""
    if not is_on_boundary or np.isnan(statistic):
        return float(chdtrc(df, statistic))
    if statistic < _NO_GAIN:
        return 1.0
    with_one_fewer = chdtrc(df - 1, statistic) if df > 1 else 0.0
    return float(chdtrc(df, statistic) + with_one_fewer) / 2


def _warnings_about_boundary(full: PointFit, null: PointFit) -> list[WarningRecord]:
    # A background or a frailty that vanishes only leaves the simpler model.
    harmless = {x.name for x in full.spec.family.parameters if x.auxiliary}
    allowed_for = harmless | null.spec.family.held.keys()
    in_full = full.at_boundary([x for x in full.spec.layout.names if x not in allowed_for])
    in_either = null.at_boundary([x for x in null.spec.layout.names if x not in harmless]) | in_full
    if not in_either:
        return []
    which = "A fit" if in_full else "The null's fit"
    listed = ", ".join(f"{name} ({where})" for name, where in in_either.items())
    return [
        WarningRecord(
            Kind.BOUNDARY,
            f"{which} lies on a boundary or a ridge, for {listed}.",
            "The statistic holds, but the chi-squared approximation may fail there. For a "
            "p-value that is not far below the level, use calibration='bootstrap'.",
        )
    ]


def _warning_about_failed_fits(full: Optimum, small: Optimum) -> WarningRecord:
    advice = "Run mle() for details, or use bayes_factor(), which needs no maximum."
    if small.converged[0] and (lower_bound := 2 * (full.value[0] - small.value[0])) > 0:
        advice = f"The statistic is at least {lower_bound:.3g}, and may have no bound. {advice}"
    fact = "A fit did not converge, so there is no test."
    return WarningRecord(Kind.NOT_CONVERGED, fact, advice)
