"""Where the user's model does not fit, look for a richer one that predicts better."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._api.posterior import Posterior
from .._diagnostics.fit_check import Check
from .._display import Block, Caution, Displayed, qualifier
from .._inference.density import Density
from .._inference.mcmc.options import SamplingOptions, one_line_for
from .._likelihood.likelihood import likelihood_of
from .._nonparametric.horizon import default_horizon
from .._nonparametric.results import ModelFreeTest
from .._prediction.effects import Effect
from .._prediction.response import Response, posterior_response
from .._prediction.target import Target
from .._specification.priors import warnings_about_unused_priors
from .._specification.specification import Specification
from .._warnings import Misfit, Remark, issue_warnings

if TYPE_CHECKING:
    from .._api.model import Model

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
            blocks.append(f"Its response{qualifier(fits)}: {self.response._sentence}")
        if self.effect is not None:
            blocks.append(f"Its effect{qualifier(fits)}: {self.effect._sentence}")
        blocks.append(f"Its fit check: {self.check.verdict if fits else self.check._faults}")
        of_data = self.posterior.model._spec.warnings()
        for warning in self.check.warnings:
            if warning not in of_data:
                blocks.append(Caution(f"In the richer model: {warning}"))
        return blocks


class Richer(NamedTuple):
    fit: RicherFit | None = None
    why_none: tuple[str, ...] = ()  # if any was worth a thought


@dataclass(eq=False)
class RicherSearch:
    """It takes seconds, and so runs only when its outcome is first asked for."""

    own: Posterior
    test: ModelFreeTest | None
    horizon: float
    level: float
    sampling: SamplingOptions
    seed: int

    @cached_property
    def promising(self) -> list["Model"]:
        if not self.own._draws.has_pointwise:
            return []
        model = self.own.model
        richer = [model._with_family(family) for family in model._spec.richer_families()]
        with one_line_for("screening richer models", self.sampling):
            return _promising(self.own, richer)

    @property
    def may_find_a_response(self) -> bool:
        return any(model._spec.family.is_curve for model in self.promising)

    @cached_property
    def outcome(self) -> Richer:
        if not self.own.model._spec.richer_families():
            return Richer()
        if not self.own._draws.has_pointwise:
            return Richer(why_none=("No richer model was tried: there are too many rows for LOO.",))
        rng = np.random.default_rng(self.seed)
        for model in self.promising:
            with one_line_for("fitting a richer model", self.sampling) as quiet:
                best = model._sampled(model._settings(rng, _affordable(model._spec, quiet)))
                gain = _elpd(best) - _elpd(self.own) if best._draws.are_usable else np.nan
                if gain > 0:
                    return Richer(self._described(best, gain, rng))
        return Richer(why_none=("No richer model was found to predict better.",))

    def _described(self, best: Posterior, gain: float, rng: np.random.Generator) -> RicherFit:
        spec = self.own.model._spec
        checked = best.check(random_seed=rng, progressbar=False)
        for warning in best.warnings:  # the check keeps the others already
            if isinstance(warning, Remark) and not isinstance(warning, Misfit):
                checked.warnings.append(warning)
        checked.warnings.extend(
            warnings_about_unused_priors(spec.with_family(best.model._spec.family))
        )
        return RicherFit(
            call=best.model._call(),
            posterior=best,
            response=response_given(best, self.test, self.level),
            effect=effect_within(best, self.horizon, self.level),
            check=checked,
            elpd_gain=gain,
        )


def effect_within(posterior: Posterior, horizon: float, level: float) -> Effect | None:
    spec = posterior.model._spec
    if not spec.design.offers("effect()"):
        return None
    is_default = horizon == default_horizon(spec.rows)
    return posterior.effect(horizon=None if is_default else horizon, level=level)


def _affordable(spec: Specification, sampling: SamplingOptions) -> SamplingOptions:
    """A quadrature for each censored row, in each of several modes, would take over a minute."""
    family = spec.family
    is_censored = spec.rows.treated & ~spec.rows.event_observed
    if family.has_exact_survival or not family.has_many_modes or is_censored.sum() < _FEW_CENSORED:
        return sampling
    short = sampling.copy()
    short["draws"] = sampling.get("draws") or 250
    short["tune"] = sampling.get("tune") or 100
    short["target_accept"] = sampling.get("target_accept") or 0.85
    return short


def response_given(
    posterior: Posterior, test: ModelFreeTest | None, level: float
) -> Response | None:
    """It must rest on the very test that decides the verdict."""
    if posterior.model._spec.family.windows is None:
        return None
    pvalue = np.nan if test is None else test.pvalue
    response = posterior_response(posterior._draws, Target(), level, pvalue)
    return issue_warnings(response, posterior.warnings)


def _elpd(posterior: Posterior) -> float:
    try:
        return posterior._draws.loo()[0]
    except (ValueError, ArithmeticError):
        return np.nan


def _parameters_of(spec: Specification) -> tuple[str, ...]:
    return tuple(parameter.name for parameter in spec.family.steady.parameters)


def _promising(own: Posterior, richer: list["Model"]) -> list["Model"]:
    """Those that are likely to win, by their fit at the mode; the best first.

    They come from the simplest on, and each must clearly beat all before it, and the user's own.
    """
    density = own._draws.density
    best_score = density.rough_elpd()
    # Once a model's peaks are known, the others with its parameters start from them.
    searched = {_parameters_of(density.spec): density}
    promising: list[Model] = []
    for model in richer:
        kind = _parameters_of(model._spec)
        candidate = Density(likelihood_of(model._spec), like=searched.get(kind))
        searched.setdefault(kind, candidate)
        score = candidate.rough_elpd()
        lead = _CURVES_LEAD if model._spec.family.is_curve else _LEAD
        if score > best_score + lead:
            best_score = score
            promising.insert(0, model)
    return promising
