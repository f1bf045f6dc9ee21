"""The evidence on one intervention, whose restricted means need a horizon."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import ClassVar, TypeAlias

import numpy as np

from .._api.estimate import BaseEstimate, Estimate
from .._api.model import Model
from .._api.posterior import Posterior
from .._display import listed
from .._families.choice import rival_families
from .._hypotheses.jump import jump_pvalue
from .._hypotheses.model_free import checked_horizon, model_free_effect
from .._intervals import INTERVAL_COLUMNS
from .._nonparametric.arms import (
    FEWEST_UNITS,
    GAIN,
    SHORT_HORIZON_FRACTION,
    UnusableHorizon,
    default_horizon,
)
from .._nonparametric.cox import HAZARD_RATIO
from .._nonparametric.results import BlindSpot, ModelFreeEffect
from .._prediction.effects import CURED, band, mean_drift_ratio, time_gained
from .._prediction.response import Response, posterior_response
from .._prediction.target import Target
from .._warnings import Kind, WarningRecord, has_kind, marked
from .decision import rests_on_the_model
from .estimates import Interval, ReportedEstimate
from .evidence import Candidate, Evidence, Question, ranked

Intervals: TypeAlias = dict[str, Interval | None]
_FOR_LIFE_TESTS = "It is for a life test, from Model.from_segments."
_TOO_FEW_UNITS = WarningRecord(
    Kind.TOO_FEW_UNITS,
    "So few units were seen with the intervention, or without it, that the model's estimates get "
    "no intervals.",
    "Those of its own results rest on its shape and its priors.",
)


class InterventionEvidence(Evidence):
    refused: ClassVar[Mapping[str, str]] = {
        "term": "To test a covariate of this model, use likelihood_ratio_test(term=...).",
        **dict.fromkeys(("at", "quantiles", "times"), _FOR_LIFE_TESTS),
    }
    features: ClassVar[tuple[str, ...]] = ("latency", "peak", "duration")  # of a response

    def __init__(self, given: Model, question: Question) -> None:
        super().__init__(given, question)
        self.horizon = checked_horizon(self.spec, question.horizon).time  # of the model's effect
        self.at_usable_horizon: ModelFreeEffect | None = None  # if the one asked for was refused

    @property
    def seen_by_the_model(self) -> BlindSpot:
        seen = BlindSpot.NONE
        if "effect" in self.spec.covariates:
            seen |= BlindSpot.CANCELLING_EFFECTS
        if self.spec.family.windows is not None:
            seen |= BlindSpot.BRIEF_RESPONSE
        return seen

    def add_model_free_effect(self, rng: np.random.Generator) -> None:
        """Add it, and give the model the same horizon where that can be done."""
        super().add_model_free_effect(rng)
        effect = self.model_free_effect
        if effect is not None and effect.horizon is not None:
            if effect.horizon >= SHORT_HORIZON_FRACTION * self.horizon:
                self.horizon = effect.horizon
        elif self.question.horizon is not None and has_kind(self.warnings, Kind.UNUSABLE_HORIZON):
            # At the default horizon the data can still contradict the model.
            with suppress(UnusableHorizon):
                level = self.question.level
                self.at_usable_horizon = model_free_effect(self.spec, None, rng, level)

    @property
    def horizons(self) -> dict[str, float]:
        """Each row of the restricted time gained, with its horizon."""
        own = self.horizon
        if self.at_usable_horizon is not None and (usable := self.at_usable_horizon.horizon):
            return {GAIN: own, name_of_gain_at(usable): usable}
        if self.model_free_effect is None or self.model_free_effect.horizon in (None, own):
            return {GAIN: own}
        return {GAIN: self.model_free_effect.horizon or own, name_of_gain_at(own): own}

    def add_rivals(self, rng: np.random.Generator) -> None:
        """Add them only where nothing but the lifetimes' shape tells an effect from ageing."""
        if self.spec.design.at_random_moment or not rests_on_the_model(self.facts):
            return
        # Each would have to be sampled if there is no maximum, so then there are fewer.
        families = rival_families(self.spec.family, not self.spec.is_bayesian_only)
        others = [Candidate(self.given._with_family(x)) for x in families]
        by_name: dict[str, Candidate] = {}
        for candidate in [self.own, *others]:
            candidate.score = self._score(candidate, rng)
            if candidate.name not in by_name or candidate.score > by_name[candidate.name].score:
                by_name[candidate.name] = candidate
        self.rivals = ranked(by_name.values())
        for rival in self.plausible:
            if rival is not self.own and rival.posterior is None:
                self.add_fits(rival, rng)
                self.add_tests(rival, rng)
            if rival is self.best:  # one distribution that fits is enough
                self.add_check(rival, rng)
        if self.best.fits:
            self.jump_pvalue = jump_pvalue(self.best.spec, self.best.fit._theta)

    def _score(self, candidate: Candidate, rng: np.random.Generator) -> float:
        """Return the maximum log-likelihood less one for each parameter, or the log evidence."""
        if not candidate.spec.is_bayesian_only:
            return float(np.nan_to_num(-candidate.maximum.aic / 2, nan=-np.inf))
        if candidate.bayes_factor is None:
            self.add_fits(candidate, rng)
        assert candidate.bayes_factor is not None
        return candidate.bayes_factor.log_evidence

    def add_estimates(self) -> None:
        """Add the rows for the effect, and then those for the covariates."""
        for candidate in dict.fromkeys([self.own, *self.plausible]):
            self._add_effect(candidate)
            found = self.intervals_of(candidate)
            candidate.intervals = {name: x for name, x in found.items() if x is not None}
        if self.has_too_few_units:
            self.own_warnings.append(_TOO_FEW_UNITS)
        model = self.own.intervals
        model_free = self.model_free_intervals()
        self.estimates = {
            name: ReportedEstimate(model.get(name), model_free.get(name), self.question.level)
            for name in [HAZARD_RATIO, *self.horizons, *self.features, *model_free, *model]
            if model.get(name) or model_free.get(name)
        }
        is_reliable = self.model_is_reliable  # which depends on how those compare
        may_be_ageing = self.facts.may_be_ageing and self.finding_effect
        for name, estimate in self.estimates.items():
            each = self.by_each(name)
            if self.rivals:
                is_reliable = self.best.fits and bool(each) and not may_be_ageing
            self.estimates[name] = replace(estimate, each=each, model_is_reliable=is_reliable)
        if self.disputed:
            self._mark_disagreement()

    def _add_effect(self, candidate: Candidate) -> None:
        level = self.question.level
        has_response = candidate.spec.family.windows is not None
        fit = candidate.fit
        if isinstance(fit, Posterior):
            is_default = self.horizon == default_horizon(self.spec.rows)
            candidate.effect = fit.effect(horizon=None if is_default else self.horizon, level=level)
            if has_response:  # judged by the very test that decides
                pvalue = np.nan if self.model_free_test is None else self.model_free_test.pvalue
                response = posterior_response(fit._draws, Target(), level, pvalue)
                candidate.response = replace(response, warnings=fit.warnings + response.warnings)
        elif isinstance(fit, Estimate) and has_response:
            candidate.response = fit.response(level)

    def _mark_disagreement(self) -> None:
        """Keep marked copies of the model's results, so that its later ones say so too."""
        mark = WarningRecord(
            Kind.DISAGREEMENT,
            f"The model disagrees with model_free_effect() on {listed(self.disputed)}, so do not "
            "rely on its estimates.",
            is_note=True,
        )
        self.own_warnings.append(mark)
        for name in ("posterior", "effect", "response"):
            if (result := getattr(self.own, name)) is not None:
                setattr(self.own, name, marked(result, mark))

    @property
    def has_too_few_units(self) -> bool:
        """Whether so few units had the intervention, or went without, that no interval holds."""
        rows = self.spec.rows
        return any(0 < rows.counts @ side < FEWEST_UNITS for side in (rows.treated, rows.s > 0))

    def model_free_intervals(self) -> Intervals:
        intervals: Intervals = {}
        if (usable := self.at_usable_horizon) is not None and usable.horizon is not None:
            intervals[name_of_gain_at(usable.horizon)] = Interval.of(usable.table.loc[GAIN])
        if self.model_free_effect is not None:
            table = self.model_free_effect.table
            names = [name for name in table.index if not name.startswith("restricted_mean")]
            intervals |= {name: Interval.of(table.loc[name]) for name in names}
        return intervals

    def intervals_of(self, candidate: Candidate) -> Intervals:
        found = self.times_gained(candidate) | _features_of(candidate.response)
        found |= _of_parameters(candidate, self.question.level)
        if self.has_too_few_units:
            return {name: x and Interval(x.estimate, np.nan, np.nan) for name, x in found.items()}
        return found

    def times_gained(self, candidate: Candidate) -> Intervals:
        if not self.spec.identifies_effect:
            return {}
        effect = candidate.effect
        gains = {}
        for name, horizon in self.horizons.items():
            if effect is not None and effect.horizon == horizon:
                gains[name] = Interval.of(effect.table.loc[GAIN])
            else:
                gain = time_gained(candidate.fit._source, horizon, self.question.level)
                gains[name] = Interval.of(gain)
        return gains


