"""Where the user's model does not fit, look for a richer one that predicts better."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._api.internals import code_of, draws_of, specification_of, with_family
from .._api.model import Model
from .._api.posterior import Posterior
from .._diagnostics.fit_check import Check, findings_of
from .._display import Block, Caution, Displayed, qualifier
from .._inference.density import Density
from .._inference.mcmc.options import SamplingOptions, single_progress_line
from .._likelihood.likelihood import likelihood_of
from .._nonparametric.results import ModelFreeTest
from .._prediction.effects import Effect, describe_effect
from .._prediction.response import Response, describe_response
from .._specification.priors import warnings_about_unused_priors
from .._specification.specification import Specification
from .._warnings import held_back, marked, says_misfit
from .posteriors import effect_within, response_given, sampled

_LEAD = 2  # in the rough elpd
_CURVES_LEAD = 10  # as a curve fits a little of any misfit
_FEW_CENSORED = 10  # rows


@dataclass(frozen=True, repr=False, eq=False)
class RicherFit(Displayed):
    """The richer model that predicts best, where the user's own does not fit.

    Attributes
    ----------
    call : str
        The call that makes this model.
    posterior, effect, check, response
        Its results; `response` is None unless it has one, and `effect` for segments.
        `posterior.model` is the model itself.
    elpd_gain : float
        By how much its `elpd_loo` exceeds that of the user's model; for segments, that of the best
        distribution.
    """

    call: str
    posterior: Posterior
    effect: Effect | None
    check: Check
    elpd_gain: float
    response: Response | None

    def _blocks(self) -> list[Block]:
        fits = self.check.passed
        blocks: list[Block] = [
            f"A richer model predicts better, by {self.elpd_gain:.1f} in elpd_loo: {self.call}"
        ]
        if self.response is not None:
            blocks.append(f"Its response{qualifier(fits)}: {describe_response(self.response)}")
        if self.effect is not None:
            blocks.append(f"Its effect{qualifier(fits)}: {describe_effect(self.effect)}")
        blocks.append(f"Its fit check: {findings_of(self.check)}")
        of_data = specification_of(self.posterior).warnings()
        for warning in self.check.warnings:
            if warning not in of_data:
                blocks.append(Caution(f"In the richer model: {warning}"))
        return blocks


class Richer(NamedTuple):
    fit: RicherFit | None = None
    why_none: tuple[str, ...] = ()  # if any was worth a thought


@dataclass(eq=False)
class RicherSearch:
    """The search for a richer model. It takes seconds, and so runs only when it is first needed."""

    own: Posterior
    test: ModelFreeTest | None
    horizon: float | None  # None if the design has no one intervention
    level: float
    sampling: SamplingOptions
    seed: int

    @cached_property
    def promising(self) -> list[Model]:
        if not draws_of(self.own).has_pointwise:
            return []
        model = self.own.model
        richer = [
            with_family(model, family) for family in specification_of(model).richer_families()
        ]
        with single_progress_line("screening richer models", self.sampling):
            return _promising(self.own, richer)

    @property
    def may_find_a_response(self) -> bool:
        return any(specification_of(model).family.is_curve for model in self.promising)

    @cached_property
    def outcome(self) -> Richer:
        if not specification_of(self.own).richer_families():
            return Richer()
        if not draws_of(self.own).has_pointwise:
            return Richer(why_none=("No richer model was tried: there are too many rows for LOO.",))
        rng = np.random.default_rng(self.seed)
        for model in self.promising:
            # Its warnings are shown with it, and not issued long after the verdict's own.
            with single_progress_line("fitting a richer model", self.sampling), held_back():
                best = sampled(model, _affordable(specification_of(model), self.sampling), rng)
                gain = _elpd(best) - _elpd(self.own) if draws_of(best).are_usable else np.nan
                if gain > 0:
                    return Richer(self._described(best, gain, rng))
        return Richer(why_none=("No richer model was found to predict better.",))

    def _described(self, best: Posterior, gain: float, rng: np.random.Generator) -> RicherFit:
        checked = best.check(random_seed=rng, progressbar=False)
        notes = [x for x in best.warnings if x.is_note and not says_misfit([x])]
        with_users_priors = specification_of(self.own).with_family(specification_of(best).family)
        effect = None
        if self.horizon is not None:
            effect = effect_within(best, self.horizon, self.level)
        return RicherFit(
            call=code_of(best.model),
            posterior=best,
            response=response_given(best, self.test, self.level),
            effect=effect,
            check=marked(checked, *notes, *warnings_about_unused_priors(with_users_priors)),
            elpd_gain=gain,
        )


def _affordable(spec: Specification, sampling: SamplingOptions) -> SamplingOptions:
    """Shorten the chains of a fit that needs a quadrature for each censored row in each mode."""
    family = spec.family
    is_censored = spec.rows.treated & ~spec.rows.event_observed
    if family.has_exact_survival or not family.has_many_modes or is_censored.sum() < _FEW_CENSORED:
        return sampling
    short = sampling.copy()
    short["draws"] = sampling.get("draws") or 250
    short["tune"] = sampling.get("tune") or 100
    short["target_accept"] = sampling.get("target_accept") or 0.85
    return short


def _elpd(posterior: Posterior) -> float:
    try:
        return draws_of(posterior).loo()[0]
    except (ValueError, ArithmeticError):
        return np.nan


def _parameters_of(spec: Specification) -> tuple[str, ...]:
    return tuple(parameter.name for parameter in spec.family.steady.parameters)


def _promising(own: Posterior, richer: list[Model]) -> list[Model]:
    """Return the richer models that fit clearly better at their mode, the best first.

    They are tried from the simplest on, and each must beat all before it, and the user's own.
    """
    density = draws_of(own).density
    best_score = density.rough_elpd()
    # Once a model's peaks are known, the others with its parameters start from them.
    searched = {_parameters_of(density.spec): density}
    promising: list[Model] = []
    for model in richer:
        kind = _parameters_of(specification_of(model))
        candidate = Density(likelihood_of(specification_of(model)), like=searched.get(kind))
        searched.setdefault(kind, candidate)
        score = candidate.rough_elpd()
        lead = _CURVES_LEAD if specification_of(model).family.is_curve else _LEAD
        if score > best_score + lead:
            best_score = score
            promising.insert(0, model)
    return promising
