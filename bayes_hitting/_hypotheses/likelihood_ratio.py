"""Likelihood-ratio tests, calibrated by the design, by the bootstrap or by chi-squared."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtrc

from .._data.rows import Rows
from .._diagnostics.fit_check import DEFAULT_REPLICATES, check
from .._diagnostics.residuals import obvious_misfit
from .._display import Block, Heading, Result, p_value
from .._errors import InputError, check_choice
from .._families.choice import LOGLIK_MARGIN, rival_families
from .._families.lifetime_distributions import IN_WORDS
from .._families.restored import Restored
from .._inference.density import Density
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
from .jump import describe_jump, jump_pvalue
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
_NO_SHAPE_FITS = WarningRecord(
    Kind.UNRELIABLE_TEST,
    "Only the shape of the lifetimes can tell an effect from ageing here, and no distribution "
    "fits them.",
    "calibration='chi2' tests within this model all the same.",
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
    calibration : {"randomization", "model_free", "rival", "jump", "bootstrap", "chi2"}
        How the p-value was found. With "model_free" it is the larger of the chi-squared p-value
        and that of `Model.model_free_test`. With "rival" it is that of another lifetime
        distribution, which the data do not rule out and which finds less of an effect. With
        "jump" it is that of a jump in the hazard at one common step, beyond any smooth ageing.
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
    _rival: str = ""  # the distribution that gave the p-value, if not the model's own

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
    if test.calibration == "rival":
        theirs = replace(test, calibration="bootstrap" if test.replicates else "chi2")
        rival = f"but with {test._rival} lifetimes, which are not ruled out"
        return f"{rival}, {describe_likelihood_ratio(theirs)}"
    if test.calibration == "jump":
        return f"but {describe_jump(test.pvalue)}"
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


class _Nested(NamedTuple):
    """A model and its null, both fitted to the data, and their test by chi-squared."""

    full: PointFit
    null: PointFit
    test: LikelihoodRatioTest

    @classmethod
    def of(cls, spec: Specification, null: str | None, term: str | None) -> Self:
        smaller, hypothesis = spec.restricted(null, term)
        full, small, (statistic,) = nested_fits(spec, smaller)
        fits = PointFit(likelihood_of(spec), full[0]), PointFit(likelihood_of(smaller), small[0])
        warnings = []
        if not (spec.has_baseline or smaller.family == spec.family):
            statistic = np.nan  # which the model's own warning explains
        elif np.isnan(statistic):
            warnings = [_warning_about_failed_fits(full, small)]
        else:
            warnings = _warnings_about_boundary(*fits)
        df = spec.layout.size - smaller.layout.size
        is_held = bool(smaller.family.held)
        pvalue = _chi_squared_pvalue(statistic, df, is_held)
        test = LikelihoodRatioTest(
            float(statistic), df, pvalue, hypothesis, "chi2", warnings, is_held
        )
        return cls(*fits, test)

    def calibrated(self, replicates: Replicates) -> LikelihoodRatioTest:
        """Return the test by the bootstrap, unless chi-squared will do."""
        if np.isnan(self.test.pvalue) or not needs_bootstrap(self.full.spec, self.test):
            return self.test
        return _by_simulation(self, "bootstrap", replicates, may_stop=True)


def likelihood_ratio_test(
    spec: Specification,
    null: str | None,
    term: str | None,
    calibration: str | None,
    replicates: Replicates,
) -> LikelihoodRatioTest:
    smaller, _ = spec.restricted(null, term)
    refuse_if_bayesian_only(spec, "A likelihood-ratio test")
    if calibration is not None:
        check_choice("calibration", calibration, CALIBRATIONS)
    if calibration != "chi2":
        replicates = replicates.checked()
    if calibration == "randomization" and (obstacle := obstacle_to_randomization(spec, smaller)):
        raise InputError(f"The randomization test {obstacle}. Leave out calibration=.")

    own = _Nested.of(spec, null, term)
    if np.isnan(own.test.statistic):
        return replace(own.test, calibration=calibration or "chi2")

    by_design = None
    if calibration == "randomization":
        by_design = _by_simulation(own, calibration, replicates, may_stop=False)
    elif calibration is None and smaller.is_null:
        by_design = _by_design(own, replicates)
    is_planned = smaller.is_null and not spec.design.at_random_moment
    if calibration is None and by_design is None and (is_planned or spec.terms_can_mimic_ageing):
        return _by_any_shape(own, null, term, replicates)

    misfit = obvious_misfit(spec, own.full.theta)
    if by_design is not None:
        return replace(by_design, warnings=by_design.warnings or [_MAY_MISS] * len(misfit))

    test = own.test
    if calibration is None:
        test = own.calibrated(replicates)
    elif calibration == "bootstrap":
        test = _by_simulation(own, calibration, replicates, may_stop=False)
    return replace(test, warnings=test.warnings + misfit)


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


def _by_design(own: _Nested, replicates: Replicates) -> LikelihoodRatioTest | None:
    """Return the test with a p-value that holds for any lifetimes, if the design gives one."""
    spec = own.full.spec
    try:
        free = model_free_test(spec, max(replicates.count, FEWEST_REPLICATES), replicates.rng)
    except NoTest:
        return None
    is_quick = spec.rows.units <= _RANDOMIZATION_UP_TO and not spec.family.is_costly
    if is_quick and obstacle_to_randomization(spec, own.null.spec) is None:
        test = _by_simulation(own, "randomization", replicates, may_stop=True)
    else:
        pvalue = max(own.test.pvalue, free.pvalue)
        test = replace(own.test, calibration="model_free", pvalue=pvalue, warnings=[])
    if free.pvalue <= SIGNIFICANCE_LEVEL < test.pvalue:
        fact = f"model_free_test() finds an effect that this model misses: {p_value(free.pvalue)}."
        return replace(test, warnings=[WarningRecord(Kind.UNRELIABLE_TEST, fact, is_note=True)])
    return test


def _by_any_shape(
    own: _Nested, null: str | None, term: str | None, replicates: Replicates
) -> LikelihoodRatioTest:
    """Return the test with the largest p-value of the distributions that are not ruled out.

    With no design to rest on, one wrong shape would take ageing for an effect.
    """
    spec = own.full.spec
    fits = [own.full]
    for family in rival_families(spec.family):
        likelihood = likelihood_of(spec.with_family(family))
        if (found := maximize(likelihood)).converged[0]:
            fits.append(PointFit(likelihood, found[0]))
    fits.sort(key=_score, reverse=True)
    no_test = replace(own.test, pvalue=np.nan, warnings=[_NO_SHAPE_FITS])
    if obvious_misfit(fits[0].spec, fits[0].theta):
        return no_test

    best_of_each: dict[str, PointFit] = {}
    for fit in fits:
        if _score(fit) >= _score(fits[0]) - LOGLIK_MARGIN:
            best_of_each.setdefault(fit.spec.family.arguments.distribution, fit)
    rivals = [_Nested.of(x.spec, null, term) for x in best_of_each.values() if x is not own.full]
    deciding = max([own, *rivals], key=lambda x: np.nan_to_num(x.test.pvalue, nan=np.inf))
    test = deciding.calibrated(replicates)
    if test.pvalue <= SIGNIFICANCE_LEVEL:  # a slight misfit is enough to make a false effect
        simulated = replace(replicates, count=DEFAULT_REPLICATES)
        if not check(Density(fits[0].likelihood), None, simulated).passed:
            return no_test
        jump = jump_pvalue(fits[0].spec, fits[0].theta) if own.null.spec.is_null else None
        if jump is not None and jump > SIGNIFICANCE_LEVEL:
            return replace(own.test, pvalue=jump, calibration="jump", warnings=[])
    if deciding is own:
        return test
    name = IN_WORDS[deciding.full.spec.family.arguments.distribution]
    return replace(
        test, statistic=own.test.statistic, df=own.test.df, calibration="rival", _rival=name
    )


def _score(fit: PointFit) -> float:
    return fit.loglik - fit.spec.layout.size


def _quick_statistics(spec: Specification, null: Specification, fit: Array, rows: Rows) -> Array:
    """Return the statistics of randomized data sets, whose null's estimate is still `fit`.

    Any statistic is exact if the observed data get the same, so a quick search will do.
    """
    likelihood = likelihood_of(spec, rows)
    starts = np.tile(spec.layout.embed(fit, null.layout), (len(rows.s), 1))
    at_null = likelihood(starts, np.arange(len(starts)))[0]
    # The null's estimate may lie on a boundary, where there is no slope to follow.
    heights = np.fmax(*(climb(likelihood, x)[1] for x in (starts, moment_start(likelihood))))
    return 2 * np.fmax(heights - at_null, 0)


def _by_simulation(
    nested: _Nested, calibration: str, replicates: Replicates, may_stop: bool
) -> LikelihoodRatioTest:
    """Return the test with a simulated p-value.

    The bootstrap simulates from the null's fit, and randomization redraws the interventions' times.
    """
    test = replace(nested.test, calibration=calibration, warnings=[])
    spec = nested.full.spec.unit_by_unit()
    null = nested.null.spec.unit_by_unit()
    fit = nested.null.theta
    is_randomized = calibration == "randomization"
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
