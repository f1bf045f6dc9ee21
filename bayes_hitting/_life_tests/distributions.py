"""Fit the three lifetime distributions of a life test, and rank them."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .._api.estimate import Estimate
from .._api.internals import (
    Fit,
    centre_of,
    draws_or_maximum_of,
    fit_check_of,
    quick_mle,
    specification_of,
    with_family,
)
from .._api.model import Model
from .._diagnostics.fit_check import Check, with_outcome_of
from .._display import listed
from .._families.choice import with_distribution
from .._families.lifetime_distributions import IN_WORDS
from .._inference.mcmc.draws import Draws
from .._intervals import INTERVAL_COLUMNS
from .._specification.priors import warnings_about_unused_priors
from .._specification.specification import Specification
from .._verdict.estimates import Interval
from .._verdict.evidence import Evidence
from .._verdict.fitting import sampled
from .._warnings import Kind, Results, WarningRecord, bearing_on, prefixed
from . import extrapolation
from .estimates import JointEstimate
from .life_estimates import UseConditions, life_estimates

# A distribution is ruled out if its log-likelihood is this far below the best. With 2, the lower
# limit of the 1% quantile (B1) is too high in about 6% of small Weibull tests.
LOGLIK_MARGIN = 3.0
_REPLICATES = 199  # in the fit check of the best distribution
# If the check's smallest p-value lies in this range, Monte Carlo error could change its outcome.
_CLOSE_CALL = (0.0075, 0.06)
_REPLICATES_IF_CLOSE = 1999


@dataclass(frozen=True)
class Candidate:
    """A lifetime distribution. One that is ruled out has a `fit` only if the user chose it."""

    model: Model
    maximum: Estimate
    is_ruled_out: bool
    is_own: bool  # whether it is the distribution of the user's model
    fit: Fit | None = None  # which gives the intervals: a posterior, or else the maximum
    intervals: dict[str, Interval] = field(default_factory=dict)

    @property
    def distribution(self) -> str:
        return specification_of(self.model).family.arguments.distribution

    @property
    def name(self) -> str:
        return IN_WORDS[self.distribution]

    @property
    def loglik(self) -> float:
        return -np.inf if np.isnan(self.maximum.loglik) else self.maximum.loglik

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(list(self.intervals.values()), list(self.intervals), INTERVAL_COLUMNS)


@dataclass(frozen=True)
class Distributions:
    candidates: list[Candidate]  # the best first
    use: UseConditions | None
    check: Check  # of the best
    warnings: list[WarningRecord]  # that bear on the estimates
    is_reliable: bool  # the best one fits, its coefficients are bounded, and the fits converged
    level: float

    @property
    def best(self) -> Candidate:
        return self.candidates[0]

    @property
    def own(self) -> Candidate:
        return next(candidate for candidate in self.candidates if candidate.is_own)

    @property
    def plausible(self) -> list[Candidate]:
        return [candidate for candidate in self.candidates if not candidate.is_ruled_out]

    @property
    def best_fit(self) -> Fit:
        assert self.best.fit is not None
        return self.best.fit

    def ranking(self) -> pd.DataFrame:
        rows = {
            x.distribution: {"loglik": x.loglik, "ruled_out": x.is_ruled_out}
            for x in self.candidates
        }
        return pd.DataFrame.from_dict(rows, "index")

    def estimates(self) -> dict[str, JointEstimate]:
        return {
            name: JointEstimate(
                model=self.own.intervals.get(name),
                level=self.level,
                model_is_reliable=self.is_reliable,
                each={x.name: x.intervals[name] for x in self.plausible if name in x.intervals},
                name=name,
                own_distribution=self.own.name,
            )
            for name in self.best.intervals
        }


def compare_distributions(
    found: Evidence, use: UseConditions | None, rng: np.random.Generator
) -> Distributions:
    """Fit and rank the inverse Gaussian, Weibull and lognormal, and check the best one's fit.

    Those that are not ruled out are sampled if the user's model was, and otherwise profiled.
    """
    level = found.question.level
    candidates = ranked_distributions(found.model)
    for i, candidate in enumerate(candidates):
        if candidate.is_own or not candidate.is_ruled_out:
            fit = _fit_of(candidate, found, rng)
            candidates[i] = replace(candidate, fit=fit, intervals=_intervals(fit, use, level))

    best = candidates[0]
    assert best.fit is not None
    checked = settled_check(best.fit, found.check if best.is_own else None, rng)
    for i, candidate in enumerate(candidates):
        if candidate is best:
            candidates[i] = replace(best, fit=with_outcome_of(checked, best.fit))
        elif candidate.is_own and candidate.fit is not None and found.check is not None:
            candidates[i] = replace(candidate, fit=with_outcome_of(found.check, candidate.fit))

    of_unbounded = _warnings_about_unbounded_coefficients(best.maximum)
    warnings = list(of_unbounded)
    for candidate in candidates:
        warnings += _warnings_about_fit(candidate, found.spec)
    if use is not None:
        warnings += _notes_on_extrapolation(best.fit, use)
    converged = all(_has_converged(x.fit) for x in candidates if x.fit and not x.is_ruled_out)
    is_reliable = checked.passed and converged and not of_unbounded
    return Distributions(candidates, use, checked, warnings, is_reliable, level)


def _has_converged(fit: Fit) -> bool:
    source = draws_or_maximum_of(fit)
    return source.are_usable if isinstance(source, Draws) else source.converged


def ranked_distributions(model: Model) -> list[Candidate]:
    """Fit each lifetime distribution by maximum likelihood, and return them with the best first."""
    family = specification_of(model).family
    candidates = []
    for distribution in IN_WORDS:
        rival = with_family(model, with_distribution(family, distribution))
        is_own = distribution == family.arguments.distribution
        candidates.append(Candidate(rival, quick_mle(rival), is_ruled_out=False, is_own=is_own))
    candidates.sort(key=lambda candidate: -candidate.loglik)
    least = candidates[0].loglik - LOGLIK_MARGIN
    return [replace(x, is_ruled_out=x.loglik < least) for x in candidates]


def _fit_of(candidate: Candidate, found: Evidence, rng: np.random.Generator) -> Fit:
    if candidate.is_own and found.question.method != "map":
        return found.fit
    if found.posterior is not None:
        return sampled(candidate.model, found.question.sampling, rng)
    return candidate.maximum


def _intervals(fit: Fit, use: UseConditions | None, level: float) -> dict[str, Interval]:
    table = life_estimates(draws_or_maximum_of(fit), use, level)
    intervals = {str(name): Interval.of(row) for name, row in table.iterrows()}
    return {name: interval for name, interval in intervals.items() if interval is not None}


def settled_check(fit: Fit, known: Check | None, rng: np.random.Generator) -> Check:
    """Return the fit check, with more replicates if it is so close that the seed would decide."""
    checked = known or fit_check_of(fit, _REPLICATES, rng)
    if _CLOSE_CALL[0] < checked.table["pvalue"].min() < _CLOSE_CALL[1]:
        return fit_check_of(fit, _REPLICATES_IF_CLOSE, rng)
    return checked


def _warnings_about_unbounded_coefficients(maximum: Estimate) -> list[WarningRecord]:
    coefficients = specification_of(maximum).layout.coefficients
    unbounded = [name for name in maximum.at_boundary if name in coefficients]
    if not unbounded:
        return []
    return [
        WarningRecord(
            Kind.BOUNDARY,
            f"The data bound {listed(unbounded)} on one side at most, as when a level has no "
            "event, so the estimates and the other limits depend on the prior or on the search.",
            "Merge or leave out that level, or follow the units for longer.",
            bears_on=Results.ESTIMATE | Results.POSTERIOR,
        )
    ]


def _warnings_about_fit(candidate: Candidate, given: Specification) -> list[WarningRecord]:
    """Return the warnings that bear on a candidate's estimates. `given` is the user's model."""
    if candidate.fit is None or candidate.is_ruled_out:
        return []
    source = draws_or_maximum_of(candidate.fit)
    if isinstance(source, Draws):
        warnings = source.sampling_warnings() + source.prior_warnings()
        warnings += warnings_about_unused_priors(given.with_family(source.spec.family))
    else:
        warnings = _warnings_about_profiles(source.converged, candidate.intervals)
    warnings = bearing_on(Results.POSTERIOR | Results.ESTIMATE, warnings)
    if candidate.is_own:
        return warnings
    return prefixed(f"With the {candidate.name} distribution", warnings)


def _warnings_about_profiles(
    converged: bool, intervals: dict[str, Interval]
) -> list[WarningRecord]:
    advice = "The default method, which samples, needs no maximum."
    if not converged:
        fact = "The search for the maximum did not converge, so there are no estimates."
        return [WarningRecord(Kind.NOT_CONVERGED, fact, advice)]
    if lacking := [name for name, interval in intervals.items() if not interval.has_limits]:
        fact = f"A limit of {', '.join(lacking)} could not be found."
        return [WarningRecord(Kind.INTERVAL_NOT_FOUND, fact, advice)]
    return []


def _notes_on_extrapolation(fit: Fit, use: UseConditions) -> list[WarningRecord]:
    spec = specification_of(fit)
    centre = centre_of(fit)
    notes = extrapolation.warnings_about_stresses(spec, centre, use.schedule)
    notes += extrapolation.warnings_about_early_tail(spec, centre, use.probabilities)
    if extrapolation.latest_probability(spec, centre) < use.probabilities.max():
        notes += extrapolation.warnings_about_late_tail(spec, centre)
    return notes