def name_of_gain_at(horizon: float) -> str:
    return f"{GAIN}[{horizon:g}]"


def _features_of(response: Response | None) -> Intervals:
    if response is None:
        return {}
    named = {"latency": response.latency, "peak": response.peak, "duration": response.duration}
    return {name: Interval.of(feature) for name, feature in named.items() if feature is not None}


def _of_parameters(candidate: Candidate, level: float) -> Intervals:
    """Return the drift ratio or the proportions cured, and the formulas' coefficients."""
    spec = candidate.spec
    has_ratio = spec.identifies_effect and spec.drift_ratios == ("drift_ratio",)
    if isinstance(candidate.fit, BaseEstimate):
        return _of_point_estimate(candidate.fit, has_ratio, level)

    assert candidate.effect is not None
    assert candidate.posterior is not None
    names = ["drift_ratio"] if has_ratio else []
    if spec.family.can_cure:
        names += CURED
    intervals = {name: Interval.of(candidate.effect.table.loc[name]) for name in names}
    for name in spec.layout.coefficients:
        draws = spec.layout.value(name, candidate.posterior._draws.flat)
        intervals[name] = Interval.of(band(draws, level))
    return intervals


def _of_point_estimate(estimate: BaseEstimate, has_ratio: bool, level: float) -> Intervals:
    fit = estimate._fit
    names = [name for name in fit.spec.layout.coefficients if name not in estimate.at_boundary]
    if has_ratio and not fit.at_boundary(["drift_ratio"]):
        names.insert(0, "drift_ratio")
    if not (names and estimate.converged):
        return {}
    table = estimate.summary(level)[INTERVAL_COLUMNS]
    if has_ratio and "effect" in fit.spec.covariates:  # the summary's is for the reference unit
        table.loc["drift_ratio"] = mean_drift_ratio(fit, level)
    return {name: Interval.of(table.loc[name]) for name in names}
