"""The evidence on segments: the lives, and whether they depend on the covariates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from .._api.estimate import BaseEstimate
from .._api.fit import Fit
from .._api.model import Model
from .._diagnostics.fit_check import findings_of
from .._display import listed
from .._inference.mcmc.draws import Draws
from .._verdict.decision import rests_on_the_model
from .._verdict.estimates import Interval, ReportedEstimate
from .._verdict.evidence import Candidate, Question
from .._warnings import Kind, WarningRecord, marked, prefixed
from .distributions import SegmentEvidence, ranked_distributions
from .extrapolation import notes_on_early_tail, notes_on_late_tail, notes_on_stresses
from .life_estimates import UseConditions, life_estimates


class LifeEvidence(SegmentEvidence):
    refused: ClassVar[Mapping[str, str]] = {
        "horizon": "Segments have no single intervention to count from. Leave it out, or enter the "
        "data as scheduled pairs."
    }

    def __init__(self, given: Model, question: Question) -> None:
        super().__init__(given, question)
        self.use = UseConditions.checked(self.spec, question.at, question.quantiles, question.times)
        self.tested = self.spec.layout.coefficients
        if question.term is not None:
            self.tested = self.spec.coefficients_of(question.term)
        # Whether the best distribution fits, its coefficients are bounded, and the fits converged.
        self.is_reliable = False

    def add_rivals(self, rng: np.random.Generator) -> None:
        """Sample those that are not ruled out if the user's was, and otherwise profile them."""
        self.rivals = ranked_distributions(self.own)
        others = [rival for rival in self.plausible if rival is not self.own]
        for rival in others:
            if self.own.posterior is not None:
                rival.posterior = self.sampled(rival, rng)
            if self.question.method == "map":
                rival.estimate = rival.model.map()
            elif self.own.estimate is not None:
                rival.estimate = rival.maximum
        self.settle_check(rng)
        facts = self.facts
        if facts.model_fits and (rests_on_the_model(facts) or facts.blind_spots):
            for rival in others:
                self.add_tests(rival, rng)

    def add_estimates(self) -> None:
        for candidate in dict.fromkeys([self.own, *self.plausible]):
            table = life_estimates(self.fit_of(candidate)._source, self.use, self.question.level)
            found = {str(name): Interval.of(row) for name, row in table.iterrows()}
            candidate.intervals = {name: x for name, x in found.items() if x is not None}
        unbounded = _warnings_about_unbounded_coefficients(self.best.maximum)
        converged = all(_has_converged(self.fit_of(rival)) for rival in self.plausible)
        self.is_reliable = self.best.fits and converged and not unbounded
        self.own_warnings += unbounded + self._warnings_about_intervals()
        self._judge_own_distribution()

        of_cox = {}
        if self.model_free_effect is not None:
            for name, row in self.model_free_effect.table.iterrows():
                if ratio := Interval.of(row):
                    of_cox[str(name)] = ReportedEstimate(None, ratio, self.question.level)
        of_distributions = self.joint_estimates(self.is_reliable)
        if self.use is None:
            self.estimates = {**of_cox, **of_distributions}
        else:  # the lives lead
            self.estimates = {**of_distributions, **of_cox}

    def fit_of(self, candidate: Candidate) -> Fit:
        """Return the fit that gives the intervals, which a MAP fit does not."""
        return candidate.maximum if self.question.method == "map" else candidate.fit

    def _warnings_about_intervals(self) -> list[WarningRecord]:
        warnings = [] if self.own.is_ruled_out else self.warnings_about_draws(self.own)
        for rival in self.plausible:
            if isinstance(fit := self.fit_of(rival), BaseEstimate):
                found = _warnings_about_profiles(fit.converged, rival.intervals)
                warnings += prefixed(f"With the {rival.name} distribution", found)
        if self.use is not None:
            spec, centre = self.best.spec, self.fit_of(self.best)._theta
            warnings += notes_on_stresses(replace(self.use.schedule, spec=spec), centre)
            warnings += notes_on_early_tail(spec, centre, self.use.probabilities)
            warnings += notes_on_late_tail(spec, centre, self.use.probabilities.max())
        return warnings

    def _judge_own_distribution(self) -> None:
        """Keep marked copies of the user's fits if ruled out, so that their later lives say so."""
        own, best = self.own, self.best
        if best is not own and best.check is not None and not best.fits:
            fact = f"With the {best.name} distribution: {findings_of(best.check)}"
            self.own_warnings.append(WarningRecord(Kind.NO_DISTRIBUTION_FITS, fact, is_note=True))
        if not own.is_ruled_out:
            return
        mark = WarningRecord(
            Kind.DISTRIBUTION_RULED_OUT,
            f"The {best.name} distribution fits clearly better than the {own.name}.",
            f"Use distribution={best.distribution!r}." if best.fits else "",
            is_note=True,
        )
        self.own_warnings.append(mark)
        own.posterior = own.posterior and marked(own.posterior, mark)
        own.estimate = own.estimate and marked(own.estimate, mark)

    @property
    def shown(self) -> Candidate:
        """The best distribution, with the tests of the user's own unless that is ruled out."""
        own = self.own
        if self.best is own:
            return own
        if own.is_ruled_out:
            return self.best
        return replace(
            self.best,
            test=own.test,
            bootstrap_test=own.bootstrap_test,
            bayes_factor=own.bayes_factor,
        )

    @property
    def warnings_of_model(self) -> list[WarningRecord]:
        return [] if self.own.is_ruled_out else self.own.warnings


def _has_converged(fit: Fit) -> bool:
    source = fit._source
    return source.are_usable if isinstance(source, Draws) else source.converged


def _warnings_about_unbounded_coefficients(maximum: BaseEstimate) -> list[WarningRecord]:
    coefficients = maximum._spec.layout.coefficients
    unbounded = [name for name in maximum.at_boundary if name in coefficients]
    if not unbounded:
        return []
    return [
        WarningRecord(
            Kind.BOUNDARY,
            f"The data bound {listed(unbounded)} on one side at most, as when a level has no "
            "event, so the estimates and the other limits depend on the prior or on the search.",
            "Merge or leave out that level, or follow the units for longer.",
        )
    ]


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
